//! Training on silent slots: orthogonal pilots that no tag reflects, each of which shows the whole
//! leakage matrix.

use super::{FrontEnd, middle, phase_noise_ratio};
use crate::antennas::{inner, power_w};
use crate::oscillator::detector::PhaseDetector;
use crate::{Complex, Matrix, SamplesView, widen};

/// Leakage whose amplitude changes by this RMS share from one slot to the next is learned anew,
/// because tracking is slow to follow it in the dimensions that are projected out. It is empirical:
/// over what the simulator's drift and noise do in a block, and under a change of path or gain.
const LEAKAGE_JUMP: f64 = 0.01;

/// A turn from slot to slot of this many times its standard deviation is a frequency offset.
const MIN_TURN_DEVIATIONS: f64 = 4.0;
/// While clutter moves, a turn under this is put down to it, and is not followed within the frame,
/// where it would turn the tags. It is 4 Hz for the default block: a walker 10 dB under the leakage.
const MAX_CLUTTER_TURN: f64 = 0.02;
/// The tests for phase noise and interference come to a verdict within this many silent slots.
const MIN_WHITE_SLOTS: u32 = 64;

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

    /// Whether the noise has been [white](Self::is_white) for long enough to have shown otherwise.
    pub fn is_surely_white(&self) -> bool {
        self.is_white() && self.white_slots >= MIN_WHITE_SLOTS
    }

    /// Whether the carrier loop is held, since the oscillators neither differ nor wander.
    pub fn is_carrier_steady(&self) -> bool {
        self.knows_leakage()
            && !self.has_phase_noise()
            && !self.has_moving_clutter()
            && self.pll.radians_per_sample() == 0.0
    }

    /// Updates the carrier loop and the phase-noise test from a silent slot at `position`, before
    /// derotation. `expected` is its predicted leakage. If that has jumped, it is forgotten.
    ///
    /// Evenly spaced slots cannot tell a frequency from its aliases, so the loop pulls in by itself
    /// only from half a turn between slots. A steady carrier's loop is held, so that it adds no
    /// noise of its own to leakage that is averaged over many slots.
    pub fn track_pilots(&mut self, position: u64, received: SamplesView, expected: SamplesView) {
        let position = middle(position, received.len());
        if !self.knows_leakage() {
            return self.pll.coast(position);
        }
        let predicted = self.pll.predicted_turn(position);
        let mut detector = PhaseDetector::new(self.pll.phase() + predicted, &self.whitener);
        detector.add_all(received, expected, self.pll.radians_per_sample());
        let (error, errors) = (detector.turn(), detector.errors());
        let least_turn = MIN_TURN_DEVIATIONS * detector.turn_variance(self.noise_w()).sqrt();
        if !self.has_moving_clutter() {
            self.phase_noise_test.add(errors, phase_noise_ratio(received.len()));
        }
        let turn = predicted + error;
        let is_steady = if self.has_moving_clutter() {
            turn.abs() <= MAX_CLUTTER_TURN
        } else {
            predicted.abs() <= least_turn
        };
        if is_steady && !self.has_phase_noise() {
            if self.has_moving_clutter() {
                self.pll.update_phase(position, turn);
            }
            return self.pll.hold(position);
        }
        self.update_pll(position, turn);
        if errors.amplitude >= LEAKAGE_JUMP.powi(2) {
            self.canceller.forget();
        }
    }

    /// Learns the leakage from a derotated silent slot and the pilots `sent`, and unless clutter
    /// moves, the noise floor too.
    pub fn learn_leakage(&mut self, received: SamplesView, sent: SamplesView) {
        if self.has_moving_clutter() {
            self.canceller.follow(received, sent);
        } else {
            self.canceller.learn(received, sent);
        }
    }

    /// Learns the interference from how a derotated silent slot differs from the last. Neither the
    /// leakage nor the steady distortion of the pilots has a part in that.
    pub fn learn_interference(&mut self, received: SamplesView) {
        let (has_phase_noise, dimensions) = (self.has_phase_noise(), self.remaining_dimensions());
        self.white_slots = if self.is_white() { self.white_slots.saturating_add(1) } else { 0 };
        let last = &mut self.last_silent_slot;
        let antennas = received.row_count();
        let earlier = last.snapshots.as_mut_slice().chunks_exact_mut(antennas);
        let changes = self.disturbance.as_mut_slice().chunks_exact_mut(antennas);
        let mut energy = 0.0;
        for (index, (snapshot, changes)) in earlier.zip(changes).enumerate() {
            let values = snapshot.iter_mut().zip(changes.iter_mut()).zip(received.rows());
            for ((earlier, change), row) in values {
                let value = widen(row[index]);
                *change = value - *earlier;
                *earlier = value;
            }
            energy += power_w(changes);
            if has_phase_noise {
                energy -= phase_energy(snapshot, changes);
            }
        }
        if !std::mem::replace(&mut last.has_snapshots, true) {
            return;
        }
        self.clutter.add_slot_change(energy / (2.0 * self.disturbance.ncols() as f64 * dimensions));
        if !self.has_moving_clutter() {
            self.whitener.learn(&self.disturbance);
        }
    }
}

/// The energy of `change` that a turn of `leakage` explains.
fn phase_energy(leakage: &[Complex], change: &[Complex]) -> f64 {
    inner(leakage, change).im.powi(2) / power_w(leakage).max(f64::MIN_POSITIVE)
}
