//! Known tags, interferers and noise go in, and theory says what SINR must come out.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::narrow;
use crate::random::gaussian;
use crate::units::to_db;

const LEN: usize = 168;
const NOISE_W: f64 = 1e-3;

fn random_symbols(rng: &mut Xoshiro256PlusPlus) -> Vec<Sample> {
    (0..LEN).map(|_| if rng.random() { Sample::ONE } else { -Sample::ONE }).collect()
}

/// On one antenna, a tag of signature 1 beside `interference`: the mean SINR in dB over 40 frames,
/// and the share of them without an error. The detector starts from a signature 0.2 rad off.
fn detect(interference: impl Fn(usize, f64) -> Complex, excisions: usize) -> (f64, f64) {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut detector = AdaptiveDetector::new(1, LEN);
    let (mut sinr_db, mut right) = (0.0, 0.0);
    for _ in 0..40 {
        let (sent, mut decided) = (random_symbols(&mut rng), vec![Sample::ZERO; LEN]);
        let frame = Samples::from_fn(1, LEN, |_, index| {
            let white = gaussian(&mut rng, 2.0).re;
            sent[index] + narrow(interference(index, white) + gaussian(&mut rng, NOISE_W))
        });
        detector.load(frame.all(), 1);
        (0..excisions).for_each(|_| _ = detector.excise());
        detector.steer(&[Complex::cis(0.2)], 0.1);
        for _ in 0..3 {
            detector.decide(&mut decided);
            detector.train(&decided);
        }
        sinr_db += to_db(detector.train(&decided)) / 40.0;
        right += f64::from(decided == sent) / 40.0;
    }
    (sinr_db, right)
}

#[track_caller]
fn assert_detected((sinr_db, right): (f64, f64), expected_db: f64, tolerance_db: f64) {
    assert!((sinr_db - expected_db).abs() < tolerance_db && right > 0.99, "{sinr_db} dB, {right}");
}

#[test]
fn in_white_noise_the_sinr_is_the_snr() {
    assert_detected(detect(|_, _| Complex::ZERO, 0), 30.0, 0.25);
}

#[test]
fn a_real_interferer_costs_only_what_lies_along_it() {
    let lost_db = to_db(1f64.sin().powi(2));
    assert_detected(
        detect(|_, white| Complex::from_polar(30.0 * white, 1.0), 0),
        30.0 + lost_db,
        0.25,
    );
}

#[test]
fn a_drift_a_step_and_a_tone_along_the_tag_itself_cost_nothing_once_out() {
    assert_detected(detect(|index, _| (50.0 + 0.1 * index as f64).into(), 0), 30.0, 0.25);
    let step = |index: usize, _| f64::from(8 * u8::from(index >= 61)).into();
    assert!(detect(step, 0).1 == 0.0);
    assert_detected(detect(step, 1), 30.0, 0.25);
    // The tag's own symbols blur a tone's frequency, so a little of that stays.
    let tone = |index: usize, _| Complex::from_polar(5.0, 0.779 * index as f64);
    assert!(detect(tone, 0).1 == 0.0);
    assert_detected(detect(tone, 1), 25.0, 5.0);
}

#[test]
fn a_cancelled_tag_leaves_the_noise_as_it_was_even_if_it_is_late() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    let (mut detector, mut residual) = (AdaptiveDetector::new(8, LEN), Samples::new(8, LEN));
    let sent = random_symbols(&mut rng);
    let frame = Samples::from_fn(8, LEN, |row, index| {
        let earlier = index.checked_sub(1).map_or(-Sample::ONE, |index| sent[index]);
        let noise = narrow(gaussian(&mut rng, NOISE_W));
        Sample::cis(row as f32) * (0.9 * sent[index] + 0.1 * earlier) + noise
    });
    detector.load(frame.all(), 1);
    detector.cancel(&sent);
    detector.cancel_spill(&sent);
    detector.residual(&mut residual);
    let power_w = f64::from(residual.rows().map(crate::kernel::energy).sum::<f32>()) / 8.0 / 168.0;
    assert!((power_w / NOISE_W - 1.0).abs() < 0.08, "{power_w}");
}

#[test]
fn noise_never_passes_for_two_states_however_short_the_frame_and_a_tag_does() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    for (antennas, len) in [(1, 40), (4, 48), (2, LEN), (16, LEN)] {
        let mut detector = AdaptiveDetector::new(antennas, len);
        for amplitude in [0.0; 100].into_iter().chain([5.0; 10]) {
            let mut symbols = random_symbols(&mut rng)[..len].to_vec();
            let frame = Samples::from_fn(antennas, len, |_, index| {
                symbols[index] * amplitude + narrow(gaussian(&mut rng, 1.0))
            });
            detector.load(frame.all(), 2);
            for _ in 0..6 {
                detector.train(&symbols);
                detector.decide(&mut symbols);
            }
            assert_eq!(detector.is_significant(), amplitude > 0.0, "{antennas}, {len}");
        }
    }
}
