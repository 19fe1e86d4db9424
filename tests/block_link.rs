//! The closed loop on the ideal simulated radio, against the paper's independent reference.

mod common;

use common::*;

/// The conditions of the reference rows, over 500 fades.
const REFERENCE: &str = "--blocks 50000 sim.coherence_blocks=100 receiver.estimator=ls link.pilot_symbols=8 link.pilot_power_w=0.5";
const ALL_ON_FAR: &str = "beam.mode=manual beam.weights=0,1";

/// The mean over 500 fades errs by about 0.1 bit. Having no beam at all costs 1 bit.
#[track_caller]
fn assert_reference_rate(summary: &serde_json::Value, scheme: &str) {
    let rows = reference("monte-carlo.csv");
    let row = rows.iter().find(|row| row["distances_m"] == "4 6" && row["scheme"] == scheme);
    let expected: f64 = row.unwrap()["weakest_rate"].parse().unwrap();
    assert!((least(&of_tags(summary, "/rate")) - expected).abs() < 0.3, "{expected}: {summary}");
}

#[test]
fn the_papers_beam_with_zero_forcing_reaches_the_reference_and_feeds_the_far_tag() {
    let steered = json(&mut fast_run(&format!("{REFERENCE} {ALL_ON_FAR} receiver.detector=zf")));
    assert_reference_rate(&steered, "weighted-sum ls zf");
    assert_delivered(&steered, 0.97 * 50_000.0);
    assert!((number(&steered["residue_dbm"]) + 100.0).abs() < 1.0);

    let omni = json(&mut fast_run(&format!("{REFERENCE} beam.mode=omni receiver.detector=zf")));
    assert_reference_rate(&omni, "omni ls zf");
    let [steered_uw, omni_uw] =
        [&steered, &omni].map(|summary| of_tags(summary, "/truth/harvest_uw"));
    assert!(steered_uw[1] > 3.2 * omni_uw[1], "{steered_uw:?} against {omni_uw:?}");
    // 2 W on average, whatever the pilots and markers take, brings η (1 - δ) β · 2 W.
    assert!(
        (omni_uw[0] / 41.48 - 1.0).abs() < 0.06 && (omni_uw[1] / 18.44 - 1.0).abs() < 0.06,
        "{omni_uw:?}"
    );
    assert!((of_tags(&steered, "/harvest_uw_estimated")[1] / steered_uw[1] - 1.0).abs() < 0.15);
}

#[test]
fn maximum_ratio_combining_reaches_the_reference() {
    let summary = json(&mut fast_run(&format!("{REFERENCE} {ALL_ON_FAR} receiver.detector=mrc")));
    assert_reference_rate(&summary, "weighted-sum ls mrc");
    // MRC leaves the other tag in, which costs the weaker one about one frame in eight.
    assert_delivered(&summary, 0.85 * 50_000.0);
}

#[test]
fn the_adaptive_beam_beats_the_paper_without_being_told_any_distance() {
    let tags =
        "tags=[{id='near'},{id='far'}] sim.tags=[{id='near',distance_m=4},{id='far',distance_m=6}]";
    let summary = json(&mut fast_run(&format!("--blocks 50000 {tags}")));
    assert!(least(&of_tags(&summary, "/rate")) >= 12.8, "{summary}");
    assert!(most(&of_tags(&summary, "/truth/starved_share")) <= 0.03, "{summary}");
}

#[test]
fn frame_errors_of_one_tag_are_within_a_decibel_of_theory() {
    // With one antenna each way and no fading, the SNR is δ β² · 2 W over the noise: 6.79 dB here.
    let steady = "radio.tx_antennas=1 radio.rx_antennas=1 sim.impairments.fading=rician sim.impairments.rician_k_db=100";
    let link = "tags=[{distance_m=4}] sim.noise_dbm=-67.22 sim.coherence_blocks=99999 link.pilot_symbols=8 link.pilot_power_w=2";
    let bit_error_rate = |detector| {
        let changes = format!("--blocks 4000 {steady} {link} receiver.detector={detector}");
        let summary = json(&mut fast_run(&changes));
        assert_delivered(&summary, 1.0);
        1.0 - (of_tags(&summary, "/frames_ok")[0] / 4000.0).powf(1.0 / 160.0)
    };
    let (mrc, mmse) = (bit_error_rate("mrc"), bit_error_rate("mmse"));
    println!("bit error rate {mrc:.2e} with mrc, {mmse:.2e} with mmse");
    // Theory gives 1e-3, and 2.94e-3 a decibel lower. Each further try at a failed frame saves a few.
    assert!((0.7e-3..2.94e-3).contains(&mrc) && mmse < mrc);
}

