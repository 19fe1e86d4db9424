//! The API on the Gen2 link, whose list of tags grows while it runs.

use serde_json::{Value, json};

use crate::common::{self, number, scatterbeam};
use crate::reader::{JSON, Reader};

fn start(arguments: &str) -> Reader {
    let arguments = format!("run --fast --json --listen 127.0.0.1:0 {arguments}");
    Reader::start(scatterbeam(&arguments).env_remove("SCATTERBEAM_TOKEN"))
}

fn ids(status: &Value) -> Vec<Value> {
    status["tags"].as_array().unwrap().iter().map(|tag| tag["id"].clone()).collect()
}

#[test]
fn found_tags_take_weights_and_keep_them_in_a_downloaded_config() {
    let reader = start("gen2 --set radio.sample_rate_hz=5e5");
    let found = ids(&reader.status_when(|status| ids(status).len() == 4));
    reader.patch(r#"{"weights": [1, 1]}"#).assert_refused(422, "2 weights for 4 tags");
    let predicted_uw = |weights: [u8; 4]| {
        let change = json!({"weights": weights, "detector": "zf"}).to_string();
        let prediction = reader.request("POST /api/v1/predict", &[JSON], &change).json();
        number(&prediction["tags"][0]["harvest_uw"])
    };
    assert!(predicted_uw([1, 0, 0, 0]) > 2.0 * predicted_uw([0, 1, 1, 1]));
    let weights = json!([0.5, 0.25, 0.125, 0.125]);
    assert_eq!(reader.patch(&json!({"weights": weights}).to_string()).json()["weights"], weights);

    reader.request("POST /api/v1/recording", &[JSON], r#"{"name": "part"}"#).json();
    reader.status_after(0.5);
    reader.request("DELETE /api/v1/recording", &[], "").json();
    let file = reader.folder.path().join("saved.toml");
    std::fs::write(&file, reader.request("GET /api/v1/config", &[], "").body).unwrap();
    let again = start(&file.display().to_string()).get("status");
    assert_eq!((ids(&again), &again["beam"]["weights"]), (found.clone(), &weights));

    let replayed =
        common::json(scatterbeam("replay recordings/part --json").current_dir(&reader.folder));
    assert_eq!(ids(&replayed), found);
    assert!(number(&replayed["tags"][0]["frames_ok"]) > 0.0);
}

#[test]
fn only_the_first_sixteen_tags_have_weights() {
    let tags: Vec<_> = (1..=20).map(|index| format!("{{id='{index:04}'}}")).collect();
    let reader = start(&format!("--set link.protocol=gen2 --set tags=[{}]", tags.join(",")));
    let patch =
        |count| reader.patch(&json!({"weights": vec![1; count], "detector": "zf"}).to_string());
    patch(20).assert_refused(422, "20 weights for 16 tags");
    assert_eq!(patch(16).json()["weights"], json!(vec![0.0625; 16]));
}
