//! Tags that answer at once, and whose reply is whose.

use std::collections::HashMap;

use serde_json::Value;

use super::room::*;
use crate::common::{assert_delivered, json, most, number, of_kind, of_tags, with_events};

/// The RN16s that were asked for together, and those that were read.
fn counts(summary: &Value) -> [f64; 2] {
    ["together_asked", "together_read"].map(|field| number(&summary["gen2"][field]))
}

pub fn three_together(arguments: &str, seed: u64, seconds: f64) -> [f64; 2] {
    let arguments = format!("{arguments} tags={}", list(&epcs(3, seed), &DISTANCES_M));
    let (summary, events) = with_events(&mut run(seed, seconds, &arguments));
    assert_eq!(most(&of_tags(&summary, "/truth/wrong_frames")), 0.0, "{summary}");
    let logged = of_kind(&events, "read").filter(|read| read["together"] != 1).count();
    assert_eq!(summary["gen2"]["together_read"], logged);
    counts(&summary)
}

/// The share that was read, of more than 50.
pub fn share(counts: impl Iterator<Item = [f64; 2]>) -> f64 {
    let [asked, read] = counts.fold([0.0; 2], |sum, count| [sum[0] + count[0], sum[1] + count[1]]);
    assert!(asked > 50.0, "{asked}");
    read / asked
}

fn bad_share(summaries: &[Value]) -> f64 {
    let total = |field| summaries.iter().flat_map(|summary| of_tags(summary, field)).sum::<f64>();
    total("/frames_bad") / (total("/frames_bad") + total("/frames_ok"))
}

#[test]
fn tags_at_rest_that_answer_together_are_separated() {
    let read = |arguments: &str| share((1..4).map(|seed| three_together(arguments, seed, 0.6)));
    for arguments in [IDEAL, REALISTIC_AT_REST, &format!("{REALISTIC_AT_REST} {TWO_BY_TWO}")] {
        let zf = read(&format!("{arguments} receiver.detector=zf"));
        assert!(zf >= 0.95, "{arguments}: {zf}");
    }
    let mmse = read(IDEAL);
    assert!(mmse >= 0.95, "{mmse}");
}

#[test]
fn moving_tags_are_tracked_while_they_answer_together() {
    // Zero forcing learns nothing from the replies themselves.
    for (detector, least) in [("mmse", 0.9), ("zf", 0.8)] {
        let arguments = format!("{REALISTIC} receiver.detector={detector}");
        let read = share((1..4).map(|seed| three_together(&arguments, seed, 0.8)));
        assert!(read >= least, "{detector}: {read}");
    }
}

#[test]
fn a_fade_in_mid_reply_does_not_splice_two_tags() {
    // In both, all channels are drawn anew at 480 ms, while a pair is answering.
    for seed in [4, 8] {
        let [asked, read] = three_together("", seed, 0.5);
        assert!(read > 10.0 && read < asked, "{read} of {asked}");
    }
}

#[test]
fn more_tags_than_receive_antennas_answer_together() {
    for (antennas, tags) in [(1, 2), (2, 3)] {
        let listed = list(&epcs(tags, 1), &[2.0]);
        let arguments = format!("{IDEAL} radio.rx_antennas={antennas} tags={listed}");
        // One lost reply holds groups back for most of a run, so no single seed will do.
        let all_at_once = |seed| {
            let (summary, events) = with_events(&mut run(seed, 1.2, &arguments));
            assert_delivered(&summary, 50.0);
            of_kind(&events, "read").filter(|read| read["together"] == tags).count()
        };
        let counts = [1, 2, 3].map(all_at_once);
        assert!(counts.iter().sum::<usize>() > 300, "{antennas} antennas: {counts:?}");
    }
}

