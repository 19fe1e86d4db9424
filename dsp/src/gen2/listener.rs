//! Hears a reader's commands in the complex samples of any number of antennas.
//!
//! Magnitude is the envelope only while the receiver's DC offset is small. With a large one, or
//! with the carrier taken out as if it were one, "off" lies somewhere other than zero. So two
//! decoders listen: one to the magnitude, and one to the distance from wherever the samples rested
//! in the latest stretch that looked like a delimiter.

use arrayvec::ArrayVec;

use super::link::DELIMITER_S;
use super::{Command, Frame, PieDecoder};
use crate::antennas::PerAntenna;
use crate::{Complex, MAX_ANTENNAS, SamplesView, widen};

/// Samples are averaged down to between this rate and twice it: three to the shortest gap.
const ENVELOPE_RATE_HZ: f64 = 1.5e6;
/// The past that is kept: a whole frame-sync, behind the decoders' delay.
const MEMORY_S: f64 = 220e-6;
/// How far the decoders run behind the newest sample.
const DELAY_S: f64 = 42e-6;
/// The ages at which a delimiter's middle, its flat floor, the carrier before it and the carrier
/// after it are looked for.
const MIDDLE_S: f64 = 14e-6;
const FLOOR_S: [f64; 2] = [11.5e-6, 16.5e-6];
const BEFORE_S: [f64; 4] = [25e-6, 29e-6, 34e-6, 40e-6];
const AFTER_S: [f64; 3] = [0.0, 3e-6, 5.5e-6];
/// How long the second decoder waits for a frame-sync after a likely delimiter.
const FRAME_SYNC_TIMEOUT_S: f64 = 170e-6;
/// The longest that a decoder takes to see that a command has ended.
const LONGEST_END_S: f64 = 80e-6;
/// Every command that [`Command`] lacks is longer than this.
const MIN_UNKNOWN_BITS: usize = 12;

/// A command that a [`Listener`] heard.
#[derive(Clone, Debug)]
pub struct Heard {
    /// The command. Its times count from the listener's first sample.
    pub frame: Frame,
    /// What each antenna received during the delimiter: nearly its DC offset.
    pub floor: ArrayVec<Complex, MAX_ANTENNAS>,
}

/// One decoder, and the floor of the command that it is hearing.
#[derive(Clone, Debug)]
struct Ear {
    decoder: PieDecoder,
    floor: PerAntenna,
    floor_of_s: f64,
}

/// A streaming finder of commands, for samples with any scale, frequency offset and DC offset.
#[derive(Clone, Debug)]
pub struct Listener {
    past: Past,
    run: usize,
    sum: PerAntenna,
    summed: usize,
    plain: Ear,
    shifted: Ear,
    origin: PerAntenna,
    /// The squared distance from the origin to the carrier.
    swing: f64,
    shifted_until: u64,
    best: Option<Heard>,
}

/// A ring of the latest averaged samples.
#[derive(Clone, Debug)]
struct Past {
    points: Vec<Complex>,
    antennas: usize,
    mask: u64,
    rate_hz: f64,
    count: u64,
}

impl Past {
    fn steps(&self, time_s: f64) -> u64 {
        (time_s * self.rate_hz + 0.5) as u64
    }

    fn offset(&self, index: u64) -> usize {
        (index & self.mask) as usize * self.antennas
    }

    fn at(&self, index: u64) -> &[Complex] {
        &self.points[self.offset(index)..][..self.antennas]
    }

    fn aged(&self, age_s: f64) -> &[Complex] {
        self.at(self.count.saturating_sub(1 + self.steps(age_s)))
    }

    /// Appends a point, or the last one again if it is not finite.
    fn push(&mut self, point: &[Complex]) {
        let (last, next) = (self.offset(self.count.wrapping_sub(1)), self.offset(self.count));
        for (antenna, &value) in point.iter().enumerate() {
            let value = if value.is_finite() { value } else { self.points[last + antenna] };
            self.points[next + antenna] = value;
        }
        self.count += 1;
    }

    /// The squared depth of the delimiter whose middle is `MIDDLE_S` old, if there seems to be one.
    fn delimiter_swing(&self) -> Option<f64> {
        let middle = self.aged(MIDDLE_S);
        let away = |&age_s: &f64| distance(self.aged(age_s), middle);
        let swing = away(&BEFORE_S[0]);
        let is_delimiter = FLOOR_S.iter().all(|age_s| away(age_s) < swing / 25.0)
            && BEFORE_S.iter().all(|age_s| (swing / 2.0..swing * 2.0).contains(&away(age_s)))
            && AFTER_S.iter().any(|age_s| away(age_s) > swing / 3.0);
        is_delimiter.then_some(swing)
    }
}

