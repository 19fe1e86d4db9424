//! The transmitted samples that wait for their time, between the writing and the reading thread.
//!
//! A sample's place follows from its time, so the buffer holds the same span whatever the sizes of
//! the writes and the gaps between them.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use scatterbeam_dsp::{Sample, Samples, SamplesView};

use crate::Time;

const PAGE_SAMPLES: usize = 256;

pub struct TxBuffer {
    pages: Vec<Page>,
    /// The reader has no more use for samples before this time.
    read_until: AtomicU64,
    /// Samples before this time may have been overwritten unread.
    evicted_until: AtomicU64,
}

struct Page {
    /// The time after its last sample, or 0 if it has never been used.
    end: AtomicU64,
    /// The bits of each antenna's samples, row after row.
    samples: Box<[AtomicU64]>,
}

impl TxBuffer {
    /// Holds any `span` samples in a row.
    pub fn new(antennas: usize, span: usize) -> Self {
        let page = |_| Page {
            end: AtomicU64::new(0),
            samples: (0..antennas * PAGE_SAMPLES).map(|_| AtomicU64::new(0)).collect(),
        };
        Self {
            pages: (0..span.div_ceil(PAGE_SAMPLES) + 1).map(page).collect(),
            read_until: AtomicU64::new(0),
            evicted_until: AtomicU64::new(0),
        }
    }

    /// Stores samples from `time` on, and returns whether there was room for all. Unread samples
    /// make room only if they are from before `expired`.
    pub fn write(&self, time: Time, samples: SamplesView, expired: Time) -> bool {
        for (page, end, in_page, in_samples) in self.parts(time, samples.len()) {
            let old_end = page.end.load(Relaxed);
            if old_end != end {
                if old_end > self.read_until.load(Acquire) {
                    if old_end > expired {
                        return false;
                    }
                    self.evicted_until.fetch_max(old_end, Relaxed);
                    std::sync::atomic::fence(Release);
                }
                if in_page.len() < PAGE_SAMPLES {
                    page.samples.iter().for_each(|bits| bits.store(0, Relaxed));
                }
            }
            let rows = samples.window(in_samples).rows();
            for (stored, row) in page.samples.chunks_exact(PAGE_SAMPLES).zip(rows) {
                for (bits, sample) in stored[in_page.clone()].iter().zip(row) {
                    let [re, im] = [sample.re, sample.im].map(|part| u64::from(part.to_bits()));
                    bits.store(re | im << 32, Relaxed);
                }
            }
            page.end.store(end, Release);
        }
        true
    }

    /// Sets `samples` to what was written from `time` on, with silence where nothing was. Returns
    /// false if some had expired and been overwritten.
    pub fn read(&self, time: Time, samples: &mut Samples) -> bool {
        for (page, end, in_page, in_samples) in self.parts(time, samples.len()) {
            let is_written = page.end.load(Acquire) == end;
            for (stored, row) in page.samples.chunks_exact(PAGE_SAMPLES).zip(samples.rows_mut()) {
                for (bits, sample) in
                    stored[in_page.clone()].iter().zip(&mut row[in_samples.clone()])
                {
                    let bits = if is_written { bits.load(Relaxed) } else { 0 };
                    *sample = Sample::new(
                        f32::from_bits(bits as u32),
                        f32::from_bits((bits >> 32) as u32),
                    );
                }
            }
        }
        std::sync::atomic::fence(Acquire);
        self.read_until.store(time + samples.len() as Time, Release);
        self.evicted_until.load(Relaxed) <= time
    }

    /// Cuts `len` samples from `time` on into pages. Each part is a page, the time at which it
    /// ends, the range within it, and the range within the samples.
    fn parts(
        &self,
        time: Time,
        len: usize,
    ) -> impl Iterator<Item = (&Page, Time, Range<usize>, Range<usize>)> {
        let (page_len, end) = (PAGE_SAMPLES as Time, time + len as Time);
        let numbers = time / page_len..end.div_ceil(page_len);
        numbers.filter(move |_| len > 0).map(move |number| {
            let page = &self.pages[(number % self.pages.len() as Time) as usize];
            let (page_start, page_end) = (number * page_len, (number + 1) * page_len);
            let (from, to) = (time.max(page_start), end.min(page_end));
            let counted_from = |origin: Time| (from - origin) as usize..(to - origin) as usize;
            (page, page_end, counted_from(page_start), counted_from(time))
        })
    }
}
