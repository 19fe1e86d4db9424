//! Checks, in the leakage, that what is sent goes on the air when it should.
//!
//! A bladeRF reports no underflow and a LimeSDR misses short ones. So the transmitter hands the
//! receiver a short stretch of its own signal now and then, and the receiver looks for it at that
//! time. This costs no air time, and needs nothing of the link but that it keys its carrier.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_channel::{Receiver, Sender};
use scatterbeam_dsp::{Sample, Samples, Window, kernel, timing};

use super::Result;
use crate::soapy::mixer::Mixer;
use crate::{Fault, RadioError, Time};

const LEN: usize = 64;
/// Lags tried either side of the right one.
const REACH: usize = 16;
/// How far the best lag may be from the right one. Filters move it a little.
const TOLERANCE: usize = 3;
const LEAST_SCORE: f64 = 0.5;
/// Probes missed in a row that condemn a burst.
const MISSES: u32 = 3;
/// Bursts condemned in a row, each freshly timed, that show the delay itself to have changed.
const LOST_BURSTS: u32 = 4;
const QUEUE: usize = 512;
const NO_BURST: Time = Time::MAX;

struct Probe {
    /// When its burst began.
    burst: Time,
    time: Time,
    pattern: [Sample; LEN],
}

/// The latest condemned burst, by the time at which it began.
struct Condemned {
    /// Never on time.
    late: AtomicU64,
    /// On time at first.
    slipped: AtomicU64,
}

/// The transmitter's half.
pub struct Prober {
    probes: Sender<Probe>,
    condemned: Arc<Condemned>,
    interval: Time,
    least_power_w: f32,
    due: Time,
}

/// The receiver's half.
pub struct Watcher {
    probes: Receiver<Probe>,
    condemned: Arc<Condemned>,
    probe: Option<Probe>,
    heard: Samples,
    burst: Time,
    burst_was_heard: bool,
    misses: u32,
    lost_bursts: u32,
}

/// A watch that probes every `interval` samples, where at least `least_power_w` is sent.
pub fn new(rx_antennas: usize, interval: Time, least_power_w: f64) -> (Prober, Watcher) {
    let (sender, receiver) = crossbeam_channel::bounded(QUEUE);
    let condemned = Arc::new(Condemned { late: NO_BURST.into(), slipped: NO_BURST.into() });
    let mut heard = Samples::new(rx_antennas, LEN + 2 * REACH);
    heard.set_len(0);
    let prober = Prober {
        probes: sender,
        condemned: condemned.clone(),
        interval,
        least_power_w: least_power_w as f32,
        due: 0,
    };
    let watcher = Watcher {
        probes: receiver,
        condemned,
        probe: None,
        heard,
        burst: NO_BURST,
        burst_was_heard: false,
        misses: 0,
        lost_bursts: 0,
    };
    (prober, watcher)
}

impl Prober {
    /// Takes a probe, if one is due, from `samples` that go out at `time` in the burst that began
    /// at `burst`.
    pub fn offer(&mut self, burst: Time, time: Time, samples: Window) {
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

    /// What the receiver holds against the burst that began at `burst`.
    pub fn verdict(&self, burst: Time) -> Option<Fault> {
        let names = |condemned: &AtomicU64| condemned.load(Relaxed) == burst;
        let late = names(&self.condemned.late).then_some(Fault::Late);
        late.or(names(&self.condemned.slipped).then_some(Fault::Underflow))
    }

    /// The one waveform that all antennas share in `stretch`, if there is one and it is well
    /// modulated. Any leakage is then a multiple of it.
    fn pattern_of(&self, stretch: Window) -> Option<[Sample; LEN]> {
        let pattern = strongest(stretch)?;
        let energy = kernel::energy(pattern);
        if kernel::sum(pattern).norm_sqr() >= 0.8 * energy * LEN as f32 {
            return None;
        }
        let total: f32 = stretch.rows().map(kernel::energy).sum();
        let shared: f32 =
            stretch.rows().map(|row| kernel::correlate(row, pattern).norm_sqr()).sum();
        let usable = shared / energy > 0.999 * total && total >= self.least_power_w * LEN as f32;
        usable.then(|| pattern.try_into().ok())?
    }
}

impl Watcher {
    /// Looks for the probes that fall in `samples`, which were received at `time` through `mixer`.
    pub fn check(&mut self, time: Time, samples: Window, mixer: &Mixer) -> Result<()> {
        while let Some(probe) = self.probe.take().or_else(|| self.probes.try_recv().ok()) {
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
        if self.lost_bursts >= LOST_BURSTS {
            return Err(RadioError::Device(
                "the transmitter is no longer heard at the measured delay; check the cables, and \
                 that all devices share one reference"
                    .into(),
            ));
        }
        Ok(())
    }

    fn judge(&mut self, probe: &Probe) {
        if probe.burst != self.burst {
            (self.burst, self.burst_was_heard, self.misses) = (probe.burst, false, 0);
        }
        if self.is_on_time(&probe.pattern) {
            self.misses = 0;
            // One match can be chance, and must not excuse a delay that has changed.
            if std::mem::replace(&mut self.burst_was_heard, true) {
                self.lost_bursts = 0;
            }
            return;
        }
        self.misses += 1;
        if self.misses == MISSES {
            let Condemned { late, slipped } = &*self.condemned;
            if self.burst_was_heard { slipped } else { late }.store(self.burst, Relaxed);
            self.lost_bursts += 1;
        }
    }

    fn is_on_time(&self, pattern: &[Sample]) -> bool {
        let Some(row) = strongest(self.heard.all()) else { return false };
        let scores = row.windows(LEN).map(|stretch| timing::score(stretch, pattern)).enumerate();
        let best = scores.max_by(|a, b| a.1.total_cmp(&b.1));
        best.is_some_and(|(lag, score)| lag.abs_diff(REACH) <= TOLERANCE && score > LEAST_SCORE)
    }
}

fn strongest(samples: Window<'_>) -> Option<&[Sample]> {
    let rows = samples.rows().map(|row| (kernel::energy(row), row));
    rows.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, row)| row)
}
