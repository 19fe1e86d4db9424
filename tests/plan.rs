//! `plan`, against an independent implementation of the paper.

mod common;

use std::collections::HashMap;
use std::process::Command;

use common::{assert_refused, json, number, reference, scatterbeam, stdout};

type Row = HashMap<String, String>;

fn numbers(cell: &str) -> Vec<f64> {
    cell.split(' ').map(|number| number.parse().unwrap()).collect()
}

/// `plan` in the paper's model, for the reader of a reference row.
fn plan(row: &Row, distances_m: &[f64], more: &str) -> Command {
    let tags: Vec<_> = distances_m.iter().map(|d| format!("{{distance_m={d:?}}}")).collect();
    scatterbeam(&format!(
        "plan --json --set plan.model=paper --set radio.tx_antennas={} --set radio.rx_antennas={} \
         --set link.pilot_symbols={} --set receiver.estimator={} --set receiver.detector={} \
         --set tags=[{}] {more}",
        row["M"],
        row["R"],
        row["alpha"],
        row["estimator"],
        row["detector"],
        tags.join(",")
    ))
}

#[test]
fn closed_forms_match_the_reference() {
    for row in reference("closed-forms.csv") {
        let distance_m = |beta: f64| 3e8 / 915e6 / (4.0 * std::f64::consts::PI * beta.sqrt());
        let distances_m: Vec<_> = numbers(&row["beta"]).into_iter().map(distance_m).collect();
        let point = format!(
            "--fixed --set beam.weights=[{}] --set link.pilot_power_w={} --set plan.noise_dbm={}",
            row["zeta"].replace(' ', ","),
            row["pce_w"],
            10.0 * numbers(&row["noise_w"])[0].log10() + 30.0
        );
        let plan = json(&mut plan(&row, &distances_m, &point));
        let results =
            row.iter().filter(|(key, _)| key.starts_with("rate") || key.starts_with("inc"));
        for (key, cell) in results {
            for (tag, expected) in numbers(cell).into_iter().enumerate() {
                let found = number(&plan["tags"][tag][key]);
                assert!((found / expected - 1.0).abs() < 1e-9, "{key} is {found} in {row:?}");
            }
        }
    }
}

#[test]
fn optima_match_the_reference() {
    for row in reference("max-min.csv") {
        let plan = json(&mut plan(&row, &numbers(&row["distances_m"]), ""));
        let error = number(&plan["min_rate"]) - numbers(&row["min_rate_lower"])[0];
        assert!(plan["feasible"] == true && error.abs() < 2e-4, "{plan} for {row:?}");
    }
}

#[test]
fn the_physical_model_counts_pilot_time_and_every_antenna() {
    let point = "plan --fixed --json --set link.pilot_symbols=40 --set link.pilot_power_w=0.5";
    let physical = json(&mut scatterbeam(point));
    assert!((number(&physical["beam_power_w"]) - 2.0).abs() < 1e-12);
    // At 1.7 W the paper's accounting leaves the beam the same 2 W.
    let paper = format!("{point} --set plan.model=paper --set radio.tx_power_w=1.7");
    let ratio = number(&physical["min_rate"]) / number(&json(&mut scatterbeam(&paper))["min_rate"]);
    assert!((ratio - 0.8).abs() < 1e-12);
}

#[test]
fn the_advice_for_an_infeasible_plan_is_just_enough() {
    for model in ["paper", "physical"] {
        let far = format!("plan --set plan.model={model} --set tags.1.distance_m=24");
        let with = |change: String| json(&mut scatterbeam(&format!("{far} --json {change}")));
        let plan = with(String::new());
        assert_eq!([&plan["feasible"], &plan["tags"][0]["fed"]], [false, true]);
        let power_w = number(&plan["advice"]["tx_power_w"]);
        let antennas = number(&plan["advice"]["tx_antennas"]);
        for (key, enough, short) in
            [("tx_power_w", power_w, 0.98 * power_w), ("tx_antennas", antennas, antennas - 1.0)]
        {
            assert_eq!(with(format!("--set radio.{key}={enough}"))["feasible"], true);
            assert_eq!(with(format!("--set radio.{key}={short}"))["feasible"], false);
        }
        let text = stdout(&mut scatterbeam(&far));
        let shortfall_db = number(&plan["tags"][1]["shortfall_db"]);
        assert!(text.contains(&format!("\"far\" falls {shortfall_db:.1} dB short")), "{text}");
    }
}

#[test]
fn the_beam_mode_selects_the_energy_design() {
    let plan = json(&mut scatterbeam("plan --json --set beam.mode=max-min-energy"));
    let incident_w = |tag: usize| number(&plan["tags"][tag]["incident_lower_w"]);
    assert!((incident_w(0) / incident_w(1) - 1.0).abs() < 1e-4);
}

#[test]
fn what_cannot_be_planned_is_refused() {
    for (arguments, words) in [
        ("--set link.pilot_symbols=9", "use 10"),
        ("--set link.pilot_power_w=3", "one antenna may send"),
        ("--fixed --set link.pilot_power_w=20", "plan.model=paper"),
        ("--set plan.model=paper --set link.block_symbols=8", "lengthen"),
        ("--set radio.backend=soapy --set tags=[{id=\"a\"}]", "tags.0.distance_m"),
        ("--set link.protocol=gen2", "no tag"),
    ] {
        assert_refused(&mut scatterbeam(&format!("plan {arguments}")), words);
    }
}
