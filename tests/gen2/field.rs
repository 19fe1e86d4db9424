//! The link under other settings, impairments and faults.

use std::process::Stdio;

use serde_json::Value;

use super::room::*;
use crate::common::*;

fn two_tags() -> String {
    format!("tags={}", list(&epcs(2, 1), &[2.0, 3.0]))
}

#[test]
fn other_links_and_impairments_deliver() {
    for arguments in [
        "gen2.encoding=miller8",
        "gen2.encoding=miller2 gen2.trext=false sim.latency_us=200",
        "gen2.blf_hz=160e3",
        "gen2.blf_hz=640e3 radio.sample_rate_hz=8e6 sim.latency_us=2",
        "sim.impairments.foreign_dbm=-50",
        "sim.impairments.oscillators=pairs receiver.oscillators=pairs",
        "sim.impairments.frequency_offset_hz=200",
    ] {
        let summary =
            json(&mut run(1, 0.5, &format!("{REALISTIC_AT_REST} {} {arguments}", two_tags())));
        assert_delivered(&summary, 10.0);
        // Pairs of oscillators take three of the eight real dimensions.
        let least_db = if arguments.contains("pairs") { 14.0 } else { 16.0 };
        assert!(
            of_tags(&summary, "/sinr_db").iter().all(|&sinr_db| sinr_db > least_db),
            "{arguments}: {summary}"
        );
    }
}

#[test]
fn the_delay_is_found_and_strong_leakage_stops_clipping() {
    let arguments = format!(
        "{REALISTIC_AT_REST} {} sim.impairments.delay_samples=3000 sim.impairments.leakage_db=-32",
        two_tags()
    );
    let [early, late] = [0.3, 0.8].map(|seconds| json(&mut run(1, seconds, &arguments)));
    assert!((1500.0..=3000.0).contains(&number(&late["delay_samples"])), "{late}");
    assert!(
        early["truth"]["clipped_samples"] != 0
            && early["truth"]["clipped_samples"] == late["truth"]["clipped_samples"]
    );
    assert_delivered(&late, 30.0);
}

#[test]
fn late_acks_are_counted_and_end_the_inventory() {
    let forced = json(&mut run(
        1,
        0.3,
        &format!("{IDEAL} {} sim.latency_us=600 gen2.mode=inventory", two_tags()),
    ));
    let gen2 = &forced["gen2"];
    assert!(gen2["acks"] != 0 && gen2["late_acks"] == gen2["acks"] && gen2["epcs"] == 0, "{gen2}");

    let hidden_delay = format!(
        "{REALISTIC_AT_REST} {} sim.latency_us=200 sim.impairments.delay_samples=2000",
        two_tags()
    );
    let (summary, events) = with_events(&mut run(1, 0.5, &hidden_delay));
    let modes: Vec<_> = of_kind(&events, "mode").map(|event| &event["mode"]).collect();
    assert_eq!(modes, ["inventory", "select"]);
    assert!(summary["gen2"]["reason"].as_str().unwrap().contains("ACKs"));
    assert_delivered(&summary, 10.0);
}

#[test]
fn reads_resume_within_100_ms_of_every_fault() {
    let kinds = [
        "overflow",
        "gap",
        "underflow",
        "late",
        "nan",
        "stall",
        "unplug",
        "jump-back",
        "jump-ahead",
    ];
    let at_s = |index: usize| 0.3 + 0.2113 * index as f64;
    let fault = |(index, kind)| format!("{{kind='{kind}',at_s={},lasts_s=0.02}}", at_s(index));
    let faults: Vec<_> = kinds.iter().enumerate().map(fault).collect();
    for latency_us in [200, 2000] {
        let arguments = format!(
            "{REALISTIC_AT_REST} {} sim.latency_us={latency_us} sim.faults=[{}]",
            two_tags(),
            faults.join(",")
        );
        let (summary, events) = with_events(&mut run(1, 2.2, &arguments));
        assert_delivered(&summary, 100.0);
        assert!(summary["discarded_blocks"] != 0 && summary["restarts"] != 0, "{summary}");
        for (index, kind) in kinds.iter().enumerate() {
            let after = at_s(index) + 0.02..at_s(index) + 0.12;
            let reads =
                of_kind(&events, "read").filter(|read| after.contains(&number(&read["time_s"])));
            assert_ne!(reads.count(), 0, "{kind} at {latency_us} us");
        }
    }
}

#[test]
fn a_tag_that_comes_is_found_and_one_that_goes_loses_the_beam() {
    let tags =
        "sim.tags=[{id='AAAA',distance_m=2,leaves_s=1},{id='BBBB',distance_m=2,arrives_s=0.8}]";
    for latency_us in [200, 2000] {
        let arguments = format!("{REALISTIC_AT_REST} sim.latency_us={latency_us} {tags}");
        let (summary, events) = with_events(&mut run(1, 3.0, &arguments));
        assert_found(&summary, &["AAAA".into(), "BBBB".into()]);
        assert_delivered(&summary, 20.0);
        assert!((0.8..1.8).contains(&first_reads(&events, "epc")["BBBB"]));
        assert_eq!([0, 1].map(|tag| &summary["tags"][tag]["presence"]), ["gone", "heard"]);
    }
}

#[test]
fn a_tag_that_omni_starves_half_the_time_is_woken_within_a_second_and_held() {
    let arguments = format!("{IDEAL} radio.tx_antennas=8 tags={}", list(&epcs(1, 1), &[9.0]));
    let starved_s = |mode, seconds| {
        let summary = json(&mut run(1, seconds, &format!("{arguments} beam.mode={mode}")));
        seconds * number(&summary["tags"][0]["truth"]["starved_share"])
    };
    assert!(starved_s("omni", 1.0) > 0.5);
    // The longer run begins as the shorter does. Searches for other tags take the beam for moments.
    let later_share = (starved_s("adaptive", 3.0) - starved_s("adaptive", 1.0)) / 2.0;
    assert!(later_share < 0.03, "{later_share}");
}

#[test]
fn tags_are_read_against_the_wall_clock() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let changes = format!("--set link.protocol=gen2 --set {IDEAL} --set {}", two_tags());
    let mut command = scatterbeam(&format!("run --json --duration 120 {changes} --events"));
    let child = command.arg(log.path()).stdout(Stdio::piped()).spawn().unwrap();
    wait_until(|| {
        let log = std::fs::read_to_string(log.path()).unwrap();
        epcs(2, 1).iter().all(|epc| log.matches(&format!("\"epc\":\"{epc}\"")).count() >= 10)
    });
    signal(&child, "INT");
    let summary: Value = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(summary["gen2"]["mode"], "select");
    assert_delivered(&summary, 10.0);
}
