//! The config: one file a section, and the steps from what a user typed to a checked [`Config`].

mod beam;
mod check;
mod gen2;
mod impairments;
mod link;
mod load;
pub mod output;
mod overrides;
mod plan;
mod presets;
mod radio;
mod sim;
pub mod spelling;
mod tags;
#[cfg(test)]
mod tests;

use scatterbeam_dsp::oscillator::Oscillators;
use scatterbeam_dsp::{detect, estimate};
use serde::{Deserialize, Serialize};

pub use beam::{Beam, BeamMode, normalised_weights};
pub use check::Problem;
pub use gen2::{Gen2, Gen2Mode};
pub use link::{Link, Protocol};
pub use plan::{Plan, PlanModel};
pub use radio::{Backend, Radio};
pub use sim::{PAPER_DISTANCES_M, Profile, Sim};
pub use tags::Tag;

/// The newest version of the config format.
const VERSION: u32 = 1;

/// Everything that a user can set. One that came from [`Config::load`] has passed every check.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub version: Option<u32>,
    pub radio: Radio,
    pub link: Link,
    pub gen2: Gen2,
    pub receiver: Receiver,
    pub beam: Beam,
    pub plan: Plan,
    pub console: output::Console,
    pub output: output::Output,
    pub tags: Vec<Tag>,
    pub sim: Sim,
}

/// `[receiver]`
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Receiver {
    pub estimator: estimate::Method,
    pub detector: detect::Kind,
    /// Which of the radio's channels share an oscillator, and so their phase noise.
    pub oscillators: Oscillators,
}

impl Config {
    /// Refuses a config that cannot work, naming the first key at fault.
    pub fn check(&self) -> Result<(), Problem> {
        if self.version.is_some_and(|version| !(1..=VERSION).contains(&version)) {
            let message = format!(
                "this scatterbeam reads version {VERSION}; a newer config needs a newer scatterbeam"
            );
            return Err(Problem::new("version", message));
        }
        self.radio.check()?;
        self.check_tags()?;
        self.check_link()?;
        self.check_gen2()?;
        self.check_detector()?;
        self.check_beam()?;
        self.plan.check()?;
        self.check_output()?;
        self.check_sim()
    }

    fn check_detector(&self) -> Result<(), Problem> {
        let (tags, antennas) = (self.tags.len(), self.radio.rx_antennas);
        // The Gen2 link never has more tags answer at once than it can separate.
        if self.link.protocol == Protocol::Block
            && self.receiver.detector == detect::Kind::Zf
            && tags > antennas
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
