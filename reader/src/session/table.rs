//! The table in the terminal: live while the reader runs, and once more for the whole run.

use std::fmt::Write;
use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::Observer;
use super::summary::{Gen2Summary, Summary, TagSummary};
use super::tally::Totals;
use scatterbeam_core::messages::Gen2Counters;
use scatterbeam_core::tags::Presence;

const REFRESH_PERIOD: Duration = Duration::from_millis(250);

/// Shows frame counts since the start, and everything else since the last refresh.
pub struct LiveTable {
    display: ProgressBar,
    refreshed: Instant,
    earlier: Vec<Totals>,
    earlier_s: f64,
}

impl LiveTable {
    /// There is none unless standard error is a terminal.
    pub fn new() -> Option<Self> {
        let style = ProgressStyle::with_template("{msg}").ok()?;
        std::io::stderr().is_terminal().then(|| Self {
            display: ProgressBar::no_length().with_style(style),
            refreshed: Instant::now(),
            earlier: Vec::new(),
            earlier_s: 0.0,
        })
    }

    pub fn refresh(&mut self, observer: &Observer, signal_samples: u64) {
        if self.refreshed.elapsed() < REFRESH_PERIOD {
            return;
        }
        let (tally, signal_s) =
            (observer.tally(), signal_samples as f64 / observer.radio().sample_rate_hz);
        let mut summary = Summary::new(observer.radio(), tally, None, signal_s);
        self.earlier.resize(tally.tags.len(), Totals::default());
        for ((row, tag), earlier) in summary.tags.iter_mut().zip(&tally.tags).zip(&mut self.earlier)
        {
            let recent = TagSummary::new(
                tag,
                tag.totals - std::mem::replace(earlier, tag.totals),
                signal_s - self.earlier_s,
            );
            *row = TagSummary { frames_ok: row.frames_ok, frames_bad: row.frames_bad, ..recent };
        }
        self.display.set_message(render(&summary) + "\nCtrl-C stops.");
        (self.refreshed, self.earlier_s) = (Instant::now(), signal_s);
    }
}

impl Drop for LiveTable {
    fn drop(&mut self) {
        self.display.finish_and_clear();
    }
}

pub fn render(summary: &Summary) -> String {
    let radio = if summary.simulated { "simulated radio" } else { "radio" };
    let mut text = format!("{:.2} s on the {radio}", summary.signal_seconds);
    if let (Some(leakage), Some(residue)) = (summary.leakage_dbm, summary.residue_dbm) {
        let _ = write!(text, "; leakage {leakage:.0} dBm, cancelled to {residue:.0} dBm");
    }
    // An id is the user's text, and may not move the cursor.
    let ids: Vec<String> =
        summary.tags.iter().map(|tag| tag.id.replace(char::is_control, "?")).collect();
    let width = ids.iter().map(|id| id.chars().count()).fold(3, usize::max);
    let _ = write!(
        text,
        "\n{:width$}  state      frames    bad  SINR dB  bit/sym  kbit/s  est. µW",
        "tag"
    );
    if summary.truth.is_some() {
        text += "  true µW  starved";
    }
    for (id, tag) in ids.iter().zip(&summary.tags) {
        let state = if tag.presence == Presence::Gone { "silent" } else { "heard" };
        let sinr = tag.sinr_db.map_or("-".into(), |db| format!("{db:.1}"));
        let TagSummary { frames_ok, frames_bad, rate, harvest_uw_estimated: harvest, .. } = tag;
        let goodput = tag.goodput_bps / 1e3;
        let _ = write!(
            text,
            "\n{id:width$}  {state:6} {frames_ok:10} {frames_bad:6} {sinr:>8} {rate:8.2} {goodput:7.1} {harvest:8.1}"
        );
        if let Some(truth) = &tag.truth {
            let _ = write!(text, " {:8.1} {:7.1}%", truth.harvest_uw, 100.0 * truth.starved_share);
        }
    }
    let Summary { overflows, underflows, late, discarded_blocks, .. } = summary;
    if let Some(Gen2Summary { mode, counters }) = &summary.gen2 {
        let Gen2Counters { queries, replies, collisions, acks, late_acks, crc_failures, .. } =
            counters;
        let _ = write!(
            text,
            "\nGen2 {} mode: {}\n{queries} queries, {replies} replies, {collisions} collisions, \
             {acks} ACKs ({late_acks} late), {crc_failures} CRC failures",
            mode.mode, mode.reason
        );
    }
    let unit = if summary.gen2.is_some() { "commands" } else { "blocks" };
    let _ = write!(
        text,
        "\n{overflows} overflows, {underflows} underflows, {late} late, {discarded_blocks} {unit} discarded"
    );
    if let Some(plan) = summary.plan.as_ref().filter(|plan| !plan.feasible) {
        let _ = write!(text, "\nOn average the plan cannot feed {:?}.", plan.unfed);
    }
    if !summary.calibrated {
        text += "\nThe radio is not calibrated, so levels are relative and not real watts.";
    }
    text
}
