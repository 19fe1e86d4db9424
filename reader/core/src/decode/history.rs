//! The samples that may still be needed.

use std::ops::Range;

use scatterbeam_dsp::{Samples, SamplesView};
use scatterbeam_hal::Time;

/// The latest samples of an unbroken stretch. Times count from the stretch's first sample.
pub struct History {
    samples: Samples,
    sample_rate_hz: f64,
    /// The time in the recording of the stretch's first sample.
    origin: Time,
    dropped: u64,
}

impl History {
    pub fn new(antennas: usize, sample_rate_hz: f64, origin: Time) -> Self {
        Self { samples: Samples::new(antennas, 0), sample_rate_hz, origin, dropped: 0 }
    }

    /// The time in the recording at which the next sample is due.
    pub fn end(&self) -> Time {
        self.origin + self.dropped + self.samples.len() as u64
    }

    pub fn end_s(&self) -> f64 {
        (self.end() - self.origin) as f64 / self.sample_rate_hz
    }

    /// A time of this stretch as a time in the recording.
    pub fn in_recording_s(&self, time_s: f64) -> f64 {
        self.origin as f64 / self.sample_rate_hz + time_s
    }

    pub fn extend(&mut self, samples: SamplesView) {
        let len = self.samples.len() + samples.len();
        if len > self.samples.capacity() {
            let mut larger = Samples::new(samples.row_count(), len + len / 2);
            larger.set_len(0);
            larger.extend(self.samples.all());
            self.samples = larger;
        }
        self.samples.extend(samples);
    }

    pub fn forget_before(&mut self, time_s: f64) {
        let count = self.index(time_s);
        if count > 0 {
            self.samples.discard(count);
            self.dropped += count as u64;
        }
    }

    /// What is kept of `span_s`, and the time at which its first sample begins.
    pub fn window(&self, span_s: Range<f64>) -> (SamplesView<'_>, f64) {
        let first = self.index(span_s.start);
        let start_s = ((self.dropped + first as u64) as f64 - 0.5) / self.sample_rate_hz;
        (self.samples.window(first..self.index(span_s.end).max(first)), start_s)
    }

    fn index(&self, time_s: f64) -> usize {
        let index = (time_s * self.sample_rate_hz).round() as u64;
        index.saturating_sub(self.dropped).min(self.samples.len() as u64) as usize
    }
}
