//! Decodes one tag's reply while it comes in, so that little is left to do when it ends.
//!
//! Samples here are decimated ones. Every step looks at a number of them that depends only on the
//! reply, and not on how they were delivered, which keeps a replay the same as its run.

use std::ops::RangeInclusive;

use scatterbeam_dsp::Sample;
use scatterbeam_dsp::gen2::{Carrier, DecodeFailure, Format, Preamble, Receiver, Reception};

use super::front_end::ReplyStage;
use crate::link::gen2::{Beam, DRIFT, LinkTiming};
use crate::params::Gen2Params;

/// How far outside the standard's T1 a reply is looked for, as a share of the nominal T1: one chip,
/// where T1 is ten cycles of the BLF.
const T1_MARGIN: f64 = 0.05;
/// A window opens this many Tari and samples after the middle of the command's last edge, which
/// lets the edge and the decimation filter settle.
const SETTLING_TARIS: f64 = 0.25;
const SETTLING_SAMPLES: f64 = 2.0;
/// Energy detection of a collision in which no preamble is found: every part of the window must be
/// this far, 4.8 dB, over the noise. The size is empirical, on simulated collisions.
const COLLISION_POWER_RATIO: f64 = 3.0;
const COLLISION_PARTS: usize = 4;
/// The squared error allowed in any symbol of an RN16, whose states are ±1: an error vector
/// magnitude of 30 %,
const MAX_SYMBOL_ERROR: f64 = 0.09;
/// or this many times the error power that the preamble's SINR implies, which is the larger under
/// 25 dB. Both sizes are empirical, on simulated fades.
const MAX_ERROR_OVER_NOISE: f64 = 28.0;

/// Where things lie in a window, in samples from its start.
#[derive(Clone, Copy)]
pub struct ReplyWindow {
    timing: LinkTiming,
    decimated_rate_hz: f64,
    /// From the command's last edge to the start.
    pub settling: f64,
}

impl ReplyWindow {
    pub fn new(timing: LinkTiming, decimated_rate_hz: f64) -> Self {
        let settling =
            SETTLING_TARIS * timing.downlink.tari_s * decimated_rate_hz + SETTLING_SAMPLES;
        Self { timing, decimated_rate_hz, settling }
    }

    /// When a reply may begin.
    pub fn starts_s(&self) -> RangeInclusive<f64> {
        let (uplink, rtcal_s) = (self.timing.uplink, self.timing.downlink.rtcal_s);
        let (t1_s, margin_s) = (uplink.t1_s(rtcal_s), T1_MARGIN * uplink.nominal_t1_s(rtcal_s));
        let opens_s = self.settling / self.decimated_rate_hz;
        t1_s.start() - margin_s - opens_s..=t1_s.end() + margin_s - opens_s
    }

    /// The samples before that, which hold only carrier.
    pub fn quiet(&self) -> usize {
        self.samples(*self.starts_s().start()).max(4)
    }

    /// The samples that hold the first `chips` chips of any reply.
    pub fn until(&self, chips: usize) -> usize {
        (self.timing.latest_s(chips + 2) * self.decimated_rate_hz - self.settling) as usize
    }

    /// The chips of the longest reply.
    pub fn max_chips(&self) -> usize {
        let bits =
            Format::Read { words: Gen2Params::MAX_WORDS }.most_bits().max(Format::Epc.most_bits());
        self.timing.uplink.reply_chips(bits)
    }

    /// A receiver of these windows.
    pub fn receiver(&self, antennas: usize, chips: usize) -> Receiver {
        let room =
            self.until(chips) as f64 / (self.timing.uplink.chip_s() * self.decimated_rate_hz);
        Receiver::new(antennas, self.decimated_rate_hz, self.timing.uplink, room as usize + 1)
    }

    pub fn samples_per_bit(&self) -> f64 {
        let uplink = self.timing.uplink;
        uplink.encoding.chips_per_bit() as f64 * uplink.chip_s() * self.decimated_rate_hz
    }

    pub fn samples(&self, seconds: f64) -> usize {
        (seconds * self.decimated_rate_hz) as usize
    }

    /// The samples in which a signature is measured.
    pub fn preamble_samples(&self) -> f64 {
        self.preamble_chips() as f64 * self.timing.uplink.chip_s() * self.decimated_rate_hz
    }

    fn preamble_chips(&self) -> usize {
        self.timing.uplink.reply_chips(0) - self.timing.uplink.encoding.chips_per_bit()
    }

    /// Where a reply of `bits` bits ends.
    fn end(&self, start_s: f64, blf_hz: f64, bits: usize) -> f64 {
        (start_s + self.timing.uplink.reply_chips(bits) as f64 * 0.5 / blf_hz)
            * self.decimated_rate_hz
    }
}

