//! Puts received samples on the transmitter's clock.
//!
//! Two references 5.5 ppm apart drift by 20 ms an hour, which is more than a lead, and more than
//! any link searches. So the radio's time is the transmitter's, and the receiver's samples are
//! interpolated onto it. Dropping or repeating one instead would spoil a frame each time.

use std::array;
use std::f64::consts::PI;

use scatterbeam_dsp::{Sample, Samples, kernel};

use crate::Time;

/// How far the Lanczos filter reaches each way. It passes the carrier exactly, and errs by under
/// -40 dB within a quarter of the rate of it.
const REACH: usize = 4;
/// The samples kept from one transfer to the next. They let the shift jump back by as much as one
/// probe can show.
const HISTORY: usize = 64;

pub struct Retimer {
    line: Samples,
    /// The time just after the line, by the receiver's clock.
    end: i64,
    /// The time of the next sample to be taken, by the transmitter's.
    next: i64,
    /// The whole samples of the latest shift.
    whole: i64,
}

impl Retimer {
    /// For up to `longest` samples at a time.
    pub fn new(antennas: usize, longest: usize) -> Self {
        let mut line = Samples::new(antennas, HISTORY + longest);
        line.set_len(0);
        Self { line, end: 0, next: 0, whole: 0 }
    }

    /// The rows to fill with `len` samples that the receiver stamped `time`. Call it only once
    /// [`take`](Self::take) has nothing more.
    pub fn append(&mut self, time: Time, len: usize) -> impl Iterator<Item = &mut [Sample]> {
        let kept = if time as i64 == self.end { self.line.len().min(HISTORY) } else { 0 };
        self.line.discard(self.line.len() - kept);
        self.line.set_len(kept + len);
        self.end = time as i64 + len as i64;
        self.line.rows_mut().map(move |row| &mut row[kept..])
    }

    /// About when the next sample will be, also after a gap.
    pub fn next_time(&self) -> Time {
        self.next.max(self.start() - self.whole) as Time
    }

    /// Fills `samples` as far as it can, and returns their time. The sample for a time is what the
    /// receiver took `shift` samples later by its own clock. A whole shift changes no value.
    pub fn take(&mut self, shift: f64, samples: &mut Samples) -> Option<Time> {
        self.whole = shift.floor() as i64;
        let fraction = shift - shift.floor();
        let (before, after) =
            if fraction > 0.0 { (REACH as i64 - 1, REACH as i64) } else { (0, 0) };
        let time = self.next.max(self.start() + before - self.whole);
        let ready = usize::try_from(self.end - after - self.whole - time).ok()?;
        if ready == 0 {
            return None;
        }
        let first = (time + self.whole - before - self.start()) as usize;
        let len = ready.min(samples.capacity());
        samples.set_len(len);
        if fraction > 0.0 {
            samples.fill(Sample::ZERO);
            for (at, tap) in (first..).zip(taps(fraction)) {
                for (row, line) in samples.rows_mut().zip(self.line.rows()) {
                    kernel::add_scaled(tap, &line[at..at + len], row);
                }
            }
        } else {
            samples.copy_from(0, self.line.window(first..first + len));
        }
        self.next = time + len as i64;
        Some(time as Time)
    }

    fn start(&self) -> i64 {
        self.end - self.line.len() as i64
    }
}

/// The weights, oldest first, for an instant that is `fraction` after the earlier middle one.
fn taps(fraction: f64) -> [Sample; 2 * REACH] {
    let sinc = |x: f64| if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) };
    let distances: [f64; 2 * REACH] = array::from_fn(|tap| tap as f64 + 1.0 - REACH as f64);
    let taps = distances.map(|x| sinc(x - fraction) * sinc((x - fraction) / REACH as f64));
    let sum: f64 = taps.iter().sum();
    taps.map(|tap| Sample::from((tap / sum) as f32))
}

#[cfg(test)]
mod tests {
    use scatterbeam_dsp::{Complex, narrow};

    use super::*;

    const TRANSFER: usize = 1000;

    /// The worst error in a tone that was taken by a clock `drift` fast, and the gaps in its times.
    /// The transfer at 20,000 is lost.
    fn retime(cycles: f64, drift: f64) -> (f32, usize) {
        let tone = |time: f64| narrow(Complex::cis(2.0 * PI * cycles * time));
        let (mut retimer, mut piece) = (Retimer::new(1, TRANSFER), Samples::new(1, 30));
        let (mut worst, mut gaps, mut next) = (0f32, 0, 0);
        for time in (0..100_000).step_by(TRANSFER).filter(|&time| time != 20_000) {
            for (at, sample) in (time..).zip(retimer.append(time, TRANSFER).flatten()) {
                *sample = tone(at as f64 / (1.0 + drift));
            }
            while let Some(time) = retimer.take(drift * retimer.next_time() as f64, &mut piece) {
                gaps += usize::from(time != next);
                next = time + piece.len() as Time;
                let errors = (time..).zip(piece.row(0)).map(|(at, got)| got - tone(at as f64));
                worst = errors.map(Sample::norm).fold(worst, f32::max);
            }
        }
        (worst, gaps)
    }

    #[test]
    fn a_tone_comes_out_on_the_other_clock_with_no_gap_but_the_real_one() {
        for drift in [5e-5, -5e-5] {
            for (cycles, max_error) in [(0.0, 1e-6), (0.06, 0.01), (-0.2, 0.015)] {
                let (error, gaps) = retime(cycles, drift);
                assert!(error < max_error && gaps == 1, "{cycles}, {drift}: {error}, {gaps}");
            }
        }
        assert_eq!(retime(0.4, 0.0), (0.0, 1));
    }
}
