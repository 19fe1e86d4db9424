//! Sends one timed burst and captures what comes back, with both streams on one thread.

use std::time::Instant;

use scatterbeam_dsp::{Samples, SamplesView};

use super::reading::{check_progress, read_samples};
use crate::{RadioError, RadioInfo, Receive, Time, Transmit};

type Result<T> = std::result::Result<T, RadioError>;

/// The samples in one read, and so the resolution of a lead.
pub const PIECE: usize = 256;
/// How much of a burst is written at once where the lead is not under test. It holds a whole
/// sounding code, and fits any driver's queue.
const FIRST_WRITE: usize = 4096;
/// The silence between bursts. A bladeRF drops what comes within three of its buffers.
const MIN_PAUSE: Time = 1 << 14;
/// The allowance for the host's scheduling, on top of the radio's least lead. It starts at a few
/// time slices and doubles after each spoilt capture, so that the last try has the largest.
const FIRST_MARGIN_S: f64 = 10e-3;
const MAX_MARGIN_S: f64 = 0.32;
const MAX_TRIES: usize = 6;
/// Faults taken between two reads. A burst has one, so more come only from a radio that is stuck.
const MAX_FAULTS: usize = 64;
/// A backlog is read many times faster than real time. Reads that take at least this share of
/// their signal's length are waiting for the radio.
const PACED_SHARE: f64 = 0.5;
/// The stretches in a row that must be so paced. One alone may be a host that was pre-empted.
const PACED_STRETCHES: usize = 2;
/// Where reads never wait, catching up ends once they are this far ahead of the wall clock.
const MAX_OVERTAKE_S: f64 = 0.1;
/// Catching up ends after this whatever the reads show. A backlog of seconds is read in less, and
/// one that is left only makes a burst late, which is noticed.
const MAX_CATCH_UP_S: f64 = 1.0;

/// Takes each piece of a capture, and the index of its first sample. A new try begins at zero.
pub type Sink<'a> = dyn FnMut(usize, SamplesView) + 'a;

/// What one exchange sends and captures.
#[derive(Clone, Copy)]
struct Burst<'a> {
    /// Sent over and over, for `len` samples.
    period: SamplesView<'a>,
    len: usize,
    /// What is captured before the start, and after the end.
    reach: usize,
}

/// Running streams that are silent between one burst and the next.
pub struct Duplex<'a> {
    tx: &'a mut dyn Transmit,
    rx: &'a mut dyn Receive,
    info: &'a RadioInfo,
    max_lead: Time,
    transfer: Time,
    is_cancelled: &'a dyn Fn() -> bool,
    margin_s: f64,
    piece: Samples,
    /// The times just after the last sample written, and the last one read.
    written: Time,
    received: Time,
    last_read: Instant,
    /// When the latest exchange began, and the samples read since.
    exchange_began: Instant,
    exchange_read: Time,
    /// When the latest burst began.
    burst_start: Time,
}

impl<'a> Duplex<'a> {
    /// `max_lead` is the radio's [own](crate::Radio::max_lead), and `transfer` the most samples
    /// that its driver hands over at once.
    pub fn new(
        tx: &'a mut dyn Transmit,
        rx: &'a mut dyn Receive,
        info: &'a RadioInfo,
        max_lead: Option<Time>,
        transfer: Time,
        is_cancelled: &'a dyn Fn() -> bool,
    ) -> Self {
        Self {
            received: tx.now(),
            tx,
            rx,
            info,
            max_lead: max_lead.unwrap_or(Time::MAX),
            transfer: transfer.max(PIECE as Time),
            is_cancelled,
            margin_s: FIRST_MARGIN_S,
            piece: Samples::new(info.rx_antennas, PIECE),
            written: 0,
            last_read: Instant::now(),
            exchange_began: Instant::now(),
            exchange_read: 0,
            burst_start: 0,
        }
    }

