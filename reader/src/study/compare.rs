//! `study compare`: every scheme on the same fading, for a user's config.

use scatterbeam_core::Result;
use scatterbeam_core::params::PlanModel;
use scatterbeam_core::planner::{self, Goal, Scenario};
use scatterbeam_dsp::detect::Kind;
use scatterbeam_dsp::estimate::Method;
use scatterbeam_dsp::units;
use serde::Serialize;

use super::figure::{Curve, Figure, Panel};
use super::monte_carlo::Statistics;
use super::trial::{Experiment, Steering};
use super::{Folder, Sampling, progress_bar};
use crate::config::Config;

/// The points on a curve of the distribution over blocks.
const QUANTILES: usize = 200;

/// How one scheme did.
#[derive(Debug, Serialize)]
pub struct Row {
    pub scheme: &'static str,
    /// The least of the tags' mean rates, in bit/symbol.
    pub weakest_rate: f64,
    /// The share of blocks in which any tag is under its need.
    pub starved_share: f64,
    /// ζ, for the weighted sums.
    pub weights: Option<Vec<f64>>,
    pub rates: Vec<f64>,
    pub harvest_uw: Vec<f64>,
}

/// Compares the schemes, and writes the table and the spread over blocks to `folder`.
pub fn run(config: &Config, sampling: Sampling, folder: Option<&Folder>) -> Result<Vec<Row>> {
    let experiments = experiments(config)?;
    let progress = progress_bar(experiments.len() * sampling.draws);
    let (mut rows, mut results) = (Vec::new(), Vec::new());
    for (scheme, experiment) in experiments {
        progress.set_message(scheme);
        let statistics = sampling.run(&experiment, &progress);
        rows.push(Row {
            scheme,
            weakest_rate: statistics.weakest_rate(),
            starved_share: statistics.starved_share(),
            weights: match experiment.steering {
                Steering::WeightedSum(weights) => Some(weights),
                _ => None,
            },
            rates: statistics.rates.clone(),
            harvest_uw: statistics.harvest_w.iter().map(|power_w| power_w * 1e6).collect(),
        });
        results.push((scheme, statistics));
    }
    if let Some(folder) = folder {
        folder.write_table("compare", rows.iter().map(Line::from))?;
        folder.write_figure(&spread(&results))?;
    }
    Ok(rows)
}

/// All send the shortest pilots, and the same power in them as in the beam.
fn experiments(config: &Config) -> Result<[(&'static str, Experiment); 5]> {
    let physical = Scenario {
        model: PlanModel::Physical,
        estimator: Method::Ls,
        detector: Kind::Zf,
        pilot_symbols: None,
        pilot_power_w: None,
        ..config.scenario()?
    };
    physical.check_pilots()?;
    let paper = Scenario { model: PlanModel::Paper, ..physical.clone() };
    let weighted = Steering::WeightedSum(planner::solve(&paper, Goal::MaxMinRate).weights);
    let priorities: Vec<_> = config.tags.iter().map(|tag| tag.priority).collect();
    let experiment = |steering, estimator, detector| Experiment {
        scenario: Scenario { estimator, detector, ..physical.clone() },
        pilots: physical.even_pilots(),
        steering,
    };
    let adaptive = |steering| experiment(steering, Method::Rank1, Kind::Mmse);
    Ok([
        ("omni ls zf", experiment(Steering::Omni, Method::Ls, Kind::Zf)),
        ("weighted-sum ls mrc", experiment(weighted.clone(), Method::Ls, Kind::Mrc)),
        ("weighted-sum ls zf", experiment(weighted, Method::Ls, Kind::Zf)),
        ("adaptive rank1 mmse", adaptive(Steering::Adaptive(priorities.clone()))),
        ("adaptive perfect-csi", adaptive(Steering::AdaptivePerfectCsi(priorities))),
    ])
}

fn spread(results: &[(&str, Statistics)]) -> Figure {
    let panel = |title: &str, x_label, quantile: &dyn Fn(&Statistics, usize) -> f64| {
        let curve = |(scheme, statistics): &(&str, Statistics)| {
            let point = |step: usize| {
                let block = step * statistics.min_rates.len() / QUANTILES;
                (quantile(statistics, block), 100.0 * step as f64 / QUANTILES as f64)
            };
            Curve { label: (*scheme).to_owned(), points: (1..QUANTILES).map(point).collect() }
        };
        let curves = results.iter().map(curve).collect();
        Panel { title: title.to_owned(), x_label, y_label: "blocks below (%)", curves }
    };
    Figure {
        name: "compare-blocks",
        title: "The worst-off tag in each block",
        panels: vec![
            panel("Rate", "rate (bit/symbol)", &|all, block| all.min_rates[block]),
            panel("Energy: under 0 dB it is starved", "harvest over need (dB)", &|all, block| {
                units::to_db(all.min_supplies[block])
            }),
        ],
    }
}

/// A row as CSV, with a space between the tags' values.
#[derive(Serialize)]
struct Line {
    scheme: &'static str,
    weakest_rate: f64,
    starved_share: f64,
    weights: String,
    rates: String,
    harvest_uw: String,
}

impl From<&Row> for Line {
    fn from(row: &Row) -> Self {
        let list = |values: &[f64]| values.iter().map(f64::to_string).collect::<Vec<_>>().join(" ");
        Self {
            scheme: row.scheme,
            weakest_rate: row.weakest_rate,
            starved_share: row.starved_share,
            weights: list(row.weights.as_deref().unwrap_or_default()),
            rates: list(&row.rates),
            harvest_uw: list(&row.harvest_uw),
        }
    }
}