#[test]
fn tags_that_cannot_be_separated_are_asked_alone() {
    // Maximum-ratio combining leaves the far tag under the near one.
    let tags = list(&epcs(2, 1), &[1.0, 3.0]);
    let arguments = format!("{IDEAL} radio.rx_antennas=2 receiver.detector=mrc tags={tags}");
    let summary = json(&mut run(2, 2.0, &arguments));
    let [asked, read] = counts(&summary);
    assert!(asked > 0.0 && read < 0.6 * asked, "{summary}");
    assert_delivered(&summary, 100.0);
    assert!(bad_share(&[summary]) < 0.02);
}

#[test]
fn a_bad_frame_repeats_its_tags_last_powers_and_says_so() {
    let tags = list(&epcs(2, 1), &[1.0, 3.0]);
    let arguments = format!("{IDEAL} radio.rx_antennas=2 receiver.detector=mrc tags={tags}");
    let (_, events) = with_events(&mut run(2, 0.4, &arguments));
    let (mut latest, mut stale) = (HashMap::new(), 0);
    for frame in of_kind(&events, "frame") {
        let powers = ["rssi_dbm", "harvest_uw_estimated"].map(|field| number(&frame[field]));
        let last = latest.insert(frame["tag"].as_str(), powers);
        if frame["crc_ok"] == true {
            assert!(frame.get("stale").is_none(), "{frame}");
        } else {
            assert!(frame["stale"] == true && powers == last.unwrap_or([-200.0, 0.0]), "{frame}");
            stale += 1;
        }
    }
    assert!(stale > 0);
}

#[test]
fn in_a_room_few_frames_are_bad_at_rest_or_in_motion() {
    for speed_mps in [0.0, 0.5] {
        let summary = |seed| {
            let tags = list(&epcs(2, seed), &[1.5, 3.0]);
            let moving = format!("sim.impairments.tag_speed_mps={speed_mps}");
            json(&mut run(seed, 0.7, &format!("{ROOM} {TWO_BY_TWO} {moving} tags={tags}")))
        };
        let summaries: Vec<_> = (1..5).map(summary).collect();
        summaries.iter().for_each(|summary| assert_delivered(summary, 20.0));
        let (bad, read) = (bad_share(&summaries), share(summaries.iter().map(counts)));
        assert!(bad <= 0.03 && read >= 0.95, "{speed_mps} m/s: {bad} bad, {read} read together");
    }
}

#[test]
fn a_tag_that_is_powered_but_deaf_does_not_answer_for_another() {
    // The oscillator's leakage feeds a tag in a null of the beam, and drowns the commands there.
    let scene = "sim.impairments.dc_offset_db=-20 sim.latency_us=200";
    for seed in [1, 4, 6, 63, 84, 85] {
        let tags = ["{distance_m=1.5}"; 3].join(",");
        let arguments = format!("{REALISTIC} {scene} sim.tags=[{tags}]");
        assert_delivered(&json(&mut run(seed, 0.7, &arguments)), 10.0);
    }
}

#[test]
fn an_unknown_tag_does_not_answer_for_the_only_listed_one() {
    // A search selects every tag, and one that is then deaf misses its release.
    let tags = "tags=[{id='ABCD'}] sim.tags=[{id='ABCD',distance_m=1.5},{distance_m=1.5},{distance_m=1.5}]";
    let arguments =
        format!("{REALISTIC} sim.impairments.dc_offset_db=-20 sim.latency_us=2000 {tags}");
    assert_delivered(&json(&mut run(5018, 0.7, &arguments)), 10.0);
}

#[test]
fn a_lamp_does_not_turn_the_bits_of_a_weak_tag_in_a_group() {
    let tags =
        [1.5, 3.0, 5.0, 7.0].map(|distance_m| format!("{{distance_m={distance_m}}}")).join(",");
    let scene = format!("sim.latency_us=200 sim.impairments.tag_speed_mps=0.5 sim.tags=[{tags}]");
    for seed in [2, 6] {
        let summary = json(&mut run(seed, 0.6, &format!("{ROOM} {TWO_BY_TWO} {scene}")));
        assert_delivered(&summary, 5.0);
        assert!(counts(&summary)[1] > 0.0, "{summary}");
    }
}
