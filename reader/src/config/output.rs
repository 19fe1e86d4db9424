//! `[output]` and `[console]`
//!
//! Neither holds a secret, because a config is downloaded, and is stored in every recording.

use std::net::SocketAddr;
use std::path::PathBuf;

use scatterbeam_core::params::{Problem, within};
use serde::{Deserialize, Serialize};

use super::Config;

const MQTT_PORT: u16 = 1883;
const MAX_NAME_BYTES: usize = 128;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Output {
    pub mqtt: Option<Mqtt>,
}

/// `[output.mqtt]`
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mqtt {
    /// `HOST` or `HOST:PORT`.
    pub broker: String,
    /// The levels that every topic begins with.
    pub topic: String,
    /// This reader's name among those that share the broker.
    pub reader: String,
    pub username: Option<String>,
    /// The kinds of event to publish. Left out, all.
    pub kinds: Option<Vec<String>>,
    /// How many events may wait for a broker that is slow or away.
    pub queue: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Console {
    /// The one folder in which the console makes recordings.
    pub recordings: PathBuf,
    /// Names, beside `localhost`, by which browsers may reach it.
    pub hosts: Vec<String>,
}

impl Default for Mqtt {
    fn default() -> Self {
        Self {
            broker: String::new(),
            topic: "scatterbeam".into(),
            reader: "reader".into(),
            username: None,
            kinds: None,
            queue: 16_384,
        }
    }
}

impl Default for Console {
    fn default() -> Self {
        Self { recordings: "recordings".into(), hosts: Vec::new() }
    }
}

impl Mqtt {
    /// The broker's host and port.
    pub fn address(&self) -> Result<(String, u16), Problem> {
        let broker = self.broker.strip_prefix("mqtt://").unwrap_or(&self.broker);
        if let Ok(SocketAddr::V6(address)) = broker.parse() {
            return Ok((format!("[{}]", address.ip()), address.port()));
        }
        let (host, port) = broker
            .split_once(':')
            .map_or((broker, Some(MQTT_PORT)), |(host, port)| (host, port.parse().ok()));
        // The value is not repeated, in case a password was typed into it.
        let advice = "give HOST or HOST:PORT, such as \"localhost:1883\", with no user name; \
                      TLS is not built in";
        port.filter(|&port| port != 0 && is_host_name(host))
            .map(|port| (host.into(), port))
            .ok_or_else(|| Problem::new("output.mqtt.broker", advice))
    }

    fn check(&self) -> Result<(), Problem> {
        self.address()?;
        for (key, text) in [("topic", &self.topic), ("reader", &self.reader)] {
            if !(1..=MAX_NAME_BYTES).contains(&text.len()) {
                let message = format!("give 1 to {MAX_NAME_BYTES} bytes");
                return Err(Problem::new(format!("output.mqtt.{key}"), message));
            }
        }
        let is_reserved = |c: char| c.is_control() || "+#$".contains(c);
        if self.topic.contains(is_reserved) {
            let message = "MQTT reserves +, #, $ and control characters; leave them out";
            return Err(Problem::new("output.mqtt.topic", message));
        }
        within("output.mqtt.queue", self.queue, 1..=1_000_000)
    }
}

fn is_host_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
}

impl Config {
    pub(super) fn check_output(&self) -> Result<(), Problem> {
        if let Some(host) = self.console.hosts.iter().find(|host| !is_host_name(host)) {
            let message = format!("{host:?} is not a host name; leave out the scheme and the port");
            return Err(Problem::new("console.hosts", message));
        }
        self.output.mqtt.as_ref().map_or(Ok(()), Mqtt::check)
    }
}
