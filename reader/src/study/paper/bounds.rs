//! Figures 2 to 5: how tight the bounds are.
//!
//! The paper does not say at which weights and pilots. The harvest figures send 2 W pilots, and the
//! rate figures use the max-min plan at the paper's own noise.

use indicatif::ProgressBar;
use scatterbeam_core::planner::{self, Goal, Pilots, Plan, Scenario};
use scatterbeam_dsp::detect::Kind;
use scatterbeam_dsp::estimate::Method;
use scatterbeam_dsp::units;

use super::{
    Claim, DETECTORS, ESTIMATORS, HARVEST, RX_ANTENNAS, Remade, TX_ANTENNAS, antennas, excess,
    mean, most, scenario, values,
};
use crate::study::Sampling;
use crate::study::figure::{Figure, Panel, Readings};
use crate::study::monte_carlo::Statistics;
use crate::study::trial::{Experiment, Steering};

const POWER_GAP: &str = "upper bound over lower (%)";
const RATE_GAP: &str = "simulation over lower bound (%)";
const AS_ANALYSED: &str = "the paper's SINR";
const WHOLE_LINK: &str = "true SINR";

pub fn harvest_by_antennas(sampling: Sampling) -> Remade {
    let one_tag = |antennas: f64, estimator| Scenario {
        tx_antennas: antennas as usize,
        ..scenario(1, estimator, Kind::Mrc)
    };
    let harvest = Panel::sweep("Harvest", [TX_ANTENNAS, HARVEST], antennas(), |antennas| {
        let readings = ESTIMATORS.map(|(name, estimator)| {
            let scenario = one_tag(antennas, estimator);
            let plan = one_tag_plan(&scenario);
            let simulated = simulate(&scenario, &plan, Steering::WeightedSum, sampling);
            let tag = &plan.tags[0];
            [
                ("simulation", simulated.harvest_w[0]),
                ("lower bound", scenario.tags[0].harvest_w(tag.incident_lower_w)),
                ("upper bound", scenario.tags[0].harvest_w(tag.incident_upper_w)),
            ]
            .map(|(what, power_w)| (format!("{name} {what}"), power_w * 1e6))
        });
        readings.concat()
    });
    let gap = Panel::sweep("Gap", [TX_ANTENNAS, POWER_GAP], antennas(), |antennas| {
        power_gaps(|estimator| one_tag(antennas, estimator))
    });
    let widest = most([values(gap.points("LS"), 0.0), values(gap.points("MMSE"), 0.0)].concat());
    let title = "Figure 2. One tag's harvest and its bounds";
    (
        Figure { name: "fig02-harvest-bounds", title, panels: vec![harvest, gap] },
        vec![Claim::percent(2, "Widest gap between the harvest bounds", "under 0.017 %", widest)],
    )
}

pub fn harvest_by_snr() -> Remade {
    let axes = ["pilot SNR (dB)", POWER_GAP];
    let panel = Panel::sweep("One tag, M = 4", axes, decibels(), |snr_db| {
        power_gaps(|estimator| {
            let scenario = scenario(1, estimator, Kind::Mrc);
            let Pilots { symbols, power_w } = pilots(&scenario);
            let energy = scenario.tags[0].path.round_trip_gain() * symbols as f64 * power_w;
            Scenario { noise_w: energy / units::from_db(snr_db), ..scenario }
        })
    });
    let gaps = |from_db| values(panel.points("LS"), from_db);
    let claims = vec![
        Claim::percent(3, "Mean gap from 25 dB up", "under 0.6 %", mean(gaps(25.0))),
        Claim::percent(3, "Mean gap from 10 dB up", "under 7.5 %", mean(gaps(10.0))),
        Claim::percent(3, "Gap at 0 dB", "about 20 %", gaps(0.0)[0]),
    ];
    let title = "Figure 3. The gap between the harvest bounds";
    (Figure { name: "fig03-harvest-gap", title, panels: vec![panel] }, claims)
}

