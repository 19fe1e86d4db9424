//! The block link on the realistic simulated radio: impairments, cold tags and faults.

mod common;
#[path = "field/room.rs"]
mod room;

use common::*;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

fn realistic(arguments: &str) -> std::process::Command {
    fast_run(&format!("sim.profile=realistic {arguments}"))
}

fn excess_db(summary: &Value) -> f64 {
    number(&summary["residue_dbm"]) - number(&summary["truth"]["floor_dbm"])
}

fn good_times_s<'a>(events: &'a [Value], tag: &'a str) -> impl Iterator<Item = f64> {
    of_kind(events, "frame")
        .filter(move |frame| frame["crc_ok"] == true && frame["tag"] == tag)
        .map(|frame| number(&frame["time_s"]))
}

#[test]
fn the_papers_tags_deliver_and_the_residue_is_at_the_floor() {
    let mut shares = [0.0; 2];
    for seed in 1..=20 {
        let summary = json(&mut realistic(&format!("--blocks 2500 --seed {seed}")));
        shares
            .iter_mut()
            .zip(of_tags(&summary, "/frames_ok"))
            .for_each(|(share, frames)| *share += frames / 50_000.0);
        println!(
            "seed {seed}: {:?} frames, {:.2} dB over the floor",
            of_tags(&summary, "/frames_ok"),
            excess_db(&summary)
        );
        // Two seconds hold few fades, and in a deep one no beam feeds both tags.
        assert_delivered(&summary, 0.9 * 2500.0);
        assert!(excess_db(&summary) < 3.0);
    }
    println!("over all seeds: {shares:?}");
    assert!(least(&shares) >= 0.95);
}

#[test]
fn the_reader_finds_out_which_channels_share_an_oscillator_whatever_it_is_told() {
    for (truth, told, channels) in [("pairs", "shared", 2), ("shared", "pairs", 4)] {
        let summary = json(&mut realistic(&format!(
            "--blocks 1000 sim.impairments.oscillators={truth} receiver.oscillators={told}"
        )));
        assert_eq!(summary["channels_per_oscillator"], channels);
        assert!(excess_db(&summary) < 3.0, "{summary}");
        assert_delivered(&summary, 900.0);
    }
}

#[test]
fn a_foreign_carrier_well_over_the_tags_is_nulled() {
    for offset_hz in [31e3, 62.5e3, 0.0] {
        let summary = json(&mut realistic(&format!(
            "--blocks 2000 sim.impairments.foreign_dbm=-45 sim.impairments.foreign_offset_hz={offset_hz}"
        )));
        assert_delivered(&summary, 1700.0);
    }
}

#[test]
fn leakage_that_would_clip_is_brought_under_full_scale() {
    let run = |blocks| {
        with_events(&mut realistic(&format!(
            "--blocks {blocks} sim.impairments.leakage_db=-33 tags.1.distance_m=4"
        )))
    };
    let ((early, _), (late, events)) = (run(200), run(1200));
    assert!(of_kind(&events, "gain").count() >= 2);
    assert!(number(&early["truth"]["clipped_samples"]) > 0.0);
    assert_eq!(late["truth"]["clipped_samples"], early["truth"]["clipped_samples"]);
    assert_delivered(&late, 1000.0);
}

#[test]
fn a_starved_tag_really_goes_silent() {
    let summary = json(&mut realistic("--blocks 500 beam.mode=omni tags.1.distance_m=40"));
    assert_eq!(of_tags(&summary, "/frames_ok")[1], 0.0);
    assert_eq!(summary["tags"][1]["presence"], "gone");
}

#[test]
fn a_lone_cold_tag_is_woken_wherever_a_perfect_beam_could_feed_it() {
    // With eight antennas a perfect beam feeds a tag at 12 m in more than 99 % of fades, so every
    // seed counts.
    let first_frame_s = |seed| {
        let run = |blocks| {
            realistic(&format!(
                "--blocks {blocks} --seed {seed} radio.tx_antennas=8 tags=[{{id='cold'}}] sim.tags=[{{id='cold',distance_m=12}}]"
            ))
        };
        [150, 1250]
            .into_iter()
            .find_map(|blocks| good_times_s(&with_events(&mut run(blocks)).1, "cold").next())
    };
    let woken_s: Vec<_> = (1..=60).filter_map(first_frame_s).collect();
    println!("{} of 60 woken, the last after {:.3} s", woken_s.len(), most(&woken_s));
    assert!(woken_s.len() >= 57);
}

