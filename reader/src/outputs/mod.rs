//! Where events go when they leave the reader.

mod file;
mod line;
mod mqtt;
mod record;
mod table;

use std::path::Path;

use scatterbeam_hal::RadioInfo;

pub use line::Line;
pub use mqtt::MqttStatus;
pub use record::{Entry, Record};

use self::file::EventFile;
use self::mqtt::Publisher;
use crate::config::output::Output;
use crate::console::Feed;
use crate::error::Result;
use crate::pipeline::Pace;

/// Every destination of a run's events.
pub struct Outputs {
    file: Option<EventFile>,
    mqtt: Option<Publisher>,
    console: Option<Feed>,
}

impl Outputs {
    /// The file of `events`, if there is one, and all that `output` names.
    pub fn open(events: Option<&Path>, pace: Pace, output: &Output) -> Result<Self> {
        Ok(Self {
            file: events.map(|path| EventFile::open(path, pace)).transpose()?,
            mqtt: output.mqtt.as_ref().map(|mqtt| Publisher::start(mqtt, pace)).transpose()?,
            console: None,
        })
    }

    /// Sends the first record, which replaces what the file held.
    pub fn begin(&mut self, radio: &RadioInfo) {
        self.send(|| Record::start(radio));
    }

    pub fn add_console(&mut self, feed: Feed) {
        self.console = Some(feed);
    }

    /// Builds the record only if there is somewhere for it to go.
    pub fn send(&mut self, record: impl FnOnce() -> Record) {
        let console = self.console.as_ref().filter(|feed| feed.is_wanted());
        if self.file.is_none() && self.mqtt.is_none() && console.is_none() {
            return;
        }
        let record = record();
        if let Some(feed) = console {
            feed.send(record.clone());
        }
        if let Some(mqtt) = &self.mqtt {
            mqtt.send(&record);
        }
        if let Some(file) = &mut self.file {
            file.send(record);
        }
    }

    /// The records that the file or the broker was too slow for.
    pub fn dropped(&self) -> u64 {
        self.file.as_ref().map_or(0, EventFile::dropped)
            + self.mqtt_status().map_or(0, |status| status.dropped)
    }

    pub fn mqtt_status(&self) -> Option<MqttStatus> {
        self.mqtt.as_ref().map(Publisher::status)
    }

    /// Gives the broker a moment to take what waits for it. The rest then counts as dropped.
    pub fn leave_broker(&mut self) {
        if let Some(mqtt) = &mut self.mqtt {
            mqtt.close();
        }
    }

    /// Waits until all is written, and returns what went wrong.
    pub fn finish(self) -> Vec<String> {
        self.file.and_then(|file| file.finish().err()).into_iter().collect()
    }
}