#[allow(clippy::large_enum_variant, reason = "a box would allocate on the sample path")]
pub enum Detection {
    Silence,
    /// Energy over the noise, but no preamble that could be decoded.
    Collision,
    /// A reply, and the sample of the window at which it ended.
    Reply(Reception, f64),
}

pub struct ReplyDecoder {
    window: ReplyWindow,
    receiver: Receiver,
    format: Format,
    preamble: Option<Preamble>,
    /// The reply's length, once that is known.
    bits: Option<usize>,
    /// The samples that the next step needs.
    due: usize,
}

impl ReplyDecoder {
    pub fn new(window: ReplyWindow, antennas: usize) -> Self {
        let receiver = window.receiver(antennas, window.max_chips());
        Self { window, receiver, format: Format::Rn16, preamble: None, bits: None, due: 0 }
    }

    pub fn begin(&mut self, format: Format) {
        self.bits = matches!(format, Format::Rn16 | Format::Handle).then(|| format.most_bits());
        self.format = format;
        self.preamble = None;
        self.due = self.window.until(self.window.preamble_chips());
    }

    pub fn due(&self) -> usize {
        self.due
    }

    /// Takes the next step, once the window has the samples that are [due](Self::due).
    pub fn step(&mut self, stage: &ReplyStage) -> Option<Detection> {
        let (window, decimated) = (self.window, stage.clean.window(0..self.due));
        let (start_s, blf_hz) = if let Some(preamble) = &self.preamble {
            self.receiver.reload(decimated);
            match self.bits {
                Some(bits) => {
                    let reception = read(&mut self.receiver, preamble, self.format);
                    let is_overdue =
                        self.due >= window.until(window.timing.uplink.reply_chips(bits));
                    if reception.reply != Err(DecodeFailure::CutOff) || is_overdue {
                        let end = window.end(reception.start_s, reception.blf_hz, bits);
                        return Some(Detection::Reply(reception, end));
                    }
                    (preamble.start_s, preamble.blf_hz)
                }
                None => match self.receiver.decode(preamble, 16) {
                    Some(head) => {
                        self.bits = self.format.bits_after(&head.bits);
                        (preamble.start_s, head.blf_hz)
                    }
                    None => return Some(Detection::Collision),
                },
            }
        } else {
            self.receiver.load(decimated, Carrier::Cancelled);
            let Some(preamble) = self.receiver.find(window.starts_s(), Receiver::FALSE_ALARMS)
            else {
                return Some(if self.has_collision(stage) {
                    Detection::Collision
                } else {
                    Detection::Silence
                });
            };
            self.receiver.estimate(&preamble);
            let found = self.preamble.insert(preamble);
            (found.start_s, found.blf_hz)
        };
        // A reply of unknown length waits for its first 16 bits and two more, at a clock slowed by
        // twice the drift. No T2 depends on that step.
        let (bits, blf_hz) =
            self.bits.map_or((18, blf_hz * (1.0 - 2.0 * DRIFT)), |bits| (bits, blf_hz));
        let chip = window.samples(window.timing.uplink.chip_s()).max(1);
        let latest = window.until(window.timing.uplink.reply_chips(bits));
        self.due = (window.end(start_s, blf_hz, bits) as usize)
            .max(self.due + chip)
            .min(latest)
            .max(self.due);
        None
    }

    /// The signature of the latest reply, before phase noise and interference were taken from it.
    pub fn signature(&mut self, stage: &ReplyStage) -> Beam {
        let decimated = stage.plain.window(0..self.window.until(self.window.preamble_chips()));
        let measure =
            |preamble| self.receiver.measure(preamble, decimated).iter().copied().collect();
        self.preamble.as_ref().map(measure).unwrap_or_default()
    }

    pub fn receiver(&self) -> &Receiver {
        &self.receiver
    }

    /// A step in the carrier, as when a path changes, raises only one of the parts.
    fn has_collision(&self, stage: &ReplyStage) -> bool {
        let first = self.window.samples(*self.window.starts_s().end());
        let part = (self.due - first) / COLLISION_PARTS;
        (0..COLLISION_PARTS).all(|index| {
            stage.is_loud(first + index * part..first + (index + 1) * part, COLLISION_POWER_RATIO)
        })
    }
}

/// Reads a reply. A fade that comes after a clean preamble can flip an RN16's bits and yet leave
/// them clear on average, so each symbol must also be as clean as the preamble was.
pub fn read(receiver: &mut Receiver, preamble: &Preamble, format: Format) -> Reception {
    let mut reception = receiver.read(preamble, format);
    let limit = MAX_SYMBOL_ERROR.max(MAX_ERROR_OVER_NOISE / preamble.sinr) as f32;
    let is_outlier = |symbol: Sample| (symbol - symbol.re.signum()).norm_sqr() > limit;
    if format == Format::Rn16 && reception.reply.is_ok() && receiver.constellation().any(is_outlier)
    {
        reception.reply = Err(DecodeFailure::Unclear);
    }
    reception
}
