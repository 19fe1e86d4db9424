//! `study impairments`: the whole reader on the simulator, with one impairment at a time.

use std::sync::atomic::AtomicBool;

use rayon::prelude::*;
use scatterbeam_core::{Error, Pace, Result, Summary};
use serde::Serialize;

use super::{Folder, progress_bar};
use crate::backend::{self, Opened};
use crate::config::{Backend, Config, Protocol};
use crate::score::TagTruth;
use crate::session::{self, Limit, Options};

const SEEDS: u64 = 10;
const BLOCKS: u64 = 1250;

/// Each case's name, and its changes to `[sim.impairments]`. Other keys have their whole path.
const ALONE: [(&str, &str); 16] = [
    ("none", ""),
    ("echoes and drift", "echo_db=-30 drift_db=-40"),
    ("12-bit converters", "converter_bits=12"),
    ("phase noise", "phase_noise_rad=5e-3"),
    (
        "phase noise, separate oscillators",
        "phase_noise_rad=5e-3 oscillators=pairs receiver.oscillators=pairs",
    ),
    ("the same, reader not told", "phase_noise_rad=5e-3 oscillators=pairs"),
    ("frequency offset", "frequency_offset_hz=5"),
    ("DC offset and IQ imbalance", "dc_offset_db=-40 image_db=-40"),
    ("gains, phases and delay", "gain_error_db=1 delay_samples=40"),
    ("Doppler", "doppler_hz=3"),
    ("Doppler, Rician", "doppler_hz=3 fading=rician"),
    ("Doppler, Nakagami", "doppler_hz=3 fading=nakagami"),
    ("tag clocks and jitter", "clock_ppm=100 start_jitter_us=0.1"),
    ("tags that rest", "tags_rest=true"),
    ("rectifier and capacitor", "rectifier=non-linear tags_need_power=true"),
    ("foreign carrier at -50 dBm", "foreign_dbm=-50"),
];
const TOGETHER: [(&str, &str); 4] = [
    ("realistic", ""),
    ("realistic, separate oscillators", "oscillators=pairs receiver.oscillators=pairs"),
    ("realistic, foreign carrier", "foreign_dbm=-50"),
    ("everything", "foreign_dbm=-50 oscillators=pairs receiver.oscillators=pairs"),
];

/// The means over all seeds of one case.
#[derive(Debug, Serialize)]
pub struct Row {
    pub impairment: &'static str,
    /// Of the tag that does worse, in bit/symbol.
    pub weakest_rate: f64,
    /// The share of blocks in which the tag that does worse delivered a good frame.
    pub delivered_share: f64,
    pub residue_dbm: f64,
    pub wrong_frames: u64,
    /// The share of blocks in which the tag that does worse harvested less than it needs.
    pub starved_share: f64,
}

/// One seed of one case.
struct Run {
    summary: Summary,
    truths: Vec<TagTruth>,
}

/// The names of the cases, in order.
pub fn names() -> impl Iterator<Item = &'static str> {
    ALONE.into_iter().chain(TOGETHER).map(|(name, _)| name)
}

/// Runs the cases named in `only`, or all if it is empty, on the paper's scenario with the
/// `overrides` of `--set`. Writes the table to `folder`.
pub fn run(
    only: &[String],
    overrides: &[String],
    first_seed: u64,
    folder: Option<&Folder>,
) -> Result<Vec<Row>> {
    let cases: Vec<_> = ALONE
        .map(|case| ("ideal", case))
        .into_iter()
        .chain(TOGETHER.map(|case| ("realistic", case)))
        .filter(|(_, (name, _))| only.is_empty() || only.iter().any(|wanted| wanted == name))
        .collect();
    let progress = progress_bar(cases.len() * SEEDS as usize);
    let mut rows = Vec::new();
    for (profile, (impairment, changes)) in cases {
        progress.set_message(impairment);
        let config = config(profile, changes, overrides)?;
        let runs =
            (0..SEEDS).into_par_iter().map(|seed| one_run(&config, first_seed.wrapping_add(seed)));
        rows.push(Row::new(
            impairment,
            &runs.inspect(|_| progress.inc(1)).collect::<Result<Vec<_>>>()?,
        ));
    }
    if let Some(folder) = folder {
        folder.write_table("impairments", rows.iter())?;
    }
    Ok(rows)
}

