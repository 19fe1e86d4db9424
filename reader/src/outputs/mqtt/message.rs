//! The topic and the payload of each event.

use std::time::SystemTime;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use scatterbeam_core::Event;
use serde::Serialize;

use crate::config::output::Mqtt;
use crate::outputs::Line;

/// What is escaped in a name, so that it is one level of a topic and never a wildcard.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

#[derive(Clone)]
pub struct Message {
    pub topic: String,
    pub payload: Vec<u8>,
}

pub struct Addressing {
    /// The levels that all of this reader's topics share.
    root: String,
    reader: String,
    kinds: Option<Vec<String>>,
}

/// A record with what it needs among those of other readers, whose radios' clocks all differ.
#[derive(Serialize)]
struct Payload<'a> {
    reader: &'a str,
    unix_s: f64,
    #[serde(flatten)]
    event: &'a Event,
}

impl Addressing {
    pub fn new(config: &Mqtt) -> Self {
        let level = utf8_percent_encode(&config.reader, ESCAPED);
        Self {
            root: format!("{}/{level}", config.topic.trim_end_matches('/')),
            reader: config.reader.clone(),
            kinds: config.kinds.clone(),
        }
    }

    pub fn online_topic(&self) -> String {
        format!("{}/online", self.root)
    }

    /// There is none for a kind that was not asked for.
    pub fn message(&self, event: &Event) -> Option<Message> {
        let Line { kind, tag, .. } = Line::new(event).ok()?;
        if self.kinds.as_ref().is_some_and(|kinds| !kinds.contains(&kind)) {
            return None;
        }
        let topic = match tag {
            Some(id) => format!("{}/tags/{}/{kind}", self.root, utf8_percent_encode(&id, ESCAPED)),
            None => format!("{}/{kind}", self.root),
        };
        let unix_s = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as f64 / 1e6;
        let payload = serde_json::to_vec(&Payload { reader: &self.reader, unix_s, event }).ok()?;
        Some(Message { topic, payload })
    }
}
