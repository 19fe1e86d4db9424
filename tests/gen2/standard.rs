//! The reader's commands, as the simulator's own checker holds them against the standard.

use serde_json::json;

use super::room::*;
use crate::common::{assert_delivered, json};

#[track_caller]
fn assert_conforms(arguments: &str, seconds: f64) {
    let tags = list(&epcs(2, 1), &[1.5]);
    let arguments = format!("{ROOM} {TWO_BY_TWO} sim.impairments.spread=0 tags={tags} {arguments}");
    let summary = json(&mut run(1, seconds, &arguments));
    assert_eq!(summary["truth"]["violations"], json!({}), "{arguments}");
    assert_delivered(&summary, 1.0);
}

#[test]
fn commands_conform_from_a_linear_amplifier_to_one_driven_5_db_over_saturation() {
    for link in
        ["sim.latency_us=200", "gen2.blf_hz=160e3", "gen2.blf_hz=256e3 radio.sample_rate_hz=4e6"]
    {
        for saturation_dbm in [60, 33, 28] {
            let amplifier = format!("sim.impairments.amplifier_saturation_dbm={saturation_dbm}");
            assert_conforms(&format!("{link} {amplifier}"), 0.2);
        }
    }
}

#[test]
fn a_carrier_that_fails_stays_off_for_long_enough_and_then_settles() {
    let fault = |kind, at_s| format!("{{kind='{kind}',at_s={at_s},lasts_s=0.0003}}");
    assert_conforms(
        &format!("sim.faults=[{},{}]", fault("underflow", 0.1), fault("late", 0.15)),
        0.2,
    );
}
