//! Figures 6 and 7: the paper's beam between its two benchmarks.

use scatterbeam_core::planner::{self, Goal, Scenario};
use scatterbeam_dsp::detect::Kind;
use scatterbeam_dsp::estimate::Method;
use scatterbeam_dsp::theory::{Case, Incident};

use super::{
    Claim, DETECTORS, ESTIMATORS, HARVEST, RATE, RX_ANTENNAS, Remade, TX_ANTENNAS, antennas,
    excess, most, paired, scenario,
};
use crate::study::figure::{Figure, Panel};
use crate::study::monte_carlo::least;

const PERFECT: &str = "perfect CSI";
const WEIGHT_STEPS: u32 = 2000;

pub fn rate() -> Remade {
    let [mrc, zf] = DETECTORS.map(|(name, detector)| {
        Panel::sweep(name, [RX_ANTENNAS, RATE], antennas(), |antennas| {
            let at = |estimator| Scenario {
                rx_antennas: antennas as usize,
                ..scenario(2, estimator, detector)
            };
            let plans =
                ESTIMATORS.map(|(name, each)| (name, planner::solve(&at(each), Goal::MaxMinRate)));
            let beams = plans.iter().map(|(name, plan)| (format!("beam, {name}"), plan.min_rate));
            let omni = plans.iter().map(|(name, plan)| {
                (format!("omni, {name}"), least(plan.tags.iter().map(|tag| tag.rate_omni)))
            });
            beams
                .chain(omni)
                .chain([(PERFECT.to_owned(), perfect_csi(&at(Method::Ls)).0)])
                .collect()
        })
    });
    let against = |panel: &Panel, other, combine| {
        paired(panel.points("beam, LS"), panel.points(other), combine)
    };
    let share = |panel| least(against(panel, PERFECT, |beam, perfect| 100.0 * beam / perfect));
    let gain = against(&mrc, "omni, LS", excess)[0];
    let by_mmse = most(against(&zf, "beam, MMSE", |ls, mmse| mmse - ls));
    let claims = vec![
        Claim::percent(6, "MRC: least share of the perfect-CSI rate", "over 90 %", share(&mrc)),
        Claim::percent(6, "ZF: least share of the perfect-CSI rate", "over 90 %", share(&zf)),
        Claim::percent(6, "MRC: gain over omni, R = 4", "200 %", gain),
        Claim::bits(6, "ZF: most that MMSE estimates gain over LS", "a visible gap", by_mmse),
    ];
    let title = "Figure 6. The max-min rate of three schemes, M = 4";
    (Figure { name: "fig06-rate-schemes", title, panels: vec![mrc, zf] }, claims)
}

pub fn harvest() -> Remade {
    let panels = [(0, "Tag 1, at 4 m"), (1, "Tag 2, at 6 m")].map(|(tag, title)| {
        Panel::sweep(title, [TX_ANTENNAS, HARVEST], antennas(), |antennas| {
            let at = |estimator| Scenario {
                tx_antennas: antennas as usize,
                ..scenario(2, estimator, Kind::Mrc)
            };
            let [ls, mmse] = ESTIMATORS.map(|(name, estimator)| {
                let plan = planner::solve(&at(estimator), Goal::MaxMinRate);
                let omni_w =
                    at(estimator).analysis(plan.pilots()).incident_w(Incident::Omni, tag, 0.0);
                [
                    (format!("beam, {name}"), plan.tags[tag].incident_lower_w),
                    (format!("omni, {name}"), omni_w),
                ]
            });
            let scenario = at(Method::Ls);
            let weight = perfect_csi(&scenario).1[tag];
            let perfect_w =
                scenario.analysis_without_pilots().incident_w(Incident::PerfectCsi, tag, weight);
            let incident = ls.into_iter().zip(mmse).flat_map(<[_; 2]>::from);
            let incident = incident.chain([(PERFECT.to_owned(), perfect_w)]);
            incident.map(|(label, w)| (label, scenario.tags[tag].harvest_w(w) * 1e6)).collect()
        })
    });
    let title = "Figure 7. The harvest of three schemes, MRC, R = 4";
    (Figure { name: "fig07-harvest-schemes", title, panels: panels.into() }, Vec::new())
}

/// The max-min rate of two tags with perfect CSI, and its weights. Both are fed at any weights.
fn perfect_csi(scenario: &Scenario) -> (f64, [f64; 2]) {
    let analysis = scenario.analysis_without_pilots();
    let at = |step| {
        let first = f64::from(step) / f64::from(WEIGHT_STEPS);
        let weights = [first, 1.0 - first];
        (analysis.rates(Case::PerfectCsi, &weights).map_or(0.0, least), weights)
    };
    (1..=WEIGHT_STEPS).map(at).fold(at(0), |best, next| if next.0 > best.0 { next } else { best })
}
