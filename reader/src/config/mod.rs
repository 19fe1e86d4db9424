//! The config: one file a section, and the steps from what a user typed to a checked [`Config`].

mod impairments;
mod load;
pub mod output;
mod overrides;
mod presets;
mod radio;
mod saved;
mod scenario;
mod sim;
pub mod spelling;
mod tags;
#[cfg(test)]
mod tests;

use scatterbeam_core::params::{
    BeamParams, Gen2Params, LinkParams, Params, PlanParams, Problem, ReceiverParams, Setup,
};
use serde::{Deserialize, Serialize};

pub use radio::{Backend, Radio};
pub use scatterbeam_core::params::Protocol;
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
    pub link: LinkParams,
    pub gen2: Gen2Params,
    pub receiver: ReceiverParams,
    pub beam: BeamParams,
    pub plan: PlanParams,
    pub console: output::Console,
    pub output: output::Output,
    pub tags: Vec<Tag>,
    pub sim: Sim,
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
        self.setup()?;
        self.radio.check()?;
        self.check_tags()?;
        self.check_output()?;
        self.check_sim()
    }

    /// All that the reader may know of this config.
    pub fn params(&self) -> Params {
        let mut params = Params::default();
        params.radio = self.radio.params();
        params.link = self.link.clone();
        params.gen2 = self.gen2.clone();
        params.receiver = self.receiver;
        params.beam = self.beam.clone();
        params.plan = self.plan.clone();
        params.tags = self.tags.iter().map(Tag::params).collect();
        params
    }

    /// Those parameters, on a radio that is just as the config asks.
    pub fn setup(&self) -> Result<Setup, Problem> {
        Setup::new(self.params(), &self.radio.nominal())
    }
}
