//! `scatterbeam study`.

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use scatterbeam_core::Result;

use super::{print, print_json};
use crate::config::Config;
use crate::study::{Folder, Sampling, compare, impairments, paper};

/// Where `study paper` writes when it is not told.
const PAPER_FOLDER: &str = "paper-figures";

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    study: Study,
    /// The folder for CSV files and plots [default: paper-figures for `paper`, else none]
    #[arg(long, global = true, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print the results as JSON
    #[arg(long, global = true)]
    json: bool,
    /// The seed of the fading and the noise
    #[arg(long, global = true, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The fading draws behind each simulated figure
    #[arg(long, global = true, value_name = "N", default_value_t = 10_000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    draws: u32,
}

#[derive(clap::Subcommand)]
enum Study {
    /// Remake the paper's ten result figures, and check its claims
    Paper,
    /// Run the whole reader under each impairment of the realistic and room profiles
    Impairments {
        /// Run only this row, and any others so named
        #[arg(long, value_name = "ROW", value_parser = PossibleValuesParser::new(impairments::names()))]
        only: Vec<String>,
        /// The antennas each way [default: 4, and for the rows of room both 2 and 4]
        #[arg(long, value_name = "N")]
        antennas: Option<usize>,
        /// Change one key in every row, such as beam.mode=omni
        #[arg(long, value_name = "KEY=VALUE")]
        set: Vec<String>,
    },
    /// Set all beam schemes side by side
    Compare {
        /// A config file or a preset's name [default: the paper's scenario]
        #[arg(long)]
        config: Option<String>,
        /// Change one key, such as radio.tx_antennas=8 or tags.0.distance_m=5
        #[arg(long, value_name = "KEY=VALUE")]
        set: Vec<String>,
    },
}

pub fn execute(args: Args) -> Result<()> {
    let sampling = Sampling { draws: args.draws as usize, seed: args.seed };
    match args.study {
        Study::Paper => {
            let out = args.out.unwrap_or_else(|| PAPER_FOLDER.into());
            let claims = paper::run(sampling, &Folder::create(&out)?)?;
            tracing::info!("the figures are in {}", out.display());
            if args.json { print_json(&claims) } else { print(claims_table(&claims)) }
        }
        Study::Impairments { only, antennas, mut set } => {
            set.extend(antennas.into_iter().flat_map(impairments::antenna_overrides));
            let folder = args.out.as_deref().map(Folder::create).transpose()?;
            let rows = impairments::run(&only, &set, args.seed, folder.as_ref())?;
            if args.json { print_json(&rows) } else { print(impairments_table(&rows)) }
        }
        Study::Compare { config, set } => {
            let config = Config::load(config.as_deref(), &set)?;
            let folder = args.out.as_deref().map(Folder::create).transpose()?;
            let rows = compare::run(&config, sampling, folder.as_ref())?;
            if args.json { print_json(&rows) } else { print(schemes_table(&rows)) }
        }
    }
}

fn claims_table(claims: &[paper::Claim]) -> String {
    let mut lines = vec![format!("figure  {:53}{:15}{:>8}", "claim", "paper", "here")];
    lines.extend(claims.iter().map(|paper::Claim { figure, claim, paper, ours, unit }| {
        let decimals = if ours.abs() < 1.0 { 4 } else { 1 };
        format!("{figure:6}  {claim:53}{paper:15}{ours:8.decimals$} {unit}")
    }));
    lines.join("\n")
}

fn schemes_table(rows: &[compare::Row]) -> String {
    let mut lines = vec![format!("{:20}  weakest rate  starved blocks  mean harvest µW", "scheme")];
    lines.extend(rows.iter().map(|row| {
        let harvests: String = row.harvest_uw.iter().map(|uw| format!(" {uw:6.1}")).collect();
        let starved = 100.0 * row.starved_share;
        format!("{:20}  {:12.2}  {starved:12.1} % {harvests}", row.scheme, row.weakest_rate)
    }));
    lines.join("\n")
}

fn impairments_table(rows: &[impairments::Row]) -> String {
    let mut lines = vec![format!(
        "{:38}  weakest rate  good frames  residue dBm  wrong  starved  antennas  worst seed  violations",
        "impairment"
    )];
    lines.extend(rows.iter().map(|row| {
        let impairments::Row {
            impairment,
            weakest_rate,
            residue_dbm,
            wrong_frames,
            violations,
            ..
        } = row;
        let [delivered, starved, worst] =
            [row.delivered_share, row.starved_share, row.worst_seed_share]
                .map(|share| 100.0 * share);
        let antennas = format!("{} x {}", row.tx_antennas, row.rx_antennas);
        format!(
            "{impairment:38}  {weakest_rate:12.2}  {delivered:9.1} %  {residue_dbm:11.1}  \
             {wrong_frames:5}  {starved:5.1} %  {antennas:>8}  {worst:8.1} %  {violations:10}"
        )
    }));
    lines.join("\n")
}
