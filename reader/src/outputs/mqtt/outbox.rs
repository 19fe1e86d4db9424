//! Keeps each event from its first publication until the broker acknowledges or refuses it.
//!
//! MQTT 3.1.1 has no negative acknowledgement: a broker refuses a message by closing the
//! connection. So each connection starts slowly, with one event in flight, and an event that ends
//! several connections while it is alone is taken as refused.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::{Counts, Message};

/// The most events that are sent but not yet acknowledged.
pub const MAX_IN_FLIGHT: usize = 256;
/// A restart or a network fault may end one or two connections at the same event, but hardly three.
const REFUSED_AFTER_CLOSES: u32 = 3;
/// Brokers refuse by topic or by size, and a topic's events are alike in size. Finding a refusal
/// holds up all other events for about a second, so it is not repeated more often than this.
pub const REFUSAL_HOLD: Duration = Duration::from_secs(60);

pub struct Outbox {
    counts: Arc<Counts>,
    /// Events that earlier connections left unacknowledged, oldest first.
    to_resend: VecDeque<Message>,
    /// In the order in which they were given to the client.
    in_flight: VecDeque<InFlight>,
    /// The events acknowledged on this connection.
    acknowledged: usize,
    /// The connections in a row that ended with only the oldest event in flight.
    closes: u32,
    refused_topics: HashMap<String, Instant>,
}

struct InFlight {
    /// None for the reader's `online` state, which is neither counted nor sent again.
    event: Option<Message>,
    /// Known once the client has written it.
    packet_id: Option<u16>,
}

impl Outbox {
    pub fn new(counts: Arc<Counts>) -> Self {
        Self {
            counts,
            to_resend: VecDeque::new(),
            in_flight: VecDeque::new(),
            acknowledged: 0,
            closes: 0,
            refused_topics: HashMap::new(),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.in_flight.is_empty()
    }

    /// The window grows by one with each acknowledgement, and so doubles in each round trip.
    pub fn has_room(&self) -> bool {
        self.in_flight.len() < MAX_IN_FLIGHT.min(1 + self.acknowledged)
    }

    /// Whether the broker has acknowledged an event on this connection.
    pub fn has_delivered(&self) -> bool {
        self.acknowledged > 0
    }

    pub fn next_to_resend(&mut self) -> Option<Message> {
        self.to_resend.pop_front()
    }

    pub fn is_refused(&self, topic: &str) -> bool {
        self.refused_topics.get(topic).is_some_and(|since| since.elapsed() < REFUSAL_HOLD)
    }

    /// Records a publication that is about to be given to the client.
    pub fn push(&mut self, event: Option<Message>) {
        self.in_flight.push_back(InFlight { event, packet_id: None });
    }

    /// The client has written the next publication, under this id.
    pub fn written(&mut self, packet_id: u16) {
        if let Some(next) = self.in_flight.iter_mut().find(|sent| sent.packet_id.is_none()) {
            next.packet_id = Some(packet_id);
        }
    }

    pub fn acknowledge(&mut self, packet_id: u16) {
        let index = self.in_flight.iter().position(|sent| sent.packet_id == Some(packet_id));
        let sent = index.and_then(|index| self.in_flight.remove(index));
        if sent.is_some_and(|sent| sent.event.is_some()) {
            self.counts.published.fetch_add(1, Relaxed);
            self.acknowledged += 1;
            self.closes = 0;
        }
    }

    /// Keeps what was in flight for the next connection. Returns a topic that is now refused.
    pub fn connection_ended(&mut self) -> Option<String> {
        let events: Vec<_> = self.in_flight.drain(..).filter_map(|sent| sent.event).collect();
        if events.len() == 1 && !self.has_delivered() {
            self.closes += 1;
        }
        events.into_iter().rev().for_each(|event| self.to_resend.push_front(event));
        self.acknowledged = 0;
        if self.closes < REFUSED_AFTER_CLOSES {
            return None;
        }
        self.closes = 0;
        let Message { topic, .. } = self.to_resend.pop_front()?;
        self.counts.dropped.fetch_add(1, Relaxed);
        self.refused_topics.retain(|_, since| since.elapsed() < REFUSAL_HOLD);
        self.refused_topics.insert(topic.clone(), Instant::now());
        Some(topic)
    }
}
