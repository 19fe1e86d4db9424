//! A person, two lamps and another reader, and how sizes vary with the seed.

use std::f64::consts::TAU;

use scatterbeam_dsp::Complex;
use scatterbeam_dsp::units::{from_dbm, to_db, to_dbm};
use scatterbeam_hal::sim::{Air, Impairments, Scene};

use crate::signal::*;

/// The samples as real numbers along the direction of the largest, which they must all share.
fn along_one_direction(samples: &[Complex]) -> Vec<f64> {
    let largest = samples.iter().max_by(|a, b| a.norm().total_cmp(&b.norm())).unwrap();
    let turned = samples.iter().map(|sample| sample * Complex::cis(-largest.arg()));
    turned.inspect(|value| assert!(value.im.abs() < 1e-5 * largest.norm())).map(|v| v.re).collect()
}

/// The samples at which `values` rise through `level`, interpolated.
fn rises(values: &[f64], level: f64) -> Vec<f64> {
    let pairs = values.windows(2).enumerate().filter(|(_, two)| two[0] < level && two[1] >= level);
    pairs.map(|(index, two)| index as f64 + (level - two[0]) / (two[1] - two[0])).collect()
}

fn with_walker(seed: u64) -> Scene {
    let mut scene = void();
    scene.seed = seed;
    scene.impairments.walker_db = -60.0;
    scene
}

#[test]
fn the_walker_has_its_level_and_its_doppler_shift_in_every_sample() {
    for seed in 0..4 {
        let received = receive(&with_walker(seed), 20_000, carrier);
        assert_near(to_db(power_w(&received)), -60.0, 0.01);
        for pair in received.windows(2) {
            assert_near((pair[1] / pair[0]).arg().abs() * RATE_HZ / TAU, 6.0, 0.15);
        }
    }
}

#[test]
fn the_walker_still_goes_both_ways_an_hour_later() {
    let times_s = (0..1000).map(|step| 3600.0 + 0.01 * f64::from(step));
    let channels = channel_at(&with_walker(1), times_s);
    let shifts_hz: Vec<_> =
        channels.windows(2).map(|pair| (pair[1] / pair[0]).arg() / TAU / 0.01).collect();
    for expected_hz in [-6.0, 6.0] {
        assert!(shifts_hz.iter().filter(|&hz| (hz - expected_hz).abs() < 0.1).count() > 350);
    }
    assert!(shifts_hz.windows(2).all(|pair| (pair[1] - pair[0]).abs() < 0.4), "a turn is gradual");
}

#[test]
fn clutter_sends_back_only_what_is_transmitted() {
    let mut scene = with_walker(1);
    scene.impairments.lamp_db = -70.0;
    scene.impairments.ballast_db = -85.0;
    let (plain, keyed) =
        (receive(&scene, 3000, carrier), receive(&scene, 3000, |n| (n as f64 % 3.0).into()));
    for (index, (plain, keyed)) in plain.iter().zip(keyed).enumerate() {
        assert!((plain * (index % 3) as f64 - keyed).norm() < 1e-8);
    }
}

#[test]
fn the_lamp_switches_at_twice_the_mains_which_is_50_or_60_hz_by_the_seed() {
    let mut scene = void();
    scene.impairments.lamp_db = -70.0;
    let values = along_one_direction(&receive(&scene, 60_000, carrier));
    let level = 10f64.powf(-70.0 / 20.0);
    let share_at =
        |at: f64| mean(values.iter().map(|value| f64::from((value / level - at).abs() < 1e-4)));
    assert_near(share_at(1.0), 0.6, 0.002);
    assert_near(share_at(0.0), 0.4, 0.002);
    scene.impairments.spread = 1.0;
    let mut flickers_hz: Vec<_> = (0..8)
        .map(|seed| {
            scene.seed = seed;
            let rises = rises(&along_one_direction(&receive(&scene, 42_000, carrier)), level / 2.0);
            (RATE_HZ / (rises[1] - rises[0])).round() as u32
        })
        .collect();
    flickers_hz.sort_unstable();
    flickers_hz.dedup();
    assert_eq!(flickers_hz, [100, 120]);
}

#[test]
fn the_lamp_takes_its_time_to_switch_or_a_single_sample() {
    let mut scene = void();
    scene.impairments.lamp_db = 0.0;
    for (edge_us, samples) in [(0.0, 1.0), (10.0, 20.0), (200.0, 400.0)] {
        scene.impairments.lamp_edge_us = edge_us;
        // One cycle of the flicker, and so two edges.
        let levels = along_one_direction(&receive(&scene, 20_000, carrier));
        let between = levels.iter().filter(|level| (1e-4..1.0 - 1e-4).contains(*level)).count();
        assert_near(between as f64 / 2.0, samples, 1.0);
    }
}

