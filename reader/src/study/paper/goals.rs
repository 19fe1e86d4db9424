//! Figures 8 to 11: the max-min rate design against the max-min energy one, and the tag's hardware.

use scatterbeam_core::planner::{self, Goal, Scenario};
use scatterbeam_dsp::detect::Kind;
use scatterbeam_dsp::estimate::Method;

use super::{
    Claim, DETECTORS, ESTIMATORS, HARVEST, RATE, RX_ANTENNAS, Remade, TX_ANTENNAS, antennas,
    excess, paired, scenario, scenario_of,
};
use crate::config;
use crate::study::figure::{Figure, Panel, Readings};
use crate::study::monte_carlo::least;

const GOALS: [(&str, Goal); 2] =
    [("rate goal", Goal::MaxMinRate), ("energy goal", Goal::MaxMinEnergy)];

pub fn rate() -> Remade {
    let [mrc, zf] = DETECTORS.map(|(name, detector)| {
        Panel::sweep(name, [RX_ANTENNAS, RATE], antennas(), |antennas| {
            let at = |estimator| Scenario {
                rx_antennas: antennas as usize,
                ..scenario(2, estimator, detector)
            };
            let mut readings =
                of_each_tag(&at(Method::Ls), |_, plan, tag| plan.tags[tag].rate_lower);
            readings.extend(GOALS.map(|(goal_name, goal)| {
                (
                    format!("{goal_name}, MMSE, weaker"),
                    planner::solve(&at(Method::Mmse), goal).min_rate,
                )
            }));
            readings
        })
    });
    let lag =
        -paired(mrc.points("energy goal, tag 2"), mrc.points("energy goal, tag 1"), excess)[0];
    let title = "Figure 8. Each tag's rate under the two goals, M = 4";
    (
        Figure { name: "fig08-rate-goals", title, panels: vec![mrc, zf] },
        vec![Claim::percent(8, "Energy goal, MRC: tag 2's rate under tag 1's, R = 4", "83 %", lag)],
    )
}

pub fn harvest() -> Remade {
    let panels = ESTIMATORS.map(|(name, estimator)| {
        Panel::sweep(name, [TX_ANTENNAS, HARVEST], antennas(), |antennas| {
            let tx_antennas = antennas as usize;
            let scenario = Scenario { tx_antennas, ..scenario(2, estimator, Kind::Mrc) };
            of_each_tag(&scenario, |scenario, plan, tag| {
                scenario.tags[tag].harvest_w(plan.tags[tag].incident_lower_w) * 1e6
            })
        })
    });
    let title = "Figure 9. Each tag's harvest under the two goals, MRC, R = 4";
    (Figure { name: "fig09-harvest-goals", title, panels: panels.into() }, Vec::new())
}

pub fn by_tags() -> Remade {
    let panels = DETECTORS.map(|(name, detector)| {
        Panel::sweep(name, ["tags K", RATE], (2..=6).map(f64::from), |tags| {
            let readings = GOALS.map(|(goal_name, goal)| {
                ESTIMATORS.map(|(name, estimator)| {
                    let scenario = scenario(tags as usize, estimator, detector);
                    let scenario = Scenario { tx_antennas: 8, rx_antennas: 8, ..scenario };
                    (format!("{goal_name}, {name}"), planner::solve(&scenario, goal).min_rate)
                })
            });
            readings.concat()
        })
    });
    let leads = panels.iter().flat_map(|panel| {
        paired(panel.points("rate goal, LS"), panel.points("energy goal, LS"), |a, b| a - b)
    });
    let claim = Claim::bits(
        10,
        "Least lead of the rate goal over the energy goal",
        "above 0",
        least(leads),
    );
    let title = "Figure 10. The max-min rate by number of tags, M = R = 8";
    (Figure { name: "fig10-rate-tags", title, panels: panels.into() }, vec![claim])
}

pub fn by_hardware() -> Remade {
    let shares = || (1..=24).map(|step| f64::from(step) / 25.0);
    let default = config::Tag::default;
    let [mrc, zf] = DETECTORS.map(|(name, detector)| {
        let by_efficiency =
            |efficiency| feasible_rates(&config::Tag { efficiency, ..default() }, detector);
        let by_reflection =
            |reflection| feasible_rates(&config::Tag { reflection, ..default() }, detector);
        [
            Panel::sweep(
                format!("{name}, δ = 0.25"),
                ["rectifier efficiency η", RATE],
                shares(),
                by_efficiency,
            ),
            Panel::sweep(
                format!("{name}, η = 0.65"),
                ["reflection δ", RATE],
                shares(),
                by_reflection,
            ),
        ]
    });
    let peak = zf[1].points("LS").iter().max_by(|a, b| a.1.total_cmp(&b.1));
    let best = peak.map_or(f64::NAN, |(reflection, _)| 100.0 * reflection);
    let claim = Claim::percent(11, "ZF: reflection at which the rate peaks", "a peak", best);
    let title = "Figure 11. The max-min rate by tag hardware, where both tags can be fed";
    (
        Figure { name: "fig11-rate-hardware", title, panels: mrc.into_iter().chain(zf).collect() },
        vec![claim],
    )
}

fn of_each_tag(scenario: &Scenario, read: fn(&Scenario, &planner::Plan, usize) -> f64) -> Readings {
    let readings = GOALS.map(|(name, goal)| {
        let plan = planner::solve(scenario, goal);
        [0, 1].map(|tag| (format!("{name}, tag {}", tag + 1), read(scenario, &plan, tag)))
    });
    readings.concat()
}

fn feasible_rates(listed: &config::Tag, detector: Kind) -> Readings {
    let rate = |(name, estimator): (&str, Method)| {
        let plan = planner::solve(&scenario_of(listed, 2, estimator, detector), Goal::MaxMinRate);
        plan.feasible.then(|| (name.to_owned(), plan.min_rate))
    };
    ESTIMATORS.into_iter().filter_map(rate).collect()
}
