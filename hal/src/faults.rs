//! A wrapper that makes any radio fail on a schedule.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use scatterbeam_dsp::{Sample, Samples, SamplesView};
use serde::{Deserialize, Serialize};

use crate::{Fault, Radio, RadioError, RadioInfo, Receive, Received, Streams, Time, Transmit};

/// A way of failing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// Received samples are lost, and the radio says so.
    Overflow,
    /// Received samples are lost, and only the time stamps show it.
    Gap,
    /// Transmitted samples are lost, and the radio reports an underflow.
    Underflow,
    /// Transmitted samples are lost, and the radio reports a late burst.
    Late,
    /// The clock jumps ahead by the fault's length, and stays there.
    JumpAhead,
    /// The clock jumps back by the fault's length, until the streams are started again.
    JumpBack,
    /// Received samples are not numbers.
    Nan,
    /// Reads time out, and nothing is transmitted.
    Stall,
    /// Every call fails, and so does starting again, until the fault is over.
    Unplug,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Self; 9] = [
        Self::Overflow,
        Self::Gap,
        Self::Underflow,
        Self::Late,
        Self::JumpAhead,
        Self::JumpBack,
        Self::Nan,
        Self::Stall,
        Self::Unplug,
    ];
}

/// One fault, timed by the wrapped radio's own clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Injection {
    /// What goes wrong.
    pub kind: Kind,
    /// When.
    pub start: Time,
    /// For how many samples.
    pub len: Time,
}

impl Injection {
    fn end(self) -> Time {
        self.start + self.len
    }
}

/// A radio with faults.
pub struct Faulty {
    inner: Box<dyn Radio>,
    schedule: VecDeque<Injection>,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    /// How many faults the receive side has left behind.
    passed: AtomicUsize,
    /// Added to the inner clock, wrapping. `peak` is the same without the jumps back.
    offset: AtomicU64,
    peak_offset: AtomicU64,
}

impl Faulty {
    /// Wraps `inner`. Faults that overlap take effect one after the other.
    pub fn new(inner: Box<dyn Radio>, mut schedule: Vec<Injection>) -> Self {
        schedule.sort_by_key(|fault| fault.start);
        Self { inner, schedule: schedule.into(), shared: Arc::default() }
    }
}

impl Radio for Faulty {
    fn info(&self) -> &RadioInfo {
        self.inner.info()
    }

    fn max_lead(&self) -> Option<Time> {
        self.inner.max_lead()
    }

    fn start(&mut self) -> Result<Streams, RadioError> {
        self.start_unless(&|| false)
    }

    fn start_unless(&mut self, is_cancelled: &dyn Fn() -> bool) -> Result<Streams, RadioError> {
        self.schedule.drain(..self.shared.passed.swap(0, Ordering::Relaxed));
        self.shared
            .offset
            .store(self.shared.peak_offset.load(Ordering::Relaxed), Ordering::Relaxed);
        let Streams { tx, mut rx } = self.inner.start_unless(is_cancelled)?;
        let unplugged = |fault: &&Injection| {
            fault.kind == Kind::Unplug && (fault.start..fault.end()).contains(&tx.now())
        };
        if self.schedule.iter().any(|fault| unplugged(&fault)) {
            // A stepped clock moves only when it is read.
            let info = self.inner.info();
            rx.read(&mut Samples::new(info.rx_antennas, (info.sample_rate_hz / 100.0) as usize))?;
            return Err(gone());
        }
        let (schedule, shared) = (self.schedule.clone(), self.shared.clone());
        let tx = Tx { inner: tx, schedule: schedule.clone(), shared: shared.clone(), fault: None };
        Ok(Streams {
            tx: Box::new(tx),
            rx: Box::new(Rx { inner: rx, schedule, shared, announced: false }),
        })
    }
}

fn gone() -> RadioError {
    RadioError::Device("the device is unplugged (an injected fault)".into())
}

struct Tx {
    inner: Box<dyn Transmit>,
    schedule: VecDeque<Injection>,
    shared: Arc<Shared>,
    fault: Option<Fault>,
}

impl Transmit for Tx {
    fn now(&self) -> Time {
        self.inner.now().wrapping_add(self.shared.offset.load(Ordering::Relaxed))
    }

