//! Decodes one tag's reply while it comes in, so that little is left to do when it ends.
//!
//! Samples here are decimated ones. Every step looks at a number of them that depends only on the
//! reply, and not on how they were delivered, which keeps a replay the same as its run.

use std::ops::RangeInclusive;

use scatterbeam_dsp::average::RunningMean;
use scatterbeam_dsp::beam::power_w;
use scatterbeam_dsp::decimator::Decimator;
use scatterbeam_dsp::gen2::{Carrier, DecodeFailure, Format, Preamble, Receiver, Reception};
use scatterbeam_dsp::widely_linear::Covariance;

use super::front_end::ReplyStage;
use crate::link::gen2::{Beam, DRIFT, LinkTiming};
use crate::params::Gen2Params;

/// How far outside the standard's T1 a reply is looked for, as a share of the nominal T1: one chip,
/// where T1 is ten cycles of the BLF.
const T1_MARGIN: f64 = 0.05;
/// A window opens this many Tari and samples after the middle of the command's last edge, which
/// lets the edge and the decimation filter settle.
const SETTLING_TARIS: f64 = 0.25;
const SETTLING_SAMPLES: f64 = 2.5;
/// Energy detection of a collision in which no preamble is found: every part of the window must be
/// this far, 4.8 dB, over the noise. The size is empirical, on simulated collisions.
const COLLISION_POWER_RATIO: f64 = 3.0;
const COLLISION_PARTS: usize = 3;
/// The noise is that of the window's own quiet, or the mean of this many if that is more. One quiet
/// has about ten degrees of freedom, and is by chance a third of the truth one time in forty.
pub const QUIET_MEMORY: f64 = 8.0;
/// A signature is reported only if it has this many times the power of its error. Its RSSI is then
/// good to 2 dB, and its phase to 0.2 rad.
const MIN_SIGNATURE_SNR: f64 = 10.0;

/// Where things lie in a window, in samples from its start.
#[derive(Clone, Copy)]
pub struct ReplyWindow {
    timing: LinkTiming,
    decimation: usize,
    decimated_rate_hz: f64,
    /// The noise bandwidth of the samples, as a share of their rate.
    bandwidth: f64,
    /// From the command's last edge to the start.
    pub settling: f64,
}

impl ReplyWindow {
    pub fn new(timing: LinkTiming, decimation: usize) -> Self {
        let decimated_rate_hz = timing.rate_hz / decimation as f64;
        let settling =
            SETTLING_TARIS * timing.downlink.tari_s * decimated_rate_hz + SETTLING_SAMPLES;
        let bandwidth = Decimator::bandwidth(decimation);
        Self { timing, decimation, decimated_rate_hz, bandwidth, settling }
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
            .with_channel_filter(self.decimation)
    }

    /// The noise in one sample, against that in the mean over a bit time.
    pub fn samples_per_bit(&self) -> f64 {
        let uplink = self.timing.uplink;
        let bit_s = uplink.encoding.chips_per_bit() as f64 * uplink.chip_s();
        bit_s * self.decimated_rate_hz * self.bandwidth
    }

    pub fn samples(&self, seconds: f64) -> usize {
        (seconds * self.decimated_rate_hz) as usize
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

/// Half the step between a tag's states, on each antenna.
pub struct Signature<'a> {
    pub values: Beam,
    pub error: &'a Covariance,
}

impl Signature<'_> {
    /// The values, if they are good enough to be reported by themselves.
    pub fn supported(&self) -> Option<&Beam> {
        (power_w(&self.values) > MIN_SIGNATURE_SNR * self.error.power_w()).then_some(&self.values)
    }
}

pub struct ReplyDecoder {
    window: ReplyWindow,
    receiver: Receiver,
    format: Format,
    /// Whether an RN16 will be reported as its tag's, where no ACK would show it to be wrong.
    must_be_sure: bool,
    preamble: Option<Preamble>,
    /// The reply's length, once that is known.
    bits: Option<usize>,
    /// The samples that the next step needs.
    due: usize,
}

