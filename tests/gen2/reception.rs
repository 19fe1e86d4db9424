//! The receiver in a room: clutter, other readers, phase noise, and radios that share no reference.

use serde_json::Value;

use super::room::*;
use crate::common::*;

/// Two listed tags at 1.5 and 3 m, asked one at a time.
fn two_tags() -> String {
    let tags = list(&epcs(2, 1), &[1.5, 3.0]);
    format!("{} tags={tags} gen2.together=1", room(2, 2))
}

fn one_tag(distance_m: f64) -> String {
    format!("tags={} gen2.discover=false", list(&epcs(1, 1), &[distance_m]))
}

fn room(tx_antennas: usize, rx_antennas: usize) -> String {
    format!("sim.profile=room radio.tx_antennas={tx_antennas} radio.rx_antennas={rx_antennas}")
}

fn total(summary: &Value, pointer: &str) -> f64 {
    of_tags(summary, pointer).iter().sum()
}

/// The share of the frames that were bad.
fn bad_share(summary: &Value) -> f64 {
    let bad = total(summary, "/frames_bad");
    bad / (bad + total(summary, "/frames_ok"))
}

#[test]
fn two_antennas_lose_under_three_frames_in_100_at_rest_and_walking() {
    for (link, seconds) in [
        ("gen2.mode=select", 0.6),
        ("gen2.mode=inventory sim.latency_us=200", 0.6),
        ("gen2.blf_hz=160e3 gen2.mode=select", 0.3),
        ("gen2.blf_hz=160e3 gen2.mode=inventory sim.latency_us=20", 0.3),
    ] {
        for (seed, speed_mps) in [(1, 0.0), (2, 0.5)] {
            let arguments =
                format!("{} {link} sim.impairments.tag_speed_mps={speed_mps}", two_tags());
            let summary = json(&mut run(seed, seconds, &arguments));
            assert_delivered(&summary, 20.0);
            assert!(bad_share(&summary) <= 0.03, "{arguments}: {summary}");
        }
    }
}

#[test]
fn one_antenna_reads_miller_4_beside_a_reader_25_db_stronger() {
    let tag =
        format!("{} {} gen2.encoding=miller4 sim.impairments.spread=0", room(1, 1), one_tag(4.5));
    let beside = |offset_hz: f64| {
        format!("sim.impairments.neighbour_dbm=-30 sim.impairments.neighbour_offset_hz={offset_hz}")
    };
    for (arguments, least_frames) in [
        (beside(-500e3), 60.0),
        // At the default carrier offset, the converter's own filter would remove this one.
        (beside(500e3) + " radio.carrier_offset_hz=-250e3", 60.0),
        (beside(200e3), 60.0),
        (beside(-500e3) + " gen2.blf_hz=160e3", 200.0),
        ("sim.impairments.ballast_db=-70 gen2.blf_hz=160e3".into(), 200.0),
    ] {
        let summary = json(&mut run(3, 0.4, &format!("{tag} {arguments}")));
        assert_delivered(&summary, least_frames);
        assert!(bad_share(&summary) < 0.1, "{arguments}: {summary}");
        assert!(total(&summary, "/rssi_dbm") < -55.0, "{arguments}: {summary}");
    }
}

#[test]
fn phase_noise_takes_under_a_decibel_from_the_beam_on_a_far_tag() {
    // At the end of its range, 11 m, a 2 x 2 radio loses more: see the figures in docs/gen2.md.
    for (antennas, distance_m) in [(4, 15.0), (2, 3.0)] {
        let incident_uw = |dbc_hz: i32| {
            let noise = format!("sim.impairments.phase_noise_dbc_hz={dbc_hz}");
            let arguments = format!("{} {} {noise}", room(antennas, antennas), one_tag(distance_m));
            let summary = json(&mut run(2, 0.5, &arguments));
            assert_delivered(&summary, 50.0);
            total(&summary, "/truth/incident_uw")
        };
        let loss_db = 10.0 * (incident_uw(-300) / incident_uw(-100)).log10();
        assert!(loss_db < 1.0, "{antennas} antennas: {loss_db} dB");
    }
}

#[test]
fn five_kilohertz_between_the_carriers_costs_under_five_frames_in_100() {
    for latency_us in [200, 2000] {
        let frames = |offset_hz: i32| {
            let offset = format!("sim.impairments.frequency_offset_hz={offset_hz}");
            let arguments =
                format!("{} gen2.discover=false sim.latency_us={latency_us} {offset}", two_tags());
            // One seed gives some 60 frames, which scatter by more than the bound allows.
            let of_seed = |seed| {
                let summary = json(&mut run(seed, 0.5, &arguments));
                assert_delivered(&summary, 20.0);
                total(&summary, "/frames_ok")
            };
            (1..=6).map(of_seed).sum::<f64>()
        };
        let (none, apart) = (frames(0), [frames(5000), frames(-5000)]);
        assert!(least(&apart) >= 0.95 * none, "{latency_us} us: {apart:?} of {none}");
    }
}

#[test]
fn the_carrier_may_sit_anywhere_even_with_its_spurs_in_the_band() {
    let sinr_db = |arguments: &str| {
        let arguments =
            format!("{} {} sim.impairments.dc_offset_db=-30 {arguments}", room(1, 1), one_tag(3.0));
        let summary = json(&mut run(1, 0.2, &arguments));
        assert_delivered(&summary, 60.0);
        total(&summary, "/sinr_db")
    };
    let usual_db = sinr_db("");
    for (arguments, most_db) in [
        ("radio.carrier_offset_hz=400e3", 1.0),
        ("radio.carrier_offset_hz=0", 1.0),
        ("radio.carrier_offset_hz=-31.25e3", 3.0),
        // Four tones in the band, of which two are stronger than the tag. Each fit adds its noise.
        ("radio.carrier_offset_hz=23.4e3 sim.impairments.frequency_offset_hz=-3000", 6.0),
    ] {
        let loss_db = usual_db - sinr_db(arguments);
        assert!(loss_db < most_db, "{arguments}: {loss_db} dB");
    }
}

#[test]
fn pairs_of_oscillators_are_found_without_being_told() {
    for (oscillators, channels) in [("shared", 4), ("pairs", 2)] {
        let tags = list(&epcs(2, 1), &[2.0, 3.0]);
        let arguments =
            format!("{REALISTIC_AT_REST} tags={tags} sim.impairments.oscillators={oscillators}");
        let summary = json(&mut run(1, 0.6, &arguments));
        assert_delivered(&summary, 20.0);
        assert_eq!(summary["channels_per_oscillator"], channels, "{summary}");
    }
}
