//! The table that is redrawn while the reader runs.

use std::io::IsTerminal;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use scatterbeam_core::{Handle, Status, Summary};

use super::table::render;

const REFRESH_PERIOD: Duration = Duration::from_millis(250);

/// Shows frame counts since the start, and everything else over the last second, until it is dropped.
pub struct LiveTable {
    running: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl LiveTable {
    /// There is none unless standard error is a terminal.
    pub fn start(handle: Handle) -> Option<Self> {
        let style = ProgressStyle::with_template("{msg}")
            .ok()
            .filter(|_| std::io::stderr().is_terminal())?;
        let (running, ended) = mpsc::channel();
        let draw = move || {
            let display = ProgressBar::no_length().with_style(style);
            while ended.recv_timeout(REFRESH_PERIOD) == Err(RecvTimeoutError::Timeout) {
                display.set_message(render(&recent(&handle.status()), None) + "\nCtrl-C stops.");
            }
            display.finish_and_clear();
        };
        let thread = thread::Builder::new().name("table".into()).spawn(draw).ok()?;
        Some(Self { running: Some((running, thread)) })
    }
}

impl Drop for LiveTable {
    fn drop(&mut self) {
        if let Some((running, thread)) = self.running.take() {
            drop(running);
            let _ = thread.join();
        }
    }
}

fn recent(status: &Status) -> Summary {
    let mut summary = status.summary.clone();
    for (row, tag) in summary.tags.iter_mut().zip(&status.tags) {
        let mut recent = tag.recent.clone();
        recent.frames_ok = row.frames_ok;
        recent.frames_bad = row.frames_bad;
        *row = recent;
    }
    summary
}