#[test]
fn the_ballast_has_two_real_tones_that_wander_by_500_hz() {
    let mut scene = void();
    scene.impairments.ballast_db = -85.0;
    let mut air = Air::new(&scene).0;
    let frequencies_hz: Vec<_> = (0..1000)
        .map(|index| {
            // Half a millisecond in every 2.3, for over two seconds.
            let received = &through(&mut air, &scene, 4600 * index, 1000, carrier)[0];
            along_one_direction(received);
            for tone_hz in [45e3, -45e3, 90e3, -90e3] {
                // A quarter of the power is in each of four lines, less a little for the wander.
                assert_near(db(tone_in(received, tone_hz)), -91.0 - 0.7, 0.8);
            }
            let turn = tone_in(&received[500..], 45e3) / tone_in(&received[..500], 45e3);
            (turn / tone(45e3)(500)).arg() / TAU * RATE_HZ / 500.0
        })
        .collect();
    assert_near(frequencies_hz.iter().copied().fold(0.0, f64::max), 500.0, 25.0);
    assert_near(frequencies_hz.iter().copied().fold(0.0, f64::min), -500.0, 25.0);
}

#[test]
fn the_second_reader_sends_commands_on_a_noisy_carrier_at_its_offset() {
    let mut scene = void();
    scene.impairments.neighbour_dbm = -30.0;
    let received = receive(&scene, 200_000, |_| Complex::ZERO);
    let envelope: Vec<_> = received.iter().map(|x| x.norm() / from_dbm(-30.0).sqrt()).collect();
    assert_near(envelope.iter().copied().fold(0.0, f64::max), 1.0, 1e-4);
    assert_near(envelope.iter().copied().fold(1.0, f64::min), 0.1, 1e-4);
    let symbols: Vec<_> = rises(&envelope, 0.55).windows(2).map(|two| two[1] - two[0]).collect();
    let tari = symbols.iter().copied().fold(f64::MAX, f64::min).round();
    let is_pie =
        |symbol: &f64| [1.0, 2.0, 3.0].iter().any(|taris| (symbol - taris * tari).abs() < 0.1);
    assert!([25.0, 50.0].contains(&tari) && symbols.len() > 500, "{tari}, {}", symbols.len());
    assert!(symbols.iter().all(|symbol| is_pie(symbol) || *symbol > 400.0));
    let phases: Vec<_> = received.iter().map(|sample| sample / sample.norm()).collect();
    assert_near(db(tone_in(&phases, -500e3)), 0.0, 0.001);
    assert_near(to_db(density(&phases, -500e3 + 150e3)), -113.0, 0.7);
}

#[test]
fn the_filters_stop_a_second_reader_that_lies_outside_the_band() {
    let mut scene = void();
    scene.impairments.neighbour_dbm = -30.0;
    scene.impairments.filter_cutoff = 0.42;
    // At 500 kHz over the carrier, only the far sidebands of its commands pass.
    for (offset_hz, is_heard) in [(-1e6, true), (200e3, true), (500e3, false), (2e6, false)] {
        scene.impairments.neighbour_offset_hz = offset_hz;
        let level_dbm = to_dbm(power_w(&receive(&scene, 5000, |_| Complex::ZERO)[100..]));
        assert!(if is_heard { level_dbm > -33.0 } else { level_dbm < -60.0 }, "{level_dbm}");
    }
}

#[test]
fn a_level_is_drawn_evenly_within_3_db_of_what_is_stated() {
    let levels_db: Vec<_> = (0..400)
        .map(|seed| {
            let mut scene = with_walker(seed);
            scene.impairments.spread = 1.0;
            db(channel_at(&scene, [0.0])[0]) + 60.0
        })
        .collect();
    assert!(levels_db.iter().all(|level_db| level_db.abs() < 3.001));
    assert_near(mean(levels_db.iter().copied()), 0.0, 0.3);
    assert_near(mean(levels_db.iter().map(|level_db| level_db * level_db)), 3.0, 0.4);
}

#[test]
fn turning_one_effect_off_leaves_the_rest_of_the_room_as_it_was() {
    let mut scene = Scene::default();
    scene.impairments = Impairments::room();
    // The receiver must be linear for the difference to be the ballast alone.
    scene.impairments.converter_bits = 0;
    scene.impairments.intercept_db = OFF;
    scene.tx_antennas = 1;
    let with = receive(&scene, 5000, carrier);
    scene.impairments.ballast_db = OFF;
    let without = receive(&scene, 5000, carrier);
    let difference: Vec<_> = with.iter().zip(without).map(|(a, b)| a - b).collect();
    // The spread, and a decibel of gain error each way.
    assert_near(to_db(power_w(&difference)), -85.0, 5.5);
}
