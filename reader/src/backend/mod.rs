//! Opens the radio that a config names.

mod sim;
pub mod soapy;

use scatterbeam_core::{Error, Pace, Result};
use scatterbeam_hal::faults::{Faulty, Injection};
use scatterbeam_hal::{Radio, Time};

pub use sim::scene;

use crate::config::{Backend, Config};
use crate::score::Score;

pub struct Opened {
    pub radio: Box<dyn Radio>,
    /// Only the simulator has one.
    pub score: Option<Score>,
}

/// A real radio is opened only if the user has allowed it to `transmit`.
pub fn open(config: &Config, pace: Pace, seed: u64, transmit: bool) -> Result<Opened> {
    let Opened { radio, score } = match config.radio.backend {
        Backend::Sim => sim::open(config, pace, seed)?,
        Backend::Soapy if pace == Pace::LockStep => {
            return Err(Error::input(
                "--fast needs the simulator, because a real radio keeps its own time; leave it out",
            ));
        }
        Backend::Soapy => Opened { radio: soapy::open(config, transmit)?, score: None },
    };
    Ok(Opened { radio: with_faults(config, radio), score })
}

fn with_faults(config: &Config, radio: Box<dyn Radio>) -> Box<dyn Radio> {
    if config.sim.faults.is_empty() {
        return radio;
    }
    let samples = |seconds: f64| (seconds * radio.info().sample_rate_hz) as Time;
    let faults = config.sim.faults.iter();
    let schedule = faults
        .map(|fault| Injection {
            kind: fault.kind,
            start: samples(fault.at_s),
            len: samples(fault.lasts_s),
        })
        .collect();
    Box::new(Faulty::new(radio, schedule))
}
