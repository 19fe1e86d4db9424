//! Scores a run against the simulator's truth. It only listens to the reader, and tells it nothing.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use scatterbeam_core::control::Marks;
use scatterbeam_core::{Error, Event, EventKind, EventSink, Result, Summary};
use scatterbeam_dsp::units::to_dbm;
use scatterbeam_hal::sim::{self, Truth};
use serde::Serialize;
use serde_json::{Value, json};

/// The one holder of the simulator's truth. Its clones share it.
#[derive(Clone)]
pub struct Score(Arc<Mutex<Scorer>>);

struct Scorer {
    truth: Truth,
    wrong_frames: HashMap<String, u64>,
    marks: Marks<HashMap<String, sim::TagTruth>>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct TagTruth {
    pub harvest_uw: f64,
    /// The mean power that reached it, before its rectifier.
    pub incident_uw: f64,
    pub starved_share: f64,
    pub wrong_frames: u64,
}

impl Score {
    pub fn new(truth: Truth) -> Self {
        Self(Arc::new(Mutex::new(Scorer {
            truth,
            wrong_frames: HashMap::new(),
            marks: Marks::default(),
        })))
    }

    /// Over the time for which the tag has been in the room.
    pub fn tag(&self, id: &str) -> TagTruth {
        let mut scorer = self.lock();
        let totals = scorer.truth.tag(id).unwrap_or_default();
        let blocks = totals.blocks.max(1) as f64;
        TagTruth {
            harvest_uw: 1e6 * totals.harvest_sum_w / blocks,
            incident_uw: 1e6 * totals.incident_sum_w / blocks,
            starved_share: totals.starved_blocks as f64 / blocks,
            wrong_frames: scorer.wrong_frames.get(id).copied().unwrap_or(0),
        }
    }

    /// The Gen2 limits that the reader has broken, and how often; `None` if the tags do not check.
    pub fn violations(&self) -> Option<Vec<(&'static str, u64)>> {
        let counts = self.lock().truth.violations()?;
        Some(counts.into_iter().map(|(kind, count)| (kind.name(), count)).collect())
    }

    /// Notes the totals of the tags in `summary`, for their [recent harvest](Self::recent_harvest_uw).
    pub fn mark(&self, summary: &Summary) {
        let Scorer { truth, marks, .. } = &mut *self.lock();
        let totals = |id: &String| Some((id.clone(), truth.tag(id)?));
        marks.advance(summary.signal_seconds, || {
            summary.tags.iter().map(|tag| &tag.id).filter_map(totals).collect()
        });
    }

    /// The mean over about the last second.
    pub fn recent_harvest_uw(&self, id: &str) -> f64 {
        let Scorer { truth, marks, .. } = &mut *self.lock();
        let now = truth.tag(id).unwrap_or_default();
        let then = marks.start().1.get(id).copied().unwrap_or_default();
        1e6 * (now.harvest_sum_w - then.harvest_sum_w) / (now.blocks - then.blocks).max(1) as f64
    }

    /// It is held only for a look at the totals, so the reader never waits long for it.
    fn lock(&self) -> MutexGuard<'_, Scorer> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The summary as JSON. With a `score` it has a `truth` for the radio and for each tag.
pub fn summary_json(summary: &Summary, score: Option<&Score>) -> Result<Value> {
    let mut json = serde_json::to_value(summary).map_err(Error::failed)?;
    let Some(score) = score else { return Ok(json) };
    for (index, tag) in summary.tags.iter().enumerate() {
        json["tags"][index]["truth"] = json!(score.tag(&tag.id));
    }
    let violations = score.violations();
    let truth = &mut score.lock().truth;
    json["truth"] =
        json!({ "floor_dbm": to_dbm(truth.floor_w()), "clipped_samples": truth.clipped_samples() });
    if let Some(violations) = violations {
        json["truth"]["violations"] = violations.into_iter().collect();
    }
    Ok(json)
}

impl EventSink for Score {
    fn send(&mut self, event: &Event) {
        let EventKind::Frame { tag, payload: Some(payload), .. } = &event.kind else { return };
        let mut scorer = self.lock();
        let was_sent = scorer.truth.was_sent(tag, payload);
        if !was_sent {
            *scorer.wrong_frames.entry(tag.clone()).or_default() += 1;
        }
    }
}
