//! Checks, in the leakage, that what is sent goes on the air when it should.
//!
//! A bladeRF reports no underflow and a LimeSDR misses short ones. So the transmitter hands the
//! receiver a short stretch of its own signal now and then, and the receiver looks for it at that
//! time. This costs no air time, and needs nothing of the link but that it keys its carrier.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_channel::{Receiver, Sender};
use scatterbeam_dsp::{Sample, Samples, SamplesView, kernel, timing};

use super::Result;
use crate::soapy::mixer::Mixer;
use crate::{Fault, RadioError, Time};

/// A probe's samples: a few symbols, or a few Gen2 bits.
const LEN: usize = 64;
/// Lags tried either side of the right one. A longer slip shows as no match at all.
const REACH: usize = 16;
/// How far the best lag may be from the right one. Filters move it a little.
const TOLERANCE: usize = 3;
/// The correlation coefficient that counts as a match. Noise scores about 0.11, and probes are
/// sent only at powers where the sounding scored 0.7.
const MIN_SCORE: f64 = 0.5;
/// Two scores near ρ are tied if they differ by less than `TIE + NOISY_TIE · (1 - ρ²)`. The first
/// term allows for the filters' distortion, and the second is three standard deviations of the
/// difference that noise makes over `LEN` samples.
const TIE: f64 = 0.05;
const NOISY_TIE: f64 = 0.4;
/// A probe has at most this share of its energy in its mean, which says nothing of the lag.
const MAX_CARRIER_SHARE: f32 = 0.8;
/// The share of all antennas' energy that must lie in one waveform.
const MIN_SHARED: f32 = 0.999;
/// Probes missed in a row that fail a burst. One or two may have met interference.
const MAX_MISSES: u32 = 3;
/// Bursts failed in a row, each freshly timed, that show the delay itself to have changed.
const MAX_FAILED_BURSTS: u32 = 4;
/// Probes on their way: half a second of them, the longest lead.
const QUEUE: usize = 512;
const NO_BURST: Time = Time::MAX;

struct Probe {
    /// When its burst began.
    burst: Time,
    time: Time,
    pattern: [Sample; LEN],
}

enum Timing {
    OnTime,
    Missed,
    Ambiguous,
}

/// The latest failed burst, by the time at which it began.
struct FailedBurst {
    /// Never on time.
    late: AtomicU64,
    /// On time at first.
    slipped: AtomicU64,
}

/// The transmitter's half.
pub struct Prober {
    probes: Sender<Probe>,
    failed: Arc<FailedBurst>,
    interval: Time,
    min_power_w: f32,
    due: Time,
}

/// The receiver's half.
pub struct Watcher {
    probes: Receiver<Probe>,
    failed: Arc<FailedBurst>,
    probe: Option<Probe>,
    heard: Samples,
    burst: Time,
    matches: u32,
    misses: u32,
    failed_bursts: u32,
}

/// A watch that probes every `interval` samples, where at least `min_power_w` is sent.
pub fn new(rx_antennas: usize, interval: Time, min_power_w: f64) -> (Prober, Watcher) {
    let (sender, receiver) = crossbeam_channel::bounded(QUEUE);
    let failed = Arc::new(FailedBurst { late: NO_BURST.into(), slipped: NO_BURST.into() });
    let mut heard = Samples::new(rx_antennas, LEN + 2 * REACH);
    heard.set_len(0);
    let prober = Prober {
        probes: sender,
        failed: failed.clone(),
        interval,
        min_power_w: min_power_w as f32,
        due: 0,
    };
    let watcher = Watcher {
        probes: receiver,
        failed,
        probe: None,
        heard,
        burst: NO_BURST,
        matches: 0,
        misses: 0,
        failed_bursts: 0,
    };
    (prober, watcher)
}

impl Prober {
    /// Takes a probe, if one is due, from `samples` that go out at `time` in the burst that began
    /// at `burst`.
    pub fn offer(&mut self, burst: Time, time: Time, samples: SamplesView) {
        let first = self.due.max(REACH as Time).saturating_sub(time) as usize;
        for at in (first..samples.len().saturating_sub(LEN - 1)).step_by(LEN / 2) {
            if let Some(pattern) = self.pattern_of(samples.window(at..at + LEN)) {
                let time = time + at as Time;
                // With the queue full the receiver is far behind, and one probe fewer is no loss.
                let _ = self.probes.try_send(Probe { burst, time, pattern });
                self.due = time + self.interval;
                return;
            }
        }
    }

