//! The receive stream.

use std::sync::Arc;
use std::time::Instant;

use arrayvec::ArrayVec;
use scatterbeam_dsp::{MAX_ANTENNAS, Sample, Samples};
use soapysdr::{ErrorCode, RxStream};

use super::clock::{Clock, Stamps};
use super::retime::Retimer;
use super::rx_gain::RxGain;
use super::tuning::{Chain, transfer_len};
use super::watch::Watcher;
use super::{Result, failed};
use crate::soapy::mixer::Mixer;
use crate::sounding::{check_cancelled, check_progress};
use crate::{RadioError, Receive, Received, Time};

/// What a read may wait beyond the length of its samples.
const TIMEOUT_S: f64 = 0.1;
/// How far ahead a timed start is set: time for its command to reach every box.
const START_DELAY_NS: i64 = 150_000_000;
/// Reads in a row that may come back empty as the stream starts.
const MAX_EMPTY_READS: usize = 30;
/// A stream can begin with stale samples and a gap: a bladeRF holds up to 19,000 from when its
/// stream was made. So its start is discarded until this much, by both measures, is contiguous.
const SETTLE_S: f64 = 0.1;
const SETTLE_SAMPLES: Time = 1 << 15;
/// After this many times as much, the stream is taken as it is, and its faults are the reader's.
const MAX_SETTLE_TIMES: Time = 4;
/// A USRP stamps in master-clock ticks, so its samples may lie half-way between two counts, and
/// then round either way. A stamp this close to the one expected follows on.
const STAMP_TOLERANCE: u64 = 1;
/// A stamp further than this beyond the wall clock is not a gap but nonsense.
const MAX_JUMP_S: f64 = 10.0;

pub struct Receiver {
    stream: RxStream<Sample>,
    chain: Chain,
    gain: RxGain,
    offset: f64,
    pub mixer: Mixer,
    /// Takes over with the next transfer, since the one in hand was taken at the old gain.
    next_mixer: Option<Mixer>,
    clock: Arc<Clock>,
    pub stamps: Stamps,
    pub watcher: Option<Watcher>,
    /// One whole transfer. Shorter reads lose their stamps on SoapyRemote, and can let a LimeSDR's
    /// channels slip.
    transfer: Samples,
    /// Holds what has not been handed on.
    retimer: Retimer,
    /// The time just after the transfer, by the receiver's own clock.
    end: Time,
}

impl Receiver {
    /// `offset` is the carrier's, in cycles per sample.
    pub fn new(
        chain: &Chain,
        offset: f64,
        gain: RxGain,
        clock: Arc<Clock>,
        stamps: Stamps,
    ) -> Result<Self> {
        let stream = chain.rx_stream()?;
        let capacity = transfer_len(stream.mtu())?;
        Ok(Self {
            stream,
            chain: chain.clone(),
            mixer: Mixer::new(-offset, gain.full_scale_w().sqrt()),
            next_mixer: None,
            gain,
            offset,
            clock,
            stamps,
            watcher: None,
            transfer: Samples::new(chain.lanes.channels.len(), capacity),
            retimer: Retimer::new(chain.lanes.of_antenna.len(), capacity),
            end: 0,
        })
    }

    pub fn activate(&mut self) -> Result<()> {
        let chain = &self.chain;
        let now_ns = chain.quirks.timed_rx_start.then(|| chain.device.get_hardware_time(None));
        let now_ns = now_ns.transpose().map_err(failed("tell the time"))?;
        let start_ns = now_ns.map(|now_ns| self.stamps.nearest_sample_ns(now_ns + START_DELAY_NS));
        self.stream.activate(start_ns).map_err(failed("start receiving"))
    }

    /// As [`RxGain::start`].
    pub fn start_gain(&mut self) -> Result<Vec<String>> {
        let lines = self.gain.start()?;
        self.rescale();
        Ok(lines)
    }

