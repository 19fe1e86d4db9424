use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::{narrow, random};

use super::*;

const SYMBOL: usize = 8;
const BLOCK: usize = 200 * SYMBOL;

struct Rig {
    timing: MarkerTiming,
    block: usize,
    rng: Xoshiro256PlusPlus,
}

fn layout() -> Layout {
    Layout::new(BLOCK / SYMBOL, 2, 4).unwrap()
}

/// The transmitted envelope, whose markers have two chips to a symbol, between its samples.
fn envelope(time: f64) -> f64 {
    let chips = marker::chips(layout());
    let at = |time: usize| f64::from(*chips.get(time % BLOCK / (SYMBOL / 2)).unwrap_or(&true));
    (1.0 - time.fract()) * at(time as usize) + time.fract() * at(time as usize + 1)
}

impl Rig {
    fn new() -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(1);
        Self { timing: MarkerTiming::new(1, BLOCK, SYMBOL), block: 1, rng }
    }

    /// Receives a block with this delay and leakage, 26 dB over the noise at a `gain` of 1.
    /// Returns whether its marker was where it was due.
    fn receive(&mut self, delay: f64, gain: f64) -> bool {
        self.block += 1;
        let start = self.block * BLOCK;
        let mut sample = |time: usize| {
            narrow(gain * envelope(time as f64 - delay) + random::gaussian(&mut self.rng, 0.0025))
        };
        let due = (start as i64 + self.timing.delay()) as usize;
        let marker = Samples::from_fn(1, marker::SYMBOLS * SYMBOL, |_, at| sample(due + at));
        let is_found = self.timing.check(layout(), marker.all());
        let samples = Samples::from_fn(1, BLOCK, |_, at| sample(start + at));
        for from in (0..BLOCK).step_by(333) {
            self.timing.search((start + from) as Time, samples.window(from..BLOCK.min(from + 333)));
        }
        is_found
    }
}

#[test]
fn any_delay_within_half_a_block_is_acquired_in_two_blocks() {
    let mut rig = Rig::new();
    for delay in [-800, 37, -401, 799, -13, 0] {
        let found = [(); 3].map(|()| rig.receive(delay as f64, 1.0));
        assert_eq!(found, [false, false, true], "{delay}");
        assert_eq!(rig.timing.delay(), delay);
    }
}

#[test]
fn a_drift_either_way_is_tracked_without_losing_a_block() {
    for drift in [-0.1, 0.1] {
        let mut rig = Rig::new();
        for delay in (0..100).map(|block| drift * f64::from(block)) {
            assert!(rig.receive(delay, 1.0), "{delay}");
            assert!((rig.timing.delay() as f64 - delay).abs() < 0.7, "{delay}");
        }
    }
}

#[test]
fn a_delay_of_half_a_sample_does_not_toggle() {
    let mut rig = Rig::new();
    let mut changes = 0;
    for _ in 0..100 {
        let before = rig.timing.delay();
        assert!(rig.receive(0.5, 3.0));
        changes += usize::from(rig.timing.delay() != before);
    }
    assert_eq!(changes, 0);
}

#[test]
fn noise_is_never_taken_for_a_marker() {
    let mut rig = Rig::new();
    for _ in 0..100 {
        assert!(!rig.receive(0.0, 0.0));
        assert_eq!(rig.timing.delay(), 0);
    }
}
