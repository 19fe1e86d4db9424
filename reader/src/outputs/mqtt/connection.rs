//! Stays connected to the broker, and publishes the queued events and the `online` state.
//!
//! Every attempt has a new client. When rumqttc reconnects by itself, it moves its bounded queue to
//! an unbounded one, and empties that without a word if the broker has forgotten the session.

use std::cell::RefCell;
use std::error::Error as StdError;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rumqttc::{
    AsyncClient, Event, EventLoop, LastWill, MqttOptions, NetworkOptions, Outgoing, Packet, QoS,
};
use scatterbeam_core::Result;
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, MissedTickBehavior, interval_at};

use super::outbox::{MAX_IN_FLIGHT, Outbox, REFUSAL_HOLD};
use super::{Counts, Message};
use crate::config::output::Mqtt;

const PASSWORD_VARIABLE: &str = "SCATTERBEAM_MQTT_PASSWORD";
const KEEP_ALIVE: Duration = Duration::from_secs(5);
/// The will of an earlier process sets `online` to false once the broker misses it, which takes 1.5
/// keep-alives or more. So `true` is repeated this often.
const ONLINE_PERIOD: Duration = KEEP_ALIVE.saturating_mul(2);
const MAX_PACKET_BYTES: usize = 1 << 20;
/// The pause between attempts doubles from the first of these to the second.
const MIN_PAUSE: Duration = Duration::from_millis(100);
const MAX_PAUSE: Duration = Duration::from_secs(2);

type Attempt = std::result::Result<(), Box<dyn StdError>>;

pub struct Connection {
    options: MqttOptions,
    broker: String,
    online_topic: String,
    counts: Arc<Counts>,
    outbox: RefCell<Outbox>,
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
            .set_inflight(2 * MAX_IN_FLIGHT as u16)
            .set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES)
            .set_last_will(LastWill::new(&online_topic, "false", QoS::AtLeastOnce, true));
        if let Some(username) = &config.username {
            options.set_credentials(username, std::env::var(PASSWORD_VARIABLE).unwrap_or_default());
        }
        Ok(Self {
            options,
            broker: config.broker.clone(),
            online_topic,
            outbox: RefCell::new(Outbox::new(counts.clone())),
            counts,
            acknowledged: Notify::new(),
        })
    }

    /// Ends when the queue has closed, and either all is acknowledged or the broker is away.
    pub async fn publish_all(self, mut queued: mpsc::Receiver<Message>) {
        let broker = &self.broker;
        let mut pause = MIN_PAUSE;
        let mut has_warned = false;
        while let Err(cause) = self.attempt(&mut queued).await {
            let was_connected = self.counts.connected.swap(false, Relaxed);
            self.counts.away.store(true, Relaxed);
            // A connection proves nothing until an event gets through.
            if self.outbox.borrow().has_delivered() {
                pause = MIN_PAUSE;
                has_warned = false;
            }
            if !has_warned {
                tracing::warn!(
                    "cannot publish to {broker} ({cause}); events wait while it is tried again"
                );
                has_warned = true;
            }
            let refused = self.outbox.borrow_mut().connection_ended();
            if let Some(topic) = refused {
                tracing::warn!(
                    "{broker} closes the connection at {topic}, whose events are dropped for \
                     {REFUSAL_HOLD:?}; check the broker's permissions and its size limit"
                );
            }
            if queued.is_closed() && !was_connected {
                return;
            }
            tokio::time::sleep(pause).await;
            pause = (2 * pause).min(MAX_PAUSE);
        }
    }

    async fn attempt(&self, queued: &mut mpsc::Receiver<Message>) -> Attempt {
        let (client, mut events) = AsyncClient::new(self.options.clone(), MAX_IN_FLIGHT);
        let mut network = NetworkOptions::new();
        network.set_tcp_nodelay(true);
        events.set_network_options(network);
        events.poll().await?;
        self.counts.connected.store(true, Relaxed);
        self.counts.away.store(false, Relaxed);
        let outcome = tokio::try_join!(self.send(&client, queued), self.listen(&mut events));
        // rumqttc reports a failure ahead of the packets that it read just before it.
        events.state.events.iter().for_each(|event| self.track(event));
        outcome.map(drop)
    }

    async fn send(&self, client: &AsyncClient, queued: &mut mpsc::Receiver<Message>) -> Attempt {
        // While this fills the window, no event is sent or blamed for a closed connection.
        self.publish_online(client, true).await?;
        let mut online_due = interval_at(Instant::now() + ONLINE_PERIOD, ONLINE_PERIOD);
        online_due.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            self.until(Outbox::has_room).await;
            tokio::select! {
                biased;
                _ = online_due.tick() => self.publish_online(client, true).await?,
                event = self.next_event(queued) => match event {
                    Some(event) => self.publish_event(client, event).await?,
                    None => break,
                },
            }
        }
        self.until(Outbox::is_idle).await;
        self.publish_online(client, false).await?;
        self.until(Outbox::is_idle).await;
        Ok(client.disconnect().await?)
    }

    async fn next_event(&self, queued: &mut mpsc::Receiver<Message>) -> Option<Message> {
        let resent = self.outbox.borrow_mut().next_to_resend();
        if resent.is_some() { resent } else { queued.recv().await }
    }

    async fn publish_event(&self, client: &AsyncClient, event: Message) -> Attempt {
        if self.outbox.borrow().is_refused(&event.topic) {
            self.counts.dropped.fetch_add(1, Relaxed);
            return Ok(());
        }
        self.outbox.borrow_mut().push(Some(event.clone()));
        Ok(client.publish(event.topic, QoS::AtLeastOnce, false, event.payload).await?)
    }

    async fn publish_online(&self, client: &AsyncClient, is_online: bool) -> Attempt {
        self.outbox.borrow_mut().push(None);
        let payload = is_online.to_string();
        Ok(client.publish(&self.online_topic, QoS::AtLeastOnce, true, payload).await?)
    }

    async fn until(&self, holds: fn(&Outbox) -> bool) {
        while !holds(&self.outbox.borrow()) {
            self.acknowledged.notified().await;
        }
    }

    async fn listen(&self, events: &mut EventLoop) -> Attempt {
        loop {
            match events.poll().await? {
                Event::Outgoing(Outgoing::Disconnect) => return Ok(()),
                event => self.track(&event),
            }
        }
    }

    fn track(&self, event: &Event) {
        let mut outbox = self.outbox.borrow_mut();
        match event {
            Event::Outgoing(Outgoing::Publish(packet_id)) => outbox.written(*packet_id),
            Event::Incoming(Packet::PubAck(acknowledgement)) => {
                let had_delivered = outbox.has_delivered();
                outbox.acknowledge(acknowledgement.pkid);
                if outbox.has_delivered() && !had_delivered {
                    tracing::info!("publishing to the MQTT broker at {}", self.broker);
                }
                self.acknowledged.notify_one();
            }
            _ => {}
        }
    }
}