impl Ear {
    #[inline]
    fn hear(&mut self, power: f64, past: &Past, best: &mut Option<Heard>) {
        if let Some(frame) = self.decoder.push(power.sqrt() as f32) {
            let merit = |frame: &Frame| (Command::parse(&frame.bits).is_some(), frame.bits.len());
            if is_plausible(&frame)
                && best.as_ref().is_none_or(|best| merit(&frame) > merit(&best.frame))
            {
                *best = Some(Heard { frame, floor: self.floor.clone() });
            }
        } else if let Some(frame) = self.decoder.incoming()
            && frame.start_s != self.floor_of_s
        {
            self.floor_of_s = frame.start_s;
            let rise_s = frame.end_s - frame.downlink.rtcal_s - frame.downlink.tari_s;
            self.floor.copy_from_slice(past.at(past.steps(rise_s - DELIMITER_S / 2.0)));
        }
    }
}

impl Listener {
    /// The longest time from a command's end, or from a frame-sync's start, to word of it.
    pub const LAG_S: f64 = MEMORY_S;

    /// A listener that has heard nothing.
    pub fn new(antennas: usize, sample_rate_hz: f64) -> Self {
        let run = ((sample_rate_hz / ENVELOPE_RATE_HZ) as usize).max(1);
        let rate_hz = sample_rate_hz / run as f64;
        let len = ((MEMORY_S * rate_hz) as usize + 2).next_power_of_two();
        let points = vec![Complex::ZERO; len * antennas];
        let zero: PerAntenna = (0..antennas).map(|_| Complex::ZERO).collect();
        let ear = Ear { decoder: PieDecoder::new(rate_hz), floor: zero.clone(), floor_of_s: -1.0 };
        Self {
            past: Past { points, antennas, mask: len as u64 - 1, rate_hz, count: 0 },
            run,
            sum: zero.clone(),
            summed: 0,
            plain: ear.clone(),
            shifted: ear,
            origin: zero,
            swing: 0.0,
            shifted_until: 0,
            best: None,
        }
    }

    /// When the command that is coming in began, if one is.
    pub fn incoming_since_s(&self) -> Option<f64> {
        let frames = [&self.plain, &self.shifted].map(|ear| ear.decoder.incoming());
        let waiting = self.best.as_ref().map(|best| &best.frame);
        frames.into_iter().chain([waiting]).flatten().map(|frame| frame.start_s).reduce(f64::min)
    }

    /// Takes the next samples, and passes each command that they complete to `found`.
    pub fn push(&mut self, samples: SamplesView, mut found: impl FnMut(Heard)) {
        for index in 0..samples.len() {
            for (sum, row) in self.sum.iter_mut().zip(samples.rows()) {
                *sum += widen(row[index]);
            }
            self.summed += 1;
            if self.summed == self.run {
                self.past.push(&self.sum);
                self.sum.fill(Complex::ZERO);
                self.summed = 0;
                self.step(&mut found);
            }
        }
    }

    /// Ends the stream. A command that may have been cut short is passed on only if it parses.
    pub fn finish(mut self, mut found: impl FnMut(Heard)) {
        let last: PerAntenna = self.past.aged(0.0).iter().copied().collect();
        let delay = self.past.steps(DELAY_S);
        for step in 0..delay + self.past.steps(LONGEST_END_S) {
            self.past.push(&last);
            self.step(&mut |heard: Heard| {
                if step < delay || Command::parse(&heard.frame.bits).is_some() {
                    found(heard);
                }
            });
        }
    }

    #[inline]
    fn step(&mut self, found: &mut impl FnMut(Heard)) {
        let Some(index) = self.past.count.checked_sub(1 + self.past.steps(DELAY_S)) else { return };
        let (past, point) = (&self.past, self.past.at(index));
        let is_waiting = index < self.shifted_until;
        if self.shifted.decoder.incoming().is_none()
            && let Some(swing) = past.delimiter_swing()
            && (!is_waiting || swing > 2.0 * self.swing)
        {
            self.origin.copy_from_slice(past.aged(MIDDLE_S));
            self.swing = swing;
            self.shifted_until = index + past.steps(FRAME_SYNC_TIMEOUT_S);
            self.shifted.decoder.restart(index, swing.sqrt() as f32);
        }
        self.plain.hear(point.iter().map(Complex::norm_sqr).sum(), past, &mut self.best);
        if index < self.shifted_until || self.shifted.decoder.incoming().is_some() {
            self.shifted.hear(distance(point, &self.origin), past, &mut self.best);
            if self.shifted.decoder.incoming().is_some() {
                self.shifted_until = 0;
            }
        }
        if self.best.is_some()
            && [&self.plain, &self.shifted].iter().all(|ear| ear.decoder.incoming().is_none())
            && let Some(mut heard) = self.best.take()
        {
            // The decoders saw sums, each centred on its run of samples.
            let centre_s = 0.5 * (1.0 - 1.0 / self.run as f64) / past.rate_hz;
            heard.frame.start_s += centre_s;
            heard.frame.end_s += centre_s;
            heard.floor.iter_mut().for_each(|value| *value /= self.run as f64);
            found(heard);
        }
    }
}

/// Whether a frame is more likely a command than noise, which now and then makes a short one.
fn is_plausible(frame: &Frame) -> bool {
    frame.bits.len() >= MIN_UNKNOWN_BITS
        || (frame.trcal_s.is_none() && Command::parse(&frame.bits).is_some())
}

/// The squared distance between two points.
fn distance(a: &[Complex], b: &[Complex]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).norm_sqr()).sum()
}