pub fn rate_by_antennas(sampling: Sampling) -> Remade {
    let [mrc, zf] = DETECTORS.map(|(name, detector)| {
        Panel::sweep(name, [RX_ANTENNAS, RATE_GAP], antennas(), |antennas| {
            let rx_antennas = antennas as usize;
            let scenario = Scenario { rx_antennas, ..scenario(2, Method::Ls, detector) };
            rate_gaps(&scenario, &planner::solve(&scenario, Goal::MaxMinRate), sampling)
        })
    });
    let gaps = |panel: &Panel, label| values(panel.points(label), 0.0);
    let claims = vec![
        Claim::percent(4, "MRC: mean gap to the rate bound", "23 %", mean(gaps(&mrc, AS_ANALYSED))),
        Claim::percent(4, "ZF: widest gap", "at most 3 %", most(gaps(&zf, AS_ANALYSED))),
        Claim::percent(
            4,
            "ZF: true rate over the bound, R = 4",
            "not given",
            gaps(&zf, WHOLE_LINK)[0],
        ),
    ];
    let title = "Figure 4. Simulated rates against their bounds, by array size";
    (Figure { name: "fig04-rate-gap-antennas", title, panels: vec![mrc, zf] }, claims)
}

pub fn rate_by_snr(sampling: Sampling) -> Remade {
    let [mrc, zf] = DETECTORS.map(|(name, detector)| {
        Panel::sweep(name, ["effective SNR (dB)", RATE_GAP], decibels(), |snr_db| {
            let scenario = scenario(2, Method::Ls, detector);
            let gain = mean(scenario.tags.iter().map(|tag| tag.path.forward_gain).collect());
            let noise_w = gain * gain / units::from_db(snr_db);
            let usual = planner::solve(&scenario, Goal::MaxMinRate);
            let noisy = Scenario { noise_w, ..scenario };
            rate_gaps(&noisy, &planner::predict(&noisy, &usual.weights, usual.pilots()), sampling)
        })
    });
    let gaps = |panel: &Panel, from_db| values(panel.points(AS_ANALYSED), from_db);
    let claims = vec![
        Claim::percent(5, "MRC: gap at 0 dB", "11 %", gaps(&mrc, 0.0)[0]),
        Claim::percent(5, "MRC: gap at 40 dB", "at most 30 %", gaps(&mrc, 40.0)[0]),
        Claim::percent(5, "ZF: mean gap from 5 dB up", "under 5 %", mean(gaps(&zf, 5.0))),
    ];
    let title = "Figure 5. Simulated rates against their bounds, by SNR";
    (Figure { name: "fig05-rate-gap-snr", title, panels: vec![mrc, zf] }, claims)
}

fn decibels() -> impl Iterator<Item = f64> {
    (0..=16).map(|step| 2.5 * f64::from(step))
}

fn power_gaps(scenario: impl Fn(Method) -> Scenario) -> Readings {
    let gap = |(name, estimator): (&str, Method)| {
        let tag = one_tag_plan(&scenario(estimator)).tags.remove(0);
        (name.to_owned(), excess(tag.incident_upper_w, tag.incident_lower_w))
    };
    ESTIMATORS.map(gap).into()
}

/// The gaps in the sum of the tags' rates.
fn rate_gaps(scenario: &Scenario, plan: &Plan, sampling: Sampling) -> Readings {
    let bound = plan.tags.iter().map(|tag| tag.rate_lower).sum();
    let gap =
        |steering| excess(simulate(scenario, plan, steering, sampling).rates.iter().sum(), bound);
    vec![
        (AS_ANALYSED.to_owned(), gap(Steering::MeanPower)),
        (WHOLE_LINK.to_owned(), gap(Steering::WeightedSum)),
    ]
}

fn pilots(scenario: &Scenario) -> Pilots {
    Pilots { power_w: scenario.tx_power_w, ..scenario.even_pilots() }
}

fn one_tag_plan(scenario: &Scenario) -> Plan {
    planner::predict(scenario, &[1.0], pilots(scenario))
}

fn simulate(
    scenario: &Scenario,
    plan: &Plan,
    steering: fn(Vec<f64>) -> Steering,
    sampling: Sampling,
) -> Statistics {
    let steering = steering(plan.weights.clone());
    let experiment = Experiment { scenario: scenario.clone(), pilots: plan.pilots(), steering };
    sampling.run(&experiment, &ProgressBar::hidden())
}
