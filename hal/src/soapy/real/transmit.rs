//! Timed bursts on the transmit stream, and their faults.

use std::cell::Cell;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use scatterbeam_dsp::{Sample, Samples, SamplesView};

use super::Result;
use super::clock::{Clock, Stamps};
use super::tuning::Chain;
use super::tx_port::{TAIL, TxPort};
use super::watch::Prober;
use crate::soapy::mixer::Mixer;
use crate::{Fault, RadioError, Time, Transmit};

/// The samples that are mixed and clamped at a time.
const CHUNK: usize = 8192;
/// Status events taken in one poll. A LimeSDR makes one for every late packet.
const MAX_EVENTS: usize = 256;
/// The longest wait for queued samples to leave before the stream is closed. It covers the longest
/// lead that a config may ask for.
const DRAIN_S: f64 = 0.6;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Burst {
    Closed,
    Open,
    /// Still open at the device, but no longer on time.
    Spoilt,
}

pub struct Transmitter {
    port: TxPort,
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
    /// Whether the latest burst has had a fault. Those that follow from the first are not news.
    faulted: bool,
    /// A failure met while polling, for the next write to return.
    failure: Option<RadioError>,
    status_due: Time,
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
        Ok(Self {
            port: TxPort::new(chain)?,
            chain: chain.clone(),
            mixer,
            limit,
            clock,
            stamps,
            prober: None,
            chunk: Samples::new(chain.lanes.channels.len(), CHUNK),
            burst: Burst::Closed,
            began: 0,
            end: 0,
            fault: None,
            faulted: true,
            failure: None,
            status_due: 0,
            latest_now: Cell::new(0),
        })
    }

    pub fn activate(&mut self) -> Result<()> {
        self.port.activate()
    }

    /// Moves the stamps so that what is written for a time is received `delay` samples sooner.
    pub fn take_out(&mut self, delay: i64) {
        self.stamps.origin -= delay;
        self.end = self.end.saturating_add_signed(delay);
    }

    fn end_burst(&mut self) -> Result<()> {
        if self.burst == Burst::Closed {
            return Ok(());
        }
        // The closing zeros would push out a part-filled packet on one channel alone.
        if self.port.may_have_slipped() {
            return self.realign();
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

    fn send_samples(&mut self, samples: SamplesView) -> Result<()> {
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
            let rest = self.chunk.window(sent..self.chunk.len());
            let Some(count) = self.port.write(rest, stamp_ns, last)? else {
                self.fault = Some(Fault::Late);
                self.faulted = true;
                self.burst = if self.end == self.began { Burst::Closed } else { Burst::Spoilt };
                return Ok(());
            };
            sent += count;
            self.end += count as Time;
        }
        Ok(())
    }

    /// Reports the first fault of a burst. One that is closed can still turn out to be late.
    fn spoil(&mut self, fault: Fault) {
        if self.faulted || (self.burst == Burst::Closed && fault != Fault::Late) {
            return;
        }
        self.fault = Some(fault);
        self.faulted = true;
        if self.burst == Burst::Open {
            self.burst = Burst::Spoilt;
        }
    }

    fn take_status(&mut self) {
        let newest = self.clock.newest();
        if newest < self.status_due {
            return;
        }
        self.status_due = newest + self.clock.samples(self.chain.quirks.status_period_s);
        for _ in 0..MAX_EVENTS {
            let Some(status) = self.port.status() else { return };
            let time = status.stamp_ns.map_or(newest as i64, |ns| self.stamps.to_time(ns));
            if let Some(fault) = status.fault.filter(|_| time >= self.began as i64) {
                self.spoil(fault);
            }
        }
    }

    fn between_bursts(&mut self) -> Result<()> {
        match self.burst {
            Burst::Open => Ok(()),
            Burst::Spoilt => self.realign(),
            Burst::Closed => self.realign().and_then(|()| self.port.fill_silence()),
        }
    }

    /// Restarts the stream if its channels may have slipped, which costs whatever is queued.
    fn realign(&mut self) -> Result<()> {
        if !self.port.may_have_slipped() {
            return Ok(());
        }
        self.burst = Burst::Closed;
        if self.end > self.clock.newest() {
            self.spoil(Fault::Late);
        }
        self.port.restart()
    }
}

impl Transmit for Transmitter {
    fn now(&self) -> Time {
        self.latest_now.set(self.latest_now.get().max(self.clock.now()));
        self.latest_now.get()
    }

    fn write(&mut self, time: Time, samples: SamplesView) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)?;
        if samples.is_empty() {
            return if time == self.end { Ok(()) } else { self.end_burst() };
        }
        let pause = self.chain.buffering.pause;
        // Late samples are never sent: a USRP would put them on the air at once.
        if time < self.clock.newest() {
            match self.burst {
                Burst::Open if time == self.end => self.spoil(Fault::Underflow),
                _ => self.fault = self.fault.or(Some(Fault::Late)),
            }
            self.faulted = true;
            return self.end_burst();
        }
        while self.burst == Burst::Open && (self.end + 1..=self.end + pause).contains(&time) {
            self.send_zeros(CHUNK.min((time - self.end) as usize), false)?;
        }
        let mut at = 0;
        if self.burst != Burst::Open || time != self.end {
            // The caller has left the last burst behind, and its faults with it.
            self.faulted = true;
            self.end_burst()?;
            self.realign()?;
            at = (self.end + pause).saturating_sub(time) as usize;
            if at >= samples.len() {
                return Ok(());
            }
            self.began = time + at as Time;
            self.end = self.began;
            self.burst = Burst::Open;
            self.faulted = false;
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
        if let Err(failure) = self.between_bursts() {
            self.failure = Some(failure);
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
