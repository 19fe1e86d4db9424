//! Channels that follow from where things stand.

use std::f64::consts::{PI, TAU};

use scatterbeam_dsp::Complex;
use scatterbeam_dsp::units::{from_db, to_db};
use scatterbeam_hal::sim::{Air, Fading, Scene, TagSpec};

use crate::signal::*;

const WAVELENGTH_M: f64 = LIGHT_SPEED_MPS / 915e6;

/// A tag that rests in one state, with the direct ray this far above the others.
fn tag_at(position_m: [f64; 3], k_db: f64, seed: u64) -> Scene {
    let mut scene = void();
    scene.seed = seed;
    scene.impairments.fading = Fading::Geometric;
    scene.impairments.rician_k_db = k_db;
    scene.impairments.antenna_gain_dbi = 6.0;
    scene.impairments.tags_rest = true;
    scene.tags = vec![TagSpec::default()];
    scene.tags[0].position_m = Some(position_m);
    scene
}

fn channel(scene: &Scene) -> Complex {
    channel_at(scene, [0.0])[0]
}

/// Friis's equation for one hop.
fn hop_db(distance_m: f64) -> f64 {
    6.0 + 20.0 * (WAVELENGTH_M / (4.0 * PI * distance_m)).log10()
}

fn correlation(pairs: impl Iterator<Item = (Complex, Complex)>) -> f64 {
    let (a, b): (Vec<_>, Vec<_>) = pairs.unzip();
    let product: Complex = a.iter().zip(&b).map(|(a, b)| a * b.conj()).sum();
    product.norm() / a.len() as f64 / (power_w(&a) * power_w(&b)).sqrt()
}

#[test]
fn the_direct_ray_has_friiss_level_and_turns_with_distance_and_frequency() {
    let here = tag_at([3.0, 0.0, 0.0], 100.0, 1);
    assert_near(db(channel(&here)), 2.0 * hop_db(3.0) + to_db(0.25), 0.02);
    let further = tag_at([3.04, 0.0, 0.0], 100.0, 1);
    assert_near((channel(&here) / channel(&further)).arg(), 1.533, 0.002);
    let mut higher = here.clone();
    higher.frequency_hz += 5e6;
    assert_near(
        (channel(&here) / channel(&higher)).arg(),
        TAU * 5e6 * 6.0 / LIGHT_SPEED_MPS,
        0.002,
    );
}

#[test]
fn a_bearing_shows_across_the_array_and_a_tag_with_only_distances_gets_one() {
    let across = |scene: &mut Scene| {
        scene.rx_antennas = 2;
        let rows = through(&mut Air::new(scene).0, scene, 0, 1, carrier);
        (rows[1][0] / rows[0][0]).arg()
    };
    let at_30_degrees = across(&mut tag_at([8.66, 5.0, 0.0], 100.0, 1));
    assert_near(at_30_degrees, TAU * 0.16 * 0.5 / WAVELENGTH_M, 0.002);
    let turns = (0..40).map(|seed| {
        let mut scene = tag_at([0.0; 3], 100.0, seed);
        scene.tags[0].position_m = None;
        scene.tags[0].rx_distance_m = Some(9.0);
        assert_near(db(channel(&scene)), hop_db(4.0) + hop_db(9.0) + to_db(0.25), 0.15);
        across(&mut scene).abs()
    });
    // The mean sine of a bearing that is even over ±60°.
    assert_near(mean(turns), TAU * 0.16 * 0.477 / WAVELENGTH_M, 0.35);
}

#[test]
fn over_many_rooms_a_hop_is_rician() {
    let gains: Vec<_> = (0..1500)
        .map(|seed| {
            let scene = tag_at([3.0, 0.5, 0.0], 6.0, seed);
            let (mut air, mut truth) = Air::new(&scene);
            through(&mut air, &scene, 1599, 1, carrier);
            truth.tag("tag").unwrap().incident_sum_w / from_db(hop_db(3.043))
        })
        .collect();
    let k = from_db(6.0);
    assert_near(mean(gains.iter().copied()), 1.0, 0.05);
    let variance = mean(gains.iter().map(|gain| (gain - 1.0).powi(2)));
    assert_near(variance, (1.0 + 2.0 * k) / (1.0 + k).powi(2), 0.05);
}

#[test]
fn multipath_holds_across_a_channel_and_not_across_the_band() {
    let likeness = |step_hz: f64| {
        correlation((0..300).map(|seed| {
            let mut scene = tag_at([3.0, 0.5, 0.0], -100.0, seed);
            let first = channel(&scene);
            scene.frequency_hz += step_hz;
            (first, channel(&scene))
        }))
    };
    assert!(likeness(500e3) > 0.98, "{}", likeness(500e3));
    assert!(likeness(26e6) < 0.3, "{}", likeness(26e6));
}