    fn write(&mut self, time: Time, samples: SamplesView) -> Result<(), RadioError> {
        let time = time.wrapping_sub(self.shared.offset.load(Ordering::Relaxed));
        // A stamp from before a long jump ahead lies before the inner clock's zero.
        let time = if time > Time::MAX / 2 { 0 } else { time };
        while self.schedule.front().is_some_and(|fault| fault.end() <= time) {
            self.schedule.pop_front();
        }
        let hit = self.schedule.front().filter(|fault| fault.start < time + samples.len() as Time);
        let Some(&fault) = hit else { return self.inner.write(time, samples) };
        match fault.kind {
            Kind::Underflow => self.fault = Some(Fault::Underflow),
            Kind::Late => self.fault = Some(Fault::Late),
            Kind::Stall | Kind::Unplug => {}
            _ => return self.inner.write(time, samples),
        }
        match fault.start.saturating_sub(time) as usize {
            0 => Ok(()),
            before => self.inner.write(time, samples.window(0..before)),
        }
    }

    fn poll(&mut self) -> Option<Fault> {
        self.fault.take().or_else(|| self.inner.poll())
    }
}

struct Rx {
    inner: Box<dyn Receive>,
    schedule: VecDeque<Injection>,
    shared: Arc<Shared>,
    /// Whether the present fault has been reported.
    announced: bool,
}

impl Rx {
    fn pass(&mut self) {
        self.schedule.pop_front();
        self.shared.passed.fetch_add(1, Ordering::Relaxed);
        self.announced = false;
    }

    /// Applies the present fault to samples taken at `time`. `None` swallows them.
    fn spoil(&mut self, time: Time, samples: &mut Samples) -> Result<Option<Received>, RadioError> {
        let is_jump = |fault: &Injection| matches!(fault.kind, Kind::JumpAhead | Kind::JumpBack);
        while self.schedule.front().is_some_and(|fault| fault.end() <= time && !is_jump(fault)) {
            self.pass();
        }
        let end = time + samples.len() as Time;
        if let Some(&fault) = self.schedule.front().filter(|fault| fault.start < end) {
            match fault.kind {
                Kind::Overflow if !std::mem::replace(&mut self.announced, true) => {
                    return Ok(Some(Received::Overflow));
                }
                Kind::Overflow | Kind::Gap => return Ok(None),
                Kind::Stall => return Ok(Some(Received::Timeout)),
                Kind::Unplug => return Err(gone()),
                Kind::Nan => {
                    let span = (fault.start.max(time) - time) as usize
                        ..(fault.end().min(end) - time) as usize;
                    samples
                        .rows_mut()
                        .for_each(|row| row[span.clone()].fill(Sample::new(f32::NAN, f32::NAN)));
                }
                Kind::JumpAhead => {
                    self.shared.offset.fetch_add(fault.len, Ordering::Relaxed);
                    self.shared.peak_offset.fetch_add(fault.len, Ordering::Relaxed);
                    self.pass();
                }
                Kind::JumpBack => {
                    let offset = self.shared.offset.load(Ordering::Relaxed);
                    self.shared
                        .offset
                        .fetch_sub(fault.len.min(time.wrapping_add(offset)), Ordering::Relaxed);
                    self.pass();
                }
                Kind::Underflow | Kind::Late => {}
            }
        }
        Ok(Some(Received::Samples(time.wrapping_add(self.shared.offset.load(Ordering::Relaxed)))))
    }
}

impl Receive for Rx {
    fn read(&mut self, samples: &mut Samples) -> Result<Received, RadioError> {
        loop {
            let received = self.inner.read(samples)?;
            let Received::Samples(time) = received else { return Ok(received) };
            match self.spoil(time, samples)? {
                Some(stamped @ Received::Samples(_)) => return Ok(stamped),
                Some(other) => {
                    samples.set_len(0);
                    return Ok(other);
                }
                None => {}
            }
        }
    }

    fn lower_gain(&mut self, db: f64) -> Result<Option<f64>, RadioError> {
        self.inner.lower_gain(db)
    }

    fn raise_gain(&mut self, db: f64) -> Result<Option<f64>, RadioError> {
        self.inner.raise_gain(db)
    }
}
