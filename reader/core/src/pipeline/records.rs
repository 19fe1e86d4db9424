//! The wait-free queue that tells the receiver what was transmitted.

use rtrb::{Consumer, Producer, PushError, RingBuffer};
use scatterbeam_hal::Time;

use crate::messages::TxRecord;

/// Records wait for as long as the transmit lead and the receive buffer last together. The queue
/// fills only when the receiver has stalled for longer, and so is losing samples too.
const QUEUED_S: f64 = 0.7;

pub fn queue(buffers_per_s: f64) -> (RecordSender, RecordReceiver) {
    let (producer, consumer) =
        RingBuffer::new(((QUEUED_S * buffers_per_s) as usize).clamp(64, 16_384));
    (RecordSender { producer, held: [None, None], lost: 0 }, RecordReceiver(consumer))
}

pub struct RecordSender {
    producer: Producer<TxRecord>,
    /// The latest settings and the latest mode, while they wait for room. They are state.
    held: [Option<TxRecord>; 2],
    pub lost: u64,
}

impl RecordSender {
    pub fn send(&mut self, record: TxRecord) {
        self.send_held();
        let Err(PushError::Full(record)) = self.producer.push(record) else { return };
        let lost = match record {
            TxRecord::Settings { .. } => self.held[0].replace(record),
            TxRecord::Gen2Mode(_) => self.held[1].replace(record),
            other => Some(other),
        };
        self.lost += u64::from(lost.is_some());
    }

    pub fn send_held(&mut self) {
        for held in &mut self.held {
            let refusal = held.take().and_then(|record| self.producer.push(record).err());
            *held = refusal.map(|PushError::Full(record)| record);
        }
    }
}

pub struct RecordReceiver(Consumer<TxRecord>);

impl RecordReceiver {
    /// The next record, if it is of something before `time`.
    pub fn next_before(&mut self, time: Time) -> Option<TxRecord> {
        self.0.peek().ok().filter(|record| record.time() < time)?;
        self.0.pop().ok()
    }
}

#[cfg(test)]
mod tests {
    use scatterbeam_hal::Fault;

    use super::*;
    use crate::settings::Settings;
    use crate::testing;

    #[test]
    fn a_full_queue_counts_what_it_loses_and_keeps_the_settings() {
        let (mut sender, mut receiver) = queue(0.0);
        let settings = Settings::new(&testing::gen2_setup(&[], |_| ()));
        (0..70).for_each(|time| sender.send(TxRecord::Fault { time, fault: Fault::Late }));
        sender.send(TxRecord::Settings { time: 70, settings });
        assert_eq!((std::iter::from_fn(|| receiver.next_before(99)).count(), sender.lost), (64, 6));
        sender.send_held();
        assert!(receiver.next_before(70).is_none());
        assert!(matches!(receiver.next_before(71), Some(TxRecord::Settings { .. })));
    }
}
