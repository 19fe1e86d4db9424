//! Training on silent slots: orthogonal pilots that no tag reflects, each of which shows the whole
//! leakage matrix.

use super::{FrontEnd, middle, phase_noise_ratio};
use crate::oscillator::detector::PhaseDetector;
use crate::{Matrix, SamplesView, widen};

/// Leakage whose amplitude changes by this RMS share from one slot to the next is learned anew,
/// because tracking is slow to follow it in the dimensions that are projected out. It is empirical:
/// over what the simulator's drift and noise do in a block, and under a change of path or gain.
const LEAKAGE_JUMP: f64 = 0.01;

/// The pilots of the last silent slot, and its first snapshots.
#[derive(Clone, Debug)]
pub(super) struct LastSilentSlot {
    len: usize,
    power_w: f64,
    snapshots: Matrix,
    has_snapshots: bool,
}

impl LastSilentSlot {
    pub fn new(rx_antennas: usize, snapshots: usize) -> Self {
        let snapshots = Matrix::zeros(rx_antennas, snapshots);
        Self { len: 0, power_w: 0.0, snapshots, has_snapshots: false }
    }

    pub fn forget(&mut self) {
        self.has_snapshots = false;
    }
}

impl FrontEnd {
    /// Announces the pilots of the next silent slot.
    pub fn expect_pilots(&mut self, len: usize, power_w: f64) {
        if len != self.last_silent_slot.len {
            // Pilots of another length are other tones, which the radio's filters treat differently.
            self.forget_leakage();
        } else if power_w != self.last_silent_slot.power_w {
            self.last_silent_slot.forget();
        }
        self.last_silent_slot.len = len;
        self.last_silent_slot.power_w = power_w;
    }

    /// Whether a silent slot has shown the leakage since it was last forgotten.
    pub fn knows_leakage(&self) -> bool {
        self.canceller.error_variance().is_finite()
    }

    /// Updates the carrier loop and the phase-noise test from a silent slot at `position`, before
    /// derotation. `expected` is its predicted leakage. If that has jumped, it is forgotten.
    ///
    /// Evenly spaced slots cannot tell a frequency from its aliases, so the lock range is half a
    /// turn from slot to slot. That turn counts as phase noise. Without any, the loop is held, so
    /// that it adds no noise of its own to leakage that is averaged over many slots.
    pub fn track_pilots(&mut self, position: u64, received: SamplesView, expected: SamplesView) {
        let position = middle(position, received.len());
        if !self.knows_leakage() {
            return self.pll.coast(position);
        }
        let mut detector = PhaseDetector::new(self.pll.phase(), &self.whitener);
        detector.add_all(received, expected, self.pll.radians_per_sample());
        let (turn, errors) = (detector.turn(), detector.errors());
        self.phase_noise_test.add(errors, phase_noise_ratio(received.len()));
        if !self.has_phase_noise() {
            return self.pll.hold(position);
        }
        self.update_pll(position, turn);
        if errors.amplitude >= LEAKAGE_JUMP.powi(2) {
            self.canceller.forget();
        }
    }

    /// Learns the leakage and the noise floor from a derotated silent slot, and the pilots `sent`.
    pub fn learn_leakage(&mut self, received: SamplesView, sent: SamplesView) {
        self.canceller.learn(received, sent);
    }

    /// Learns the interference from how a derotated silent slot differs from the last. Neither the
    /// leakage nor the steady distortion of the pilots has a part in that.
    pub fn learn_interference(&mut self, received: SamplesView) {
        let last = &mut self.last_silent_slot;
        let antennas = received.row_count();
        let earlier = last.snapshots.as_mut_slice().chunks_exact_mut(antennas);
        let changes = self.disturbance.as_mut_slice().chunks_exact_mut(antennas);
        for (index, (earlier, changes)) in earlier.zip(changes).enumerate() {
            for ((earlier, change), row) in earlier.iter_mut().zip(changes).zip(received.rows()) {
                let value = widen(row[index]);
                *change = value - *earlier;
                *earlier = value;
            }
        }
        if last.has_snapshots {
            self.whitener.learn(&self.disturbance);
        }
        last.has_snapshots = true;
    }
}
