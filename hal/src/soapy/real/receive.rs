//! The receive stream.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use arrayvec::ArrayVec;
use scatterbeam_dsp::{MAX_ANTENNAS, Sample, Samples, units};
use soapysdr::{ErrorCode, RxStream};

use super::clock::{Clock, Stamps};
use super::tuning::Chain;
use super::watch::Watcher;
use super::{Result, failed};
use crate::soapy::mixer::Mixer;
use crate::{RadioError, Receive, Received, Time};

const TIMEOUT_S: f64 = 0.1;
/// How far ahead a timed start is set.
const START_DELAY_NS: i64 = 150_000_000;
/// Reads that may come back empty before the first samples.
const START_READS: usize = 30;
/// A stamp further than this beyond the wall clock is not a gap but nonsense.
const WILD_S: f64 = 10.0;

/// The power at which the receivers clip. It outlives the streams, so a gain that was lowered
/// stays lowered when the device is reopened.
pub struct FullScale {
    configured_w: f64,
    /// The bits of the decibels by which the gain has been lowered.
    lowered: AtomicU64,
}

impl FullScale {
    pub fn new(configured_w: f64) -> Self {
        Self { configured_w, lowered: 0f64.to_bits().into() }
    }

    pub fn lowered_db(&self) -> f64 {
        f64::from_bits(self.lowered.load(Relaxed))
    }

    fn watts(&self) -> f64 {
        self.configured_w * units::from_db(self.lowered_db())
    }
}

pub struct Receiver {
    stream: RxStream<Sample>,
    chain: Chain,
    full_scale: Arc<FullScale>,
    pub mixer: Mixer,
    clock: Arc<Clock>,
    pub stamps: Stamps,
    pub watcher: Option<Watcher>,
    /// One whole transfer. Shorter reads lose their stamps on SoapyRemote, and can let a LimeSDR's
    /// channels slip.
    transfer: Samples,
    /// How much of the transfer has been handed on.
    taken: usize,
    /// The time just after the transfer.
    end: Time,
}

impl Receiver {
    /// `offset` is the carrier's, in cycles per sample.
    pub fn new(
        chain: &Chain,
        offset: f64,
        full_scale: Arc<FullScale>,
        clock: Arc<Clock>,
        stamps: Stamps,
    ) -> Result<Self> {
        let channels = &chain.lanes.channels;
        let stream = chain.device.rx_stream_args(channels, chain.stream_args());
        let stream = stream.map_err(failed("make a receive stream"))?;
        let mtu = stream.mtu().map_err(failed("tell its transfer size"))?;
        Ok(Self {
            stream,
            chain: chain.clone(),
            mixer: Mixer::new(-offset, full_scale.watts().sqrt()),
            full_scale,
            clock,
            stamps,
            watcher: None,
            transfer: Samples::new(channels.len(), mtu),
            taken: mtu,
            end: 0,
        })
    }

    pub fn activate(&mut self) -> Result<()> {
        let chain = &self.chain;
        let now_ns = chain.quirks.timed_rx_start.then(|| chain.device.get_hardware_time(None));
        let now_ns = now_ns.transpose().map_err(failed("tell the time"))?;
        let start_ns = now_ns.map(|now_ns| now_ns + START_DELAY_NS);
        self.stream.activate(start_ns).map_err(failed("start receiving"))
    }

    /// Waits for the first samples, and takes the epoch from their stamp.
    pub fn synchronise(&mut self) -> Result<()> {
        for _ in 0..START_READS {
            if self.fetch()?.is_none() {
                let start = self.clock.extrapolated();
                self.stamps.origin += self.stamps.to_time(self.stream.time_ns()) - start as i64;
                self.end = start + self.transfer.len() as Time;
                self.taken = self.transfer.len();
                self.clock.advance(self.end);
                return Ok(());
            }
        }
        Err(RadioError::Device(
            "the radio delivers no samples; check its cable, and try a lower radio.sample_rate_hz"
                .into(),
        ))
    }

    /// Fills the transfer, or says why not.
    fn fetch(&mut self) -> Result<Option<Received>> {
        let capacity = self.transfer.capacity();
        let timeout_us = (1e6 * (TIMEOUT_S + self.clock.seconds(capacity as Time))) as i64;
        self.transfer.set_len(capacity);
        let mut rows: ArrayVec<_, MAX_ANTENNAS> = self.transfer.rows_mut().collect();
        let outcome = self.stream.read(&mut rows, timeout_us);
        drop(rows);
        self.transfer.set_len(*outcome.as_ref().unwrap_or(&0));
        self.taken = 0;
        match outcome {
            Ok(0) => Ok(Some(Received::Timeout)),
            Ok(_) => Ok(None),
            Err(error) => match error.code {
                ErrorCode::Timeout => Ok(Some(Received::Timeout)),
                ErrorCode::Overflow | ErrorCode::Corruption => Ok(Some(Received::Overflow)),
                _ => Err(failed("go on receiving")(error)),
            },
        }
    }

    /// The time of the transfer just fetched. It may leave a gap, but never an overlap.
    fn checked_time(&self) -> Result<Time> {
        let time = self.stamps.to_time(self.stream.time_ns());
        let what = if time < self.end as i64 {
            "are stuck or run backwards"
        } else if time as Time > self.clock.extrapolated() + self.clock.samples(WILD_S) {
            "jump wildly"
        } else {
            return Ok(time as Time);
        };
        Err(RadioError::Device(format!(
            "the radio's time stamps {what}: sample {time} came where {} was due; update its \
             driver, firmware and FPGA image, and check radio.stream_args",
            self.end
        )))
    }
}

impl Receive for Receiver {
    fn read(&mut self, samples: &mut Samples) -> Result<Received> {
        samples.set_len(0);
        if self.taken == self.transfer.len() {
            if let Some(nothing) = self.fetch()? {
                return Ok(nothing);
            }
            let time = self.checked_time().inspect_err(|_| self.transfer.set_len(0))?;
            self.end = time + self.transfer.len() as Time;
            self.clock.advance(self.end);
        }
        let left = self.transfer.len() - self.taken;
        let (time, count) = (self.end - left as Time, left.min(samples.capacity()));
        samples.set_len(count);
        for (row, &lane) in samples.rows_mut().zip(&self.chain.lanes.of_antenna) {
            row.copy_from_slice(&self.transfer.row(lane)[self.taken..][..count]);
            self.mixer.mix(time, row);
        }
        self.taken += count;
        if let Some(watcher) = &mut self.watcher {
            watcher.check(time, samples.all(), &self.mixer)?;
        }
        Ok(Received::Samples(time))
    }

    fn lower_gain(&mut self, db: f64) -> Result<Option<f64>> {
        let fell_db = self.chain.lower_gain(db)?;
        self.full_scale.lowered.store((self.full_scale.lowered_db() + fell_db).to_bits(), Relaxed);
        self.mixer.amplify(units::from_db(fell_db).sqrt() as f32);
        Ok((fell_db > 0.0).then(|| self.full_scale.watts()))
    }
}
