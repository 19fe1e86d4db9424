use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::{Complex, narrow, random};

use super::*;

const SAMPLES: usize = 40_000;
/// Each write gives one probe.
const WRITE: usize = 500;

/// The fault found in one burst of `waveform`, heard at 30 dB of SNR, and `slip`
/// samples late from half-way on.
fn verdict(waveform: impl Fn(usize) -> Sample, slip: usize) -> Option<Fault> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut prober, mut watcher) = new(1, WRITE as Time, 0.0);
    let sent = Samples::from_fn(1, SAMPLES, |_, at| waveform(at));
    for at in (0..SAMPLES).step_by(WRITE) {
        prober.offer(0, at as Time, sent.window(at..at + WRITE));
    }
    let heard = Samples::from_fn(1, SAMPLES, |_, at| {
        let sent = waveform(if at < SAMPLES / 2 { at } else { at - slip });
        Sample::new(0.6, -0.8) * sent + narrow(random::gaussian(&mut rng, 1e-3))
    });
    watcher.check(0, heard.all(), &Mixer::new(-Mixer::QUARTER_RATE, 1.0)).unwrap();
    prober.verdict(0)
}

/// A run of Gen2 zeros: the carrier, with a pulse in the second half of each Tari.
fn zeros(tari: usize) -> impl Fn(usize) -> Sample {
    move |at| Sample::from(if at % tari < tari / 2 { 1.0 } else { 0.1 })
}

#[test]
fn a_waveform_that_matches_itself_at_other_lags_is_no_underflow() {
    for tari in 6..=50 {
        assert_eq!(verdict(zeros(tari), 0), None, "a Tari of {tari}");
    }
    for cycles in [0.01, 0.03, 0.1] {
        let tone = |at| narrow(Complex::cis(TAU * cycles * at as f64));
        assert_eq!(verdict(tone, 0), None, "a tone of {cycles} cycles a sample");
    }
}

#[test]
fn a_slip_is_an_underflow() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    let chips: Vec<bool> = (0..SAMPLES).map(|_| rng.random()).collect();
    let code = |at: usize| Sample::from(if chips[at / 8] { 1.0 } else { 0.0 });
    assert_eq!(verdict(code, 0), None);
    for slip in [6, 16, 333] {
        assert_eq!(verdict(code, slip), Some(Fault::Underflow), "a slip of {slip}");
    }
    // The leakage's sign is unknown, so a square wave shows only a slip off its half periods.
    assert_eq!(verdict(zeros(32), 8), Some(Fault::Underflow));
    assert_eq!(verdict(zeros(50), 333), Some(Fault::Underflow));
}
