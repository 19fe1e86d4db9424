use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::detect::Kind;
use scatterbeam_dsp::estimate::Method;

use super::*;
use crate::params::{Params, PlanModel, Setup, TagParams};
use crate::testing;

const NOISE_W: f64 = 1e-13;

fn params(distances_m: &[f64]) -> Params {
    let tag = |(index, &distance_m): (usize, _)| TagParams {
        distance_m: Some(distance_m),
        ..TagParams::new(index.to_string())
    };
    Params { tags: distances_m.iter().enumerate().map(tag).collect(), ..Params::default() }
}

fn setup(params: &Params, tx_antennas: usize, rx_antennas: usize) -> Setup {
    Setup::new(params.clone(), &testing::radio_info(tx_antennas, rx_antennas)).unwrap()
}

fn scenario(tx_antennas: usize, rx_antennas: usize, distances_m: &[f64]) -> Scenario {
    let setup = setup(&params(distances_m), tx_antennas, rx_antennas);
    Scenario::in_free_space(&setup, NOISE_W).unwrap()
}

/// The best `score` of any feasible plan for two tags on a grid.
fn grid_best(scenario: &Scenario, lengths: &[usize], score: impl Fn(&Plan) -> f64) -> f64 {
    let mut best = 0.0;
    for &symbols in lengths {
        let (min_w, max_w) = scenario.pilot_powers_w(symbols).into_inner();
        for step in 0..21 * 12 {
            let weight = f64::from(step % 21) / 20.0;
            let power_w = (max_w * 0.6f64.powi(step / 21)).max(min_w);
            let plan = predict(scenario, &[weight, 1.0 - weight], Pilots { symbols, power_w });
            if plan.feasible {
                best = score(&plan).max(best);
            }
        }
    }
    assert!(best > 0.0);
    best
}

#[test]
fn no_plan_on_a_grid_has_a_better_rate() {
    for (distances_m, noise_w) in [([4.0, 6.0], 1e-13), ([9.0, 11.0], 1e-13), ([4.0, 5.0], 1e-10)] {
        for variant in 0..8 {
            let scenario = Scenario {
                noise_w,
                detector: if variant & 1 == 0 { Kind::Zf } else { Kind::Mrc },
                model: if variant & 2 == 0 { PlanModel::Physical } else { PlanModel::Paper },
                link_overhead: variant == 4 || variant == 5,
                estimator: if variant < 6 { Method::Ls } else { Method::Mmse },
                ..scenario(4, 4, &distances_m)
            };
            let plan = solve(&scenario, Goal::MaxMinRate);
            let best = grid_best(&scenario, &scenario.pilot_lengths(), |plan| plan.min_rate);
            assert!(plan.feasible && plan.min_rate > best - 1e-4, "{best} {plan:?} {scenario:?}");
        }
    }
}

#[test]
fn monte_carlo_plans_a_radio_with_no_spare_antenna() {
    let scenario = scenario(2, 2, &[4.0, 4.5]);
    let plan = solve(&scenario, Goal::MaxMinRate);
    assert!(plan.monte_carlo && plan.feasible && plan.weights[1] > plan.weights[0]);
    assert!(
        plan.min_rate > grid_best(&scenario, &[plan.pilot_symbols], |plan| plan.min_rate) - 1e-4
    );
}

#[test]
fn the_energy_design_levels_the_harvests() {
    let scenario = scenario(4, 4, &[4.0, 6.0]);
    let plan = solve(&scenario, Goal::MaxMinEnergy);
    // With true channels, 2.25 (1 + 3 ζ) = 1 + 3 (1 - ζ).
    assert!((plan.weights[0] - 1.75 / 9.75).abs() < 5e-3, "{plan:?}");
    let least = |plan: &Plan| plan.tags[0].incident_lower_w.min(plan.tags[1].incident_lower_w);
    assert!(least(&plan) >= grid_best(&scenario, &[8], least));
}

#[test]
fn a_tag_out_of_reach_is_flagged_and_the_rest_are_served() {
    let plan = solve(&scenario(4, 4, &[4.0, 60.0, 9.0]), Goal::MaxMinRate);
    assert_eq!(plan.tags.iter().map(|tag| tag.fed).collect::<Vec<_>>(), [true, false, true]);
    assert!(!plan.feasible && plan.weights[1] == 0.0 && plan.tags[1].shortfall_db > 10.0);
}

#[test]
fn held_weights_stay_and_the_link_spends_exactly_its_power() {
    let mut params = params(&[4.0, 6.0]);
    let scenario = Scenario { link_overhead: true, ..scenario(4, 4, &[4.0, 6.0]) };
    let plan = solve_pilots(&scenario, &[0.3, 0.7]);
    assert_eq!(plan.weights, [0.3, 0.7]);
    params.link.pilot_symbols = Some(plan.pilot_symbols);
    let pilots = setup(&params, 4, 4).layout().unwrap().pilots().len() as f64;
    let energy = 4.0 * pilots * plan.pilot_power_w + (200.0 - pilots) * plan.beam_power_w;
    assert!((energy - 400.0).abs() < 1e-9);
}

#[test]
fn any_scenario_gives_a_plan_that_the_link_can_send() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..60 {
        let distances_m: Vec<_> = (0..[1, 2, 3, 5, 16][rng.random_range(0..5)])
            .map(|_| 10f64.powf(rng.random_range(-0.5..1.5)))
            .collect();
        let (tx, rx) = (1 << rng.random_range(0..6), 1 << rng.random_range(0..6));
        let mut params = params(&distances_m);
        params.link.block_symbols = [100, 200, 1000][rng.random_range(0..3)];
        params.radio.antenna_peak_w = Some(rng.random_range(0.05..3.0));
        let noise_w = scatterbeam_dsp::units::from_dbm(
            [-300.0, -100.0, -60.0, 100.0][rng.random_range(0..4)],
        );
        params.receiver.detector = [Kind::Mrc, Kind::Mmse][rng.random_range(0..2)];
        params.tags[0].consumption_w = [0.0, 1e-5][rng.random_range(0..2)];
        params.tags[0].reflection = [1.0, 0.25, 0.25][rng.random_range(0..3)];
        let scenario = Scenario {
            link_overhead: rng.random(),
            ..Scenario::in_free_space(&setup(&params, tx, rx), noise_w).unwrap()
        };
        let plan = solve(&scenario, [Goal::MaxMinRate, Goal::MaxMinEnergy][rng.random_range(0..2)]);
        assert!(plan.weights.iter().all(|&weight| weight >= 0.0), "{plan:?}");
        assert!((plan.weights.iter().sum::<f64>() - 1.0).abs() < 1e-9, "{plan:?}");
        assert!(
            plan.tags.iter().all(|tag| (tag.rate + tag.rate_lower + tag.harvest_w).is_finite())
        );
        if setup(&params, tx, rx).layout().is_ok() {
            params.link.pilot_symbols = Some(plan.pilot_symbols);
            params.link.pilot_power_w = Some(plan.pilot_power_w);
            let setup = setup(&params, tx, rx);
            setup.check_pilot_power(setup.layout().unwrap()).unwrap();
        }
    }
}