#[test]
fn a_priority_buys_sinr() {
    let gap_db = |changes: &str| {
        let sinr_db = of_tags(
            &json(&mut fast_run(&format!("--blocks 2000 radio.tx_power_w=20 {changes}"))),
            "/sinr_db",
        );
        sinr_db[0] - sinr_db[1]
    };
    assert!(gap_db("tags.0.priority=30") > gap_db("") + 4.0);
}

#[test]
fn arrays_and_blocks_of_every_size_work() {
    let tags = |count| format!("tags=[{}]", vec!["{distance_m=3}"; count].join(","));
    for changes in [
        format!("radio.tx_antennas=1 radio.rx_antennas=1 {}", tags(1)),
        format!("radio.tx_antennas=1 radio.rx_antennas=32 {}", tags(16)),
        format!("radio.tx_antennas=32 radio.rx_antennas=1 {}", tags(1)),
        format!("radio.tx_antennas=32 radio.rx_antennas=32 link.block_symbols=700 link.samples_per_symbol=2 {}", tags(16)),
        "radio.tx_antennas=3 radio.rx_antennas=2 link.samples_per_symbol=5 tags.0.slot=4 beam.mode=max-min-energy".into(),
        "radio.sample_rate_hz=61.44e6 sim.latency_us=100 link.samples_per_symbol=3 link.block_symbols=80".into(),
        "sim.latency_us=0 receiver.estimator=mmse receiver.detector=zf beam.mode=max-min-rate".into(),
    ] {
        assert_delivered(&json(&mut fast_run(&format!("--blocks 100 {changes}"))), 95.0);
    }
}

#[test]
fn the_dc_offset_and_the_image_leave_no_residue_wherever_they_lie() {
    let over_noise_db = |changes: &str| {
        let flaws = "sim.impairments.dc_offset_db=-40 sim.impairments.image_db=-40";
        let summary = json(&mut fast_run(&format!("--blocks 400 {flaws} {changes}")));
        number(&summary["residue_dbm"]) + 100.0
    };
    // Symbols of eight samples have nulls at multiples of 250 kHz.
    for in_a_null in ["", "radio.carrier_offset_hz=-250e3"] {
        assert!(over_noise_db(in_a_null) < 0.1, "{in_a_null}");
    }
    // Elsewhere the filter makes its own, for a little noise.
    for beside_it in ["radio.carrier_offset_hz=375e3", "link.samples_per_symbol=5"] {
        assert!(over_noise_db(beside_it) < 0.5, "{beside_it}");
    }
}

#[test]
fn any_delay_of_under_half_a_block_is_found() {
    for seed in 1..=5 {
        let summary = json(&mut fast_run(&format!(
            "--blocks 200 --seed {seed} sim.impairments.delay_samples=790"
        )));
        assert!((395.0..=790.0).contains(&number(&summary["delay_samples"])));
        assert_delivered(&summary, 190.0);
    }
}

#[test]
fn a_stranger_in_a_tags_slot_is_never_taken_for_it() {
    let summary =
        json(&mut fast_run("--blocks 1000 sim.tags=[{id='near'},{id='stranger',slot=1}]"));
    assert_eq!(of_tags(&summary, "/frames_ok"), [1000.0, 0.0]);
    assert!(of_tags(&summary, "/frames_bad")[1] > 990.0);
}

#[test]
fn the_live_plan_learns_where_tags_are_and_follows_them_as_they_come_and_go() {
    let room = "sim.tags=[{id='near',distance_m=7,leaves_s=3},{id='far',distance_m=3,arrives_s=1}]";
    let (_, events) = with_events(&mut fast_run(&format!(
        "--duration 4 beam.mode=max-min-rate sim.coherence_blocks=20 {room}"
    )));
    let weight_at = |time_s| {
        number(
            &of_kind(&events, "plan")
                .filter(|plan| number(&plan["time_s"]) < time_s)
                .last()
                .unwrap()["weights"][0],
        )
    };
    // The config has the tags the other way round, which would put all weight on the second.
    assert!(weight_at(1.0) > 0.99 && weight_at(3.0) > 0.9 && weight_at(3.2) == 0.0);
}

#[test]
fn a_live_plan_that_cannot_feed_every_tag_serves_the_rest_and_says_so() {
    let summary = json(&mut fast_run(
        "--duration 1 beam.mode=max-min-energy sim.coherence_blocks=20 sim.tags.1.distance_m=25",
    ));
    assert_eq!(
        (&summary["plan"]["feasible"], &summary["plan"]["unfed"][0]),
        (&false.into(), &"far".into())
    );
    assert!(number(&summary["plan"]["weights"][0]) > 0.99);
}
