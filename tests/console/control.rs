//! The loops that the reader closes, and the requests that must get through whatever else is stuck.

use serde_json::Value;

use crate::common::{json_lines, number, of_kind, scatterbeam, stdout};
use crate::reader::{JSON, Reader, run};

#[test]
fn the_receive_gain_comes_back_up_when_the_leakage_falls() {
    let room = "--set sim.profile=realistic --set sim.impairments.doppler_hz=0";
    let limits = "--set radio.power_limit_w=30 --set radio.antenna_peak_w=30";
    let rate = "--set radio.sample_rate_hz=2e6 --set link.samples_per_symbol=8";
    let mut reader =
        Reader::start(&mut run(&format!("--fast {rate} {room} {limits} --events log")));
    let sinr_db = |status: &Value, tag: usize| number(&status["tags"][tag]["recent"]["sinr_db"]);
    let before = reader.status_after(2.0);
    reader.patch(r#"{"tx_power_w": 30}"#).json();
    let loud = reader.status_after(1.0);
    assert!(number(&loud["noise_dbm"]) > number(&before["noise_dbm"]) + 3.0);
    let back_s = number(&reader.patch(r#"{"tx_power_w": 2}"#).json()["on_air_s"]);
    let after = reader.status_after(4.0);
    for tag in 0..2 {
        assert!(sinr_db(&after, tag) > sinr_db(&before, tag) - 1.0, "{before}\n{after}");
    }
    reader.stop();
    let events = json_lines(&reader.read("log"));
    let last_step_s = number(&of_kind(&events, "gain").last().unwrap()["time_s"]);
    assert!((back_s..back_s + 2.0).contains(&last_step_s), "{last_step_s} after {back_s}");
}

#[test]
fn recordings_start_and_stop_while_the_radio_is_away() {
    let away = "--set sim.faults=[{kind='unplug',at_s=0.1,lasts_s=1000}]";
    let reader = Reader::start(&mut run(&format!("{away} --set radio.retry_limit_s=900")));
    reader.status_when(|status| status["restarts"] == 1);
    for _ in 0..6 {
        reader.request("POST /api/v1/recording", &[JSON], "{}").json();
        assert_eq!(reader.request("DELETE /api/v1/recording", &[], "").json()["samples"], 0);
    }
}

#[test]
fn a_recording_that_begins_in_mid_run_replays_the_tags_that_answer_together() {
    let tags: Vec<_> =
        (0..20).map(|number| format!("{{id='{number:04X}',distance_m=1.5}}")).collect();
    let link = "--set link.protocol=gen2 --set radio.sample_rate_hz=5e5 --set sim.latency_us=20";
    let room = format!("--set sim.coherence_blocks=1000000 --set sim.tags=[{}]", tags.join(","));
    let mut reader = Reader::start(&mut run(&format!("--fast {link} {room} --events live")));
    reader.status_when(|status| number(&status["gen2"]["together_read"]) > 0.0);
    reader.request("POST /api/v1/recording", &[JSON], r#"{"name": "take"}"#).json();
    reader.status_after(3.0);
    reader.stop();
    stdout(scatterbeam("replay recordings/take --events replayed").current_dir(&reader.folder));

    let [live, replayed] = ["live", "replayed"].map(|log| json_lines(&reader.read(log)));
    // The replay must first see each tag probed, which takes one round.
    let from_s = number(&of_kind(&replayed, "read").next().unwrap()["time_s"]) + 1.5;
    let [live, replayed] = [&live, &replayed].map(|events| {
        let reads = of_kind(events, "read").filter(|read| read["together"] != 1);
        let late = reads.filter(|read| number(&read["time_s"]) > from_s);
        late.map(|read| format!("{} {}", read["tag"], read["rn16"])).collect::<Vec<_>>()
    });
    let shared = replayed.iter().filter(|read| live.contains(read)).count();
    assert!(
        live.len() > 50 && shared * 100 >= 98 * live.len().max(replayed.len()),
        "{shared} of {}",
        live.len()
    );
}
