//! The simulated radio's clock, buffers and link to the host.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, bounded};
use scatterbeam_dsp::{Samples, SamplesView};

use super::tx_buffer::TxBuffer;
use super::{Air, SampleClock, Scene, Truth};
use crate::{Fault, Radio, RadioError, RadioInfo, Receive, Received, Streams, Time, Transmit};

/// Room for a write that begins at the longest lead: this much, or one block if that is more.
const MIN_WRITE_ROOM: Time = 6400;
/// The receive buffer holds this much signal, unless that is more than the limit below.
const BUFFER_S: f64 = 0.1;
const BUFFER_ANTENNA_SAMPLES: usize = 1 << 20;

/// What moves a [`SimRadio`]'s time on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// The wall clock, so that a slow host overflows, underflows and is late.
    Wall,
    /// Reading: time stands still between reads, and the same calls give the same samples.
    Stepped,
}

/// A [`Radio`] with an [`Air`] behind it, which is worked out in the thread that reads.
pub struct SimRadio {
    info: RadioInfo,
    clock: Clock,
    latency: Time,
    buffer_samples: Time,
    /// What the transmit buffer holds: as far back as a reader may lag, the longest lead, and a write.
    tx_span: Time,
    timebase: Option<Timebase>,
    /// Holds the air while no stream does.
    shelf: (Sender<Box<Air>>, Receiver<Box<Air>>),
}

impl SimRadio {
    /// A radio whose samples take `latency_s` from the host to the air and back.
    pub fn new(scene: &Scene, clock: Clock, latency_s: f64) -> (Self, Truth) {
        let (air, truth) = Air::new(scene);
        let latency = (latency_s * scene.sample_rate_hz).round() as Time;
        // A slow receive clock makes some reads last longer than their length, which a host that
        // writes between reads must stay ahead of.
        let longest_read = scene.block_samples().max(MIN_WRITE_ROOM);
        let slip = air.rx_clock().tx_time(longest_read).saturating_sub(longest_read);
        let slack = if air.rx_clock().drifts() { slip + 1 } else { 0 };
        let info = RadioInfo {
            name: "simulated radio".into(),
            tx_antennas: scene.tx_antennas,
            rx_antennas: scene.rx_antennas,
            sample_rate_hz: scene.sample_rate_hz,
            frequency_hz: scene.frequency_hz,
            simulated: true,
            calibrated: true,
            rx_full_scale_w: air.rx_full_scale_w(),
            least_lead: latency + slack,
        };
        let wanted = ((BUFFER_S * scene.sample_rate_hz) as usize)
            .min(BUFFER_ANTENNA_SAMPLES / scene.tx_antennas);
        let buffer_samples = (wanted as Time).max(info.least_lead + 4 * scene.block_samples());
        let tx_span = 2 * buffer_samples + scene.block_samples().max(MIN_WRITE_ROOM);
        let shelf = bounded(1);
        shelf.0.send(Box::new(air)).expect("the shelf is new");
        (Self { info, clock, latency, buffer_samples, tx_span, timebase: None, shelf }, truth)
    }
}

impl Radio for SimRadio {
    fn info(&self) -> &RadioInfo {
        &self.info
    }

    fn max_lead(&self) -> Option<Time> {
        Some(self.buffer_samples)
    }

    fn start(&mut self) -> Result<Streams, RadioError> {
        let air = self
            .shelf
            .1
            .try_recv()
            .map_err(|_| RadioError::Settings("the radio is already streaming".into()))?;
        let timebase = self.timebase.get_or_insert_with(|| match self.clock {
            Clock::Wall => {
                Timebase::Wall { zero: Instant::now(), rate_hz: self.info.sample_rate_hz }
            }
            Clock::Stepped => Timebase::Stepped(Arc::default()),
        });
        let buffer = Arc::new(TxBuffer::new(self.info.tx_antennas, self.tx_span as usize));
        let tx = Tx {
            timebase: timebase.clone(),
            latency: self.latency,
            max_read_lag: self.buffer_samples,
            buffer: buffer.clone(),
            end: None,
            fault: None,
        };
        let rx = Rx {
            next: timebase.now(),
            clock: air.rx_clock(),
            spare: Samples::new(self.info.rx_antennas, 0),
            taken: Samples::new(self.info.rx_antennas, 0),
            timebase: timebase.clone(),
            buffer_samples: self.buffer_samples,
            air: Some(air),
            shelf: self.shelf.0.clone(),
            tx_buffer: buffer,
            transmitted: Samples::new(self.info.tx_antennas, 0),
        };
        Ok(Streams { tx: Box::new(tx), rx: Box::new(rx) })
    }
}

#[derive(Clone)]
enum Timebase {
    Wall { zero: Instant, rate_hz: f64 },
    Stepped(Arc<AtomicU64>),
}

impl Timebase {
    fn now(&self) -> Time {
        match self {
            Self::Wall { zero, rate_hz } => (zero.elapsed().as_secs_f64() * rate_hz) as Time,
            Self::Stepped(now) => now.load(Ordering::Acquire),
        }
    }

