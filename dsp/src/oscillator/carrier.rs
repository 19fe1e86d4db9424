//! The carrier loop on its own, for use with a [`Canceller`](crate::leakage::Canceller).
#![allow(deprecated, reason = "this is where it is defined and tested")]

use super::detector::{PhaseDetector, PhaseNoiseTest};
use super::pll::Pll;
use crate::whiten::Whitener;
use crate::{Samples, SamplesView};

/// A measurement votes for phase noise when its phase errs this many times as much, in power, as
/// its amplitude. Thermal noise alone does so at most three times in ten: `P(F(1, 1) > 4)`.
const PHASE_NOISE_RATIO: f64 = 4.0;

/// A second-order phase-locked loop on the leakage, which holds that still so that it can be
/// averaged. It takes each measured phase as it is, and averages the frequency over 32 of them.
///
/// On a radio whose oscillators agree it does nothing, and so adds no noise of its own. It follows
/// frequency offsets of up to half a turn between measurements, which must be evenly spaced.
#[derive(Clone, Debug)]
#[deprecated(note = "the reader no longer uses it; `scatterbeam_core::Reader` follows the carrier")]
pub struct CarrierLoop {
    pll: Pll,
    test: PhaseNoiseTest,
    has_measured: bool,
    /// The samples between the last two measurements.
    interval: f64,
}

impl CarrierLoop {
    /// A loop for stretches of up to `longest` samples, which expects noise until shown otherwise.
    pub fn new(longest: usize) -> Self {
        Self {
            pll: Pll::new(longest),
            test: PhaseNoiseTest::new(),
            has_measured: false,
            interval: 0.0,
        }
    }

    /// Whether the leakage's phase moves more than noise explains.
    pub fn is_noisy(&self) -> bool {
        self.test.has_phase_noise()
    }

    /// Learns from `received`, which begins at the sample `position` and holds only leakage and
    /// noise. `expected` is that leakage as it would be if derotated.
    ///
    /// Returns the RMS share by which the two differ in amplitude, which no oscillator explains.
    pub fn learn(
        &mut self,
        position: u64,
        received: SamplesView,
        expected: SamplesView,
        whitener: &Whitener,
    ) -> f64 {
        let mut detector = PhaseDetector::new(self.pll.phase(), whitener);
        detector.add_all(received, expected, 0.0);
        self.test.add(detector.errors(), PHASE_NOISE_RATIO);

        let middle = position as f64 + (received.len() - 1) as f64 / 2.0;
        let interval = if self.has_measured { self.pll.interval(middle) } else { f64::INFINITY };
        self.has_measured = true;
        if self.is_noisy() {
            // Across a gap, nothing says how many cycles were missed.
            if interval == self.interval && interval > 0.0 {
                self.pll.update(middle, detector.turn());
            } else {
                self.pll.update_phase(middle, detector.turn());
            }
            self.interval = interval;
        } else {
            self.pll.hold(middle);
        }
        detector.errors().amplitude.sqrt()
    }

    /// Derotates `samples`, which begin at the sample `position`, by the carrier's phase.
    pub fn turn_back(&mut self, position: u64, samples: &mut Samples) {
        self.pll.derotate(position, samples, 0);
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::random::gaussian;
    use crate::{Complex, Sample, narrow};

    /// The loop after 200 blocks of a carrier that turns at this rate, and the worst error in the last.
    fn follow(radians_per_sample: f64) -> (CarrierLoop, f32) {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(10);
        let (mut carrier, mut worst) = (CarrierLoop::new(200), 0.0);
        let expected = Samples::from_fn(2, 4, |_, _| Sample::ONE);
        for start in (0..200).map(|block| 200 * block) {
            let turned = |index| Complex::cis(radians_per_sample * (start + index) as f64);
            let mut block = Samples::from_fn(2, 200, |_, index| {
                narrow(turned(index) + gaussian(&mut rng, 1e-10))
            });
            carrier.learn(
                start as u64 + 15,
                block.window(15..19),
                expected.all(),
                &Whitener::new(2, 0),
            );
            carrier.turn_back(start as u64, &mut block);
            worst = block.row(1).iter().map(|sample| (sample - 1.0).norm()).fold(0.0, f32::max);
        }
        (carrier, worst)
    }

    #[test]
    fn an_offset_is_turned_back_and_a_steady_carrier_is_left_alone() {
        let (turning, error) = follow(-5e-3);
        assert!(turning.is_noisy() && error < 1e-4, "{error}");
        assert!(!follow(0.0).0.is_noisy());
    }
}
