//! How a tag turns radio power into the power that runs it.

use serde::{Deserialize, Serialize};

/// Below -25 dBm the diodes do not conduct.
const THRESHOLD_W: f64 = 3.162_277_660_168_379e-6;
/// The input, -15 dBm, at which the efficiency is the nominal one.
const NOMINAL_W: f64 = 10.0 * THRESHOLD_W;
/// Above 0 dBm more input gives little more output.
const SATURATION_W: f64 = 1e-3;

/// The shape of a rectifier's response.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Rectifier {
    /// The paper's: the same efficiency at every power.
    #[default]
    Linear,
    /// Nothing under -25 dBm, the nominal efficiency at -15 dBm, and saturation above 0 dBm.
    #[serde(alias = "nonlinear")]
    NonLinear,
}

/// A tag's power supply.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Harvester {
    /// The shape of the response.
    pub rectifier: Rectifier,
    /// δ: the share of the incident power that is reflected, and so not harvested.
    pub reflection: f64,
    /// η: the nominal efficiency.
    pub efficiency: f64,
}

impl Harvester {
    /// The power harvested from `incident_w`.
    pub fn harvest_w(self, incident_w: f64) -> f64 {
        let absorbed_w = (1.0 - self.reflection) * incident_w;
        match self.rectifier {
            Rectifier::Linear => self.efficiency * absorbed_w,
            Rectifier::NonLinear => self.slope() * conducted_w(absorbed_w),
        }
    }

    /// The least incident power that yields `harvest_w`; infinite if none does.
    pub fn incident_w(self, harvest_w: f64) -> f64 {
        let absorbed_w = match self.rectifier {
            _ if harvest_w <= 0.0 => return 0.0,
            Rectifier::Linear => harvest_w / self.efficiency,
            Rectifier::NonLinear => {
                THRESHOLD_W
                    + SATURATION_W * (harvest_w / self.slope() / SATURATION_W).min(1.0).atanh()
            }
        };
        absorbed_w / (1.0 - self.reflection)
    }

    fn slope(self) -> f64 {
        (self.efficiency * NOMINAL_W / conducted_w(NOMINAL_W)).min(1.0)
    }
}

fn conducted_w(absorbed_w: f64) -> f64 {
    SATURATION_W * ((absorbed_w - THRESHOLD_W).max(0.0) / SATURATION_W).tanh()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::from_dbm;

    #[test]
    fn the_curve_has_its_three_landmarks_and_an_inverse() {
        let harvester =
            Harvester { rectifier: Rectifier::NonLinear, reflection: 0.0, efficiency: 0.65 };
        let harvest_w = |dbm| harvester.harvest_w(from_dbm(dbm));
        assert_eq!(harvest_w(-25.01), 0.0);
        assert!((harvest_w(-15.0) / from_dbm(-15.0) - 0.65).abs() < 1e-9);
        assert!(harvest_w(20.0) < 1.4 * harvest_w(0.0));
        assert!((harvester.incident_w(harvest_w(-7.0)) / from_dbm(-7.0) - 1.0).abs() < 1e-9);
        assert_eq!(harvester.incident_w(1.0), f64::INFINITY);
    }
}
