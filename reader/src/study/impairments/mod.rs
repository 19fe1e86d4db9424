//! `study impairments`: the whole reader on the simulator, with one impairment at a time.

mod cases;

use std::sync::atomic::AtomicBool;

use rayon::prelude::*;
use scatterbeam_core::{Error, Pace, Result, Summary, TagSummary};
use serde::Serialize;

use self::cases::{CASES, Case};
use super::{Folder, progress_bar};
use crate::backend::{self, Opened};
use crate::config::{Config, Protocol};
use crate::score::{Score, TagTruth};
use crate::session::{self, Limit, Options};

const SEEDS: u64 = 10;
/// The length of a run on each link. They are the same with the default block.
const BLOCKS: u64 = 1250;
const GEN2_SECONDS: f64 = 1.0;
/// The antennas each way of the rows of `room`, unless others are asked for.
const ROOM_ANTENNAS: [usize; 2] = [2, 4];

/// The means over all seeds of one case.
#[derive(Debug, Serialize)]
pub struct Row {
    pub impairment: &'static str,
    /// Of the tag that does worse, in bit/symbol.
    pub weakest_rate: f64,
    /// The share of blocks in which the tag that does worse delivered a good frame. For Gen2, the
    /// share of the commands after which it was listened for.
    pub delivered_share: f64,
    pub residue_dbm: f64,
    pub wrong_frames: u64,
    /// The share of blocks in which the tag that does worse harvested less than it needs.
    pub starved_share: f64,
    pub tx_antennas: usize,
    pub rx_antennas: usize,
    /// `delivered_share` in the seed in which it is lowest.
    pub worst_seed_share: f64,
    /// How often the reader broke a limit of Gen2, in all seeds together.
    pub violations: u64,
}

/// One seed of one case.
struct Run {
    summary: Summary,
    truths: Vec<TagTruth>,
    violations: u64,
}

/// The names of the cases, in order.
pub fn names() -> impl Iterator<Item = &'static str> {
    CASES.iter().map(|case| case.name.as_str())
}

/// The arguments of `--set` for this many antennas each way.
pub fn antenna_overrides(count: usize) -> [String; 2] {
    ["tx", "rx"].map(|side| format!("radio.{side}_antennas={count}"))
}

/// Runs the cases named in `only`, or all if it is empty, with the `overrides` of `--set`. Writes
/// the table to `folder`.
pub fn run(
    only: &[String],
    overrides: &[String],
    first_seed: u64,
    folder: Option<&Folder>,
) -> Result<Vec<Row>> {
    let mut configs = Vec::new();
    for case in CASES.iter().filter(|case| only.is_empty() || only.contains(&case.name)) {
        match configs_of(case, overrides) {
            Ok(found) => configs.extend(found.into_iter().map(|config| (&case.name, config))),
            // What suits the paper's scenario, such as a tag's name, may not suit Gen2 or 2 x 2.
            Err(error) if only.is_empty() && case.is_in_room => {
                tracing::warn!("the row \"{}\" is left out: {error}", case.name);
            }
            Err(error) => return Err(error),
        }
    }
    let progress = progress_bar(configs.len() * SEEDS as usize);
    let mut rows = Vec::new();
    for (impairment, config) in configs {
        progress.set_message(impairment.as_str());
        let runs =
            (0..SEEDS).into_par_iter().map(|seed| one_run(&config, first_seed.wrapping_add(seed)));
        let runs = runs.inspect(|_| progress.inc(1)).collect::<Result<Vec<_>>>()?;
        rows.push(Row::new(impairment, &config, &runs));
    }
    if let Some(folder) = folder {
        folder.write_table("impairments", rows.iter())?;
    }
    Ok(rows)
}

/// A case's config for each size of radio that it is run on.
fn configs_of(case: &Case, overrides: &[String]) -> Result<Vec<Config>> {
    let sets_antennas = overrides.iter().any(|change| change.contains("x_antennas"));
    if sets_antennas || !case.is_in_room {
        return Ok(vec![case.config(overrides)?]);
    }
    let with = |count| case.config(&[&antenna_overrides(count), overrides].concat());
    ROOM_ANTENNAS.into_iter().map(with).collect()
}

fn one_run(config: &Config, seed: u64) -> Result<Run> {
    let Opened { mut radio, score } = backend::open(config, Pace::LockStep, seed, false)?;
    let limit = match config.link.protocol {
        Protocol::Gen2 => Limit::Seconds(GEN2_SECONDS),
        _ => Limit::Blocks(BLOCKS),
    };
    let options = Options::quiet(Pace::LockStep, seed, limit);
    let summary =
        session::run(config, radio.as_mut(), score.as_ref(), &options, &AtomicBool::new(false))?;
    if let Some(failure) = summary.failures.first() {
        return Err(Error::failed(failure));
    }
    let truths = summary.tags.iter().filter_map(|tag| Some(score.as_ref()?.tag(&tag.id))).collect();
    let violations = score.as_ref().and_then(Score::violations).unwrap_or_default();
    Ok(Run { summary, truths, violations: violations.iter().map(|(_, count)| count).sum() })
}

fn delivered_share(tag: &TagSummary, protocol: Protocol) -> f64 {
    let chances = match protocol {
        Protocol::Gen2 => (tag.frames_ok + tag.frames_bad + tag.silent_blocks).max(1),
        _ => BLOCKS,
    };
    tag.frames_ok as f64 / chances as f64
}

impl Row {
    fn new(impairment: &'static str, config: &Config, runs: &[Run]) -> Self {
        // The listed tags come first in every summary.
        let listed = 0..config.tags.len();
        let mean =
            |figure: &dyn Fn(&Run) -> f64| runs.iter().map(figure).sum::<f64>() / runs.len() as f64;
        let mean_of_each_tag = |figure: &dyn Fn(&Run, usize) -> f64| -> Vec<f64> {
            listed.clone().map(|tag| mean(&|run| figure(run, tag))).collect()
        };
        let worse = |figure: &dyn Fn(&Run, usize) -> f64| {
            mean_of_each_tag(figure).into_iter().fold(f64::INFINITY, f64::min)
        };
        let starved = |run: &Run, tag: usize| run.truths[tag].starved_share;
        let delivered =
            |run: &Run, tag: usize| delivered_share(&run.summary.tags[tag], config.link.protocol);
        let each_share = runs.iter().flat_map(|run| listed.clone().map(|tag| delivered(run, tag)));
        let truths = runs.iter().flat_map(|run| &run.truths);
        Self {
            impairment,
            weakest_rate: worse(&|run, tag| run.summary.tags[tag].rate),
            delivered_share: worse(&delivered),
            residue_dbm: mean(&|run| run.summary.residue_dbm.unwrap_or(f64::NAN)),
            wrong_frames: truths.map(|truth| truth.wrong_frames).sum(),
            starved_share: mean_of_each_tag(&starved).into_iter().fold(0.0, f64::max),
            tx_antennas: config.radio.tx_antennas,
            rx_antennas: config.radio.rx_antennas,
            worst_seed_share: each_share.fold(f64::INFINITY, f64::min),
            violations: runs.iter().map(|run| run.violations).sum(),
        }
    }
}
