//! How a Gen2 tag gets commands from the power that reaches it.

use std::ops::Range;

use scatterbeam_dsp::gen2::{CommandBits, Downlink, Frame, PieDecoder};

use crate::Time;
use crate::sim::tag::slicer::Slicer;
use crate::sim::{Generator, Scene};

/// The envelope detector averages over about this long, which still shows the shortest Tari.
const DETECTOR_S: f64 = 1e-6;
// What a chip takes for a frame-sync. These are wider than the standard's limits, since a slicer
// that does not switch at half height stretches each gap by a good part of an edge.
const DELIMITER_S: Range<f64> = 8e-6..20e-6;
const TARI_S: Range<f64> = 4e-6..32e-6;
const RTCAL_TARIS: Range<f64> = 2.2..3.6;
/// How long the carrier may stay on before the command is over, in RTcal: while a TRcal may yet
/// come, and after that. The longest 1 is on for 0.58, and the earliest reply comes after 0.78.
const TRCAL_WAIT_RTCALS: f64 = 3.5;
const BIT_WAIT_RTCALS: f64 = 0.68;

/// Each gives a command's times on the scale on which sample n lasts from n to n + 1.
pub enum Demodulator {
    Perfect(Box<Averager>),
    Sliced(Box<Slicer>, Box<EdgeTimer>),
}

/// A command, and when it began and ended, in samples.
pub struct Heard {
    pub frame: Frame,
    pub start: f64,
    pub end: f64,
}

impl Demodulator {
    pub fn new(scene: &Scene, rng: &mut Generator) -> Self {
        let (mean_s, rate_hz) =
            (1e-6 * scene.impairments.gen2_slicer_mean_us, scene.sample_rate_hz);
        match Slicer::new(scene, DETECTOR_S, mean_s, rng) {
            Some(slicer) => Self::Sliced(Box::new(slicer), Box::new(EdgeTimer::new(rate_hz))),
            None => Self::Perfect(Box::new(Averager::new(rate_hz))),
        }
    }

    /// Forgets all that was heard, and takes the next sample to be that of `time`.
    pub fn restart(&mut self, time: Time) {
        match self {
            Self::Perfect(averager) => averager.restart(time),
            Self::Sliced(slicer, timer) => {
                slicer.reset();
                **timer = EdgeTimer::new(timer.sample_rate_hz);
            }
        }
    }

    /// Calls `hear` with each command that ends in this stretch, and the index at which it is known.
    pub fn run(&mut self, time: Time, incident_w: &[f32], mut hear: impl FnMut(usize, Heard)) {
        match self {
            Self::Perfect(averager) => {
                for (index, &power_w) in incident_w.iter().enumerate() {
                    if let Some(heard) = averager.push(power_w) {
                        hear(index, heard);
                    }
                }
            }
            Self::Sliced(slicer, timer) => {
                // A chip's maker allows for the lag of its detector.
                let first = time as f64 + 1.0 - DETECTOR_S * timer.sample_rate_hz;
                let mut wait_until = |timer: &mut EdgeTimer, now: f64| {
                    if let Some((known, heard)) = timer.wait_until(now) {
                        hear(((known - first) as usize).min(incident_w.len()), heard);
                    }
                };
                for edge in slicer.slice(incident_w) {
                    let at = first + f64::from(edge.at);
                    wait_until(timer, at);
                    if edge.rises { timer.rise(at) } else { timer.fall(at) }
                }
                wait_until(timer, first + incident_w.len() as f64 - 1.0);
            }
        }
    }
}

/// Averages the power over runs of samples, and decodes the envelope of those.
pub struct Averager {
    decoder: PieDecoder,
    sample_rate_hz: f64,
    run: usize,
    sum_w: f32,
    count: usize,
}

impl Averager {
    fn new(sample_rate_hz: f64) -> Self {
        let run = ((DETECTOR_S * sample_rate_hz) as usize).max(1);
        let decoder = PieDecoder::new(sample_rate_hz / run as f64);
        Self { decoder, sample_rate_hz, run, sum_w: 0.0, count: 0 }
    }

    fn restart(&mut self, time: Time) {
        self.decoder.restart(time / self.run as Time, 0.0);
        self.sum_w = 0.0;
        self.count = (time % self.run as Time) as usize;
    }

