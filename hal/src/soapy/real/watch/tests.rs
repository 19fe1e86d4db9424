use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::{Complex, narrow, random};

use super::super::retime::Retimer;
use super::*;

const SAMPLES: usize = 40_000;
/// Each write gives one probe.
const WRITE: usize = 500;

/// Two radios as the receiver sees them. Frequencies are in cycles per sample.
#[derive(Clone, Copy, Debug)]
struct Radios {
    /// The carrier's, above the oscillator.
    carrier: f64,
    /// The transmitter's, above the receiver's.
    offset: f64,
}

const USUAL: Radios = Radios { carrier: 0.25, offset: 0.0 };

impl Radios {
    fn watch(self, drift: f64) -> (Prober, Watcher) {
        let scorer = Scorer::new(self.offset, -self.carrier);
        new(1, WRITE as Time, 0.0, scorer, Drift::new(2e6, 0, drift))
    }

    /// What is heard of `sent` at 30 dB of SNR, beside a DC offset that is as strong.
    fn hear(self, at: usize, sent: Sample, rng: &mut Xoshiro256PlusPlus) -> Sample {
        let tone = |cycles: f64| narrow(Complex::cis(TAU * cycles * at as f64));
        Sample::new(0.6, -0.8) * sent * tone(self.offset)
            + tone(-self.carrier)
            + narrow(random::gaussian(rng, 1e-3))
    }

    /// The fault found in one burst of `waveform`, which is `slip` samples late from half-way on.
    fn verdict(self, waveform: impl Fn(usize) -> Sample, slip: usize) -> Option<Fault> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut prober, mut watcher) = self.watch(0.0);
        let sent = Samples::from_fn(1, SAMPLES, |_, at| waveform(at));
        for at in (0..SAMPLES).step_by(WRITE) {
            prober.offer(0, at as Time, sent.window(at..at + WRITE));
        }
        let heard = Samples::from_fn(1, SAMPLES, |_, at| {
            self.hear(at, waveform(if at < SAMPLES / 2 { at } else { at - slip }), &mut rng)
        });
        watcher.check(0, heard.all(), 0.0).unwrap();
        prober.verdict(0)
    }
}

fn verdict(waveform: impl Fn(usize) -> Sample, slip: usize) -> Option<Fault> {
    USUAL.verdict(waveform, slip)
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

/// A carrier that is off at random in one in four chips of eight samples, at any instant.
fn keyed(time: f64) -> Sample {
    let is_on = |chip: f64| (chip as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 62 != 0;
    let (chip, within) = ((time / 8.0).floor() + 1e3, time.rem_euclid(8.0));
    let [before, now] = [chip - 1.0, chip].map(|chip| f64::from(u8::from(is_on(chip * chip))));
    let edge = 0.5 - 0.5 * (TAU / 2.0 * (within / 3.0).min(1.0)).cos();
    Sample::from((before + (now - before) * edge) as f32)
}

#[test]
fn neither_offset_makes_an_underflow_or_hides_one() {
    for carrier in [0, 1, -2, 3, 8, 51, -102].map(|step| f64::from(step) / 256.0) {
        for offset in [0.0, 2.5e-3, -1e-2] {
            let radios = Radios { carrier, offset };
            let code = |at| keyed(at as f64);
            assert_eq!(radios.verdict(code, 0), None, "{radios:?}");
            assert_eq!(radios.verdict(zeros(25), 0), None, "{radios:?}");
            assert_eq!(radios.verdict(code, 333), Some(Fault::Underflow), "{radios:?}");
        }
    }
}

/// Half a second at 2 MS/s, in which 11 ppm come to 11 samples.
#[test]
fn a_drifting_clock_is_followed_whether_or_not_the_carrier_foretold_it() {
    const LEN: usize = 1_000_000;
    for (drift, foretold) in [(11e-6, 11e-6), (-11e-6, -11e-6), (5.5e-6, 0.0), (0.0, -5.5e-6)] {
        let radios = Radios { offset: -foretold * 915e6 / 2e6, ..USUAL };
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut prober, mut watcher) = radios.watch(foretold);
        let (mut retimer, mut piece) = (Retimer::new(1, WRITE), Samples::new(1, WRITE));
        for time in (0..LEN).step_by(WRITE) {
            let ahead = time + 4 * WRITE;
            if time % (4 * WRITE) == 0 {
                let sent = Samples::from_fn(1, WRITE, |_, at| keyed((ahead + at) as f64));
                prober.offer(0, ahead as Time, sent.all());
            }
            for (at, sample) in (time..).zip(retimer.append(time as Time, WRITE).flatten()) {
                *sample = radios.hear(at, keyed(at as f64 * (1.0 - drift)), &mut rng);
            }
            let shift = watcher.shift(retimer.next_time());
            while let Some(time) = retimer.take(shift, &mut piece) {
                watcher.check(time, piece.all(), shift).unwrap();
            }
        }
        assert_eq!(prober.verdict(0), None, "{drift}");
        let left = drift * LEN as f64 - watcher.shift(LEN as Time);
        let expected = if drift == 0.0 { 0.0 } else { drift.signum() };
        assert!((left - expected).abs() < 0.3, "{left} samples are left of a drift of {drift}");
    }
}
