//! The adaptive beam against known optima, brute force and its hard limits.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;
use scatterbeam_dsp::adaptive::{AdaptiveBeam, Need, Target, limit_leakage};
use scatterbeam_dsp::beam::{self, Budget};
use scatterbeam_dsp::detect::{Detector, Kind};
use scatterbeam_dsp::estimate::{Channel, Method};
use scatterbeam_dsp::{Complex, Matrix, Vector, random};

const BUDGET: Budget = Budget { total_w: 2.0, antenna_w: 2.0 };
const NOISE_W: f64 = 1e-3;
const KINDS: [Kind; 3] = [Kind::Mrc, Kind::Zf, Kind::Mmse];

fn fade(rng: &mut Rng, rx: usize, tx: usize, tags: usize) -> Vec<Channel> {
    let mut hop = |antennas| random::rayleigh(rng, antennas, 1.0);
    (0..tags).map(|_| Channel::exact(&hop(rx), &hop(tx))).collect()
}

/// Tags that each see one transmit and one receive antenna of their own.
fn apart(tags: usize) -> Vec<Channel> {
    let axis = |tag| Vector::from_fn(tags, |row, _| f64::from(row == tag).into());
    let channel = |axis: Vector| Channel {
        matrix: &axis * axis.transpose(),
        forward: axis.clone(),
        backward: axis,
        error_variance: 0.0,
    };
    (0..tags).map(axis).map(channel).collect()
}

fn targets<'a>(channels: &'a [Channel], needs_w: &[f64]) -> Vec<Target<'a>> {
    let needs = needs_w.iter().copied().chain(std::iter::repeat(0.0)).map(Need::exact);
    let target = |(channel, need)| Target { channel, need, priority: 1.0 };
    channels.iter().zip(needs).map(target).collect()
}

fn solve(targets: &[Target], kind: Kind, budget: Budget, updates: usize) -> Vec<Complex> {
    let (rx, tx) = targets[0].channel.matrix.shape();
    let mut adaptive = AdaptiveBeam::new(rx, tx, targets.len());
    let mut beam = vec![Complex::ZERO; tx];
    for _ in 0..updates {
        adaptive.update(targets.iter().copied(), kind, NOISE_W, budget, None, &mut beam);
    }
    beam
}

fn weakest_sinr(channels: &[Channel], kind: Kind, beam: &[Complex]) -> f64 {
    let mut detector = Detector::new(channels[0].backward.len(), channels.len());
    detector.design(kind, Method::Rank1, channels, beam, NOISE_W);
    let sinr = |tag| detector.sinr(tag, detector.signatures(), NOISE_W);
    (0..channels.len()).map(sinr).fold(f64::INFINITY, f64::min)
}

fn worst_leak_w(direct: &Matrix, beam: &[Complex]) -> f64 {
    (direct * Vector::from_column_slice(beam)).iter().map(Complex::norm_sqr).fold(0.0, f64::max)
}

#[test]
fn one_tag_gets_the_matched_beam_or_equal_gains_under_a_tight_peak() {
    let channels = fade(&mut Rng::seed_from_u64(1), 4, 8, 1);
    let focus = |budget| channels[0].focus(&solve(&targets(&channels, &[]), Kind::Mmse, budget, 1));
    assert!((focus(BUDGET) / 2.0 - 1.0).abs() < 1e-3);
    let equal_gains = 0.25 * channels[0].forward.iter().map(|h| h.norm()).sum::<f64>().powi(2);
    assert!(focus(Budget { antenna_w: 0.25, ..BUDGET }) > 0.95 * equal_gains);
}

#[test]
fn a_beam_on_a_fine_grid_seldom_does_clearly_better() {
    let mut rng = Rng::seed_from_u64(2);
    for (kind, rx, tags) in [(Kind::Mrc, 3, 2), (Kind::Zf, 3, 3), (Kind::Mmse, 2, 3)] {
        let mut misses = 0;
        for _ in 0..100 {
            let channels = fade(&mut rng, rx, 2, tags);
            let grid = (0..60 * 60).map(|index| {
                let (split, phase) =
                    (f64::from(index / 60) * 0.0266, f64::from(index % 60) * 0.105);
                [split.cos().into(), Complex::from_polar(split.sin(), phase)]
                    .map(|x| x * 2f64.sqrt())
            });
            let best = grid
                .filter(|beam| channels[0].focus(beam) >= 0.52)
                .map(|beam| weakest_sinr(&channels, kind, &beam))
                .fold(0.0, f64::max);
            let beam = solve(&targets(&channels, &[0.5]), kind, BUDGET, 1);
            assert!(channels[0].focus(&beam) >= 0.5);
            misses += usize::from(weakest_sinr(&channels, kind, &beam) < 0.95 * best);
        }
        assert!(misses <= 5, "{kind:?} missed {misses} optima");
    }
}

#[test]
fn sinrs_follow_priorities() {
    let channels = apart(2);
    let mut targets = targets(&channels, &[]);
    targets[1].priority = 4.0;
    let beam = solve(&targets, Kind::Mmse, BUDGET, 1);
    assert!((beam[1].norm_sqr() / beam[0].norm_sqr() / 4.0 - 1.0).abs() < 0.06);
}