    /// The radio's facts.
    pub fn info(&self) -> &'a RadioInfo {
        self.info
    }

    /// The lead at which [`capture`](Self::capture) now writes.
    pub fn lead(&self) -> Time {
        let margin = (self.margin_s * self.info.sample_rate_hz) as Time;
        (self.info.least_lead + margin).min(self.max_lead)
    }

    /// When the latest burst began.
    pub fn burst_start(&self) -> Time {
        self.burst_start
    }

    /// As [`Receive::lower_gain`].
    pub fn lower_gain(&mut self, db: f64) -> Result<Option<f64>> {
        self.rx.lower_gain(db)
    }

    /// Doubles the allowance for the host, as after a burst that may have been late.
    pub fn widen_margin(&mut self) {
        self.margin_s = (2.0 * self.margin_s).min(MAX_MARGIN_S);
    }

    /// Sends `burst`, and returns what is received from `reach` samples before its start to
    /// `reach` after its end. After a fault it tries again with more lead.
    pub fn capture(&mut self, burst: SamplesView, reach: usize) -> Result<Samples> {
        let mut capture = Samples::new(self.info.rx_antennas, burst.len() + 2 * reach);
        let burst = Burst { period: burst, len: burst.len(), reach };
        self.exchange_until_whole(burst, &mut |at, piece| capture.copy_from(at, piece))?;
        Ok(capture)
    }

    /// As [`capture`](Self::capture), for a burst too long to keep: it repeats `period` for `len`
    /// samples, and hands `sink` what is received meanwhile.
    pub fn stream(&mut self, period: SamplesView, len: usize, sink: &mut Sink) -> Result<()> {
        self.exchange_until_whole(Burst { period, len, reach: 0 }, sink)
    }

    /// Captures `burst` once, with each piece written only `lead` before its time. After a fault
    /// or a gap there is nothing.
    pub fn try_capture(&mut self, burst: SamplesView, lead: Time) -> Result<Option<Samples>> {
        let mut capture = Samples::new(self.info.rx_antennas, burst.len());
        let burst = Burst { period: burst, len: burst.len(), reach: 0 };
        let is_whole =
            self.exchange(burst, lead, PIECE, &mut |at, piece| capture.copy_from(at, piece))?;
        Ok(is_whole.then_some(capture))
    }

    fn exchange_until_whole(&mut self, burst: Burst, sink: &mut Sink) -> Result<()> {
        for _ in 0..MAX_TRIES {
            if self.exchange(burst, self.lead(), FIRST_WRITE, sink)? {
                return Ok(());
            }
            self.widen_margin();
        }
        Err(RadioError::Device(
            "the host cannot keep both streams going, so the rate is too high for it; lower \
             radio.sample_rate_hz, use a release build, and close other programs"
                .into(),
        ))
    }

    /// Writes `first_write` samples at once, and the rest as the radio's clock moves on. Returns
    /// whether the capture was whole.
    fn exchange(
        &mut self,
        Burst { period, len, reach }: Burst,
        lead: Time,
        first_write: usize,
        sink: &mut Sink,
    ) -> Result<bool> {
        self.exchange_began = Instant::now();
        self.exchange_read = 0;
        self.catch_up((self.written + MIN_PAUSE).saturating_sub(lead).max(self.written))?;
        let began = self.tx.now();
        let from = began + lead;
        self.burst_start = from + reach as Time;
        let (mut sent, mut captured) = (0, 0);
        while captured < len + 2 * reach {
            // One write at most between two reads, so that a full queue cannot starve them.
            let due = len.min(self.tx.now().saturating_sub(began) as usize + first_write);
            // Each write takes a whole USB frame, so short ones would fill the queue.
            if sent < len && due >= len.min(sent + first_write / 4) {
                let at = sent % period.len();
                let part = period.window(at..period.len().min(at + due - sent));
                self.tx.write(self.burst_start + sent as Time, part)?;
                sent += part.len();
                self.written = self.burst_start + sent as Time;
                if sent == len {
                    self.end_burst(period)?;
                }
            }
            let time = self.read()?;
            let faulted = self.take_faults();
            let Some(skip) = (from + captured as Time).checked_sub(time).filter(|_| !faulted)
            else {
                if sent < len {
                    self.end_burst(period)?;
                }
                return Ok(false);
            };
            let first = self.piece.len().min(skip as usize);
            let last = self.piece.len().min(first + len + 2 * reach - captured);
            sink(captured, self.piece.window(first..last));
            captured += last - first;
        }
        Ok(true)
    }

    /// A write that does not follow on ends the burst, and an empty one begins no other.
    fn end_burst(&mut self, burst: SamplesView) -> Result<()> {
        self.tx.write(self.written + 1, burst.window(0..0))
    }

    /// Reads off what piled up while the last capture was studied, since the radio's clock is
    /// known only from the newest sample. Faults until now concern no capture.
    fn catch_up(&mut self, at_least_to: Time) -> Result<()> {
        let (paused, paused_at) = (self.last_read, self.received);
        self.take_faults();
        // Whole transfers, since only the read that fetches one can wait.
        let stretch = (self.info.least_lead / 2 / self.transfer).max(1) * self.transfer;
        let seconds = |samples: Time| samples as f64 / self.info.sample_rate_hz;
        let mut paced = 0;
        loop {
            let (began, until) = (Instant::now(), self.received + stretch);
            while self.received < until.max(at_least_to) {
                self.read()?;
                self.take_faults();
            }
            let waited = began.elapsed().as_secs_f64() >= PACED_SHARE * seconds(stretch);
            paced = if waited { paced + 1 } else { 0 };
            let read_s = seconds(self.received.saturating_sub(paused_at));
            let overtaken = read_s >= paused.elapsed().as_secs_f64() + MAX_OVERTAKE_S;
            let timed_out = self.exchange_began.elapsed().as_secs_f64() >= MAX_CATCH_UP_S;
            if paced >= PACED_STRETCHES || overtaken || timed_out || self.info.simulated {
                return Ok(());
            }
        }
    }

    fn read(&mut self) -> Result<Time> {
        let time = read_samples(self.rx, &mut self.piece, self.is_cancelled)?;
        self.received = time + self.piece.len() as Time;
        self.last_read = Instant::now();
        self.exchange_read += self.piece.len() as Time;
        if !self.info.simulated {
            let read_s = self.exchange_read as f64 / self.info.sample_rate_hz;
            check_progress(self.exchange_began, read_s)?;
        }
        Ok(time)
    }

    fn take_faults(&mut self) -> bool {
        std::iter::from_fn(|| self.tx.poll()).take(MAX_FAULTS).count() > 0
    }
}
