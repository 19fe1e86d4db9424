//! Where events go when they leave the reader.

mod file;
mod record;

use std::path::Path;

use scatterbeam_hal::RadioInfo;

pub use record::{Entry, Record};

use self::file::EventFile;
use crate::error::Result;
use crate::pipeline::Pace;

/// Every destination of a run's events.
pub struct Outputs {
    file: Option<EventFile>,
}

impl Outputs {
    pub fn open(radio: &RadioInfo, events: Option<&Path>, pace: Pace) -> Result<Self> {
        let mut outputs =
            Self { file: events.map(|path| EventFile::create(path, pace)).transpose()? };
        outputs.send(|| Record::start(radio));
        Ok(outputs)
    }

    /// Builds the record only if there is somewhere for it to go.
    pub fn send(&mut self, record: impl FnOnce() -> Record) {
        if let Some(file) = &mut self.file {
            file.send(record());
        }
    }

    /// The records that a destination was too slow for.
    pub fn dropped(&self) -> u64 {
        self.file.as_ref().map_or(0, EventFile::dropped)
    }

    /// Waits until all is written, and returns what went wrong.
    pub fn finish(self) -> Vec<String> {
        self.file.and_then(|file| file.finish().err()).into_iter().collect()
    }
}
