//! The transmit stream.

use std::cell::Cell;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use arrayvec::ArrayVec;
use scatterbeam_dsp::{MAX_ANTENNAS, Sample, Samples, Window};
use soapysdr::{ErrorCode, TxStream};
use soapysdr_sys::SOAPY_SDR_HAS_TIME;

use super::clock::{Clock, Stamps};
use super::tuning::Chain;
use super::watch::Prober;
use super::{Result, failed};
use crate::soapy::mixer::Mixer;
use crate::{Fault, RadioError, Time, Transmit};

const CHUNK: usize = 8192;
/// A write that times out leaves some drivers in an unknown state, so it is given long, and then
/// the device is reopened.
const TIMEOUT_US: i64 = 2_000_000;
/// The zeros that close a burst. Drivers ignore an empty write.
const TAIL: usize = 16;
/// Status events taken in one poll. A LimeSDR makes one for every late packet.
const MOST_EVENTS: usize = 256;
/// The longest wait for queued samples to leave before the stream is closed.
const DRAIN_S: f64 = 0.6;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Burst {
    Closed,
    Open,
    /// Still open at the device, but no longer on time.
    Spoilt,
}

pub struct Transmitter {
    stream: TxStream<Sample>,
    chain: Chain,
    mixer: Mixer,
    /// The largest magnitude that reaches the converter.
    limit: f32,
    clock: Arc<Clock>,
    pub stamps: Stamps,
    pub prober: Option<Prober>,
    chunk: Samples,
    burst: Burst,
    /// When the latest burst began.
    began: Time,
    /// The time just after the last sample queued.
    end: Time,
    fault: Option<Fault>,
    latest_now: Cell<Time>,
}

impl Transmitter {
    pub fn new(
        chain: &Chain,
        mixer: Mixer,
        limit: f32,
        clock: Arc<Clock>,
        stamps: Stamps,
    ) -> Result<Self> {
        let channels = &chain.lanes.channels;
        let stream = chain.device.tx_stream_args(channels, chain.stream_args());
        Ok(Self {
            stream: stream.map_err(failed("make a transmit stream"))?,
            chain: chain.clone(),
            mixer,
            limit,
            clock,
            stamps,
            prober: None,
            chunk: Samples::new(channels.len(), CHUNK),
            burst: Burst::Closed,
            began: 0,
            end: 0,
            fault: None,
            latest_now: Cell::new(0),
        })
    }

    pub fn activate(&mut self) -> Result<()> {
        self.stream.activate(None).map_err(failed("start transmitting"))
    }

    /// Moves the stamps so that what is written for a time is received `delay` samples sooner.
    pub fn take_out(&mut self, delay: i64) {
        self.stamps.origin -= delay;
        self.end = self.end.saturating_add_signed(delay);
    }

    pub fn end_burst(&mut self) -> Result<()> {
        if self.burst == Burst::Closed {
            return Ok(());
        }
        let outcome = self.send_zeros(TAIL, true);
        self.burst = Burst::Closed;
        outcome
    }

    fn send_zeros(&mut self, count: usize, last: bool) -> Result<()> {
        self.chunk.set_len(count);
        self.chunk.fill(Sample::ZERO);
        self.send(last)
    }

    fn send_samples(&mut self, samples: Window) -> Result<()> {
        self.chunk.set_len(samples.len());
        for (row, &lane) in samples.rows().zip(&self.chain.lanes.of_antenna) {
            let lane = self.chunk.row_mut(lane);
            lane.copy_from_slice(row);
            self.mixer.mix(self.end, lane);
            clamp(lane, self.limit);
        }
        self.send(false)
    }

    /// Queues the chunk at `self.end`, in as many pieces as the driver likes.
    fn send(&mut self, last: bool) -> Result<()> {
        let mut sent = 0;
        while sent < self.chunk.len() {
            let stamped = self.end == self.began || self.chain.quirks.stamp_every_write;
            let stamp_ns = stamped.then(|| self.stamps.to_ns(self.end));
            let rows: ArrayVec<_, MAX_ANTENNAS> =
                self.chunk.rows().map(|row| &row[sent..]).collect();
            let count = match self.stream.write(&rows, stamp_ns, last, TIMEOUT_US) {
                Ok(0) => return Err(RadioError::Device("the radio takes no more samples".into())),
                Ok(count) => count,
                Err(error) if error.code == ErrorCode::TimeError => {
                    self.fault = Some(Fault::Late);
                    self.burst = if self.end == self.began { Burst::Closed } else { Burst::Spoilt };
                    return Ok(());
                }
                Err(error) => return Err(failed("go on transmitting")(error)),
            };
            sent += count;
            self.end += count as Time;
        }
        Ok(())
    }

