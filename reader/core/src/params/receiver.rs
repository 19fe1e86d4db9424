//! `[receiver]`

use scatterbeam_dsp::oscillator::Oscillators;
use scatterbeam_dsp::{detect, estimate};
use serde::{Deserialize, Serialize};

use super::{Problem, Protocol, Setup};

/// How replies are received.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReceiverParams {
    /// The channel estimator.
    pub estimator: estimate::Method,
    /// The detector that separates simultaneous replies.
    pub detector: detect::Kind,
    /// Which of the radio's channels share an oscillator, and so their phase noise.
    pub oscillators: Oscillators,
}

impl Setup {
    pub(crate) fn check_detector(&self, detector: detect::Kind) -> Result<(), Problem> {
        let (tags, antennas) = (self.tags.len(), self.info.rx_antennas);
        // The Gen2 link never has more tags answer at once than it can separate.
        if self.link.protocol == Protocol::Block && detector == detect::Kind::Zf && tags > antennas
        {
            let message = format!(
                "zf needs a receive antenna for each tag, and there are {tags} tags but {antennas} antennas; \
                 use mmse or mrc, or raise radio.rx_antennas"
            );
            return Err(Problem::new("receiver.detector", message));
        }
        Ok(())
    }
}