    /// The fault that the receiver has found in the burst that began at `burst`.
    pub fn verdict(&self, burst: Time) -> Option<Fault> {
        let names = |failed: &AtomicU64| failed.load(Relaxed) == burst;
        let late = names(&self.failed.late).then_some(Fault::Late);
        late.or(names(&self.failed.slipped).then_some(Fault::Underflow))
    }

    /// The one waveform that all antennas share in `stretch`, if there is one and it is well
    /// modulated. Any leakage is then a multiple of it.
    fn pattern_of(&self, stretch: SamplesView) -> Option<[Sample; LEN]> {
        let pattern = strongest(stretch)?;
        let energy = kernel::energy(pattern);
        if kernel::sum(pattern).norm_sqr() >= MAX_CARRIER_SHARE * energy * LEN as f32 {
            return None;
        }
        let total: f32 = stretch.rows().map(kernel::energy).sum();
        let shared: f32 =
            stretch.rows().map(|row| kernel::correlate(row, pattern).norm_sqr()).sum();
        let usable = shared / energy > MIN_SHARED * total && total >= self.min_power_w * LEN as f32;
        usable.then(|| pattern.try_into().ok())?
    }
}

impl Watcher {
    /// Looks for the probes that fall in `samples`, which were received at `time` through `mixer`.
    pub fn check(&mut self, time: Time, samples: SamplesView, mixer: &Mixer) -> Result<()> {
        while let Some(probe) = self.next_probe() {
            let wanted = probe.time - REACH as Time + self.heard.len() as Time;
            // A probe that fell in a gap says nothing either way.
            if let Some(from) = wanted.checked_sub(time) {
                let from = samples.len().min(from as usize);
                let missing = self.heard.capacity() - self.heard.len();
                self.heard.extend(samples.window(from..samples.len().min(from + missing)));
                if self.heard.len() < self.heard.capacity() {
                    self.probe = Some(probe);
                    break;
                }
                self.heard.rows_mut().for_each(|row| mixer.remove_dc(row));
                self.judge(&probe);
            }
            self.heard.set_len(0);
        }
        if self.failed_bursts >= MAX_FAILED_BURSTS {
            return Err(RadioError::Device(
                "the transmitter is no longer heard at the measured delay; check the cables, and \
                 that all devices share one reference"
                    .into(),
            ));
        }
        Ok(())
    }

    fn next_probe(&mut self) -> Option<Probe> {
        self.probe.take().or_else(|| self.probes.try_recv().ok())
    }

    fn judge(&mut self, probe: &Probe) {
        if probe.burst != self.burst {
            self.burst = probe.burst;
            self.matches = 0;
            self.misses = 0;
        }
        match self.timing_of(&probe.pattern) {
            Timing::Ambiguous => {}
            Timing::OnTime => {
                self.misses = 0;
                self.matches = self.matches.saturating_add(1);
                // One match can be chance, and must not excuse a delay that has changed.
                if self.matches > 1 {
                    self.failed_bursts = 0;
                }
            }
            Timing::Missed => {
                self.misses += 1;
                if self.misses == MAX_MISSES {
                    let FailedBurst { late, slipped } = &*self.failed;
                    if self.matches > 0 { slipped } else { late }.store(self.burst, Relaxed);
                    self.failed_bursts += 1;
                }
            }
        }
    }

    /// A periodic or slowly varying waveform matches as well at other lags as at the right one, and
    /// noise picks the best. So a probe is missed only if the right lag is clearly the worse.
    fn timing_of(&self, pattern: &[Sample]) -> Timing {
        let Some(row) = strongest(self.heard.all()) else { return Timing::Missed };
        let (mut on_time, mut elsewhere) = (0f64, 0f64);
        for (lag, stretch) in row.windows(LEN).enumerate() {
            let best = if lag.abs_diff(REACH) <= TOLERANCE { &mut on_time } else { &mut elsewhere };
            *best = best.max(timing::score(stretch, pattern));
        }
        let tie = TIE + NOISY_TIE * (1.0 - elsewhere.powi(2));
        if on_time <= MIN_SCORE || on_time < elsewhere - tie {
            Timing::Missed
        } else if on_time < elsewhere {
            Timing::Ambiguous
        } else {
            Timing::OnTime
        }
    }
}

fn strongest(samples: SamplesView<'_>) -> Option<&[Sample]> {
    let rows = samples.rows().map(|row| (kernel::energy(row), row));
    rows.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, row)| row)
}

#[cfg(test)]
mod tests;
