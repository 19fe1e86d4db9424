//! A config as the planner and the studies see it.

use scatterbeam_core::params::{Problem, Setup};
use scatterbeam_core::planner::Scenario;
use scatterbeam_dsp::units::from_dbm;

use super::{Backend, Config};

impl Config {
    /// The reader and its tags, in free space. This is for the offline commands only, as it takes
    /// from the simulator the noise and the distances that the config does not give.
    pub fn scenario(&self) -> Result<Scenario, Problem> {
        let mut params = self.params();
        for (index, tag) in params.tags.iter_mut().enumerate() {
            if tag.distance_m.is_none() && self.radio.backend == Backend::Sim {
                let (forward_m, backward_m) = self.simulated_distances_m(index);
                tag.distance_m = Some(forward_m);
                tag.rx_distance_m = Some(backward_m);
            }
        }
        Scenario::in_free_space(&Setup::new(params, &self.radio.nominal())?, self.noise_w())
    }

    pub fn noise_w(&self) -> f64 {
        from_dbm(self.plan.noise_dbm.unwrap_or(self.sim.noise_dbm))
    }
}
