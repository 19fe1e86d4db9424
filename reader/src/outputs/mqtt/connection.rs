//! Stays connected to the broker, and keeps each message until it is acknowledged.
//!
//! Every attempt has a new client. When rumqttc reconnects by itself, it moves its bounded queue to
//! an unbounded one, and empties that without a word if the broker has forgotten the session.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::error::Error as StdError;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rumqttc::{
    AsyncClient, Event, EventLoop, LastWill, MqttOptions, NetworkOptions, Outgoing, Packet, QoS,
};
use tokio::sync::{Notify, mpsc};

use super::{Counts, Message};
use crate::config::output::Mqtt;
use crate::error::Result;

const PASSWORD_VARIABLE: &str = "SCATTERBEAM_MQTT_PASSWORD";
/// The most messages that are sent but not yet acknowledged.
const WINDOW: usize = 256;
const KEEP_ALIVE: Duration = Duration::from_secs(5);
const MAX_PACKET_BYTES: usize = 1 << 20;
/// The pause between attempts doubles from the first of these to the second.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

type Attempt = std::result::Result<(), Box<dyn StdError>>;

pub struct Connection {
    options: MqttOptions,
    broker: String,
    online_topic: String,
    counts: Arc<Counts>,
    /// Oldest first, which is the order in which MQTT acknowledges them.
    unacknowledged: RefCell<VecDeque<Message>>,
    acknowledged: Notify,
}

impl Connection {
    pub fn new(config: &Mqtt, online_topic: String, counts: Arc<Counts>) -> Result<Self> {
        let (host, port) = config.address()?;
        // A broker throws out the older of two clients with one id, so it cannot be the name.
        let id = format!("scatterbeam{:012x}", RandomState::new().hash_one(()) >> 16);
        let mut options = MqttOptions::new(id, host, port);
        options
            .set_keep_alive(KEEP_ALIVE)
            .set_inflight(2 * WINDOW as u16)
            .set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES)
            .set_last_will(LastWill::new(&online_topic, "false", QoS::AtLeastOnce, true));
        if let Some(username) = &config.username {
            options.set_credentials(username, std::env::var(PASSWORD_VARIABLE).unwrap_or_default());
        }
        Ok(Self {
            options,
            broker: config.broker.clone(),
            online_topic,
            counts,
            unacknowledged: RefCell::default(),
            acknowledged: Notify::new(),
        })
    }

    /// Ends when the queue has closed, and either all is acknowledged or the broker is away.
    pub async fn publish_all(self, mut queued: mpsc::Receiver<Message>) {
        let mut pause = FIRST_PAUSE;
        while let Err(cause) = self.attempt(&mut queued).await {
            if self.counts.connected.swap(false, Relaxed) {
                pause = FIRST_PAUSE;
            }
            if !self.counts.away.swap(true, Relaxed) {
                let broker = &self.broker;
                tracing::warn!(
                    "cannot publish to {broker} ({cause}); events wait while it is tried again"
                );
            }
            if queued.is_closed() {
                return;
            }
            tokio::time::sleep(pause).await;
            pause = (2 * pause).min(LONGEST_PAUSE);
        }
    }

    async fn attempt(&self, queued: &mut mpsc::Receiver<Message>) -> Attempt {
        let (client, mut events) = AsyncClient::new(self.options.clone(), WINDOW);
        let mut network = NetworkOptions::new();
        network.set_tcp_nodelay(true);
        events.set_network_options(network);
        events.poll().await?;
        self.counts.connected.store(true, Relaxed);
        self.counts.away.store(false, Relaxed);
        tracing::info!("publishing to the MQTT broker at {}", self.broker);
        tokio::try_join!(self.send(&client, queued), self.listen(&mut events)).map(drop)
    }

    async fn send(&self, client: &AsyncClient, queued: &mut mpsc::Receiver<Message>) -> Attempt {
        let publish =
            |Message { topic, payload }| client.publish(topic, QoS::AtLeastOnce, false, payload);
        // At most once, so that every acknowledgement is of an event.
        let say_online = |word| client.publish(&self.online_topic, QoS::AtMostOnce, true, word);
        say_online("true").await?;
        let owed = self.unacknowledged.borrow().clone();
        for message in owed {
            publish(message).await?;
        }
        loop {
            self.until_fewer_than(WINDOW).await;
            let Some(message) = queued.recv().await else { break };
            self.unacknowledged.borrow_mut().push_back(message.clone());
            publish(message).await?;
        }
        self.until_fewer_than(1).await;
        say_online("false").await?;
        Ok(client.disconnect().await?)
    }

    async fn until_fewer_than(&self, count: usize) {
        while self.unacknowledged.borrow().len() >= count {
            self.acknowledged.notified().await;
        }
    }

    async fn listen(&self, events: &mut EventLoop) -> Attempt {
        loop {
            match events.poll().await? {
                Event::Incoming(Packet::PubAck(_)) => {
                    let was_owed = self.unacknowledged.borrow_mut().pop_front().is_some();
                    self.counts.published.fetch_add(was_owed.into(), Relaxed);
                    self.acknowledged.notify_one();
                }
                Event::Outgoing(Outgoing::Disconnect) => return Ok(()),
                _ => {}
            }
        }
    }
}
