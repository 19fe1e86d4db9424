//! `[output]` and `[console]`

use serde::{Deserialize, Serialize};

use super::{Config, Problem};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Output {}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Console {}

impl Config {
    pub(super) fn check_output(&self) -> Result<(), Problem> {
        Ok(())
    }
}