#[test]
fn reflectors_change_the_channel_within_seconds_and_not_without_doppler() {
    let likeness = |doppler_hz: f64, later_s: f64| {
        correlation((0..300).map(|seed| {
            let mut scene = tag_at([3.0, 0.5, 0.0], -100.0, seed);
            scene.impairments.doppler_hz = doppler_hz;
            let channels = channel_at(&scene, [0.0, later_s]);
            (channels[0], channels[1])
        }))
    };
    // Clarke's model gives J0(2π · 0.5 Hz · t) on each hop: for two, 0.95 after 0.1 s.
    assert_near(likeness(0.5, 0.1), 0.95, 0.025);
    assert!(likeness(0.5, 1.0) < 0.3);
    assert!(likeness(0.0, 1e4) > 0.9999);
}

#[test]
fn a_moving_tag_has_its_doppler_shift_in_every_sample() {
    let mut scene = tag_at([10.0, 0.0, 0.0], 100.0, 1);
    scene.tags[0].velocity_mps = Some([-2.0, 0.0, 0.0]);
    let received = receive(&scene, 20_000, carrier);
    let turn = TAU * 2.0 * 2.0 / WAVELENGTH_M / RATE_HZ;
    for pair in received.windows(2) {
        assert_near((pair[1] / pair[0]).arg() / turn, 1.0, 0.02);
    }
}

#[test]
fn a_tag_goes_straight_on_from_its_arrival_unless_it_is_to_turn_back() {
    let mut scene = tag_at([2.0, 0.0, 0.0], 100.0, 1);
    scene.tags[0].velocity_mps = Some([0.5, 0.0, 0.0]);
    scene.tags[0].arrives_s = 5.0;
    let range_m = |gain: &Complex| 10f64.powf((2.0 * hop_db(1.0) + to_db(0.25) - db(*gain)) / 40.0);
    assert_near(range_m(&channel_at(&scene, [105.0])[0]), 52.0, 0.01);
    scene.tags[0].travel_m = Some(1.0);
    let times_s = (0..1000).map(|step| 1e5 + 0.01 * f64::from(step));
    let ranges_m: Vec<_> = channel_at(&scene, times_s).iter().map(range_m).collect();
    // Each turn takes 0.4 s, and so 5 cm.
    assert_near(ranges_m.iter().copied().fold(f64::MAX, f64::min), 1.95, 0.005);
    assert_near(ranges_m.iter().copied().fold(0.0, f64::max), 3.05, 0.005);
    assert!(ranges_m.windows(2).all(|pair| (pair[1] - pair[0]).abs() < 0.0052));
}

#[test]
fn a_tag_that_passes_through_an_antenna_reflects_less_than_was_sent() {
    let mut scene = tag_at([1.0, 0.0, 0.1], 100.0, 1);
    scene.tags[0].velocity_mps = Some([-1.0, 0.0, 0.0]);
    assert!(channel_at(&scene, [0.999, 1.0, 1.001]).iter().all(|gain| gain.norm() < 1.0));
}

#[test]
fn echoes_have_their_level_and_the_same_delays_in_the_band_as_across_carriers() {
    let levels = (0..100).map(|seed| {
        let mut scene = cable();
        scene.seed = seed;
        let direct = channel(&scene);
        scene.impairments.wall_echo_db = -8.0;
        // Interpolating the echoes delays everything by three samples.
        let gain = |scene: &Scene, hz| {
            tone_in(&receive(scene, 120, tone(hz))[20..], hz) / tone(hz)(20 - 3)
        };
        let (centre, sideband) = (gain(&scene, 0.0), gain(&scene, -400e3));
        scene.frequency_hz -= 400e3;
        let retuned = gain(&scene, 0.0);
        (
            (centre - direct).norm_sqr(),
            (sideband - retuned).norm_sqr(),
            (centre - retuned).norm_sqr(),
        )
    });
    let levels: Vec<_> = levels.collect();
    let five: f64 = (0..5).map(|echo| from_db(-8.0 - 4.0 * f64::from(echo))).sum();
    assert_near(to_db(mean(levels.iter().map(|level| level.0))), to_db(five), 1.0);
    let (error, change) =
        (mean(levels.iter().map(|level| level.1)), mean(levels.iter().map(|level| level.2)));
    assert!(error < 0.01 * change, "{error} against {change}");
}
