//! Records from a thread of its own, so that a slow or full disk never stalls the radio.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};
use scatterbeam_dsp::{Samples, Window};
use serde::Serialize;
use serde_json::{Map, Value};

use super::FileError;
use super::writer::Writer;
use crate::{RadioInfo, Time};

const PACKET_SAMPLES: usize = 8192;
/// How far the disk may fall behind before samples are dropped.
const BUFFER_BYTES: usize = 32 << 20;
const QUEUED_ITEMS: usize = 8192;

/// How to record.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Whether an existing recording of the same name may be replaced.
    pub overwrite: bool,
    /// Whether to wait for the disk rather than drop samples. Only a stepped radio can afford it.
    pub wait_for_disk: bool,
    /// The version to declare for the `scatterbeam` extension, which holds the notes and fields.
    pub extension_version: String,
    /// Global fields of that extension, without its prefix.
    pub fields: Map<String, Value>,
}

/// How a recording went.
#[derive(Debug)]
#[non_exhaustive]
pub struct Report {
    /// The samples of each channel on disk.
    pub samples: u64,
    /// The samples of each channel that the disk was too slow for. They show as gaps.
    pub dropped_samples: u64,
    /// The notes that it was too slow for.
    pub dropped_notes: u64,
    /// Why it ended early, if it did. What was written until then still opens.
    pub failure: Option<FileError>,
}

#[derive(Default)]
struct Dropped {
    samples: AtomicU64,
    notes: AtomicU64,
}

/// The owner's end of a recording under way.
pub struct Recorder {
    path: PathBuf,
    thread: JoinHandle<(u64, std::io::Result<()>)>,
    dropped: Arc<Dropped>,
}

/// The sample path's end: it neither allocates nor blocks. Dropping it ends the recording.
pub struct Tap<N> {
    free: Receiver<Samples>,
    queue: Sender<Item<N>>,
    wait_for_disk: bool,
    filling: Option<(Time, Samples)>,
    position: u64,
    dropped: Arc<Dropped>,
}

enum Item<N> {
    Samples(Time, Samples),
    Note(u64, N),
}

impl Recorder {
    /// Creates `path.sigmf-meta` and `path.sigmf-data` for what this radio receives.
    pub fn create<N: Serialize + Send + 'static>(
        path: &Path,
        radio: &RadioInfo,
        options: &Options,
    ) -> Result<(Self, Tap<N>), FileError> {
        let mut writer = Writer::create(path, radio, options)?;
        let packets = BUFFER_BYTES / (8 * PACKET_SAMPLES * radio.rx_antennas);
        let (spent, free) = bounded(packets);
        (0..packets)
            .for_each(|_| drop(spent.try_send(Samples::new(radio.rx_antennas, PACKET_SAMPLES))));
        let (queue, queued) = bounded::<Item<N>>(QUEUED_ITEMS + packets);
        let write = move || {
            let outcome = queued.iter().try_for_each(|item| match item {
                Item::Note(position, note) => writer.note(position, &note),
                Item::Samples(time, samples) => {
                    writer.samples(time, samples.all()).map(|()| drop(spent.try_send(samples)))
                }
            });
            (writer.written(), outcome.and_then(|()| writer.finish()))
        };
        let thread = thread::Builder::new()
            .name("recorder".into())
            .spawn(write)
            .map_err(|error| FileError::new(path, error))?;
        let dropped = Arc::<Dropped>::default();
        let tap = Tap {
            free,
            queue,
            wait_for_disk: options.wait_for_disk,
            filling: None,
            position: 0,
            dropped: dropped.clone(),
        };
        Ok((Self { path: path.into(), thread, dropped }, tap))
    }

    /// Whether writing has ended, because the tap was dropped or because the disk failed.
    pub fn has_ended(&self) -> bool {
        self.thread.is_finished()
    }

    /// Waits for writing to end. Drop the tap first.
    pub fn finish(self) -> Report {
        let (samples, outcome) = self
            .thread
            .join()
            .unwrap_or_else(|_| (0, Err(std::io::Error::other("the writer died"))));
        Report {
            samples,
            dropped_samples: self.dropped.samples.load(Ordering::Relaxed),
            dropped_notes: self.dropped.notes.load(Ordering::Relaxed),
            failure: outcome.err().map(|error| FileError::new(&self.path, error)),
        }
    }
}

impl<N> Tap<N> {
    /// Records a note before the next samples.
    pub fn note(&mut self, note: N) {
        let item = Item::Note(self.position, note);
        // Notes leave room in the queue for every packet of samples.
        let sent = (self.wait_for_disk || self.queue.len() < QUEUED_ITEMS)
            && self.queue.send(item).is_ok();
        self.dropped.notes.fetch_add(u64::from(!sent), Ordering::Relaxed);
    }

    /// Records samples whose first was taken at `time`.
    pub fn samples(&mut self, mut time: Time, mut samples: Window) {
        while !samples.is_empty() {
            let continues = |(start, packet): &(Time, Samples)| {
                start + packet.len() as Time == time && packet.len() < PACKET_SAMPLES
            };
            if !self.filling.as_ref().is_some_and(continues) {
                self.flush();
                let packet = if self.wait_for_disk {
                    self.free.recv().ok()
                } else {
                    self.free.try_recv().ok()
                };
                self.filling = packet.map(|mut packet| {
                    packet.set_len(0);
                    (time, packet)
                });
            }
            let Some((_, packet)) = &mut self.filling else {
                self.dropped.samples.fetch_add(samples.len() as u64, Ordering::Relaxed);
                return;
            };
            let len = samples.len().min(PACKET_SAMPLES - packet.len());
            packet.extend(samples.window(0..len));
            self.position += len as u64;
            (time, samples) = (time + len as Time, samples.window(len..samples.len()));
        }
    }

    fn flush(&mut self) {
        if let Some((time, packet)) = self.filling.take() {
            // If the writer has gone, its failure is in the report.
            let _ = self.queue.send(Item::Samples(time, packet));
        }
    }
}

impl<N> Drop for Tap<N> {
    fn drop(&mut self) {
        self.flush();
    }
}