#[test]
fn feeds_as_many_as_it_can() {
    let channels = apart(5);
    let needs_w = [1.5, 0.5, 0.6, f64::INFINITY, 0.7];
    let beam = solve(&targets(&channels, &needs_w), Kind::Mmse, BUDGET, 2);
    let fed: Vec<_> = beam.iter().zip(needs_w).map(|(x, need_w)| x.norm_sqr() >= need_w).collect();
    assert_eq!(fed, [false, true, true, false, true]);
}

#[test]
fn margins_are_shared_before_a_tag_is_given_up() {
    let channels = apart(2);
    let mut targets = targets(&channels, &[]);
    targets[0].need = Need { least_w: 0.6, safe_w: 1.2 };
    targets[1].need = Need { least_w: 1.0, safe_w: 2.0 };
    let beam = solve(&targets, Kind::Mmse, BUDGET, 1);
    assert!(beam[0].norm_sqr() > 0.6 && beam[1].norm_sqr() > 1.0);
}

#[test]
fn the_largest_problem_recovers_from_a_jump_within_a_few_updates() {
    let mut rng = Rng::seed_from_u64(3);
    let mut adaptive = AdaptiveBeam::new(32, 32, 16);
    let mut beam = [Complex::ZERO; 32];
    for _ in 0..4 {
        let channels = fade(&mut rng, 32, 32, 16);
        let targets = targets(&channels, &[0.1; 16]);
        for _ in 0..4 {
            adaptive.update(targets.iter().copied(), Kind::Mmse, NOISE_W, BUDGET, None, &mut beam);
        }
        assert!(channels.iter().all(|channel| channel.focus(&beam) >= 0.1));
        let settled = weakest_sinr(&channels, Kind::Mmse, &solve(&targets, Kind::Mmse, BUDGET, 60));
        assert!(weakest_sinr(&channels, Kind::Mmse, &beam) > 0.8 * settled);
    }
}

#[test]
fn steers_round_a_leakage_limit() {
    let mut rng = Rng::seed_from_u64(4);
    for _ in 0..10 {
        let channels = fade(&mut rng, 1, 4, 1);
        let leak = random::rayleigh(&mut rng, 4, 1.0).normalize();
        let direct = Matrix::from_row_slice(1, 4, leak.as_slice());
        let nulled_w = 2.0 * (1.0 - leak.dotc(&channels[0].forward).norm_sqr());
        let mut beam = [Complex::ZERO; 4];
        let (targets, limit) = (targets(&channels, &[]), Some((&direct, 1e-4)));
        AdaptiveBeam::new(1, 4, 1).update(targets, Kind::Mmse, NOISE_W, BUDGET, limit, &mut beam);
        assert!(channels[0].focus(&beam) > 0.98 * nulled_w);

        beam::weighted_sum(&channels, &[1.0], BUDGET, &mut beam);
        limit_leakage(&mut beam, BUDGET, (&direct, 1e-4));
        assert!(beam::power_w(&beam) > 0.98 * nulled_w);
    }
}

#[test]
fn limits_hold_and_nothing_is_allocated_whatever_the_targets() {
    let mut rng = Rng::seed_from_u64(5);
    for _ in 0..60 {
        let (rx, tx) = (1 << rng.random_range(0..6), 1 << rng.random_range(0..6));
        let mut adaptive = AdaptiveBeam::new(rx, tx, 16);
        let direct = Matrix::from_fn(rx, tx, |_, _| random::gaussian(&mut rng, 1.0));
        let mut beam = vec![Complex::ZERO; tx];
        for kind in KINDS.into_iter().cycle().take(6) {
            let tags = rng.random_range(0..=16);
            let mut channels = fade(&mut rng, rx, tx, tags);
            for tag in 0..tags {
                match rng.random_range(0..5) {
                    0 => channels[tag] = Channel::unknown(rx, tx),
                    1 => channels[tag] = channels[0].clone(),
                    _ => channels[tag].scale(10f64.powi(rng.random_range(-9..1))),
                }
            }
            let targets = targets(&channels, &[0.3, 5.0, 1.0, 0.01]);
            let budget = Budget { total_w: 2.0, antenna_w: rng.random_range(0.01..3.0) };
            let limit_w = 10f64.powi(rng.random_range(-4..2));
            let noise_w = [0.0, 1e-13, 1e3][rng.random_range(0..3)];
            let allocations = allocation_counter::measure(|| {
                let limit = Some((&direct, limit_w));
                adaptive.update(targets.iter().copied(), kind, noise_w, budget, limit, &mut beam);
            });
            assert_eq!(allocations.count_total, 0);
            let load = |beam: &[Complex]| {
                let antennas = beam.iter().map(|x| x.norm_sqr() / budget.antenna_w);
                let others = [beam::power_w(beam) / 2.0, worst_leak_w(&direct, beam) / limit_w];
                antennas.chain(others).fold(0.0, f64::max)
            };
            assert!((load(&beam) - 1.0).abs() < 1e-9);

            beam::omni(&mut rng, budget, &mut beam);
            limit_leakage(&mut beam, budget, (&direct, limit_w));
            assert!((1e-9..1.0 + 1e-9).contains(&load(&beam)));
        }
    }
}