#[test]
fn a_cold_tag_with_a_large_capacitor_is_woken_by_longer_dwells() {
    // It must store 10 ms of its consumption, which is four of the shortest dwells.
    let scene =
        "tags=[{id='cold'}] sim.tags=[{id='cold',distance_m=12}] sim.impairments.storage_us=1e5";
    let is_woken = |seed: &u64| {
        let summary = json(&mut realistic(&format!(
            "--duration 1.5 --seed {seed} radio.tx_antennas=8 {scene}"
        )));
        of_tags(&summary, "/frames_ok")[0] > 100.0
    };
    assert!((1..=4).filter(is_woken).count() >= 2);
}

#[test]
fn a_newcomer_is_woken_without_dropping_the_tag_being_served() {
    let room = "sim.tags=[{id='near',distance_m=4},{id='far',distance_m=11,arrives_s=0.3}]";
    for seed in 1..=3 {
        let (summary, events) = with_events(&mut realistic(&format!(
            "--duration 1.2 --seed {seed} radio.tx_antennas=8 {room}"
        )));
        assert!(good_times_s(&events, "far").count() > 300, "{summary}");
        assert!(of_tags(&summary, "/frames_ok")[0] > 0.97 * 1500.0, "{summary}");
    }
}

#[test]
fn power_is_not_spent_on_a_tag_that_has_gone() {
    let near_uw = |room: &str| {
        let steady =
            "--duration 3 beam.mode=manual beam.weights=0.1,0.9 sim.impairments.doppler_hz=0";
        of_tags(
            &json(&mut realistic(&format!("{steady} sim.tags=[{{id='near'}},{room}]"))),
            "/truth/harvest_uw",
        )[0]
    };
    let (after_leaving, alone) =
        (near_uw("{id='far',leaves_s=0.05}"), near_uw("{id='far',arrives_s=9}"));
    assert!(after_leaving > 0.95 * alone && after_leaving > 1.5 * near_uw("{id='far'}"));
}

#[test]
fn frames_flow_again_after_each_of_a_thousand_faults() {
    const KINDS: [&str; 9] = [
        "overflow",
        "gap",
        "underflow",
        "late",
        "jump-ahead",
        "jump-back",
        "nan",
        "stall",
        "unplug",
    ];
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut config, mut time_s, mut jumped_s) = (String::new(), 0.1, 0.0);
    // From the radio's return until the next fault, as the reader's clock has it.
    let mut calms_s = Vec::new();
    for _ in 0..1000 {
        let (kind, lasts_s) =
            (KINDS[rng.random_range(0..KINDS.len())], 10f64.powf(rng.random_range(-5.0..-1.3)));
        config +=
            &format!("[[sim.faults]]\nkind = '{kind}'\nat_s = {time_s}\nlasts_s = {lasts_s}\n");
        jumped_s += if kind == "jump-ahead" { lasts_s } else { 0.0 };
        time_s += if kind.starts_with("jump") { 0.0 } else { lasts_s };
        calms_s.push((kind, time_s + jumped_s));
        time_s += rng.random_range(0.04..0.05);
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), config).unwrap();
    let (summary, events) =
        with_events(realistic(&format!("--duration {}", time_s + jumped_s + 1.0)).arg(file.path()));
    assert_delivered(&summary, 1.0);
    let mut good_s: Vec<_> =
        good_times_s(&events, "near").chain(good_times_s(&events, "far")).collect();
    good_s.sort_by(f64::total_cmp);
    let wait_s = |&(_, back_s): &(&str, f64)| {
        good_s[good_s.partition_point(|&good_s| good_s < back_s)] - back_s
    };
    let slowest = calms_s.iter().max_by(|a, b| wait_s(a).total_cmp(&wait_s(b))).unwrap();
    println!("the slowest recovery, from {slowest:?}, took {:.4} s", wait_s(slowest));
    assert!(wait_s(slowest) < 0.04);
    for count in ["overflows", "underflows", "late", "restarts", "discarded_blocks"] {
        assert!(number(&summary[count]) >= 80.0, "{count}: {summary}");
    }
}