    /// Discards the start of the stream until it has settled, and takes the epoch from there.
    pub fn synchronise(&mut self, is_cancelled: &dyn Fn() -> bool) -> Result<()> {
        // One transfer alone always looks contiguous.
        let two_transfers = 2 * self.transfer.capacity() as Time;
        let span = self.clock.samples(SETTLE_S).max(SETTLE_SAMPLES).max(two_transfers);
        let began = Instant::now();
        let (mut contiguous, mut discarded) = (0, 0);
        let mut stamped_end: i64 = 0;
        while contiguous < span && discarded < MAX_SETTLE_TIMES * span {
            check_progress(began, self.clock.seconds(discarded))?;
            self.await_transfer(is_cancelled)?;
            let time = self.stamps.to_time(self.stream.time_ns());
            let len = self.transfer.len() as Time;
            let follows_on = time.abs_diff(stamped_end) <= STAMP_TOLERANCE;
            contiguous = if follows_on { contiguous + len } else { len };
            discarded += len;
            stamped_end = time.saturating_add_unsigned(len);
        }
        self.end = self.clock.extrapolated();
        self.stamps.origin += stamped_end - self.end as i64;
        self.clock.advance(self.end);
        Ok(())
    }

    fn await_transfer(&mut self, is_cancelled: &dyn Fn() -> bool) -> Result<()> {
        for _ in 0..MAX_EMPTY_READS {
            let missing = self.fetch()?;
            check_cancelled(is_cancelled)?;
            if missing.is_none() {
                return Ok(());
            }
        }
        Err(RadioError::Device(
            "the radio delivers no samples; check its cable, and try a lower radio.sample_rate_hz"
                .into(),
        ))
    }

    /// Scales later transfers to the gain as it now is, and returns their full scale.
    fn rescale(&mut self) -> f64 {
        let full_scale_w = self.gain.full_scale_w();
        self.next_mixer = Some(Mixer::new(-self.offset, full_scale_w.sqrt()));
        full_scale_w
    }

    /// Fills the transfer, or says why not.
    fn fetch(&mut self) -> Result<Option<Received>> {
        if let Some(mixer) = self.next_mixer.take() {
            self.mixer = mixer;
        }
        let capacity = self.transfer.capacity();
        let timeout_us = (1e6 * (TIMEOUT_S + self.clock.seconds(capacity as Time))) as i64;
        self.transfer.set_len(capacity);
        let mut rows: ArrayVec<_, MAX_ANTENNAS> = self.transfer.rows_mut().collect();
        let outcome = self.stream.read(&mut rows, timeout_us);
        drop(rows);
        self.transfer.set_len(*outcome.as_ref().unwrap_or(&0));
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

    /// Mixes the transfer just fetched down, and queues it.
    fn accept(&mut self) -> Result<()> {
        let (time, len) = (self.checked_time()?, self.transfer.len());
        for (row, &lane) in self.retimer.append(time, len).zip(&self.chain.lanes.of_antenna) {
            row.copy_from_slice(self.transfer.row(lane));
            self.mixer.mix(time, row);
        }
        self.end = time + len as Time;
        let newest = self.end.saturating_add_signed(-self.shift().round() as i64);
        self.clock.advance(newest.max(self.clock.newest()));
        Ok(())
    }

    /// How far the receiver's clock has run ahead of the transmitter's, in samples.
    fn shift(&self) -> f64 {
        self.watcher.as_ref().map_or(0.0, |watcher| watcher.shift(self.retimer.next_time()))
    }

    /// The time of the transfer just fetched. It may leave a gap, but never an overlap.
    fn checked_time(&self) -> Result<Time> {
        let time = self.stamps.to_time(self.stream.time_ns());
        let overdue = self.clock.extrapolated() - self.clock.newest();
        let what = if time.abs_diff(self.end as i64) <= STAMP_TOLERANCE {
            return Ok(self.end);
        } else if time < self.end as i64 {
            "are stuck or run backwards"
        } else if time as Time - self.end > overdue + self.clock.samples(MAX_JUMP_S) {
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
        let (time, shift) = loop {
            let shift = self.shift();
            if let Some(time) = self.retimer.take(shift, samples) {
                break (time, shift);
            }
            if let Some(nothing) = self.fetch()? {
                return Ok(nothing);
            }
            self.accept()?;
        };
        if let Some(watcher) = &mut self.watcher {
            watcher.check(time, samples.all(), shift)?;
        }
        Ok(Received::Samples(time))
    }

    fn lower_gain(&mut self, db: f64) -> Result<Option<f64>> {
        let moved = db > 0.0 && self.gain.lower(db)?;
        Ok(moved.then(|| self.rescale()))
    }

    fn raise_gain(&mut self, db: f64) -> Result<Option<f64>> {
        let moved = db > 0.0 && self.gain.raise(db)?;
        Ok(moved.then(|| self.rescale()))
    }
}
