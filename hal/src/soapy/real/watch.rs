//! Checks, in the leakage, that what is sent goes on the air when it should.
//!
//! A bladeRF reports no underflow and a LimeSDR misses short ones. So the transmitter hands the
//! receiver a short stretch of its own signal now and then, and the receiver looks for it at that
//! time. This costs no air time, and needs nothing of the link but that it keys its carrier.
//! Where each probe is found also tells how two clocks drift apart.

mod score;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_channel::{Receiver, Sender};
use scatterbeam_dsp::{Sample, Samples, SamplesView, kernel};

pub use score::Scorer;
use score::{LEN, REACH, Timing};

use super::Result;
use super::drift::Drift;
use crate::{Fault, RadioError, Time};

/// How far the best lag may be from the right one. Filters move it a little, and a drifting clock
/// by up to a sample.
const TOLERANCE: usize = 3;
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
    scorer: Scorer,
    drift: Drift,
    burst: Time,
    matches: u32,
    misses: u32,
    failed_bursts: u32,
}

/// A watch that probes every `interval` samples, where at least `min_power_w` is sent.
pub fn new(
    rx_antennas: usize,
    interval: Time,
    min_power_w: f64,
    scorer: Scorer,
    drift: Drift,
) -> (Prober, Watcher) {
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
        scorer,
        drift,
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
    /// As [`Drift::shift`].
    pub fn shift(&self, time: Time) -> f64 {
        self.drift.shift(time)
    }

    /// Looks for the probes that fall in `samples`, which are those for `time` once a `shift` has
    /// been taken out.
    pub fn check(&mut self, time: Time, samples: SamplesView, shift: f64) -> Result<()> {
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
                self.judge(&probe, shift);
            }
            self.heard.set_len(0);
        }
        if self.failed_bursts >= MAX_FAILED_BURSTS {
            return Err(RadioError::Device(
                "the transmitter is no longer heard at the measured delay; check the cables, and \
                 that the driver sends bursts at their time stamps"
                    .into(),
            ));
        }
        Ok(())
    }

    fn next_probe(&mut self) -> Option<Probe> {
        self.probe.take().or_else(|| self.probes.try_recv().ok())
    }

    fn judge(&mut self, probe: &Probe, shift: f64) {
        if probe.burst != self.burst {
            self.burst = probe.burst;
            self.matches = 0;
            self.misses = 0;
        }
        let tolerance = TOLERANCE.saturating_add(self.drift.uncertainty(probe.time) as usize);
        match self.scorer.timing(self.heard.all(), &probe.pattern, tolerance) {
            Timing::Ambiguous => {}
            Timing::OnTime(peak) => {
                if let Some(peak) = peak {
                    self.drift.update(probe.time, shift + peak.lag, peak.variance);
                }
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
}

fn strongest(samples: SamplesView<'_>) -> Option<&[Sample]> {
    let rows = samples.rows().map(|row| (kernel::energy(row), row));
    rows.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, row)| row)
}

#[cfg(test)]
mod tests;
