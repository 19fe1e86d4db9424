//! Seeded Monte Carlo studies, built from the reader's own signal processing.

pub mod compare;
mod figure;
mod folder;
pub mod impairments;
mod monte_carlo;
pub mod paper;
mod plot;
mod trial;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub use folder::Folder;
pub use monte_carlo::Sampling;

/// A bar on standard error, which shows only on a terminal and leaves nothing behind.
fn progress_bar(steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:40} {percent:>3}%  {msg}");
    ProgressBar::new(steps as u64)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear)
}