fn config(profile: &str, changes: &str, overrides: &[String]) -> Result<Config> {
    let in_full = |change: &str| {
        let section = if change.starts_with("receiver.") { "" } else { "sim.impairments." };
        format!("{section}{change}")
    };
    let changes = changes.split_whitespace().map(in_full).chain([format!("sim.profile={profile}")]);
    let config = Config::load(None, &changes.chain(overrides.to_vec()).collect::<Vec<_>>())?;
    if config.link.protocol != Protocol::Block || config.radio.backend != Backend::Sim {
        return Err(Error::input(
            "this study is of the block link on the simulator; leave out link.protocol and \
             radio.backend",
        ));
    }
    Ok(config)
}

fn one_run(config: &Config, seed: u64) -> Result<Run> {
    let Opened { mut radio, score } = backend::open(config, Pace::LockStep, seed, false)?;
    let options = Options::quiet(Pace::LockStep, seed, Limit::Blocks(BLOCKS));
    let summary =
        session::run(config, radio.as_mut(), score.as_ref(), &options, &AtomicBool::new(false))?;
    if let Some(failure) = summary.failures.first() {
        return Err(Error::failed(failure));
    }
    let truths = summary.tags.iter().filter_map(|tag| Some(score.as_ref()?.tag(&tag.id))).collect();
    Ok(Run { summary, truths })
}

impl Row {
    fn new(impairment: &'static str, runs: &[Run]) -> Self {
        let mean =
            |figure: &dyn Fn(&Run) -> f64| runs.iter().map(figure).sum::<f64>() / runs.len() as f64;
        let mean_of_each_tag = |figure: &dyn Fn(&Run, usize) -> f64| -> Vec<f64> {
            (0..runs[0].truths.len()).map(|tag| mean(&|run| figure(run, tag))).collect()
        };
        let worse = |figure: &dyn Fn(&Run, usize) -> f64| {
            mean_of_each_tag(figure).into_iter().fold(f64::INFINITY, f64::min)
        };
        let starved = |run: &Run, tag: usize| run.truths[tag].starved_share;
        let truths = runs.iter().flat_map(|run| &run.truths);
        Self {
            impairment,
            weakest_rate: worse(&|run, tag| run.summary.tags[tag].rate),
            delivered_share: worse(&|run, tag| {
                run.summary.tags[tag].frames_ok as f64 / BLOCKS as f64
            }),
            residue_dbm: mean(&|run| run.summary.residue_dbm.unwrap_or(f64::NAN)),
            wrong_frames: truths.map(|truth| truth.wrong_frames).sum(),
            starved_share: mean_of_each_tag(&starved).into_iter().fold(0.0, f64::max),
        }
    }
}

#[cfg(test)]
mod tests {
    use scatterbeam_hal::sim::Impairments;

    use super::*;

    #[test]
    fn the_single_cases_add_up_to_the_realistic_profile() {
        let is_in_profile = |changes: &&str| {
            !["pairs", "fading", "foreign"].iter().any(|word| changes.contains(word))
        };
        let mut all: Vec<_> = ALONE.iter().map(|case| case.1).filter(is_in_profile).collect();
        // The block link has no Gen2 tags to suffer these two.
        all.push("reflection_droop_db=3 reflection_turn_rad=0.2");
        assert_eq!(
            config("ideal", &all.join(" "), &[]).unwrap().sim.impairments().unwrap(),
            Impairments::realistic()
        );
        assert!(
            ALONE.iter().chain(&TOGETHER).all(|(_, changes)| config("ideal", changes, &[]).is_ok())
        );
    }
}