    #[inline]
    fn push(&mut self, power_w: f32) -> Option<Heard> {
        self.sum_w += power_w;
        self.count += 1;
        if self.count < self.run {
            return None;
        }
        self.count = 0;
        let frame = self.decoder.push(std::mem::take(&mut self.sum_w).sqrt())?;
        // The decoder's times are those of a run's first sample, and its level that of the middle.
        let samples = |time_s: f64| time_s * self.sample_rate_hz + self.run as f64 / 2.0;
        Some(Heard { start: samples(frame.start_s), end: samples(frame.end_s), frame })
    }
}

/// A chip's counter, which times each symbol from rising edge to rising edge. Times are in samples.
pub struct EdgeTimer {
    sample_rate_hz: f64,
    /// The fall and the rise of the latest three gaps, oldest first.
    gaps: [(f64, f64); 3],
    fall: f64,
    frame: Option<Frame>,
    /// When that frame is over; `None` during a gap.
    deadline: Option<f64>,
}

impl EdgeTimer {
    fn new(sample_rate_hz: f64) -> Self {
        Self { sample_rate_hz, gaps: [(0.0, 0.0); 3], fall: 0.0, frame: None, deadline: None }
    }

    fn fall(&mut self, at: f64) {
        self.fall = at;
        self.deadline = None;
    }

    fn rise(&mut self, at: f64) {
        self.gaps = [self.gaps[1], self.gaps[2], (self.fall, at)];
        let now_s = at / self.sample_rate_hz;
        self.frame = self.frame.take().and_then(|frame| extended(frame, now_s));
        if self.frame.is_none() {
            self.frame = self.frame_sync();
        }
        self.deadline = self.frame.as_ref().map(|frame| {
            let rtcals = if is_bare(frame) { TRCAL_WAIT_RTCALS } else { BIT_WAIT_RTCALS };
            at + rtcals * frame.downlink.rtcal_s * self.sample_rate_hz
        });
    }

    /// The command that is over by `now`, and when that was known.
    fn wait_until(&mut self, now: f64) -> Option<(f64, Heard)> {
        let deadline = self.deadline.take_if(|deadline| *deadline <= now)?;
        let frame = self.frame.take()?;
        let (start, end) = (frame.start_s * self.sample_rate_hz, frame.end_s * self.sample_rate_hz);
        Some((deadline, Heard { frame, start, end }))
    }

    /// The frame that the latest gaps begin, if they are a delimiter, a 0 and an RTcal.
    fn frame_sync(&self) -> Option<Frame> {
        let [delimiter, zero, rtcal] =
            self.gaps.map(|(fall, rise)| (fall / self.sample_rate_hz, rise / self.sample_rate_hz));
        let downlink = Downlink {
            tari_s: zero.1 - delimiter.1,
            rtcal_s: rtcal.1 - zero.1,
            pulse_s: rtcal.1 - rtcal.0,
        };
        let is_sync = DELIMITER_S.contains(&(delimiter.1 - delimiter.0))
            && TARI_S.contains(&downlink.tari_s)
            && RTCAL_TARIS.contains(&(downlink.rtcal_s / downlink.tari_s));
        is_sync.then(|| Frame {
            start_s: delimiter.0,
            end_s: rtcal.1,
            downlink,
            trcal_s: None,
            bits: CommandBits::default(),
        })
    }
}

/// Whether nothing has followed the frame-sync yet.
fn is_bare(frame: &Frame) -> bool {
    frame.trcal_s.is_none() && frame.bits.is_empty()
}

/// The frame with the symbol that ends at `now_s`, unless no frame can have such a symbol.
fn extended(mut frame: Frame, now_s: f64) -> Option<Frame> {
    let symbol_s = now_s - std::mem::replace(&mut frame.end_s, now_s);
    let rtcal_s = frame.downlink.rtcal_s;
    if symbol_s > rtcal_s && is_bare(&frame) {
        frame.trcal_s = Some(symbol_s);
    } else if symbol_s <= rtcal_s && frame.bits.len() < CommandBits::CAPACITY {
        frame.bits.push(symbol_s > rtcal_s / 2.0);
    } else {
        return None;
    }
    Some(frame)
}
