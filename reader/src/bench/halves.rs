//! The two halves of the block link, without a radio between them.

use scatterbeam_core::control::first_pilots;
use scatterbeam_core::link::{Link, Transmitter};
use scatterbeam_core::messages::{Telemetry, TxControl};
use scatterbeam_core::params::Setup;
use scatterbeam_core::pipeline::{Delivery, MAX_LEAKAGE_SHARE, RxOutput};
use scatterbeam_core::{Result, Settings};

pub const SEED: u64 = 1;

pub struct Halves {
    pub transmitter: Box<dyn Transmitter>,
    /// As a run starts with, the leakage limit included if the radio can clip.
    pub control: TxControl,
    pub delivery: Delivery,
    output: RxOutput,
}

impl Halves {
    pub fn new(setup: &Setup) -> Result<Self> {
        let Link { transmitter, receiver, presence_rule, .. } = Link::new(setup, SEED, None)?;
        let (delivery, output) = Delivery::new(setup, receiver, presence_rule);
        let mut control = TxControl::new(Settings::new(setup), first_pilots(setup));
        control.leakage_limit_w =
            setup.info.rx_full_scale_w.map(|power_w| MAX_LEAKAGE_SHARE * power_w);
        Ok(Self { transmitter, control, delivery, output })
    }

    /// Takes the state and the telemetry as the control thread would, and counts the good frames.
    pub fn take_good_frames(&mut self) -> usize {
        self.output.state.update();
        let telemetry = std::iter::from_fn(|| self.output.telemetry.pop().ok());
        telemetry
            .filter(
                |(_, item)| matches!(item, Telemetry::Frame(.., frame) if frame.payload.is_some()),
            )
            .count()
    }
}
