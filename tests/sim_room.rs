//! The `room` profile as a user meets it: its keys, its errors and what a run reports.

mod common;

use common::{assert_refused, fast_run, json, number, of_tags, scatterbeam, stdout};

const ROOM: &str = "sim.profile=room radio.tx_antennas=2 radio.rx_antennas=2";
const GEN2: &str = "link.protocol=gen2 tags=[{},{}]";

#[test]
fn tags_stand_at_one_and_a_half_and_three_metres_or_where_they_are_put() {
    let free_space = "--blocks 20 sim.profile=room radio.tx_antennas=1 beam.mode=omni \
        sim.impairments.rician_k_db=100 sim.impairments.spread=0 sim.impairments.gain_error_db=0";
    for (changes, distances_m) in [
        ("", [1.5, 3.0]),
        (GEN2, [1.5, 3.0]),
        ("tags.1.distance_m=6", [1.5, 6.0]),
        ("sim.tags.1.position_m=[3,4,0]", [1.5, 5.0]),
    ] {
        let summary = json(&mut fast_run(&format!("{free_space} {changes}")));
        let incident_uw = of_tags(&summary, "/truth/incident_uw");
        let ratio = incident_uw[0] / incident_uw[1] / f64::powi(distances_m[1] / distances_m[0], 2);
        assert!((ratio - 1.0).abs() < 0.06, "{changes}: {incident_uw:?}");
        // 2 W and 6 dBi give 2.4 mW at 1.5 m, less what the amplifier and the modulation take.
        assert!((1300.0..2400.0).contains(&incident_uw[0]), "{changes}: {incident_uw:?}");
    }
}

#[test]
fn a_place_or_a_size_that_cannot_be_simulated_is_refused_with_its_mend() {
    for (changes, words) in [
        ("sim.tags.0.position_m=[0,0,0]", "sim.tags.0.position_m: this is 0 m from the arrays"),
        ("sim.tags.0.position_m=[nan,1,0]", "put the tag 0.1 to 100000 m"),
        ("sim.tags.0.position_m=[1,2]", "sim.tags.0.position_m"),
        ("sim.tags.0.position_m=[1,2,3,4]", "sim.tags.0.position_m"),
        ("sim.tags.0.velocity_mps=[60,0,0]", "keep it to 50 m/s"),
        ("sim.tags.0.velocity_mps=[0,nan,0]", "keep it to 50 m/s"),
        ("sim.tags.0.travel_m=1", "give velocity_mps too"),
        ("tags.0.position_m=[1,0,0]", "put position_m under [[sim.tags]]"),
        ("sim.profile=realistic sim.tags.0.velocity_mps=[0,1,0]", "set sim.profile = \"room\""),
        ("sim.profile=ideal sim.impairments.tag_speed_mps=1", "set sim.profile = \"room\""),
        ("sim.impairments.walker_db=3", "sim.impairments.walker_db"),
        ("sim.impairments.filter_cutoff=0.1", "would stop the carrier, which is 0.250"),
        ("sim.impairments.walker=-60", "did you mean `walker_db`"),
        ("radio.frequency_hz=100e6 sim.impairments.frequency_offset_hz=30e3", "20000 Hz"),
    ] {
        assert_refused(&mut fast_run(&format!("--blocks 1 {ROOM} {changes}")), words);
    }
}

#[test]
fn what_the_reader_violates_is_in_both_summaries() {
    // Twenty decibels into saturation, no shape of the gaps can keep them deep enough.
    let run = format!("--duration 0.05 {ROOM} {GEN2} sim.impairments.amplifier_saturation_dbm=10");
    let count = number(&json(&mut fast_run(&run))["truth"]["violations"]["depth"]);
    assert!(count >= 5.0, "{count}");
    let sets: String = run.split_whitespace().skip(2).map(|key| format!(" --set {key}")).collect();
    let text = stdout(&mut scatterbeam(&format!("run --fast --seed 1 --duration 0.05{sets}")));
    assert!(text.contains("The reader broke Gen2's limits:") && text.contains("depth "), "{text}");
    let unchecked = json(&mut fast_run(&format!("--duration 0.01 {GEN2}")));
    assert_eq!(unchecked["truth"].get("violations"), None);
}

#[test]
fn the_study_runs_a_row_of_room_at_both_sizes_on_the_link_that_it_names() {
    // Blocks this short make the runs a fifth as long.
    let mut command = scatterbeam(
        "study impairments --json --only room --set link.samples_per_symbol=4 \
         --set link.block_symbols=80",
    );
    let rows = json(&mut command);
    let sizes =
        rows.as_array().unwrap().iter().map(|row| [&row["tx_antennas"], &row["rx_antennas"]]);
    assert_eq!(sizes.map(|size| size.map(number)).collect::<Vec<_>>(), [[2.0; 2], [4.0; 2]]);
    assert!(number(&rows[0]["worst_seed_share"]) <= number(&rows[0]["delivered_share"]));

    let rows =
        json(scatterbeam("study impairments --json --antennas 1 --only").arg("Gen2: bare room"));
    assert_eq!((rows.as_array().unwrap().len(), &rows[0]["rx_antennas"]), (1, &1.into()));
    assert!(number(&rows[0]["delivered_share"]) > 0.5, "{rows}");
}
