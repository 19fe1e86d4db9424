//! `study paper`: the ten result figures of Ma, Wang and Jiang, and their numeric claims.

mod bounds;
mod goals;
mod schemes;

use scatterbeam_core::Result;
use scatterbeam_core::params::PlanModel;
use scatterbeam_core::planner::{Scenario, Tag};
use scatterbeam_dsp::detect::Kind;
use scatterbeam_dsp::estimate::Method;
use scatterbeam_dsp::rectifier::Rectifier;
use scatterbeam_dsp::units;
use serde::Serialize;

use super::figure::Figure;
use super::{Folder, Sampling, progress_bar};
use crate::config::{self, Config};

const ESTIMATORS: [(&str, Method); 2] = [("LS", Method::Ls), ("MMSE", Method::Mmse)];
const DETECTORS: [(&str, Kind); 2] = [("MRC", Kind::Mrc), ("ZF", Kind::Zf)];
const TX_ANTENNAS: &str = "transmit antennas M";
const RX_ANTENNAS: &str = "receive antennas R";
const RATE: &str = "rate (bit/symbol)";
const HARVEST: &str = "harvest (µW)";

/// A figure, and what it shows of the paper's claims.
type Remade = (Figure, Vec<Claim>);

/// Something that the paper says, beside what comes out here.
#[derive(Debug, Serialize)]
pub struct Claim {
    /// The figure's number in the paper.
    pub figure: usize,
    pub claim: &'static str,
    pub paper: &'static str,
    pub ours: f64,
    pub unit: &'static str,
}

/// Writes every figure and `claims.csv` to `folder`.
pub fn run(sampling: Sampling, folder: &Folder) -> Result<Vec<Claim>> {
    let figures: [&dyn Fn() -> Remade; 10] = [
        &|| bounds::harvest_by_antennas(sampling),
        &bounds::harvest_by_snr,
        &|| bounds::rate_by_antennas(sampling),
        &|| bounds::rate_by_snr(sampling),
        &schemes::rate,
        &schemes::harvest,
        &goals::rate,
        &goals::harvest,
        &goals::by_tags,
        &goals::by_hardware,
    ];
    let progress = progress_bar(figures.len());
    let mut claims = Vec::new();
    for remake in figures {
        let (figure, shown) = remake();
        folder.write_figure(&figure)?;
        claims.extend(shown);
        progress.set_message(figure.name);
        progress.inc(1);
    }
    folder.write_table("claims", &claims)?;
    Ok(claims)
}

impl Claim {
    fn percent(figure: usize, claim: &'static str, paper: &'static str, ours: f64) -> Self {
        Self { figure, claim, paper, ours, unit: "%" }
    }

    fn bits(figure: usize, claim: &'static str, paper: &'static str, ours: f64) -> Self {
        Self { figure, claim, paper, ours, unit: "bit" }
    }
}

/// The paper's scenario with its first `tags` tags, in the formulas as printed, with α = K M.
fn scenario(tags: usize, estimator: Method, detector: Kind) -> Scenario {
    scenario_of(&config::Tag::default(), tags, estimator, detector)
}

/// The same, where every tag is built like `listed`.
fn scenario_of(listed: &config::Tag, tags: usize, estimator: Method, detector: Kind) -> Scenario {
    let config = Config::load(None, &[]).expect("the default config loads");
    let setup = config.setup().expect("a config that loads has passed its checks");
    let tag = |&distance_m: &f64| {
        let gain = units::path_gain(config.radio.frequency_hz, distance_m);
        Tag::new(listed.params().harvester(Rectifier::Linear), listed.consumption_w, gain, gain)
    };
    let reader = Scenario::new(
        &setup,
        config.noise_w(),
        config::PAPER_DISTANCES_M[..tags].iter().map(tag).collect(),
    );
    Scenario { model: PlanModel::Paper, slots: tags, estimator, detector, ..reader }
}

/// The array sizes that the paper sweeps.
fn antennas() -> impl Iterator<Item = f64> {
    (4..=20).step_by(2).map(f64::from)
}

/// The y of each point whose x is at least `from`.
fn values(points: &[(f64, f64)], from: f64) -> Vec<f64> {
    points.iter().filter(|(x, _)| *x >= from).map(|(_, y)| *y).collect()
}

/// `combine` of two curves' values, point by point.
fn paired(a: &[(f64, f64)], b: &[(f64, f64)], combine: fn(f64, f64) -> f64) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| combine(a.1, b.1)).collect()
}

fn mean(values: Vec<f64>) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn most(values: Vec<f64>) -> f64 {
    values.into_iter().fold(f64::NEG_INFINITY, f64::max)
}

/// How far `value` is above `base`, in per cent.
fn excess(value: f64, base: f64) -> f64 {
    100.0 * (value / base - 1.0)
}
