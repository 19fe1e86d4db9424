//! Writes a recording so that it opens whenever the process dies.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};

use scatterbeam_dsp::SamplesView;
use serde::Serialize;
use serde::de::IgnoredAny;

use super::meta_file::MetaFile;
use super::notes::{Annotation, JOURNAL};
use super::{Capture, Extension, FileError, Meta, Options, file_of};
use crate::{RadioInfo, Time};

const SIGMF_VERSION: &str = "1.2.0";

pub struct Writer {
    recording: PathBuf,
    meta: MetaFile,
    frequency_hz: f64,
    data: File,
    journal: BufWriter<File>,
    written: u64,
    /// The time that would follow on from the last sample.
    next: Option<Time>,
    bytes: Vec<u8>,
}

impl Writer {
    pub fn create(
        recording: &Path,
        radio: &RadioInfo,
        options: &Options,
    ) -> Result<Self, FileError> {
        let paths = ["sigmf-meta", "sigmf-data", JOURNAL].map(|ending| file_of(recording, ending));
        if let Some(taken) = paths.iter().find(|path| path.exists() && !options.overwrite) {
            return Err(FileError::new(
                taken,
                "it exists already; choose another name, or ask to overwrite it",
            ));
        }
        let create = |path: &Path| {
            let mut how = File::options();
            how.write(true).create(true).truncate(true).create_new(!options.overwrite);
            how.open(path).map_err(|error| FileError::new(path, error))
        };
        let mut meta = Meta::default();
        meta.global.datatype = "cf32_le".into();
        meta.global.sample_rate_hz = Some(radio.sample_rate_hz);
        meta.global.channels = Some(radio.rx_antennas);
        let version = options.extension_version.clone();
        meta.global.extensions.push(Extension {
            name: "scatterbeam".into(),
            version,
            optional: true,
        });
        let core = [
            ("core:version", SIGMF_VERSION),
            ("core:recorder", "scatterbeam"),
            ("core:hw", &radio.name),
        ];
        meta.global.other.extend(core.map(|(key, value)| (key.into(), value.into())));
        meta.global.other.extend(
            options.fields.iter().map(|(key, value)| (format!("scatterbeam:{key}"), value.clone())),
        );
        Ok(Self {
            recording: recording.into(),
            frequency_hz: radio.frequency_hz,
            data: create(&paths[1])?,
            journal: BufWriter::new(create(&paths[2])?),
            meta: MetaFile::create(recording, meta)
                .map_err(|error| FileError::new(&paths[0], error))?,
            written: 0,
            next: None,
            bytes: Vec::new(),
        })
    }

    /// The samples of each channel on disk.
    pub fn written(&self) -> u64 {
        self.written
    }

    pub fn note(&mut self, position: u64, note: &impl Serialize) -> io::Result<()> {
        serde_json::to_writer(&mut self.journal, &Annotation { position, note: Some(note) })?;
        self.journal.write_all(b"\n")
    }

    /// Appends samples, after whatever explains them: the notes so far, and a capture for a gap.
    pub fn samples(&mut self, time: Time, samples: SamplesView) -> io::Result<()> {
        if self.next != Some(time) {
            self.meta.add_capture(Capture {
                sample_start: self.written,
                global_index: Some(time),
                frequency_hz: Some(self.frequency_hz),
                header_bytes: None,
            })?;
        }
        self.next = Some(time + samples.len() as Time);
        self.journal.flush()?;
        let frame_bytes = 8 * samples.row_count();
        self.bytes.resize(frame_bytes * samples.len(), 0);
        for (channel, row) in samples.rows().enumerate() {
            for (frame, sample) in self.bytes.chunks_exact_mut(frame_bytes).zip(row) {
                frame[8 * channel..][..8]
                    .copy_from_slice([sample.re, sample.im].map(f32::to_le_bytes).as_flattened());
            }
        }
        self.data.write_all(&self.bytes)?;
        self.written += samples.len() as u64;
        Ok(())
    }

    /// Moves the notes that have samples after them from the journal into the metadata.
    pub fn finish(mut self) -> io::Result<()> {
        self.journal.flush()?;
        let journal = file_of(&self.recording, JOURNAL);
        let has_samples = |line: &String| {
            serde_json::from_str::<Annotation<IgnoredAny>>(line)
                .is_ok_and(|note| note.position < self.written)
        };
        let lines = BufReader::new(File::open(&journal)?).lines();
        self.meta.finish(lines.filter(|line| line.as_ref().map_or(true, has_samples)))?;
        fs::remove_file(journal)
    }
}
