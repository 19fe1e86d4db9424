//! What really happened, for scoring a reader and for nothing else.
//!
//! No channel and no payload can be read out: there are only totals, and a verdict on a payload
//! that the reader has already decoded.

use std::hash::{DefaultHasher, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Scene;
use super::violation::{Violation, ViolationLog};

/// How many of a tag's latest payloads can still be judged.
const REMEMBERED: u64 = 8192;

/// One tag's totals over the blocks in which it was in the room.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TagTruth {
    /// Those blocks.
    pub blocks: u64,
    /// The blocks in which it harvested less than it consumes.
    pub starved_blocks: u64,
    /// The sum of the blocks' mean harvests.
    pub harvest_sum_w: f64,
    /// The same for the power that reached it.
    pub incident_sum_w: f64,
}

/// What a tag gets over a stretch of samples.
#[derive(Clone, Copy)]
pub(super) struct Harvest {
    pub incident_w: f64,
    pub harvest_w: f64,
}

#[derive(Clone, Debug, Default)]
struct Totals {
    tags: Vec<TagTruth>,
    floor_w: f64,
    clipped_samples: u64,
}

/// The scorer's end of a simulation. It may be read from any thread while the simulation runs.
pub struct Truth {
    ids: Vec<String>,
    totals: triple_buffer::Output<Totals>,
    /// For each tag, its log and the count of payloads already passed over.
    logs: Vec<(SentLog, u64)>,
    violations: Option<ViolationLog>,
}

impl Truth {
    /// The totals of the tag with this id, if there is one.
    pub fn tag(&mut self, id: &str) -> Option<TagTruth> {
        let index = self.index(id)?;
        Some(self.totals.read().tags[index])
    }

    /// Whether the tag with this id sent `payload`. Ask in the order in which they were received.
    pub fn was_sent(&mut self, id: &str, payload: &[u8]) -> bool {
        let Some(index) = self.index(id) else { return false };
        let (SentLog(ring), passed) = &mut self.logs[index];
        let (count, wanted) = (ring.count.load(Ordering::Acquire), digest(payload));
        let mut candidates = count.saturating_sub(REMEMBERED).max(*passed)..count;
        let found = candidates.find(|&number| ring.slot(number).load(Ordering::Relaxed) == wanted);
        found.inspect(|number| *passed = number + 1).is_some()
    }

    /// The noise and the converters' rounding error together, in one block-link symbol.
    pub fn floor_w(&mut self) -> f64 {
        self.totals.read().floor_w
    }

    /// How many received samples were clipped.
    pub fn clipped_samples(&mut self) -> u64 {
        self.totals.read().clipped_samples
    }

    /// The Gen2 limits that the reader has broken, and how often. `None` if nobody checks: without
    /// Gen2 tags, or without [`check_timing`](super::Impairments::check_timing).
    pub fn violations(&self) -> Option<Vec<(Violation, u64)>> {
        self.violations.as_ref().map(ViolationLog::counts)
    }

    fn index(&self, id: &str) -> Option<usize> {
        self.ids.iter().position(|known| known == id)
    }
}

/// Where a tag writes down what it sends, and what the reader does wrong.
pub(super) struct Logs {
    pub sent: SentLog,
    pub violations: ViolationLog,
}

/// The digests of what one tag has sent.
#[derive(Clone)]
pub(super) struct SentLog(Arc<Ring>);

struct Ring {
    digests: Box<[AtomicU64]>,
    count: AtomicU64,
}

impl Ring {
    fn slot(&self, number: u64) -> &AtomicU64 {
        &self.digests[(number % REMEMBERED) as usize]
    }
}

impl SentLog {
    fn new() -> Self {
        Self(Arc::new(Ring {
            digests: (0..REMEMBERED).map(|_| AtomicU64::new(0)).collect(),
            count: AtomicU64::new(0),
        }))
    }

    pub fn add(&self, payload: &[u8]) {
        let count = self.0.count.load(Ordering::Relaxed);
        self.0.slot(count).store(digest(payload), Ordering::Relaxed);
        self.0.count.store(count + 1, Ordering::Release);
    }
}

