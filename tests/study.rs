//! `study`, against an independent implementation of the paper.

mod common;

use std::collections::HashMap;
use std::fs;
use std::path::Path;

use common::*;
use serde_json::Value;

fn table(path: &Path) -> Vec<HashMap<String, String>> {
    csv::Reader::from_path(path).unwrap().into_deserialize().map(Result::unwrap).collect()
}

fn compare(arguments: &str) -> Vec<Value> {
    serde_json::from_value(json(&mut scatterbeam(&format!("study compare --json {arguments}"))))
        .unwrap()
}

#[test]
fn compare_matches_the_reference_and_the_adaptive_beam_meets_its_floor() {
    let reference = reference("monte-carlo.csv");
    for (preset, distances_m, least_rate, most_starved) in [
        ("paper", "4 6", 13.3, 0.01),
        ("four-tags", "4 6 8 6", 12.8, 0.01),
        ("long-range", "10 12", 10.0, 0.035),
    ] {
        let rows = compare(&format!("--config {preset} --draws 4000"));
        let expected: Vec<_> =
            reference.iter().filter(|row| row["distances_m"] == distances_m).collect();
        assert_eq!(rows.len(), expected.len());
        for (row, expected) in rows.iter().zip(expected) {
            assert_eq!(row["scheme"], expected["scheme"]);
            let error = |key: &str| number(&row[key]) - expected[key].parse::<f64>().unwrap();
            if expected["scheme"].starts_with("adaptive") {
                assert!(number(&row["weakest_rate"]) >= least_rate, "{row}");
                assert!(number(&row["starved_share"]) <= most_starved, "{row}");
            } else {
                assert!(error("weakest_rate").abs() < 0.15, "{row}");
                assert!(error("starved_share").abs() < 0.03, "{row}");
            }
        }
    }
}

#[test]
fn the_seed_decides_the_result_and_the_number_of_threads_does_not() {
    let run = |seed: u32, threads: &str| {
        let mut command = scatterbeam(&format!("study compare --json --draws 600 --seed {seed}"));
        stdout(command.env("RAYON_NUM_THREADS", threads))
    };
    assert_eq!(run(7, "1"), run(7, "3"));
    assert_ne!(run(7, "1"), run(8, "1"));
}

#[test]
fn a_priority_moves_rate_to_its_tag() {
    let rate = |priority: u32, tag: usize| {
        let rows = compare(&format!("--draws 300 --set tags.0.priority={priority}"));
        number(&rows[3]["rates"][tag])
    };
    assert!(rate(20, 0) > rate(1, 0) + 1.0 && rate(20, 1) < rate(1, 1));
}

#[test]
fn compare_writes_its_files_even_with_more_tags_than_antennas() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = "study compare --json --draws 200 --config four-tags --set radio.rx_antennas=2";
    let rows = json(scatterbeam(arguments).arg("--out").arg(folder.path()));
    let written = table(&folder.path().join("compare.csv"));
    assert_eq!(written[3]["weakest_rate"].parse(), Ok(number(&rows[3]["weakest_rate"])));
    assert!(folder.path().join("compare-blocks.svg").exists());
}

#[test]
fn paper_remakes_ten_figures_and_checks_the_claims() {
    let folder = tempfile::tempdir().unwrap();
    let claims = json(scatterbeam("study paper --json --draws 500 --out").arg(folder.path()));
    let files = fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path());
    let plots: Vec<_> = files.filter(|path| path.extension().unwrap() == "svg").collect();
    assert_eq!(plots.len(), 10);
    for plot in plots {
        let points = table(&plot.with_extension("csv"));
        assert!(
            points.len() >= 20 && points.iter().all(|p| p["y"].parse::<f64>().unwrap().is_finite())
        );
        assert!(fs::read_to_string(plot).unwrap().contains(&points[0]["x_label"]));
    }

    let harvests = table(&folder.path().join("fig02-harvest-bounds.csv"));
    let curve = |label: &str| -> Vec<f64> {
        harvests.iter().filter(|p| p["curve"] == label).map(|p| p["y"].parse().unwrap()).collect()
    };
    let (simulated, bound) = (curve("LS simulation"), curve("LS lower bound"));
    assert!(
        bound.len() == 9 && simulated.iter().zip(bound).all(|(s, b)| (s / b - 1.0).abs() < 0.08)
    );

    let claims = claims.as_array().unwrap();
    assert!(claims.iter().all(|claim| claim["ours"].is_number()));
    let ours = |words: &str| {
        let claim = claims.iter().find(|claim| claim["claim"].as_str().unwrap().starts_with(words));
        number(&claim.unwrap()["ours"]).round()
    };
    // The independent implementation's two figures.
    assert_eq!([ours("MRC: gain over omni"), ours("ZF: least share")], [161.0, 89.0]);
}

#[test]
fn a_row_of_impairments_is_the_mean_of_the_runs_that_it_stands_for() {
    let rows = json(&mut scatterbeam(
        "study impairments --json --only everything --antennas 2 --set beam.mode=omni",
    ));
    assert_eq!(rows.as_array().unwrap().len(), 1);
    let changes = "sim.profile=realistic sim.impairments.foreign_dbm=-50 \
        sim.impairments.oscillators=pairs receiver.oscillators=pairs \
        radio.tx_antennas=2 radio.rx_antennas=2 beam.mode=omni";
    let run = |seed| json(&mut fast_run(&format!("--blocks 1250 --seed {seed} {changes}")));
    let runs: Vec<_> = (1..=10).map(run).collect();
    let means = |pointer| {
        [0, 1].map(|tag| runs.iter().map(|run| of_tags(run, pointer)[tag]).sum::<f64>() / 10.0)
    };
    for (key, expected) in [
        ("weakest_rate", least(&means("/rate"))),
        ("delivered_share", least(&means("/frames_ok")) / 1250.0),
        ("starved_share", most(&means("/truth/starved_share"))),
    ] {
        assert!((number(&rows[0][key]) - expected).abs() < 1e-9, "{key} is not {expected}: {rows}");
    }
}

#[test]
fn bad_arguments_are_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert_refused(scatterbeam("study paper --out").arg(file.path()), "another --out");
    assert_refused(&mut scatterbeam("study compare --draws 0"), "--draws");
    assert_refused(&mut scatterbeam("study compare --set link.block_symbols=8"), "lengthen");
    assert_refused(&mut scatterbeam("study impairments --only all"), "everything");
    assert_refused(&mut scatterbeam("study impairments --set link.protocol=gen2"), "block link");
    assert_refused(&mut scatterbeam("study papers"), "paper");
}
