//! `scatterbeam bench`

use std::time::Duration;

use scatterbeam_core::Result;

use super::{print, print_json};
use crate::bench::{self, BlockTimes, Case, Report};

#[derive(clap::Args)]
pub struct Args {
    /// The CPU time to spend on each figure
    #[arg(long, value_name = "MS", default_value_t = 500, value_parser = clap::value_parser!(u64).range(1..=60_000))]
    milliseconds: u64,
    /// Print one JSON object instead of a table
    #[arg(long)]
    json: bool,
}

pub fn execute(args: Args) -> Result<()> {
    let report = bench::run(Duration::from_millis(args.milliseconds))?;
    if args.json { print_json(&report) } else { print(table(&report)) }
}

fn table(report: &Report) -> String {
    let mut lines = vec![format!(
        "MS/s on each antenna for each CPU second, with {}; block times in µs",
        report.simd
    )];
    for (title, cases) in [
        ("realistic at 2 MS/s, with a new beam in every block", &report.field_cases),
        ("ideal at 61.44 MS/s, with a new beam in one block of 31", &report.cases),
    ] {
        lines.push(format!("\n{title}"));
        lines.push("antennas  tags  front end  reader  median  99.9 %   worst".to_owned());
        lines.extend(cases.iter().map(row));
    }
    lines.join("\n")
}

fn row(case: &Case) -> String {
    let Case { rx, tags, front_end_msps, reader_msps, .. } = case;
    let BlockTimes { median, p99_9, worst } = case.block_us;
    format!(
        "{rx:8}  {tags:4}  {front_end_msps:9.0}  {reader_msps:6.1}  {median:6.1}  {p99_9:6.0}  {worst:6.0}"
    )
}