fn digest(payload: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(payload);
    hasher.finish()
}

/// The simulation's end of a [`Truth`].
pub(super) struct TruthRecorder {
    totals: Totals,
    published: triple_buffer::Input<Totals>,
    open: Vec<OpenBlock>,
    logs: Vec<SentLog>,
    violations: ViolationLog,
    has_begun: bool,
}

/// One tag's part of the block under way.
struct OpenBlock {
    consumption_w: f64,
    harvest_sum_w: f64,
    incident_sum_w: f64,
    samples: usize,
}

impl TruthRecorder {
    pub fn new(scene: &Scene) -> (Self, Truth) {
        let tags = scene.tags.iter();
        let totals = Totals { tags: vec![TagTruth::default(); tags.len()], ..Totals::default() };
        let (published, output) = triple_buffer::triple_buffer(&totals);
        let logs: Vec<_> = tags.clone().map(|_| SentLog::new()).collect();
        let violations = ViolationLog::default();
        let truth = Truth {
            violations: scene.checks_timing().then(|| violations.clone()),
            ids: tags.clone().map(|tag| tag.id.clone()).collect(),
            totals: output,
            logs: logs.iter().map(|log| (log.clone(), 0)).collect(),
        };
        let open = tags
            .map(|tag| OpenBlock {
                consumption_w: tag.consumption_w,
                harvest_sum_w: 0.0,
                incident_sum_w: 0.0,
                samples: 0,
            })
            .collect();
        (Self { totals, published, open, logs, violations, has_begun: false }, truth)
    }

    pub fn logs(&self, tag: usize) -> Logs {
        Logs { sent: self.logs[tag].clone(), violations: self.violations() }
    }

    pub fn violations(&self) -> ViolationLog {
        self.violations.clone()
    }

    pub fn has_begun(&self) -> bool {
        self.has_begun
    }

    /// Harvests count from here on, so that the silence before a reader starts starves nobody.
    pub fn begin(&mut self) {
        self.has_begun = true;
    }

    pub fn add_harvest(&mut self, tag: usize, harvest: Harvest, samples: usize) {
        if !self.has_begun {
            return;
        }
        self.open[tag].harvest_sum_w += harvest.harvest_w * samples as f64;
        self.open[tag].incident_sum_w += harvest.incident_w * samples as f64;
        self.open[tag].samples += samples;
    }

    pub fn add_clipped(&mut self, samples: u64) {
        self.totals.clipped_samples += samples;
    }

    pub fn close_block(&mut self, floor_w: f64) {
        for (total, open) in
            self.totals.tags.iter_mut().zip(&mut self.open).filter(|(_, open)| open.samples > 0)
        {
            let harvest_w = open.harvest_sum_w / open.samples as f64;
            total.blocks += 1;
            total.starved_blocks += u64::from(harvest_w < open.consumption_w);
            total.harvest_sum_w += harvest_w;
            total.incident_sum_w += open.incident_sum_w / open.samples as f64;
            (open.harvest_sum_w, open.incident_sum_w, open.samples) = (0.0, 0.0, 0);
        }
        let copy = self.published.input_buffer_mut();
        copy.tags.copy_from_slice(&self.totals.tags);
        (copy.floor_w, copy.clipped_samples) = (floor_w, self.totals.clipped_samples);
        self.published.publish();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_payload_passes_once_and_only_for_the_tag_that_sent_it() {
        let (recorder, mut truth) = TruthRecorder::new(&Scene::default());
        [b"lost", b"seen"].iter().for_each(|payload| recorder.logs(0).sent.add(*payload));
        assert!(
            !truth.was_sent("far", b"seen")
                && !truth.was_sent("near", b"made")
                && !truth.was_sent("nobody", b"seen")
        );
        assert!(truth.was_sent("near", b"seen"));
        assert!(!truth.was_sent("near", b"seen"));
    }
}
