//! A tag's slicer, capacitor and clock.

use scatterbeam_dsp::Complex;
use scatterbeam_dsp::block::{Layout, marker};
use scatterbeam_dsp::units::to_db;
use scatterbeam_hal::sim::{Air, Scene, TagKind};

use crate::pie::*;
use crate::signal::*;

fn answers(scene: &Scene, waveform: &Waveform) -> bool {
    !reply_edges(&waveform.send(scene).0, waveform.now).is_empty()
}

#[test]
fn a_gen2_tag_listens_from_a_millisecond_and_a_half_after_it_has_power() {
    let mut scene = gen2_tag(15.0);
    scene.impairments.gen2_storage_us = Some(40.0);
    scene.impairments.gen2_start_us = 1500.0;
    let after = |wait| Waveform::default().carrier(wait).command(SLOW, QUERY);
    assert!(answers(&scene, &after(1520.0)) && !answers(&scene, &after(1480.0)));
    // Its capacitor bridges 40 µs without a carrier, wherever they fall within a step.
    for wait in [0.0, 50.0, 100.0] {
        let dropout =
            |off| settled().carrier(wait).gap(off, 1.0, 1.0).carrier(400.0).command(SLOW, QUERY);
        assert!(answers(&scene, &dropout(36.0)) && !answers(&scene, &dropout(48.0)));
    }
}

#[test]
fn the_slicer_misses_gaps_over_its_threshold_and_is_deaf_after_the_level_falls() {
    let scene = gen2_tag(20.0);
    let at_depth = |depth| settled().command(Pie { depth, ..SLOW }, QUERY);
    assert!(answers(&scene, &at_depth(0.6)) && !answers(&scene, &at_depth(0.3)));
    // From three times the amplitude, the mean takes 100 µs · ln(2 / (1 / 0.73 - 1)) = 169 µs to
    // come down to where the comparator is high again.
    let after_fall = |wait| settled().gap(1000.0, -2.0, 1.0).carrier(wait).command(SLOW, QUERY);
    assert!(answers(&scene, &after_fall(185.0)) && !answers(&scene, &after_fall(150.0)));
}

#[test]
fn the_slicers_noise_costs_commands_only_near_its_own_level() {
    let query = settled().command(SLOW, QUERY);
    // The tag gets -7.4 dBm. Its comparator switches a third of the carrier under it, which is 10
    // standard deviations of a noise 30 dB down, and 2 of one 15 dB down.
    for (noise_dbm, expected) in [(-37.4, 20), (-22.4, 0)] {
        let heard = (0..20).filter(|&seed| {
            let mut scene = gen2_tag(10.0);
            scene.seed = seed;
            scene.impairments.slicer_noise_dbm = noise_dbm;
            answers(&scene, &query)
        });
        assert_eq!(heard.count(), expected);
    }
}

#[test]
fn a_gen2_clock_and_t1_lie_anywhere_in_tolerance_and_move_with_the_power() {
    let query = settled().command(SLOW, QUERY);
    let error = |seed, surplus_db| {
        let mut scene = gen2_tag(surplus_db);
        scene.seed = seed;
        scene.impairments.blf_pull_percent = 1.0;
        let edges = reply_edges(&query.send(&scene).0, query.now);
        assert_near(edges[0] - query.now, 250.0, 12.5);
        // The FM0 preamble's seventh edge comes after five cycles.
        5.0 * 25.0 / (edges[6] - edges[0]) - 1.0
    };
    let errors: Vec<_> = (0..30).map(|seed| (error(seed, 10.0), error(seed, 20.0))).collect();
    assert!(errors.iter().all(|(weak, strong)| weak.abs().max(strong.abs()) < 0.045));
    assert!(
        errors.iter().any(|error| error.0 < -0.03) && errors.iter().any(|error| error.0 > 0.03)
    );
    let pulls = errors.iter().filter(|error| error.0 < 0.02).map(|(weak, strong)| strong - weak);
    assert_near(mean(pulls), 0.01, 0.001);
}