impl ReplyDecoder {
    pub fn new(window: ReplyWindow, antennas: usize) -> Self {
        Self {
            window,
            receiver: window.receiver(antennas, window.max_chips()),
            format: Format::Rn16,
            must_be_sure: true,
            preamble: None,
            bits: None,
            due: 0,
        }
    }

    pub fn begin(&mut self, format: Format, must_be_sure: bool) {
        self.bits = matches!(format, Format::Rn16 | Format::Handle).then(|| format.most_bits());
        self.format = format;
        self.must_be_sure = must_be_sure;
        self.preamble = None;
        self.due = self.window.until(self.window.preamble_chips())
            + self.window.samples(self.receiver.look_ahead_s());
    }

    pub fn due(&self) -> usize {
        self.due
    }

    /// Takes the next step, once the window has the samples that are [due](Self::due).
    pub fn step(
        &mut self,
        stage: &ReplyStage,
        usual_quiet_w: &mut RunningMean,
    ) -> Option<Detection> {
        let (window, decimated) = (self.window, stage.plain.window(0..self.due));
        let (start_s, blf_hz) = if let Some(preamble) = &self.preamble {
            self.receiver.reload_for(decimated, preamble, self.bits.unwrap_or(16));
            match self.bits {
                Some(bits) => {
                    let read = if self.must_be_sure { read } else { Receiver::read };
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
            let Some(preamble) = self.receiver.acquire(decimated, window.starts_s()) else {
                return Some(if self.has_collision(stage, usual_quiet_w) {
                    Detection::Collision
                } else {
                    Detection::Silence
                });
            };
            let found = self.preamble.insert(preamble);
            (found.start_s, found.blf_hz)
        };
        // A reply of unknown length waits for its first 16 bits and two more, at a clock slowed by
        // twice the drift. No T2 depends on that step.
        let (bits, blf_hz) =
            self.bits.map_or((18, blf_hz * (1.0 - 2.0 * DRIFT)), |bits| (bits, blf_hz));
        let chip = window.samples(window.timing.uplink.chip_s()).max(1);
        let latest = window.until(window.timing.uplink.reply_chips(bits));
        self.due = (window.end(start_s + self.receiver.delay_s(), blf_hz, bits) as usize)
            .max(self.due + chip)
            .min(latest)
            .max(self.due);
        None
    }

    /// The signature of the latest reply, with the covariance of its error.
    pub fn signature(&self) -> Option<Signature<'_>> {
        let values = self.receiver.signature().iter().copied().collect();
        self.preamble.as_ref().map(|_| Signature { values, error: self.receiver.signature_error() })
    }

    pub fn receiver(&self) -> &Receiver {
        &self.receiver
    }

    /// The clean samples hold no phase noise, which could hide the tags. A step in the carrier, as
    /// when a path changes, raises only one of the parts.
    fn has_collision(&mut self, stage: &ReplyStage, usual_quiet_w: &mut RunningMean) -> bool {
        self.receiver.load(stage.clean.window(0..self.due), Carrier::Cancelled);
        let quiet_w = self.receiver.fluctuation_w(0..self.window.quiet());
        // A glitch must not deafen it for long.
        let most_w =
            if usual_quiet_w.get() > 0.0 { QUIET_MEMORY * usual_quiet_w.get() } else { f64::MAX };
        usual_quiet_w.add(quiet_w.min(most_w));
        let least_w = COLLISION_POWER_RATIO * quiet_w.max(usual_quiet_w.get());
        let first = self.window.samples(*self.window.starts_s().end());
        let part = (self.window.until(self.window.preamble_chips()) - first) / COLLISION_PARTS;
        let mut starts = (0..COLLISION_PARTS).map(|index| first + index * part);
        starts.all(|start| self.receiver.fluctuation_w(start..start + part) > least_w)
    }
}

/// Reads a reply that is to be reported. An RN16 has no CRC, so its symbols must leave no doubt.
pub fn read(receiver: &mut Receiver, preamble: &Preamble, format: Format) -> Reception {
    let mut reception = receiver.read(preamble, format);
    if format == Format::Rn16 && reception.reply.is_ok() && !receiver.is_sure(preamble) {
        reception.reply = Err(DecodeFailure::Unclear);
    }
    reception
}
