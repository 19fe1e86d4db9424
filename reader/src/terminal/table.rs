//! A summary as a table.

use std::fmt::Write;

use scatterbeam_core::{Gen2Counters, Gen2Summary, Presence, Summary, TagSummary};

use crate::score::Score;

pub fn render(summary: &Summary, score: Option<&Score>) -> String {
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
    if score.is_some() {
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
        if let Some(truth) = score.map(|score| score.tag(&tag.id)) {
            let _ = write!(text, " {:8.1} {:7.1}%", truth.harvest_uw, 100.0 * truth.starved_share);
        }
    }
    let Summary { overflows, underflows, late, discarded_blocks, .. } = summary;
    if let Some(Gen2Summary { mode, counters, .. }) = &summary.gen2 {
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
    let losses = [
        (summary.restarts, "restarts of the radio"),
        (summary.dropped_events, "events dropped; the figures here do not depend on them"),
        (summary.lost_messages, "messages lost between the transmitter and the receiver"),
        (summary.evicted_tags, "gone tags evicted from the full table"),
        (summary.refused_replies, "replies of new tags refused, because the table was full"),
    ];
    for (count, what) in losses.into_iter().filter(|(count, _)| *count > 0) {
        let _ = write!(text, "\n{count} {what}");
    }
    if let Some(violations) = score.and_then(Score::violations).filter(|kinds| !kinds.is_empty()) {
        let counts: Vec<_> =
            violations.iter().map(|(kind, count)| format!("{kind} {count}")).collect();
        let _ = write!(text, "\nThe reader broke Gen2's limits: {}.", counts.join(", "));
    }
    if let Some(plan) = summary.plan.as_ref().filter(|plan| !plan.feasible) {
        let _ = write!(text, "\nOn average the plan cannot feed {:?}.", plan.unfed);
    }
    if !summary.calibrated {
        text += "\nThe radio is not calibrated, so levels are relative and not real watts.";
    }
    text
}
