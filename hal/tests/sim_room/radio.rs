//! Filters, mixers, synthesisers and amplifiers.

use scatterbeam_dsp::Complex;
use scatterbeam_dsp::oscillator::Oscillators;
use scatterbeam_dsp::units::{from_dbm, to_db, to_dbm};
use scatterbeam_hal::sim::Air;

use crate::signal::*;

#[test]
fn the_converter_filters_are_centred_on_the_oscillator_and_not_on_the_carrier() {
    let mut scene = cable();
    scene.impairments.filter_cutoff = 0.42;
    scene.impairments.delay_samples = 40.0;
    let gain_db = |hz| db(tone_in(&receive(&scene, 2200, tone(hz))[200..], hz));
    // The oscillator is 500 kHz under the carrier, and each of two filters is 6 dB down at 840 kHz.
    for (from_carrier_hz, expected_db) in
        [(0.0, 0.0), (150e3, 0.0), (-340e3, 0.0), (-1100e3, 0.0), (340e3, -12.0), (-1340e3, -12.0)]
    {
        assert_near(gain_db(from_carrier_hz), expected_db, 0.1);
    }
    assert!(gain_db(500e3) < -100.0);
}

#[test]
fn the_filtered_delay_is_not_whole_and_is_the_same_across_the_band() {
    let delays = (0..20).map(|seed| {
        let mut scene = cable();
        scene.seed = seed;
        scene.impairments.filter_cutoff = 0.42;
        scene.impairments.delay_samples = 40.0;
        let gain = |hz| tone_in(&receive(&scene, 1200, tone(hz))[200..], hz) / tone(hz)(200);
        let delay = |hz| (gain(hz) / gain(hz + 10e3)).arg() / tone(10e3)(1).arg();
        assert_near(delay(-600e3), delay(100e3), 0.01);
        // The receive filter adds 18 samples to what is drawn.
        assert_near(delay(0.0), 48.0, 10.0);
        delay(0.0).fract()
    });
    assert_near(mean(delays), 0.5, 0.2);
}

#[test]
fn the_oscillator_leaks_at_its_own_level() {
    let mut scene = cable();
    scene.impairments.oscillator_leak_db = Some(-50.0);
    let received = receive(&scene, 1000, |_| Complex::ZERO);
    assert_near(db(tone_in(&received, -500e3)), to_db(1.25 * 2.0) - 50.0, 0.01);
}

#[test]
fn two_synthesisers_give_twice_the_stated_phase_noise_out_to_its_corner() {
    let mut scene = cable();
    scene.impairments.phase_noise_dbc_hz = -110.0;
    scene.impairments.phase_noise_bandwidth_hz = 150e3;
    let received = receive(&scene, 400_000, carrier);
    let centre = tone_in(&received, 0.0);
    let sidebands: Vec<_> = received.iter().map(|sample| sample / centre - 1.0).collect();
    for offset_hz in [20e3, -150e3, 300e3] {
        let lorentzian = 2e-11 / (1.0 + (offset_hz / 150e3f64).powi(2));
        assert_near(to_db(density(&sidebands, offset_hz)), to_db(lorentzian), 0.7);
    }
}

#[test]
fn paired_oscillators_share_their_phase_noise_only_within_a_pair() {
    let mut scene = cable();
    scene.rx_antennas = 4;
    scene.impairments.phase_noise_dbc_hz = -110.0;
    scene.impairments.oscillators = Oscillators::Pairs;
    let rows = through(&mut Air::new(&scene).0, &scene, 0, 50_000, carrier);
    let variance = |other: usize| {
        let ratios: Vec<_> = rows[0].iter().zip(&rows[other]).map(|(a, b)| a / b).collect();
        let centre = tone_in(&ratios, 0.0);
        mean(ratios.iter().map(|ratio| (ratio / centre).arg().powi(2)))
    };
    // Each of two oscillators has the area under its Lorentzian.
    assert_near(variance(2) / (2.0 * 1e-11 * std::f64::consts::PI * 50e3), 1.0, 0.08);
    assert!(variance(1) < 1e-6 * variance(2));
}

#[test]
fn transmit_noise_has_its_density_against_full_scale() {
    let mut scene = cable();
    scene.impairments.tx_noise_dbfs_hz = -140.0;
    let received = receive(&scene, 50_000, |_| Complex::ZERO);
    assert_near(to_db(power_w(&received) / RATE_HZ / 2.5), -140.0, 0.1);
}

#[test]
fn the_amplifier_follows_rapps_curve_and_turns_by_eight_degrees() {
    let mut scene = cable();
    scene.impairments.amplifier_saturation_dbm = 35.0;
    let inputs = [0.0, 25.0, 30.0, 33.0, 35.0, 40.0, 70.0].map(|dbm| from_dbm(dbm).sqrt());
    let outputs = receive(&scene, inputs.len(), |index| inputs[index].into());
    let saturation = from_dbm(35.0).sqrt();
    for (input, output) in inputs.into_iter().zip(&outputs) {
        let rapp = input / (1.0 + (input / saturation).powi(4)).powf(0.25);
        assert_near(output.norm() / rapp, 1.0, 1e-5);
        let turn_degrees = (output / outputs[0]).arg().to_degrees();
        assert_near(turn_degrees, 8.0 * (rapp / saturation).powi(2), 0.03);
    }
}

#[test]
fn two_tones_make_the_products_of_the_intercept_which_rises_as_the_gain_falls() {
    let mut scene = cable();
    scene.impairments.intercept_db = 15.0;
    for lowered_db in [0.0, 6.0] {
        let mut air = Air::new(&scene).0;
        air.lower_gain(lowered_db);
        let two_tones = |n| from_dbm(-10.0).sqrt() * (tone(50e3)(n) + tone(80e3)(n));
        let received = &through(&mut air, &scene, 0, 2000, two_tones)[0];
        let intercept_dbm = -2.0 + lowered_db + 15.0;
        for product_hz in [20e3, 110e3] {
            let product_dbm = to_dbm(tone_in(received, product_hz).norm_sqr());
            assert_near(product_dbm, 3.0 * -10.0 - 2.0 * intercept_dbm, 0.05);
        }
    }
}

#[test]
fn an_overdriven_receiver_never_folds_back() {
    let mut scene = cable();
    scene.impairments.intercept_db = 15.0;
    let received = receive(&scene, 1000, |index| (1e-3 * index as f64).into());
    assert!(received.windows(2).all(|pair| pair[1].norm() >= pair[0].norm() * (1.0 - 1e-5)));
}
