//! The block link in a room, on the 2 x 2 radio that labs own.

use serde_json::Value;

use crate::common::*;

const BLOCKS: f64 = 400.0;
const TWO_BY_TWO: &str = "--blocks 400 radio.tx_antennas=2 radio.rx_antennas=2";

fn room(seed: u64, changes: &str) -> Value {
    json(&mut fast_run(&format!("{TWO_BY_TWO} --seed {seed} sim.profile=room {changes}")))
}

#[test]
fn both_tags_deliver_with_every_effect_on() {
    (1..=6).for_each(|seed| assert_delivered(&room(seed, ""), 0.95 * BLOCKS));
    assert_delivered(&room(7, "radio.tx_antennas=4 radio.rx_antennas=4"), 0.985 * BLOCKS);
}

#[test]
fn tags_hear_the_marker_although_every_block_has_a_new_beam() {
    assert_delivered(&room(1, "beam.mode=omni"), 0.9 * BLOCKS);
}

#[test]
fn a_walker_costs_no_antenna() {
    let scene = "sim.impairments.fading=geometric sim.impairments.antenna_gain_dbi=6 \
                 sim.tags=[{id='near',distance_m=1.5},{id='far',distance_m=3}]";
    // Zero forcing has no antenna to spare for two tags, and follows only a straight drift.
    for (seed, detector, noise_dbm) in [(1, "mmse", -100), (2, "mmse", -100), (3, "zf", -80)] {
        let sinr_db = |walker_db: i32| {
            let summary = json(&mut fast_run(&format!(
                "{TWO_BY_TWO} {scene} --seed {seed} receiver.detector={detector} sim.noise_dbm={noise_dbm} \
                 sim.impairments.walker_db={walker_db}"
            )));
            least(&of_tags(&summary, "/sinr_db"))
        };
        let (still_db, walking_db) = (sinr_db(-300), sinr_db(-60));
        assert!(still_db > 30.0 && walking_db > still_db - 3.0, "{still_db} and {walking_db} dB");
    }
}

#[test]
fn two_antennas_separate_four_tags() {
    for seed in 1..=2 {
        assert_delivered(&room(seed, "tags=[{id='a'},{id='b'},{id='c'},{id='d'}]"), 0.9 * BLOCKS);
    }
}

#[test]
fn radios_without_a_shared_reference_deliver() {
    // At 5 kHz the carrier makes exactly four turns in a block, and at 3125 Hz two and a half.
    for (seed, offset_hz) in [(1, 5000), (2, -5000), (3, -3125), (4, 900), (5, 40)] {
        let summary = room(seed, &format!("sim.impairments.frequency_offset_hz={offset_hz}"));
        assert_delivered(&summary, 0.95 * BLOCKS);
    }
}

#[test]
fn an_offset_is_found_where_the_tags_outweigh_the_leakage() {
    for offset_hz in [900, -3125, 5000] {
        let changes = format!(
            "sim.impairments.leakage_db=-65 sim.impairments.frequency_offset_hz={offset_hz}"
        );
        assert_delivered(&room(11, &changes), 0.9 * BLOCKS);
    }
}

#[test]
fn another_reader_costs_few_frames_in_or_out_of_the_filters_nulls() {
    for (seed, leakage_db, level_dbm, offset_hz) in
        [(11, -50, -20, -500e3), (12, -40, -30, -400e3), (13, -40, -30, 200e3)]
    {
        let changes = format!(
            "sim.impairments.leakage_db={leakage_db} sim.impairments.neighbour_dbm={level_dbm} \
             sim.impairments.neighbour_offset_hz={offset_hz}"
        );
        assert_delivered(&room(seed, &changes), 0.9 * BLOCKS);
    }
}

#[test]
fn a_frequency_offset_does_not_pass_for_a_tags_channel() {
    let summary = json(&mut fast_run("--blocks 375 sim.impairments.frequency_offset_hz=900"));
    assert_delivered(&summary, 370.0);
    let true_uw = of_tags(&summary, "/truth/harvest_uw");
    for (estimated_uw, true_uw) in of_tags(&summary, "/harvest_uw_estimated").iter().zip(true_uw) {
        assert!((0.5..2.0).contains(&(estimated_uw / true_uw)), "{summary}");
    }
}

#[test]
fn any_carrier_offset_works() {
    for (seed, offset_hz) in (1..).zip([0.0, 40e3, 130e3, -330e3, 400e3]) {
        let summary = room(seed, &format!("radio.carrier_offset_hz={offset_hz}"));
        assert_delivered(&summary, 0.9 * BLOCKS);
    }
}

#[test]
fn nothing_is_reported_of_a_tag_that_is_not_there() {
    let short = "sim.tags=[] link.block_symbols=80 radio.rx_antennas=4";
    for (seed, present) in
        (1..=9).zip(["sim.tags=[{id='near'}]", "sim.tags=[]", short].iter().cycle())
    {
        let far = &room(seed, present)["tags"][1];
        assert!(far["presence"] == "gone" && far["frames_bad"] == 0, "{far}");
        assert!(far["rssi_dbm"].is_null(), "{far}");
    }
}

#[test]
fn a_tag_whose_frames_all_fail_their_crc_is_still_heard() {
    let summary = room(1, "sim.tags=[{id='near'},{id='misnamed',slot=1}]");
    let far = &summary["tags"][1];
    assert!(far["frames_ok"] == 0 && number(&far["frames_bad"]) > 0.8 * BLOCKS, "{far}");
}
