//! What the link is for: finding, reading, feeding and separating tags.

use serde_json::Value;

use super::room::*;
use super::together::{share, three_together};
use crate::common::{assert_delivered, json, least, most, number, of_tags, with_events};

/// The seconds until four unknown tags have all been found, at 5 ms of latency.
fn discovery_s(profile: &str, seed: u64, seconds: f64) -> f64 {
    let epcs = epcs(4, seed);
    let arguments = format!("{profile} sim.latency_us=5000 sim.tags={}", list(&epcs, &DISTANCES_M));
    let (summary, events) = with_events(&mut run(seed, seconds, &arguments));
    assert_found(&summary, &epcs);
    assert_delivered(&summary, 1.0);
    assert!(summary["gen2"]["mode"] == "select" && summary["gen2"]["acks"] == 0, "{summary}");
    first_reads(&events, "epc").into_values().fold(0.0, f64::max)
}

/// The seconds until 50 tags have given their EPC and memory, at 200 us of latency.
fn inventory_s(profile: &str, seed: u64, seconds: f64) -> f64 {
    let epcs = epcs(50, seed);
    let tag = |(epc, distance_m): (&String, _)| {
        format!(
            "{{id='{epc}',distance_m={distance_m},tid='E200{}',user='{}'}}",
            &epc[4..],
            &epc[..12]
        )
    };
    let tags: Vec<_> = epcs.iter().zip(DISTANCES_M.iter().cycle()).map(tag).collect();
    let arguments = format!("{profile} sim.latency_us=200 sim.tags=[{}]", tags.join(","));
    let (summary, events) = with_events(&mut run(seed, seconds, &arguments));
    assert_found(&summary, &epcs);
    assert_delivered(&summary, 3.0);
    for tag in summary["tags"].as_array().unwrap() {
        let epc = tag["id"].as_str().unwrap();
        assert!(tag["tid"] == format!("E200{}", &epc[4..]) && tag["user"] == epc[..8], "{tag}");
    }
    let gen2 = &summary["gen2"];
    assert!(
        gen2["mode"] == "inventory" && gen2["late_acks"] == 0 && gen2["collisions"] != 0,
        "{gen2}"
    );
    first_reads(&events, "user").into_values().fold(0.0, f64::max)
}

/// What the trained beam gives one tag at 2 m over omni, in dB: incident, and harvested.
fn gain_db(arguments: &str, key: &str, seeds: std::ops::Range<u64>, seconds: f64) -> [f64; 2] {
    let [trained, omni] = ["adaptive", "omni"].map(|mode| {
        let truth = |seed| {
            let arguments =
                format!("{arguments} beam.mode={mode} {key}={}", list(&epcs(1, seed), &[2.0]));
            json(&mut run(seed, seconds, &arguments))["tags"][0]["truth"].take()
        };
        seeds.clone().map(truth).collect::<Vec<_>>()
    });
    ["incident_uw", "harvest_uw"].map(|field| {
        let sum = |truths: &[Value]| truths.iter().map(|truth| number(&truth[field])).sum::<f64>();
        10.0 * (sum(&trained) / sum(&omni)).log10()
    })
}

#[test]
fn four_unknown_tags_are_found_without_a_fast_turnaround() {
    for (seed, profile) in [(1, IDEAL), (2, REALISTIC_AT_REST), (3, ""), (4, REALISTIC)] {
        // Each walk takes about 1.6 s, so this leaves no time for a fifth.
        let seconds = discovery_s(profile, seed, 8.0);
        assert!(seconds < 7.5, "{profile}: {seconds}");
    }
}

#[test]
fn the_walk_parts_epcs_of_any_length_and_those_that_share_a_crc() {
    // The first two differ by the CRC's polynomial. The third is the start of the first.
    let long = "0123456789ABCDEF".repeat(5);
    let epcs = ["30000000", "30011021", "3000", &long].map(String::from);
    let arguments = format!("{IDEAL} gen2.blf_hz=160e3 sim.tags={}", list(&epcs, &[2.0]));
    let summary = json(&mut run(1, 5.0, &arguments));
    assert_found(&summary, &epcs);
    assert_delivered(&summary, 10.0);
}

#[test]
fn an_empty_room_has_no_tags() {
    for latency_us in [200, 2000] {
        let summary =
            json(&mut run(1, 1.0, &format!("{REALISTIC_AT_REST} sim.latency_us={latency_us}")));
        assert_found(&summary, &[]);
        assert!(
            summary["gen2"]["replies"] == 0 && number(&summary["gen2"]["queries"]) > 100.0,
            "{summary}"
        );
    }
}

#[test]
fn fifty_tags_at_rest_are_read_with_their_memory() {
    for (seed, profile) in [(1, IDEAL), (2, REALISTIC_AT_REST)] {
        // A tenth over the 1.1 s that docs/gen2.md gives.
        let seconds = inventory_s(profile, seed, 1.5);
        assert!(seconds < 1.21, "{profile}: {seconds}");
    }
}

#[test]
fn the_trained_beam_gives_a_tag_at_rest_most_of_the_array_gain() {
    for (arguments, key) in [(IDEAL, "sim.tags"), (REALISTIC_AT_REST, "tags")] {
        let [incident_db, _] = gain_db(arguments, key, 1..3, 2.0);
        assert!((5.0..6.5).contains(&incident_db), "{arguments}: {incident_db}");
    }
}

#[test]
fn every_beam_mode_steers() {
    let tags = list(&epcs(2, 1), &[2.0, 3.0]);
    let harvests = |mode: &str| {
        let summary = json(&mut run(1, 0.8, &format!("{IDEAL} tags={tags} beam.mode={mode}")));
        assert_delivered(&summary, 10.0);
        of_tags(&summary, "/truth/harvest_uw")
    };
    let (omni, first, second) = (
        harvests("omni"),
        harvests("manual beam.weights=[0.95,0.05]"),
        harvests("manual beam.weights=[0.05,0.95]"),
    );
    assert!(first[0] > 2.0 * omni[0] && second[1] > 2.0 * omni[1], "{omni:?} {first:?} {second:?}");
    for mode in ["max-min-energy", "max-min-rate", "adaptive"] {
        assert!(least(&harvests(mode)) > 1.4 * least(&omni), "{mode}");
    }
}

#[test]
#[ignore = "prints the figures of docs/gen2.md, and takes minutes"]
fn figures() {
    let range = |values: Vec<f64>| format!("{:.2} to {:.2}", least(&values), most(&values));
    for profile in [REALISTIC, IDEAL, REALISTIC_AT_REST, ""] {
        println!("profile: {profile}");
        println!(
            "  discovery, s: {}",
            range((0..10).map(|seed| discovery_s(profile, seed, 10.0)).collect())
        );
        println!(
            "  inventory, s: {}",
            range((0..10).map(|seed| inventory_s(profile, seed, 2.0)).collect())
        );
        for key in ["tags", "sim.tags"] {
            println!("  gain with {key}, dB: {:.2?}", gain_db(profile, key, 0..10, 3.0));
        }
        println!(
            "  together: {:.4}",
            share((0..10).map(|seed| three_together(profile, seed, 1.5)))
        );
    }
}
