//! A tag's storage capacitor.

/// The share of its capacitor that a tag must fill before it starts.
const START_CHARGE: f64 = 0.1;

/// A storage capacitor under a steady load, which it feeds whether the tag has started or not.
/// Times are in samples, and energies in watt-samples.
pub struct Supply {
    load_w: f64,
    capacity: f64,
    stored: f64,
    /// How long the tag has had power without a break, if it has any.
    powered: Option<f64>,
    start_samples: f64,
}

impl Supply {
    /// Full, it runs the tag for `hold_samples`. The tag needs `start_samples` of power to start.
    pub fn new(load_w: f64, hold_samples: f64, start_samples: f64) -> Self {
        Self { load_w, capacity: load_w * hold_samples, stored: 0.0, powered: None, start_samples }
    }

    pub fn has_started(&self) -> bool {
        self.powered.is_some_and(|samples| samples >= self.start_samples)
    }

    /// Whether the tag can run through a stretch in which it harvests `harvest_w`.
    pub fn run(&mut self, harvest_w: f64, samples: usize) -> bool {
        let level = self.stored + (harvest_w - self.load_w) * samples as f64;
        let had_started = self.has_started();
        self.powered = match self.powered {
            Some(powered) => (level >= 0.0).then_some(powered + samples as f64),
            None => (level >= START_CHARGE * self.capacity).then_some(0.0),
        };
        self.stored = level.clamp(0.0, self.capacity);
        had_started && self.powered.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_capacitor_runs_a_tag_for_its_time_and_too_little_power_never_starts_it() {
        let mut supply = Supply::new(1.0, 2000.0, 0.0);
        assert!((0..1000).all(|_| !supply.run(0.99, 100)));
        assert_eq!((0..100).filter(|_| !supply.run(2.0, 100)).count(), 2);
        assert_eq!((0..100).filter(|_| supply.run(0.0, 100)).count(), 20);
    }

    #[test]
    fn every_loss_of_power_costs_the_whole_start() {
        let mut supply = Supply::new(1.0, 80.0, 3000.0);
        for _ in 0..2 {
            assert_eq!((0..500).filter(|_| !supply.run(10.0, 10)).count(), 301);
            assert_eq!((0..9).filter(|_| supply.run(0.0, 10)).count(), 8);
        }
    }
}
