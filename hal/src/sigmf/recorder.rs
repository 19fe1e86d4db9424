//! Records from a thread of its own, so that a slow or full disk never stalls the radio.

use std::path::{Path, PathBuf};
use std::sync::atomic::{self, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rtrb::{Consumer, Producer, RingBuffer};
use scatterbeam_dsp::{Samples, SamplesView};
use serde::Serialize;

use super::writer::Writer;
use super::{FileError, Options};
use crate::{RadioInfo, Time};

const PACKET_SAMPLES: usize = 8192;
/// How far the disk may fall behind before samples are dropped.
const BUFFER_BYTES: usize = 32 << 20;
const QUEUED_ITEMS: usize = 8192;
/// The writer polls, because waking it would take a lock. The buffer lasts 16 of these even at
/// 61.44 MS/s on four antennas.
const POLL_PERIOD: Duration = Duration::from_millis(1);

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

/// The sample path's end. It never allocates or locks, and waits only if told to
/// [wait for the disk](Options::wait_for_disk). Dropping it ends the recording.
pub struct Tap<N> {
    /// Never locked: the mutex only keeps a tap `Sync`, which the rings are not.
    rings: Mutex<Rings<N>>,
    wait_for_disk: bool,
    filling: Option<(Time, Samples)>,
    position: u64,
    dropped: Arc<Dropped>,
}

struct Rings<N> {
    free: Consumer<Samples>,
    queue: Producer<Item<N>>,
    /// The slots of the queue that notes must leave, so that every packet of samples has one.
    packets: usize,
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
        let (mut spent, free) = RingBuffer::new(packets);
        for _ in 0..packets {
            let _ = spent.push(Samples::new(radio.rx_antennas, PACKET_SAMPLES));
        }
        let (queue, mut queued) = RingBuffer::<Item<N>>::new(QUEUED_ITEMS + packets);
        let write = move || {
            let mut items = std::iter::from_fn(|| wait_for_next(&mut queued));
            let outcome = items.try_for_each(|item| match item {
                Item::Note(position, note) => writer.note(position, &note),
                Item::Samples(time, samples) => {
                    writer.samples(time, samples.all()).map(|()| drop(spent.push(samples)))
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
            rings: Mutex::new(Rings { free, queue, packets }),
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
        let may_wait = self.wait_for_disk;
        let Rings { queue, packets, .. } = self.rings();
        while may_wait && queue.slots() <= *packets && !queue.is_abandoned() {
            thread::sleep(POLL_PERIOD);
        }
        let has_room = queue.slots() > *packets && !queue.is_abandoned();
        let sent = if has_room { queue.push(item).is_ok() } else { false };
        self.dropped.notes.fetch_add(u64::from(!sent), Ordering::Relaxed);
    }

    /// Records samples whose first was taken at `time`.
    pub fn samples(&mut self, mut time: Time, mut samples: SamplesView) {
        while !samples.is_empty() {
            let continues = |(start, packet): &(Time, Samples)| {
                start + packet.len() as Time == time && packet.len() < PACKET_SAMPLES
            };
            if !self.filling.as_ref().is_some_and(continues) {
                self.flush();
                let packet = if self.wait_for_disk {
                    wait_for_next(&mut self.rings().free)
                } else {
                    self.rings().free.pop().ok()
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
            let _ = self.rings().queue.push(Item::Samples(time, packet));
        }
    }

    fn rings(&mut self) -> &mut Rings<N> {
        self.rings.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The next item of a ring, or none if it is empty and its producer has gone.
fn wait_for_next<T>(ring: &mut Consumer<T>) -> Option<T> {
    while ring.is_empty() && !ring.is_abandoned() {
        thread::sleep(POLL_PERIOD);
    }
    // `is_abandoned` does not by itself make the producer's last items visible.
    atomic::fence(Ordering::Acquire);
    ring.pop().ok()
}

impl<N> Drop for Tap<N> {
    fn drop(&mut self) {
        self.flush();
    }
}
