//! `--events FILE`, as JSON lines or CSV, written from a thread of its own.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};
use scatterbeam_core::{Error, Event, EventSink, Pace, Result};

use super::csv_table::CsvTable;

const QUEUE: usize = 16_384;

pub struct EventFile {
    path: PathBuf,
    /// Until it is closed.
    writer: Option<(Sender<Event>, JoinHandle<io::Result<()>>)>,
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
        Ok(Self { path: path.into(), writer: Some((queue, thread)), pace, dropped: 0 })
    }
}

impl EventSink for EventFile {
    fn send(&mut self, event: &Event) {
        let Some((queue, _)) = &self.writer else { return };
        let is_sent = if self.pace == Pace::LockStep {
            queue.send(event.clone()).is_ok()
        } else {
            queue.try_send(event.clone()).is_ok()
        };
        self.dropped += u64::from(!is_sent);
    }

    fn dropped(&self) -> u64 {
        self.dropped
    }

    /// Waits until all is written, and says why if it was not.
    fn close(&mut self) -> Result<()> {
        let Some((queue, thread)) = self.writer.take() else { return Ok(()) };
        drop(queue);
        let outcome = thread.join().unwrap_or_else(|_| Err(io::Error::other("the writer died")));
        outcome.map_err(|error| {
            Error::failed(format_args!(
                "the events in {} are incomplete: {error}",
                self.path.display()
            ))
        })
    }
}

fn write_json_lines(first: Event, queued: &Receiver<Event>, file: File) -> io::Result<()> {
    let mut file = BufWriter::new(file);
    for event in std::iter::once(first).chain(queued) {
        serde_json::to_writer(&mut file, &event)?;
        file.write_all(b"\n")?;
        if queued.is_empty() {
            file.flush()?;
        }
    }
    file.flush()
}

fn write_csv(first: Event, queued: &Receiver<Event>, file: File) -> io::Result<()> {
    let mut table = CsvTable::new(file)?;
    for event in std::iter::once(first).chain(queued) {
        table.write(&event)?;
        if queued.is_empty() {
            table.flush()?;
        }
    }
    table.flush()
}
