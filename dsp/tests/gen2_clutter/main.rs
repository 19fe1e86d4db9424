//! The Gen2 receiver as a live reader uses it, against each thing that a room adds to a reply.

mod scene;

use scatterbeam_dsp::gen2::Encoding::{Fm0, Miller2, Miller4, Miller8};

use self::scene::{Outcome, QUIET, Scene};

/// Asserts that this share of the replies is read, and none wrongly.
#[track_caller]
fn assert_reads(scene: Scene, replies: u64, share: f64) -> Outcome {
    let outcome = scene.receive(replies, 1.0);
    let is_enough = outcome.right as f64 >= share * replies as f64;
    assert!(is_enough && outcome.wrong == 0, "{scene:?}: {outcome:?}");
    outcome
}

#[test]
fn in_white_noise_the_filter_costs_a_decibel_and_the_signature_is_as_good_as_is_said() {
    // A square wave has 8 / π² of its power in its fundamental.
    let expected_db = 15.0 + 10.0 * (8.0 / std::f64::consts::PI.powi(2)).log10();
    for (encoding, blf_hz, antennas) in
        [(Fm0, 40e3, 1), (Fm0, 160e3, 4), (Miller2, 160e3, 2), (Miller4, 160e3, 1)]
    {
        let scene = Scene { encoding, blf_hz, antennas, ebn0_db: 15.0, ..QUIET };
        let outcome = assert_reads(scene, 200, 0.95);
        assert!((outcome.sinr_db - expected_db).abs() < 0.7, "{scene:?}: {outcome:?}");
        assert!((outcome.gain - 1.0).abs() < 0.04, "{scene:?}: {outcome:?}");
        assert!((0.7..1.3).contains(&outcome.error_ratio), "{scene:?}: {outcome:?}");
    }
}

#[test]
fn a_reader_25_db_over_the_tag_costs_one_antenna_nothing() {
    for (encoding, blf_hz, neighbour_hz) in [
        (Miller4, 40e3, -509e3),
        (Miller4, 40e3, 200e3),
        (Miller4, 160e3, 500e3),
        (Miller8, 160e3, -500e3),
        (Fm0, 40e3, -200e3),
    ] {
        let alone = Scene { encoding, blf_hz, neighbour_hz, ebn0_db: 18.0, ..QUIET };
        let beside = Scene { neighbour_db: 25.0, ..alone };
        let [alone, beside] = [alone, beside].map(|scene| assert_reads(scene, 30, 0.95));
        assert!(alone.sinr_db - beside.sinr_db < 0.5, "{neighbour_hz}: {alone:?} {beside:?}");
    }
}

#[test]
fn a_null_on_phase_noise_takes_one_of_the_2r_real_dimensions() {
    // What is left of a tag at a random angle θ is sin²θ, whose mean is -6 dB. The receiver does
    // better where that is small, by letting some of the phase noise in.
    let one = Scene { ebn0_db: 20.0, phase_noise_db: 0.0, ..QUIET };
    assert_reads(one, 200, 0.65);
    // Two antennas keep three dimensions of four, which is 3/4 on average.
    let two = Scene { antennas: 2, ebn0_db: 16.0, ..QUIET };
    let [clean, noisy] =
        [two, Scene { phase_noise_db: 10.0, ..two }].map(|scene| assert_reads(scene, 200, 0.85));
    assert!((0.5..2.0).contains(&(clean.sinr_db - noisy.sinr_db)), "{clean:?} {noisy:?}");
}

#[test]
fn a_lamp_18_db_over_the_tag_is_removed_with_one_antenna_however_fast_it_strikes() {
    for (encoding, lamp_rise_s) in [(Fm0, 1e-7), (Fm0, 50e-6), (Miller4, 1e-7)] {
        let scene = Scene { encoding, lamp_db: 18.0, lamp_rise_s, phase_noise_db: -22.0, ..QUIET };
        assert_reads(scene, 100, 0.92);
    }
}

#[test]
fn a_ballast_is_cancelled_in_time_while_phase_noise_fills_the_other_dimension() {
    for (encoding, blf_hz, ballast_db) in
        [(Fm0, 40e3, 4.0), (Miller4, 40e3, 4.0), (Miller4, 160e3, 18.0)]
    {
        let scene = Scene { encoding, blf_hz, ballast_db, phase_noise_db: -18.0, ..QUIET };
        assert_reads(scene, 100, 0.92);
    }
}

#[test]
fn two_antennas_read_a_tag_under_phase_noise_a_ballast_a_lamp_and_a_reader_at_once() {
    let (phase_noise_db, ballast_db, lamp_db, neighbour_db) = (-5.0, 10.0, 20.0, 25.0);
    let scene = Scene { antennas: 2, phase_noise_db, ballast_db, lamp_db, neighbour_db, ..QUIET };
    assert_reads(scene, 200, 0.95);
}

#[test]
fn the_most_antennas_and_the_fewest_samples_a_chip_read_every_line_code_in_clutter() {
    for encoding in [Fm0, Miller2, Miller4, Miller8] {
        for antennas in [2, 32] {
            let clean = Scene { antennas, encoding, blf_hz: 250e3, ..QUIET };
            assert_reads(Scene { phase_noise_db: -10.0, lamp_db: 12.0, ..clean }, 10, 0.8);
        }
    }
}

#[test]
fn no_rn16_is_wrong_near_the_limit() {
    // At these ratios one RN16 in 30 to 500 has a wrong bit.
    for (ebn0_db, share) in [(7.5, 0.05), (9.5, 0.4)] {
        assert_reads(Scene { blf_hz: 160e3, ebn0_db, ..QUIET }, 4000, share);
    }
    // A step of four times the tag can turn a symbol cleanly into the other.
    assert_reads(Scene { blf_hz: 160e3, lamp_db: 12.0, phase_noise_db: -15.0, ..QUIET }, 1500, 0.8);
}

#[test]
fn a_step_that_follows_a_clean_preamble_is_not_passed_over() {
    for (encoding, antennas, lamp_db) in
        [(Fm0, 2, 12.0), (Miller2, 2, 12.0), (Miller2, 4, 15.0), (Miller4, 2, 24.0)]
    {
        assert_reads(Scene { encoding, antennas, blf_hz: 160e3, lamp_db, ..QUIET }, 300, 0.9);
    }
}

#[test]
fn clutter_alone_seldom_passes_for_a_preamble() {
    let clutter = Scene { phase_noise_db: -15.0, ballast_db: 0.0, lamp_db: 18.0, ..QUIET };
    let scenes = [clutter, Scene { antennas: 2, encoding: Miller4, blf_hz: 160e3, ..clutter }];
    let outcomes = scenes.map(|scene| scene.receive(1000, 0.0));
    assert!(
        outcomes.iter().all(|one| one.found <= 1 && one.right + one.wrong == 0),
        "{outcomes:?}"
    );
}
