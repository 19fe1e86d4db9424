//! The log on standard error. Whoever logs only queues a line.

use std::io::{self, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};

/// Repeated warnings are rare by design, so this is hours of them.
const QUEUED_LINES: usize = 1024;
/// How long the program waits for a standard error that takes nothing, before it goes on without.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

static QUEUE: OnceLock<Sender<Item>> = OnceLock::new();
static DROPPED_LINES: AtomicU64 = AtomicU64::new(0);

enum Item {
    Line(Vec<u8>),
    /// Is dropped once all before it is written.
    Flush(#[expect(dead_code, reason = "dropping it is the answer")] Sender<()>),
}

struct QueuedWriter;

impl Write for QueuedWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let Some(queue) = QUEUE.get() else { return io::stderr().write(line) };
        let is_dropped = queue.try_send(Item::Line(line.to_vec())).is_err();
        DROPPED_LINES.fetch_add(is_dropped.into(), Relaxed);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn start_log() {
    let (queue, queued) = bounded(QUEUED_LINES);
    if thread::Builder::new().name("log".into()).spawn(move || write_all(&queued)).is_ok() {
        let _ = QUEUE.set(queue);
    }
    tracing_subscriber::fmt()
        .with_writer(|| QueuedWriter)
        .with_target(false)
        .without_time()
        .log_internal_errors(false)
        .init();
}

/// Waits until all that was logged is written, so that what is printed next comes after it.
pub fn flush_log() {
    let (flush, flushed) = bounded(0);
    let sent = QUEUE.get().map(|queue| queue.send_timeout(Item::Flush(flush), FLUSH_TIMEOUT));
    if matches!(sent, Some(Ok(()))) {
        let _ = flushed.recv_timeout(FLUSH_TIMEOUT);
    }
}

/// With standard error gone there is nobody to tell of that.
fn write_all(queued: &Receiver<Item>) {
    for item in queued {
        if let Item::Line(line) = &item {
            let _ = io::stderr().write_all(line);
        }
        let dropped = DROPPED_LINES.swap(0, Relaxed);
        if dropped > 0 {
            let _ = writeln!(io::stderr(), "{dropped} lines of the log were dropped");
        }
    }
}
