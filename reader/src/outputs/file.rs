//! `--events FILE`, as JSON lines or CSV, written from a thread of its own.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::Record;
use super::table::Table;
use crate::error::{Error, Result};
use crate::pipeline::Pace;

const QUEUE: usize = 16_384;

pub struct EventFile {
    path: PathBuf,
    queue: Sender<Record>,
    thread: JoinHandle<io::Result<()>>,
    pace: Pace,
    dropped: u64,
}

impl EventFile {
    /// In real time a slow disk loses records; in lock step it is waited for.
    ///
    /// What the file held stays until the first record comes, so a run that is refused loses nothing.
    pub fn open(path: &Path, pace: Pace) -> Result<Self> {
        let file = File::options().write(true).create(true).truncate(false).open(path).map_err(
            |error| {
                Error::input(format_args!("cannot write events to {}: {error}", path.display()))
            },
        )?;
        let is_csv = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("csv"));
        let write_all = if is_csv { write_csv } else { write_json_lines };
        let (queue, queued) = bounded(QUEUE);
        let write = move || {
            let Ok(first) = queued.recv() else { return Ok(()) };
            if file.metadata()?.is_file() {
                file.set_len(0)?;
            }
            write_all(first, &queued, file)
        };
        let thread =
            thread::Builder::new().name("events".into()).spawn(write).map_err(Error::failed)?;
        Ok(Self { path: path.into(), queue, thread, pace, dropped: 0 })
    }

    pub fn send(&mut self, record: Record) {
        let sent = match self.pace {
            Pace::RealTime => self.queue.try_send(record).is_ok(),
            Pace::LockStep => self.queue.send(record).is_ok(),
        };
        self.dropped += u64::from(!sent);
    }

    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// Waits until all is written, and says why if it was not.
    pub fn finish(self) -> std::result::Result<(), String> {
        drop(self.queue);
        let outcome =
            self.thread.join().unwrap_or_else(|_| Err(io::Error::other("the writer died")));
        outcome.map_err(|error| {
            format!("the events in {} are incomplete: {error}", self.path.display())
        })
    }
}

fn write_json_lines(first: Record, queued: &Receiver<Record>, file: File) -> io::Result<()> {
    let mut file = BufWriter::new(file);
    for record in std::iter::once(first).chain(queued) {
        serde_json::to_writer(&mut file, &record)?;
        file.write_all(b"\n")?;
        if queued.is_empty() {
            file.flush()?;
        }
    }
    file.flush()
}

fn write_csv(first: Record, queued: &Receiver<Record>, file: File) -> io::Result<()> {
    let mut table = Table::new(file)?;
    for record in std::iter::once(first).chain(queued) {
        table.write(&record)?;
        if queued.is_empty() {
            table.flush()?;
        }
    }
    table.flush()
}
