//! The last second of a run, as the difference between two sets of running totals.

use std::collections::VecDeque;

use scatterbeam_dsp::units::{to_db, to_dbm};
use scatterbeam_hal::RadioInfo;
use serde::Serialize;

use crate::config::Config;
use crate::session::Summary;
use crate::session::summary::TagSummary;
use crate::session::tally::{Tally, Totals};

/// In seconds of signal.
pub const WINDOW_S: f64 = 1.0;
const MARK_PERIOD_S: f64 = 0.05;

pub struct Window {
    /// The first is where the window begins.
    marks: VecDeque<Mark>,
    full_scale_w: Option<f64>,
    /// When each simulated tag is in the room, which is the time that its true mean covers.
    stays: Vec<(String, std::ops::Range<f64>)>,
}

/// The running totals at one moment.
#[derive(Clone, Default)]
struct Mark {
    signal_s: f64,
    busy_s: f64,
    residue_sum_dbm: f64,
    health_reports: u64,
    totals: Vec<Totals>,
    true_harvests_uj: Vec<Option<f64>>,
}

pub struct Recent {
    pub tags: Vec<RecentTag>,
    pub radio: RadioHealth,
}

#[derive(Clone, Debug, Serialize)]
pub struct RecentTag {
    #[serde(flatten)]
    pub measured: TagSummary,
    /// The simulator's, for display alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub harvest_uw_true: Option<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct RadioHealth {
    /// How far the strongest leakage is under clipping, if the receivers can clip.
    pub headroom_db: Option<f64>,
    /// How far the residue is under the leakage.
    pub cancellation_db: Option<f64>,
    /// The receive thread's working time, as a share of the signal's.
    pub load: f64,
}

impl Window {
    pub fn new(config: &Config, radio: &RadioInfo) -> Self {
        let stay = |tag: crate::config::Tag| {
            (tag.id, tag.arrives_s.unwrap_or(0.0)..tag.leaves_s.unwrap_or(f64::MAX))
        };
        Self {
            marks: [Mark::default()].into(),
            full_scale_w: radio.rx_full_scale_w,
            stays: config.simulated_tags().into_iter().map(stay).collect(),
        }
    }

    pub fn clips_at(&mut self, power_w: f64) {
        self.full_scale_w = Some(power_w);
    }

    /// Moves the window's end to now, when the receiver has worked for `busy_s` in all.
    pub fn advance(&mut self, summary: &Summary, tally: &Tally, busy_s: f64) -> Recent {
        let now = self.mark(summary, tally, busy_s);
        while self.marks.get(1).is_some_and(|next| now.signal_s - next.signal_s >= WINDOW_S) {
            self.marks.pop_front();
        }
        let recent = self.since(&self.marks[0], &now, tally);
        if self.marks.back().is_some_and(|last| now.signal_s - last.signal_s >= MARK_PERIOD_S) {
            self.marks.push_back(now);
        }
        recent
    }

    fn mark(&self, summary: &Summary, tally: &Tally, busy_s: f64) -> Mark {
        let signal_s = summary.signal_seconds;
        let true_harvest_uj = |tag: &TagSummary| {
            let stay = self.stays.iter().find(|(id, _)| *id == tag.id);
            let there_s = stay.map_or(signal_s, |(_, stay)| signal_s.min(stay.end) - stay.start);
            Some(tag.truth.as_ref()?.harvest_uw * there_s.max(0.0))
        };
        Mark {
            signal_s,
            busy_s,
            residue_sum_dbm: tally.residue_sum_dbm,
            health_reports: tally.health_reports,
            totals: tally.tags.iter().map(|tag| tag.totals).collect(),
            true_harvests_uj: summary.tags.iter().map(true_harvest_uj).collect(),
        }
    }

    fn since(&self, then: &Mark, now: &Mark, tally: &Tally) -> Recent {
        let seconds = now.signal_s - then.signal_s;
        let each_second = |amount: f64| if seconds > 0.0 { amount.max(0.0) / seconds } else { 0.0 };
        let tag = |(place, tag)| {
            let totals = now.totals[place] - then.totals.get(place).copied().unwrap_or_default();
            let true_uj = |mark: &Mark| mark.true_harvests_uj.get(place).copied().flatten();
            let earlier_uj = true_uj(then).or((then.signal_s == 0.0).then_some(0.0));
            let gained_uj = true_uj(now).zip(earlier_uj).map(|(now, then)| now - then);
            RecentTag {
                measured: TagSummary::new(tag, totals, seconds),
                harvest_uw_true: gained_uj.map(each_second),
            }
        };
        let reports = now.health_reports - then.health_reports;
        let health = tally.health.filter(|_| reports > 0);
        let residue_dbm = (now.residue_sum_dbm - then.residue_sum_dbm) / reports as f64;
        let radio = RadioHealth {
            headroom_db: health
                .zip(self.full_scale_w)
                .map(|(health, full_scale_w)| to_db(full_scale_w / health.peak_leakage_w)),
            cancellation_db: health.map(|health| to_dbm(health.leakage_w) - residue_dbm),
            load: each_second(now.busy_s - then.busy_s),
        };
        Recent { tags: tally.tags.iter().enumerate().map(tag).collect(), radio }
    }
}
