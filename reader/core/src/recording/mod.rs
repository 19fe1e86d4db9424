//! Recordings of a run: SigMF, with the config and every [`TxRecord`] in the `scatterbeam` extension.

mod replay;

use std::path::{Path, PathBuf};

use scatterbeam_hal::RadioInfo;
use scatterbeam_hal::sigmf::{Options, Recorder, Tap, file_of};

pub use replay::RecordedRun;

use crate::error::{Error, Result};
use crate::messages::TxRecord;
use crate::pace::Pace;
use crate::summary::RecordingSummary;

/// The version of the extension. A replay reads every version with the same first number.
const VERSION: &str = "1.1.0";

pub struct Recording {
    pub(crate) path: PathBuf,
    recorder: Recorder,
    /// Until the receive stage is given it.
    pub(crate) tap: Option<Tap<TxRecord>>,
    has_warned: bool,
}

impl Recording {
    /// Creates the files. The recording runs for as long as the receive stage holds the tap.
    pub fn start(
        path: &Path,
        config_toml: String,
        radio: &RadioInfo,
        pace: Pace,
        overwrite: bool,
    ) -> Result<Self> {
        let mut options = Options::default();
        options.overwrite = overwrite;
        options.wait_for_disk = pace == Pace::LockStep;
        options.extension_version = VERSION.into();
        options.fields.insert("version".into(), VERSION.into());
        options.fields.insert("config".into(), config_toml.into());
        options.fields.insert("radio".into(), serde_json::to_value(radio).map_err(Error::failed)?);
        let (recorder, tap) = Recorder::create(path, radio, &options)
            .map_err(|error| Error::input(format_args!("cannot record to {error}")))?;
        Ok(Self { path: path.into(), recorder, tap: Some(tap), has_warned: false })
    }

    /// Whether the disk has failed.
    pub(crate) fn has_failed(&self) -> bool {
        self.recorder.has_ended()
    }

    /// Warns at once if the disk has failed.
    pub(crate) fn watch(&mut self) {
        if self.has_failed() && !self.has_warned {
            self.has_warned = true;
            tracing::warn!(
                "the recording has stopped, because the disk is full or has failed; the reader goes on"
            );
        }
    }

    /// Removes the files of a recording whose run never began. The tap must have been dropped.
    pub(crate) fn discard(self) {
        drop(self.tap);
        self.recorder.finish();
        for ending in ["sigmf-meta", "sigmf-data"] {
            let _ = std::fs::remove_file(file_of(&self.path, ending));
        }
    }

    /// Waits until all is written. The tap must have been dropped, or be about to be.
    pub fn finish(self) -> RecordingSummary {
        drop(self.tap);
        let report = self.recorder.finish();
        if report.failure.is_none() && report.dropped_samples + report.dropped_notes > 0 {
            tracing::warn!(
                "the disk was too slow, and the recording lacks {} samples; use a faster one",
                report.dropped_samples
            );
        }
        RecordingSummary {
            path: self.path.display().to_string(),
            samples: report.samples,
            dropped_samples: report.dropped_samples,
            failure: report.failure.map(|error| {
                format!("the recording ended early, though what was written opens: {error}")
            }),
        }
    }
}
