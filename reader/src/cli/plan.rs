//! `scatterbeam plan`.

use scatterbeam_core::Result;
use scatterbeam_core::params::PlanModel;
use scatterbeam_core::planner::{self, Advice, Plan};
use scatterbeam_dsp::units;
use serde_json::json;

use super::{ConfigArgs, print, print_json};
use crate::config::Config;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Evaluate the config's own beam.weights, link.pilot_symbols and link.pilot_power_w
    #[arg(long)]
    fixed: bool,
    /// Print the plan as one JSON object
    #[arg(long)]
    json: bool,
}

pub fn execute(args: Args) -> Result<()> {
    let config = args.config.load()?;
    let scenario = config.scenario()?;
    let setup = config.setup()?;
    if !args.fixed && config.plan.model == PlanModel::Physical {
        setup.check_pilot_power(setup.layout()?)?;
    }
    scenario.check_pilots()?;
    let held_weights = args.fixed.then(|| setup.weights());
    let plan = match &held_weights {
        Some(weights) => planner::solve_pilots(&scenario, weights),
        None => planner::solve(&scenario, config.beam.mode.into()),
    };
    let advice = (!plan.feasible).then(|| planner::advise(&scenario, held_weights.as_deref()));
    if args.json {
        let mut object = json!(plan);
        for (index, tag) in config.tags.iter().enumerate() {
            object["tags"][index]["id"] = json!(tag.id);
        }
        object["advice"] = json!(advice);
        return print_json(&object);
    }
    print(table(&config, &plan))?;
    advice.map_or(Ok(()), |advice| print(shortfalls(&config, &plan, advice)))
}

fn table(config: &Config, plan: &Plan) -> String {
    let ids: Vec<_> = config.tags.iter().map(|tag| tag.id.escape_debug().to_string()).collect();
    let width = ids.iter().map(|id| id.chars().count()).fold(3, usize::max);
    let method = if plan.monte_carlo { "by Monte Carlo" } else { "lower bound" };
    let mut lines = vec![
        format!("weakest rate  {:.3} bit/symbol ({method})", plan.min_rate),
        format!(
            "pilots        {} of {} symbols, {:.4} W on each antenna",
            plan.pilot_symbols, config.link.block_symbols, plan.pilot_power_w
        ),
        format!("beam          {:.4} W\n", plan.beam_power_w),
        format!(
            "{:width$}  weight  harvest µW  need µW    rate   bound  perfect CSI    omni",
            "tag"
        ),
    ];
    for (index, tag) in plan.tags.iter().enumerate() {
        lines.push(format!(
            "{:width$}  {:6.3}  {:10.2}  {:7.2}  {:6.2}  {:6.2}  {:11.2}  {:6.2}",
            ids[index],
            plan.weights[index],
            tag.harvest_w * 1e6,
            config.tags[index].consumption_w * 1e6,
            tag.rate,
            tag.rate_lower,
            tag.rate_perfect_csi,
            tag.rate_omni,
        ));
    }
    lines.join("\n")
}

fn shortfalls(config: &Config, plan: &Plan, advice: Advice) -> String {
    let mut lines = vec!["\nNot feasible.".to_owned()];
    for (listed, tag) in config.tags.iter().zip(&plan.tags).filter(|(_, tag)| !tag.fed) {
        lines.push(if tag.shortfall_db.is_finite() {
            format!("{:?} falls {:.1} dB short of its need.", listed.id, tag.shortfall_db)
        } else {
            format!("{:?} harvests nothing; lower its reflection.", listed.id)
        });
    }
    if let Some(power_w) = advice.tx_power_w {
        let rise_db = units::to_db(power_w / config.radio.tx_power_w);
        let peak =
            config.radio.antenna_peak_w.map_or("", |_| ", with radio.antenna_peak_w in step");
        lines.push(format!(
            "radio.tx_power_w = {power_w} ({rise_db:.1} dB more{peak}) would feed every tag."
        ));
    }
    lines.push(match advice.tx_antennas {
        Some(antennas) => format!("radio.tx_antennas = {antennas} would feed every tag."),
        None => "More transmit antennas alone would not feed every tag.".to_owned(),
    });
    lines.join("\n")
}
