//! Hears a reader's commands in the envelope of its carrier.

mod dips;

use std::ops::Range;

use self::dips::{Dip, DipFinder};
use super::{CommandBits, Downlink};

// These are wider than the standard's limits, for readers that bend them and for coarse sampling.
const DELIMITER_S: Range<f64> = 7.5e-6..22e-6;
const TARI_S: Range<f64> = 5e-6..30e-6;
const RTCAL_TARIS: Range<f64> = 2.25..3.5;
const TRCAL_RTCALS: Range<f64> = 1.0..3.6;
/// How far a symbol or its gap may be from the expected length, in Tari, beside one sample.
const SYMBOL_SLACK: f64 = 0.15;
/// The unbroken carrier before a delimiter.
const LEAD_RTCALS: f64 = 1.25;
/// Any coarser, and noise would often pass for symbols.
const MIN_TARI_SAMPLES: f64 = 4.5;
/// The widest gap after the delimiter, in Tari. A reply could mimic a frame-sync with wider ones.
const WIDEST_PULSE: f64 = 0.85;
/// Within a command, a gap with under this share of the last one's area is noise.
const GLITCH: f64 = 0.25;
/// The least ratio of the depths of two gaps of one command.
const DEPTH_RATIO: f32 = 0.6;
/// The length of QueryRep, the shortest command.
const MIN_BITS: usize = 4;

/// A command as it was on the air. Times count from the decoder's first sample.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    /// When the delimiter began.
    pub start_s: f64,
    /// The last rising edge, from which T1 runs.
    pub end_s: f64,
    /// The measured lengths of the symbols.
    pub downlink: Downlink,
    /// The measured TRcal, which only a Query has.
    pub trcal_s: Option<f64>,
    /// The bits, not yet checked in any way.
    pub bits: CommandBits,
}

/// A streaming PIE decoder for an envelope of any scale, modulated to a depth of 30 % or more.
///
/// As a tag does, it times rising edges and learns the lengths of symbols from each command.
#[derive(Clone, Debug)]
pub struct PieDecoder {
    sample_s: f64,
    now: f64,
    finder: DipFinder,
    /// The latest gaps, oldest first: one before a frame-sync, and its three.
    recent: [Dip; 4],
    frame: Option<Frame>,
    /// When the frame is over, unless another gap has begun; in samples.
    deadline: f64,
}

impl PieDecoder {
    /// A decoder that has heard nothing. Tari should last five samples or more.
    pub fn new(sample_rate_hz: f64) -> Self {
        Self {
            sample_s: sample_rate_hz.recip(),
            now: -1.0,
            finder: DipFinder::new(sample_rate_hz),
            recent: Default::default(),
            frame: None,
            deadline: 0.0,
        }
    }

    /// The command that is coming in, as far as it has come.
    pub fn incoming(&self) -> Option<&Frame> {
        self.frame.as_ref()
    }

    /// Forgets all that was heard, and takes the next sample to be number `index`, on a carrier of
    /// about the level `carrier` (0 if that is unknown).
    pub fn restart(&mut self, index: u64, carrier: f32) {
        self.now = index as f64 - 1.0;
        self.finder.reset(carrier);
        self.recent = Default::default();
        self.frame = None;
    }

    /// Takes one sample of the envelope's amplitude. A command is returned once the carrier has
    /// stayed on for longer than a 1, which is before the earliest T1.
    #[inline]
    pub fn push(&mut self, amplitude: f32) -> Option<Frame> {
        self.now += 1.0;
        if let Some(dip) = self.finder.push(self.now, amplitude) {
            self.take(dip);
        } else if self.frame.is_some() && self.now > self.deadline && !self.finder.is_in_dip() {
            return self.frame.take().filter(|frame| frame.bits.len() >= MIN_BITS);
        }
        None
    }

    fn take(&mut self, dip: Dip) {
        if self.frame.is_some() && dip.depth > 0.0 && dip.area() < GLITCH * self.recent[3].area() {
            return;
        }
        self.recent.rotate_left(1);
        self.recent[3] = dip;
        if !self.extend_frame(dip) {
            self.frame = self.frame_sync();
        }
        if let Some(Frame { downlink, trcal_s, bits, .. }) = &self.frame {
            let longest_s = if trcal_s.is_none() && bits.is_empty() {
                TRCAL_RTCALS.end * downlink.rtcal_s
            } else {
                downlink.rtcal_s - (1.0 - SYMBOL_SLACK) * downlink.tari_s
            };
            self.deadline = dip.rise + longest_s / self.sample_s;
        }
    }

    /// Adds the symbol that `dip` ends to the frame, if there is one and the symbol fits it.
    fn extend_frame(&mut self, dip: Dip) -> bool {
        let Some(frame) = &mut self.frame else { return false };
        let Downlink { tari_s, rtcal_s, pulse_s } = frame.downlink;
        let symbol_s = dip.rise * self.sample_s - frame.end_s;
        frame.end_s += symbol_s;
        let is_first = frame.trcal_s.is_none() && frame.bits.is_empty();
        if is_first && TRCAL_RTCALS.contains(&(symbol_s / rtcal_s)) {
            frame.trcal_s = Some(symbol_s);
            return true;
        }
        let bit = symbol_s > rtcal_s / 2.0;
        let expected_s = if bit { rtcal_s - tari_s } else { tari_s };
        let slack_s = SYMBOL_SLACK * tari_s + self.sample_s;
        let fits = (symbol_s - expected_s).abs() < slack_s
            && (dip.width() * self.sample_s - pulse_s).abs() < slack_s
            && are_alike(dip, self.recent[2])
            && frame.bits.len() < CommandBits::CAPACITY;
        if fits {
            frame.bits.push(bit);
        }
        fits
    }

    /// The frame that the latest gaps begin, if they are a delimiter, a 0 and an RTcal.
    fn frame_sync(&self) -> Option<Frame> {
        let [before, delimiter, zero, rtcal] = self.recent;
        let downlink = Downlink {
            tari_s: (zero.rise - delimiter.rise) * self.sample_s,
            rtcal_s: (rtcal.rise - zero.rise) * self.sample_s,
            pulse_s: rtcal.width() * self.sample_s,
        };
        let was_steady = before.depth < DEPTH_RATIO * delimiter.depth
            || delimiter.fall - before.rise > LEAD_RTCALS * (rtcal.rise - zero.rise);
        let is_sync = was_steady
            && DELIMITER_S.contains(&(delimiter.width() * self.sample_s))
            && TARI_S.contains(&downlink.tari_s)
            && zero.rise - delimiter.rise > MIN_TARI_SAMPLES
            && RTCAL_TARIS.contains(&(downlink.rtcal_s / downlink.tari_s))
            && zero.width().max(rtcal.width()) < WIDEST_PULSE * (zero.rise - delimiter.rise)
            && are_alike(delimiter, zero)
            && are_alike(zero, rtcal);
        is_sync.then(|| Frame {
            start_s: delimiter.fall * self.sample_s,
            end_s: rtcal.rise * self.sample_s,
            downlink,
            trcal_s: None,
            bits: CommandBits::default(),
        })
    }
}

fn are_alike(a: Dip, b: Dip) -> bool {
    a.depth.min(b.depth) > DEPTH_RATIO * a.depth.max(b.depth)
}