    /// Reports the first fault of a burst. Those that follow from it are not news.
    fn spoil(&mut self, fault: Fault) {
        if self.burst == Burst::Open {
            self.burst = Burst::Spoilt;
            self.fault = Some(fault);
        }
    }

    fn take_status(&mut self) {
        for _ in 0..MOST_EVENTS {
            let (mut channels, mut flags, mut stamp_ns) = (0, 0, 0);
            let status = self.stream.read_status(&mut channels, &mut flags, &mut stamp_ns, 0);
            let fault = match status.map_err(|error| error.code) {
                Ok(_) => continue,
                Err(ErrorCode::Underflow | ErrorCode::Corruption) => Fault::Underflow,
                Err(ErrorCode::TimeError) => Fault::Late,
                Err(_) => return,
            };
            let stamped = flags & SOAPY_SDR_HAS_TIME as i32 != 0;
            let time =
                if stamped { self.stamps.to_time(stamp_ns) } else { self.clock.newest() as i64 };
            if time >= self.began as i64 {
                self.spoil(fault);
            }
        }
    }
}

impl Transmit for Transmitter {
    fn now(&self) -> Time {
        self.latest_now.set(self.latest_now.get().max(self.clock.now()));
        self.latest_now.get()
    }

    fn write(&mut self, time: Time, samples: Window) -> Result<()> {
        let pause = self.chain.quirks.pause;
        // Late samples are never sent: a USRP would put them on the air at once.
        if time < self.clock.newest() {
            match self.burst {
                Burst::Open if time == self.end => self.spoil(Fault::Underflow),
                _ => self.fault = self.fault.or(Some(Fault::Late)),
            }
            return self.end_burst();
        }
        while self.burst == Burst::Open && (self.end + 1..=self.end + pause).contains(&time) {
            self.send_zeros(CHUNK.min((time - self.end) as usize), false)?;
        }
        let mut at = 0;
        if self.burst != Burst::Open || time != self.end {
            self.end_burst()?;
            at = (self.end + pause).saturating_sub(time) as usize;
            if at >= samples.len() {
                return Ok(());
            }
            self.began = time + at as Time;
            (self.end, self.burst) = (self.began, Burst::Open);
        }
        if let Some(prober) = &mut self.prober {
            prober.offer(self.began, self.end, samples.window(at..samples.len()));
        }
        while at < samples.len() && self.burst == Burst::Open {
            let next = samples.len().min(at + CHUNK);
            self.send_samples(samples.window(at..next))?;
            at = next;
        }
        Ok(())
    }

    fn poll(&mut self) -> Option<Fault> {
        self.take_status();
        match self.prober.as_ref().and_then(|prober| prober.verdict(self.began)) {
            Some(fault) => self.spoil(fault),
            None if self.clock.newest() > self.end => self.spoil(Fault::Underflow),
            None => {}
        }
        self.fault.take()
    }
}

impl Drop for Transmitter {
    /// Closing a stream throws its queue away, and a converter may hold the last sample that it was
    /// given. So the gain goes down first, and the closing zeros get time to arrive.
    fn drop(&mut self) {
        let ended = self.end_burst();
        let _ = self.chain.mute();
        if ended.is_ok() {
            let queued_s = self.clock.seconds(self.end.saturating_sub(self.clock.newest()));
            thread::sleep(Duration::from_secs_f64(queued_s.min(DRAIN_S)));
        }
    }
}

/// Holds magnitudes to `limit`, keeping phases. What is not a number becomes zero.
fn clamp(samples: &mut [Sample], limit: f32) {
    let within = |sample: &Sample| sample.norm_sqr() <= limit * limit;
    for sample in samples.iter_mut().filter(|sample| !within(sample)) {
        *sample = if sample.is_finite() { *sample * (limit / sample.norm()) } else { Sample::ZERO };
    }
}