    fn wait_until(&self, time: Time) {
        match self {
            Self::Wall { zero, rate_hz } => {
                std::thread::sleep(
                    Duration::from_secs_f64(time as f64 / rate_hz).saturating_sub(zero.elapsed()),
                );
            }
            Self::Stepped(now) => now.store(time, Ordering::Release),
        }
    }
}

struct Tx {
    timebase: Timebase,
    latency: Time,
    /// A reader that is further behind overflows, and skips what was sent meanwhile.
    max_read_lag: Time,
    buffer: Arc<TxBuffer>,
    /// Where the last write ended.
    end: Option<Time>,
    fault: Option<Fault>,
}

impl Transmit for Tx {
    fn now(&self) -> Time {
        self.timebase.now()
    }

    fn write(&mut self, time: Time, samples: SamplesView) -> Result<(), RadioError> {
        let now = self.now();
        let missed = (now + self.latency).saturating_sub(time);
        let follows_on = self.end.replace(time + samples.len() as Time) == Some(time);
        if missed > 0 {
            self.fault.get_or_insert(if follows_on { Fault::Underflow } else { Fault::Late });
        }
        let timely = samples.window((missed as usize).min(samples.len())..samples.len());
        let expired = now.saturating_sub(self.max_read_lag);
        let is_held = self.buffer.write(time + missed, timely, expired);
        if !is_held {
            // The transmitter will run dry where the buffer ended.
            self.fault.get_or_insert(Fault::Underflow);
        }
        Ok(())
    }

    fn poll(&mut self) -> Option<Fault> {
        self.fault.take()
    }
}

struct Rx {
    timebase: Timebase,
    /// How far the air has been worked out, by the transmitters' clock, which the timebase keeps.
    next: Time,
    clock: SampleClock,
    /// A receive clock that runs fast may take one sample more than a read asked for. It waits here.
    spare: Samples,
    taken: Samples,
    buffer_samples: Time,
    /// Taken only to be put back on the shelf.
    air: Option<Box<Air>>,
    shelf: Sender<Box<Air>>,
    tx_buffer: Arc<TxBuffer>,
    transmitted: Samples,
}

impl Rx {
    /// Gathers what the host wrote for the next `len` samples. Returns whether it was still there.
    fn gather(&mut self, len: usize) -> bool {
        if self.transmitted.capacity() < len {
            // A drifting clock makes some reads a sample longer.
            self.transmitted = Samples::new(self.transmitted.row_count(), len + 1);
        }
        self.transmitted.set_len(len);
        self.tx_buffer.read(self.next, &mut self.transmitted)
    }

    /// Fills `samples` from the spare sample and from what was gathered.
    fn propagate(&mut self, samples: &mut Samples) {
        let Some(air) = &mut self.air else { return };
        if !self.clock.drifts() {
            return air.propagate(self.next, self.transmitted.all(), samples);
        }
        if self.taken.capacity() <= samples.capacity() {
            self.taken = Samples::new(samples.row_count(), samples.capacity() + 1);
        }
        air.propagate(self.next, self.transmitted.all(), &mut self.taken);
        let wanted = samples.capacity() - self.spare.len();
        samples.set_len(0);
        samples.extend(self.spare.all());
        samples.extend(self.taken.window(0..wanted));
        self.spare.set_len(0);
        self.spare.extend(self.taken.window(wanted..self.taken.len()));
    }

    fn overflow(&mut self, samples: &mut Samples) -> Received {
        self.spare.set_len(0);
        self.next = self.timebase.now();
        samples.set_len(0);
        Received::Overflow
    }
}

impl Receive for Rx {
    fn read(&mut self, samples: &mut Samples) -> Result<Received, RadioError> {
        let (now, len) = (self.timebase.now(), samples.capacity());
        if now > self.next + self.buffer_samples {
            return Ok(self.overflow(samples));
        }
        let time = self.clock.rx_time(self.next) - self.spare.len() as Time;
        let end = self.clock.tx_time(time + len as Time).max(self.next);
        self.timebase.wait_until(end);
        let is_intact = self.gather((end - self.next) as usize);
        if !is_intact {
            return Ok(self.overflow(samples));
        }
        self.propagate(samples);
        self.next = end;
        Ok(Received::Samples(time))
    }

    fn lower_gain(&mut self, db: f64) -> Result<Option<f64>, RadioError> {
        Ok(self.air.as_mut().and_then(|air| air.lower_gain(db)))
    }

    fn raise_gain(&mut self, db: f64) -> Result<Option<f64>, RadioError> {
        Ok(self.air.as_mut().and_then(|air| air.raise_gain(db)))
    }
}

impl Drop for Rx {
    fn drop(&mut self) {
        if let Some(air) = self.air.take() {
            let _ = self.shelf.try_send(air);
        }
    }
}

#[cfg(test)]
mod tests;
