//! Gen2 configs as people write them.

use super::room::*;
use crate::common::{assert_refused, json, number, of_kind, scatterbeam, with_events};

#[test]
fn an_epc_is_the_same_however_it_is_written() {
    let mut command =
        run(1, 0.2, &format!("{IDEAL} gen2.encoding=Miller-2 gen2.divide_ratio=8 gen2.session=S1"));
    command.args(["--set", "tags.0.id=e280-11aB 0001", "--set", "sim.tags.0.id=E2 80 11 ab 00 01"]);
    let (summary, events) = with_events(&mut command);
    assert_found(&summary, &["E28011AB0001".into()]);
    let read = of_kind(&events, "read").last().unwrap();
    assert!(read["tag"] == "E28011AB0001" && read["epc"] == read["tag"], "{read}");
    assert_eq!(
        ["rssi_dbm", "phase_rad"].map(|field| read[field].as_array().unwrap().len()),
        [4, 4]
    );
    assert!(
        number(&read["sinr_db"]) > 20.0 && number(&read["clock_error_percent"]).abs() < 4.1,
        "{read}"
    );
}

#[test]
fn what_the_standard_forbids_is_refused() {
    for (arguments, words) in [
        ("gen2.tari_us=12.5", "TRcal"),
        ("gen2.tari_us=30", "gen2.tari_us"),
        ("gen2.divide_ratio=64/3", "at this divide ratio"),
        ("gen2.pulse_us=20", "the pulse"),
        ("gen2.blf_hz=40", "did you mean"),
        ("gen2.blf_hz=640e3", "MS/s"),
        ("gen2.encoding=miller3", "miller2"),
        ("tags.0.id=near", "is not an EPC"),
        ("sim.tags.0.id=30081", "is not an EPC"),
        ("tags=[{id='ab-cd'},{id='ABCD'}]", "listed twice"),
        ("sim.tags=[{tid='E2'}]", "sim.tags.0.tid"),
        ("gen2.discover=false", "list 1 to"),
    ] {
        assert_refused(&mut run(1, 0.1, arguments), words);
    }
}

#[test]
fn more_tags_may_be_listed_than_the_beam_serves() {
    let tags = format!("tags={}", list(&epcs(20, 1), &[2.0]));
    let summary = json(&mut run(1, 0.9, &format!("{IDEAL} {tags} beam.mode=max-min-energy")));
    crate::common::assert_delivered(&summary, 1.0);
    assert_refused(scatterbeam("plan --set link.protocol=gen2 --set").arg(tags), "16");
}
