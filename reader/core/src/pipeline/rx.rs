//! Hands the link what the radio received, and what was sent meanwhile.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::time::Instant;

use rtrb::Consumer;
use scatterbeam_dsp::Samples;
use scatterbeam_hal::sigmf::Tap;
use scatterbeam_hal::{Fault, RadioError, RadioInfo, Receive, Received, Time};

use super::delivery::Delivery;
use super::gain::GainControl;
use super::records::RecordReceiver;
use super::shared::Shared;
use super::signal_clock::SignalClock;
use crate::messages::TxRecord;

/// Reads in a row that may bring no samples before the radio counts as stalled. A real radio's read
/// waits for about 100 ms, so this is a second.
const MAX_EMPTY_READS: u32 = 10;

/// The recording's tap from now on, or none to stop recording.
pub type TapChange = Option<Tap<TxRecord>>;

pub struct RxStage {
    pub delivery: Delivery,
    records: RecordReceiver,
    taps: Consumer<TapChange>,
    shared: Arc<Shared>,
    samples: Samples,
    /// The time that would follow on from the last read.
    next: Option<Time>,
    /// Whether the coming gap has been reported already.
    gap_explained: bool,
    empty_reads: u32,
    pub clock: SignalClock,
    gain: GainControl,
    /// The count of health reports when the gain was last looked at.
    health_reports: u64,
    /// How many samples have been read, and when the latest were.
    pub received: u64,
    pub last_read: Instant,
}

impl RxStage {
    pub fn new(
        radio: &RadioInfo,
        buffer_len: usize,
        delivery: Delivery,
        records: RecordReceiver,
        taps: Consumer<TapChange>,
        shared: Arc<Shared>,
    ) -> Self {
        let gain = GainControl::new(radio);
        shared.set_leakage_limit(gain.leakage_limit_w());
        Self {
            delivery,
            records,
            taps,
            shared,
            samples: Samples::new(radio.rx_antennas, buffer_len),
            next: None,
            gap_explained: false,
            empty_reads: 0,
            clock: SignalClock::default(),
            gain,
            health_reports: 0,
            received: 0,
            last_read: Instant::now(),
        }
    }

    /// Readies for new streams. What the old ones were still to send never went out, so only the
    /// records that are not of samples still hold.
    pub fn reset(&mut self) {
        while let Some(record) = self.records.next_before(Time::MAX) {
            if !matches!(record, TxRecord::Block(_) | TxRecord::Gen2(_)) {
                self.delivery.record(record);
            }
        }
        self.next = None;
        self.empty_reads = 0;
    }

    /// Reads once. Returns whether there is more to do.
    pub fn step(&mut self, radio: &mut dyn Receive) -> Result<bool, RadioError> {
        self.change_tap();
        self.empty_reads += 1;
        match radio.read(&mut self.samples)? {
            Received::Samples(time) => self.take(time)?,
            Received::Overflow => self.report_loss(),
            Received::End => return Ok(false),
            _ => {}
        }
        if self.empty_reads == MAX_EMPTY_READS {
            return Err(RadioError::Device("it has stopped delivering samples".into()));
        }
        self.control_gain(radio)?;
        Ok(!self.clock.is_over())
    }

    /// Whether the link could use the latest samples.
    pub fn is_usable(&self) -> bool {
        !self.delivery.out.tags.is_blind(self.shared.time.load(Relaxed))
    }

    /// Has every tag go, as of the latest samples.
    pub fn lose_tags(&mut self) {
        self.delivery.out.lose_all(self.shared.time.load(Relaxed));
    }

    /// Ages the tags while the radio is away, as it has now been for this many samples.
    pub fn step_without_radio(&mut self, outage: Time) {
        self.delivery.out.tick(self.shared.time.load(Relaxed) + outage);
        self.delivery.publish();
    }

    /// Reads and discards until samples come, for at most `limit` of them. This is how a stepped
    /// clock is made to pause. Returns how many have passed.
    pub fn idle(&mut self, radio: &mut dyn Receive, limit: u64) -> u64 {
        let buffer_len = self.samples.capacity() as u64;
        let mut passed = 0;
        while passed + buffer_len <= limit {
            if radio.read(&mut self.samples) != Ok(Received::Timeout) {
                break;
            }
            passed += buffer_len;
        }
        passed
    }

    /// Starts or stops recording, if that has been asked for.
    pub fn change_tap(&mut self) {
        while let Ok(tap) = self.taps.pop() {
            self.delivery.tap = tap;
        }
    }

    fn control_gain(&mut self, radio: &mut dyn Receive) -> Result<(), RadioError> {
        let counts = &self.delivery.out.counts;
        let is_new = counts.health_reports != self.health_reports;
        let Some(health) = counts.health.filter(|_| is_new) else { return Ok(()) };
        self.health_reports = counts.health_reports;
        let mean_leakage_w = health.leakage_gain * self.delivery.tx_power_w;
        let (time, lead) = (self.shared.time.load(Relaxed), self.shared.lead.load(Relaxed));
        if let Some(step) = self.gain.adjust(radio, time, mean_leakage_w, lead)? {
            self.delivery.out.report(time, step);
        }
        self.shared.set_leakage_limit(self.gain.leakage_limit_w());
        Ok(())
    }

    fn report_loss(&mut self) {
        if !self.gap_explained {
            let time = self.next.unwrap_or(0);
            self.delivery.record(TxRecord::Fault { time, fault: Fault::Overflow });
        }
        self.gap_explained = true;
    }

    fn take(&mut self, time: Time) -> Result<(), RadioError> {
        match self.next {
            Some(next) if time < next => {
                self.clock.step_back(time);
                return Err(RadioError::Device("its time stamps ran backwards".into()));
            }
            Some(next) if time > next => self.report_loss(),
            _ => {}
        }
        let end = time + self.samples.len() as Time;
        self.next = Some(end);
        self.gap_explained = false;
        self.empty_reads = 0;
        self.received += self.samples.len() as u64;
        self.last_read = Instant::now();
        let wanted = self.clock.advance(time, self.samples.len());
        while let Some(record) = self.records.next_before(end + self.samples.capacity() as Time) {
            self.delivery.record(record);
        }
        self.delivery.samples(time, self.samples.window(0..wanted));
        self.shared.busy_ns.fetch_add(self.last_read.elapsed().as_nanos() as u64, Relaxed);
        self.shared.signal.store(self.clock.elapsed, Relaxed);
        self.shared.time.store(end, Release);
        Ok(())
    }
}