#[test]
fn the_reflection_turns_with_the_power_unless_it_is_told_not_to() {
    let query = settled().command(SLOW, QUERY);
    for turn_rad in [0.0, 0.2] {
        let mut scene = gen2_tag(20.0);
        scene.impairments.reflection_turn_rad = turn_rad;
        let received = query.send(&scene).0;
        let (rest, high) = (received[3000], reply_edges(&received, query.now)[0] + 10.0);
        let step = rest - received[(high * 1e-6 * RATE_HZ) as usize];
        assert_near((step / rest).arg(), 2.0 * turn_rad, 0.005);
    }
}

/// When a block tag's pilot slot begins after the start of its marker, in samples, if it does. The
/// carrier before the marker has this amplitude against it, and the slot comes this many symbols on.
fn slot_start(scene: &Scene, before: f64, slot_symbols: usize) -> Option<f64> {
    const MARKER: usize = 2000;
    let layout = Layout::new(scene.block_symbols, 1, slot_symbols).unwrap();
    let chips = marker::chips(layout);
    let received = receive(scene, MARKER + 8 * (30 + slot_symbols), |index| {
        let Some(within) = index.checked_sub(MARKER) else { return before.into() };
        Complex::from(f64::from(chips.get(within / 4).is_none_or(|&is_on| is_on)))
    });
    // It reflects nothing until its slot, so the sum of what it reflects times the edge.
    let window = &received[MARKER + 8 * 14..MARKER + 8 * (17 + slot_symbols)];
    let full = window[window.len() - 1].norm();
    let reflected: f64 = window.iter().map(|sample| sample.norm() / full).sum();
    (full > 1e-9).then_some((8 * (17 + slot_symbols)) as f64 - reflected)
}

fn block_tag(surplus_db: f64) -> Scene {
    let mut scene = gen2_tag(surplus_db);
    scene.tags[0].kind = TagKind::Block { slot: 0 };
    scene.block_symbols = 1000;
    scene
}

#[test]
fn a_block_tags_comparator_times_a_marker_but_misses_one_after_a_stronger_carrier() {
    let mut scene = block_tag(20.0);
    assert_near(slot_start(&scene, 1.0, 4).unwrap(), 8.0 * 19.0, 0.25);
    assert_eq!(slot_start(&scene, 2.0, 4), None);
    scene.impairments.slicer_threshold = 0.0;
    assert_near(slot_start(&scene, 2.0, 4).unwrap(), 8.0 * 19.0, 1e-3);
}

#[test]
fn a_block_tags_clock_moves_with_its_power() {
    let start = |surplus_db| {
        let mut scene = block_tag(surplus_db);
        scene.impairments.slicer_threshold = 0.0;
        scene.impairments.clock_pull_ppm = 500.0;
        slot_start(&scene, 1.0, 235).unwrap()
    };
    assert_near(start(10.0) - start(20.0), 8.0 * 250.0 * 500e-6, 0.02);
}

#[test]
fn a_tags_true_reflection_and_efficiency_are_off_evenly_by_up_to_their_error() {
    let measure = |seed, error_db| {
        let mut scene = gen2_tag(10.0);
        scene.seed = seed;
        scene.tags[0].efficiency = 0.4;
        scene.impairments.tag_error_db = error_db;
        let (mut air, mut truth) = Air::new(&scene);
        let reflected_w = through(&mut air, &scene, 1599, 1, carrier)[0][0].norm_sqr();
        (reflected_w, truth.tag(EPC).unwrap().harvest_sum_w)
    };
    let errors_db: Vec<_> = (0..300)
        .map(|seed| {
            let (stated, real) = (measure(seed, 0.0), measure(seed, 2.0));
            let reflection = 0.25 * real.0 / stated.0;
            [reflection / 0.25, real.1 / stated.1 * 0.75 / (1.0 - reflection)].map(to_db)
        })
        .collect();
    for part in 0..2 {
        assert_near(mean(errors_db.iter().map(|error| error[part])), 0.0, 0.2);
        assert_near(mean(errors_db.iter().map(|error| error[part].powi(2))), 4.0 / 3.0, 0.2);
    }
}
