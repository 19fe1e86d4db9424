//! The bounded queues that leave the sample path. A full one loses something, and never blocks.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam_channel::{Receiver, Sender, TrySendError, bounded};
use scatterbeam_hal::Time;

use crate::messages::{Telemetry, TxRecord};

const EVENTS: usize = 8192;
/// Notes wait for as long as the transmit lead and the receive buffer last together.
const RECORDS_S: f64 = 0.7;

pub fn events() -> (TelemetrySink, TelemetryQueue) {
    let (sender, receiver) = bounded(EVENTS);
    let dropped = Arc::<AtomicU64>::default();
    (TelemetrySink { sender, dropped: dropped.clone() }, TelemetryQueue { receiver, dropped })
}

pub struct TelemetrySink {
    sender: Sender<Telemetry>,
    dropped: Arc<AtomicU64>,
}

impl TelemetrySink {
    pub fn send(&self, event: Telemetry) {
        if self.sender.try_send(event).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }
}

pub struct TelemetryQueue {
    receiver: Receiver<Telemetry>,
    dropped: Arc<AtomicU64>,
}

impl TelemetryQueue {
    pub fn waiting(&self) -> usize {
        self.receiver.len()
    }

    pub fn next(&self) -> Option<Telemetry> {
        self.receiver.try_recv().ok()
    }

    /// How many events found the queue full.
    pub fn dropped(&self) -> u64 {
        self.dropped.load(Ordering::Relaxed)
    }
}

pub fn records(buffers_per_s: f64) -> (TxRecordSink, TxRecords) {
    let (sender, receiver) = bounded(((RECORDS_S * buffers_per_s) as usize).clamp(64, 16_384));
    (TxRecordSink { sender, oldest: receiver.clone() }, TxRecords { receiver, held: None })
}

pub struct TxRecordSink {
    sender: Sender<TxRecord>,
    oldest: Receiver<TxRecord>,
}

impl TxRecordSink {
    /// With the queue full the receiver has stalled, and the oldest note's samples are lost anyway.
    pub fn send(&self, record: TxRecord) {
        if let Err(TrySendError::Full(record)) = self.sender.try_send(record) {
            let _ = self.oldest.try_recv();
            let _ = self.sender.try_send(record);
        }
    }
}

pub struct TxRecords {
    receiver: Receiver<TxRecord>,
    held: Option<TxRecord>,
}

impl TxRecords {
    /// The next note, if it is of something before `time`.
    pub fn next_before(&mut self, time: Time) -> Option<TxRecord> {
        if self.held.is_none() {
            self.held = self.receiver.try_recv().ok();
        }
        self.held.take_if(|record| record.time() < time)
    }
}
