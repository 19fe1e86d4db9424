//! What the routes do.

use std::thread;

use serde_json::{Value, json};

use crate::common::{self, json_lines, number, scatterbeam};
use crate::reader::{JSON, Reader, run, until};

const STEADY: &str =
    "--set sim.coherence_blocks=10 --set tags.0.distance_m=3 --set tags.1.distance_m=3.5";

fn without(mut object: Value, keys: &[&str]) -> Value {
    object.as_object_mut().unwrap().retain(|key, _| !keys.contains(&key.as_str()));
    object
}

fn logged_settings(log: &str) -> Vec<Value> {
    json_lines(log).into_iter().filter(|event| event["kind"] == "settings").collect()
}

#[test]
fn a_change_is_answered_logged_and_recorded_as_it_went_on_the_air() {
    let mut reader = Reader::start(&mut run("--events live.jsonl --record taken"));
    reader.status_after(0.05);
    let answer = reader.patch(r#"{"weights": [3, 1], "detector": "zf", "tx_power_w": 1.5}"#).json();
    let applied = json!({"mode": "manual", "weights": [0.75, 0.25], "estimator": "rank1",
                         "detector": "zf", "tx_power_w": 1.5, "transmit": true});
    assert_eq!(without(answer.clone(), &["on_air_s"]), applied);
    let on_air_s = until(|| reader.get("beam")["on_air_s"].as_f64());
    assert!(answer["on_air_s"].is_null() || answer["on_air_s"] == on_air_s);
    let blocks = on_air_s * 2e5 / 400.0;
    assert!((blocks - blocks.round()).abs() < 1e-6, "{blocks}");
    assert_eq!(reader.patch("{}").json()["on_air_s"], on_air_s);
    reader.status_after(0.05);
    reader.stop();

    common::stdout(scatterbeam("replay taken --events replayed.jsonl").current_dir(&reader.folder));
    for log in ["live.jsonl", "replayed.jsonl"] {
        let settings = logged_settings(&reader.read(log));
        assert_eq!(settings.len(), 2, "{log}");
        assert_eq!(settings[1]["time_s"], on_air_s);
        assert_eq!(without(settings[1].clone(), &["kind", "time_s"]), applied);
    }
}

#[test]
fn changes_that_come_together_each_go_on_the_air() {
    let mut reader = Reader::start(&mut run("--fast --events log.jsonl"));
    let change = |index: u32| reader.patch(&json!({"weights": [index, 1]}).to_string()).json();
    let answers: Vec<_> = thread::scope(|scope| {
        let clients: Vec<_> = (2..22).map(|index| scope.spawn(move || change(index))).collect();
        clients.into_iter().map(|client| client.join().unwrap()).collect()
    });
    reader.status_after(0.1);
    reader.stop();
    let logged = logged_settings(&reader.read("log.jsonl"));
    for answer in answers {
        assert!(logged.iter().any(|event| event["weights"] == answer["weights"]), "{answer}");
    }
}

#[test]
fn a_bad_change_is_refused_whole_and_says_why() {
    let reader = Reader::start(&mut run("--set radio.rx_antennas=1"));
    let before = without(reader.get("beam"), &["on_air_s"]);
    for (field, status, words) in [
        (r#""weights": [1, -1]"#, 422, "not negative"),
        (r#""weights": [0, 0]"#, 422, "all zero"),
        (r#""weights": [1, 1, 1]"#, 422, "3 weights for 2 tags"),
        (r#""weights": []"#, 422, "0 weights for 2 tags"),
        (r#""weights": [1, NaN]"#, 400, "finite"),
        (r#""weights": [1, 1e999]"#, 400, "finite"),
        (r#""weights": [1, null]"#, 422, "weights[1]"),
        (r#""tx_power_w": 2.001"#, 422, "limit of 2 W"),
        (r#""tx_power_w": 0"#, 422, "more than 0"),
        (r#""power_limit_w": 9"#, 422, "unknown field"),
        (r#""mode": "loud""#, 422, "max-min-rate"),
        (r#""detector": "zf""#, 422, "2 tags but 1 antennas"),
    ] {
        let change = format!(r#"{{"estimator": "ls", {field}}}"#);
        reader.patch(&change).assert_refused(status, words);
        reader.request("POST /api/v1/predict", &[JSON], &change).assert_refused(status, words);
    }
    for malformed in ["", r#"["omni"]"#, r#"{"mode": "omni"} {}"#] {
        reader.patch(malformed).assert_refused(400, "one JSON object");
    }
    assert_eq!(without(reader.patch("{}").json(), &["on_air_s"]), before);
    assert_eq!(reader.patch(r#"{"weights": [1e308, 1e308]}"#).json()["weights"], json!([0.5, 0.5]));
}

#[test]
fn predictions_and_measurements_agree_with_the_simulator() {
    let reader = Reader::start(&mut run(&format!("--fast {STEADY} --set sim.coherence_blocks=50")));
    // Each look is at other fading, so that together they give a mean.
    let looks = |look: &dyn Fn() -> Value| -> Vec<_> {
        reader.status_when(|status| status["plan"].is_object());
        (0..12).map(|_| (reader.status_after(1.5), look()).1).skip(2).collect()
    };
    let change = r#"{"weights": [1, 4], "tx_power_w": 1.2}"#;
    let predictions = looks(&|| reader.request("POST /api/v1/predict", &[JSON], change).json());
    assert_eq!(reader.get("beam")["tx_power_w"], 2.0);
    reader.patch(change).json();
    let statuses = looks(&|| reader.get("status"));
    for place in 0..2 {
        let mean = |looks: &[Value], field: &str| {
            let read = |look: &Value| number(look["tags"][place].pointer(field).unwrap());
            looks.iter().map(read).sum::<f64>() / looks.len() as f64
        };
        let true_uw = mean(&statuses, "/recent/harvest_uw_true");
        for harvest_uw in
            [mean(&predictions, "/harvest_uw"), mean(&statuses, "/recent/harvest_uw_estimated")]
        {
            assert!((0.7..1.5).contains(&(harvest_uw / true_uw)), "{harvest_uw} for {true_uw}");
        }
        // The model counts on one block's pilots, and the receiver averages many.
        let share = mean(&predictions, "/rate") / mean(&statuses, "/recent/rate");
        assert!((0.62..1.05).contains(&share), "{share}");
    }
}

#[test]
fn the_transmit_switch_takes_the_tags_power_away_and_gives_it_back() {
    let reader = Reader::start(&mut run("--fast"));
    reader.status_when(|status| status["tags"][0]["answering"] == true);
    reader.patch(r#"{"transmit": false}"#).json();
    let status = reader.status_when(|status| status["tags"][0]["recent"]["frames_ok"] == 0);
    assert_eq!(status["tags"][0]["answering"], false);
    reader.status_when(|status| number(&status["tags"][0]["recent"]["harvest_uw_true"]) < 0.1);
    reader.patch(r#"{"transmit": true}"#).json();
    reader.status_when(|status| status["tags"][0]["answering"] == true);
}

#[test]
fn the_downloaded_config_starts_with_the_same_settings() {
    let reader = Reader::start(&mut run("--set link.pilot_symbols=8 --set link.pilot_power_w=1.5"));
    let change = r#"{"weights": [1, 3], "estimator": "ls", "detector": "mrc", "tx_power_w": 0.05}"#;
    let applied = without(reader.patch(change).json(), &["on_air_s"]);
    let file = reader.folder.path().join("saved.toml");
    std::fs::write(&file, reader.request("GET /api/v1/config", &[], "").body).unwrap();
    let again = Reader::start(run("").arg(file));
    assert_eq!(without(again.get("beam"), &["on_air_s"]), applied);
    assert_eq!(again.get("status")["radio"]["power_limit_w"], 2.0);
}

#[test]
fn a_recording_starts_stops_and_replays() {
    let mut reader = Reader::start(&mut run(STEADY));
    let start = |body| reader.request("POST /api/v1/recording", &[JSON], body);
    let stop = || reader.request("DELETE /api/v1/recording", &[], "");
    stop().assert_refused(409, "nothing is being recorded");
    assert_eq!(start(r#"{"name": "first"}"#).json()["path"], "recordings/first");
    start("{}").assert_refused(409, "stop that first");
    let frames = |status: &Value| number(&status["tags"][0]["frames_ok"]);
    let before = frames(&reader.status_after(0.2));
    reader.status_when(|status| frames(status) > before + 100.0);
    assert!(number(&stop().json()["samples"]) > 100.0 * 400.0);
    start(r#"{"name": "first"}"#).assert_refused(409, "exists already");
    let unfinished = start("{}").json();
    assert_eq!(reader.stop()["recording"]["path"], unfinished["path"]);

    let mut replay = scatterbeam("replay recordings/first --json");
    assert!(frames(&common::json(replay.current_dir(&reader.folder))) > 50.0);
}

#[test]
fn a_name_stays_one_label_in_the_metrics() {
    let reader = Reader::start(run("--set").arg(r#"tags=[{id="a\"} 1\n\\b", distance_m=3}]"#));
    let frames = number(
        &reader.status_when(|status| status["tags"][0]["frames_ok"] != 0)["tags"][0]["frames_ok"],
    );
    let metrics = reader.request("GET /metrics", &[], "").body;
    assert!(metrics.lines().all(|line| line.starts_with("# ") || line.starts_with("scatterbeam_")));
    let sample = r#"scatterbeam_tag_frames_ok_total{tag="a\"} 1\n\\b"} "#;
    let value = metrics.lines().find_map(|line| line.strip_prefix(sample)).unwrap();
    assert!(value.parse::<f64>().unwrap() >= frames);
    assert!(metrics.contains("# TYPE scatterbeam_tag_frames_ok_total counter\n"));
}
