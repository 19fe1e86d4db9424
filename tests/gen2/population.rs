//! Listed tags, and tags that come and go.

use super::room::*;
use crate::common::{assert_delivered, json, number, of_kind, of_tags, with_events};

#[test]
fn a_listed_tag_is_never_walked_as_an_unknown_one() {
    for latency_us in [2000, 10_000, 25_000] {
        let tags = list(&epcs(1, 1), &[2.0]);
        let radio = "radio.tx_antennas=2 radio.rx_antennas=2";
        let arguments = format!("{IDEAL} {radio} sim.latency_us={latency_us} tags={tags}");
        assert_delivered(&json(&mut run(1, 1.0, &arguments)), 290.0);
    }
}

/// A quick inventory of tags at rest, on two receive antennas.
const CROWD: &str =
    "gen2.blf_hz=160e3 radio.rx_antennas=2 sim.latency_us=20 sim.coherence_blocks=1000000";

#[test]
fn a_weak_tag_gets_the_beam_also_when_sixteen_strong_ones_came_first() {
    let incident_uw = |strong: usize| {
        let others = list(&epcs(strong, 1), &[1.5]);
        let tags = format!("[{{id='FFFF',distance_m=4.5,arrives_s=0.5}},{}", &others[1..]);
        let summary = json(&mut run(2, 2.5, &format!("{CROWD} sim.tags={tags}")));
        let weak = summary["tags"].as_array().unwrap().iter().find(|tag| tag["id"] == "FFFF");
        number(&weak.unwrap()["truth"]["incident_uw"])
    };
    let (with_a_free_slot, without) = (incident_uw(15), incident_uw(16));
    assert!(without > 0.7 * with_a_free_slot, "{without} against {with_a_free_slot}");
}

#[test]
fn no_tag_goes_while_a_slow_inventory_reads_the_others() {
    let slow =
        "gen2.encoding=miller4 gen2.tid_words=32 gen2.user_words=32 radio.sample_rate_hz=5e5";
    let tags = list(&epcs(40, 1), &[1.5]);
    let arguments = format!("{IDEAL} {slow} sim.latency_us=20 sim.tags={tags}");
    let (summary, events) = with_events(&mut run(1, 8.0, &arguments));
    assert_eq!(of_tags(&summary, "/frames_ok").len(), 40);
    assert_eq!(of_kind(&events, "presence").filter(|event| event["presence"] == "gone").count(), 0);
}
