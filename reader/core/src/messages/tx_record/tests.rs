//! The JSON here is that of version 1 of the recording format, which must stay readable.

use std::fmt::Debug;

use scatterbeam_dsp::Complex;
use scatterbeam_dsp::block::Layout;
use scatterbeam_dsp::gen2::Bank;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::*;
use crate::epc::EpcId;
use crate::messages::mode::ModeCause;
use crate::messages::{Mode, Purpose};
use crate::params::BeamMode;

#[track_caller]
fn assert_stored_as<T: Serialize + DeserializeOwned + PartialEq + Debug>(value: T, stored: Value) {
    assert_eq!(serde_json::to_value(&value).unwrap(), stored);
    assert_eq!(serde_json::from_value::<T>(stored).unwrap(), value);
}

#[test]
fn every_purpose_keeps_its_stored_name() {
    let tag = EpcId::parse("0001 0002").unwrap();
    assert_stored_as(Purpose::DeselectAll, json!("dismiss"));
    assert_stored_as(Purpose::Choose, json!("choose"));
    assert_stored_as(Purpose::Refine, json!("refine"));
    assert_stored_as(Purpose::Nak, json!("nak"));
    assert_stored_as(Purpose::Ask, json!("ask"));
    assert_stored_as(Purpose::Slot, json!("slot"));
    assert_stored_as(Purpose::Ack, json!("ack"));
    assert_stored_as(Purpose::Handle, json!("handle"));
    assert_stored_as(
        Purpose::Poll { tag: Some(tag.clone()), row: None, probe: 1, probes: 4 },
        json!({"call": {"tag": [1, 2], "probe": 1, "probes": 4}}),
    );
    assert_stored_as(
        Purpose::Poll { tag: None, row: None, probe: 0, probes: 1 },
        json!({"call": {"tag": null, "probe": 0, "probes": 1}}),
    );
    assert_stored_as(
        Purpose::MultiReply { tags: [0, 2].into_iter().collect() },
        json!({"chorus": {"places": [0, 2]}}),
    );
    assert_stored_as(
        Purpose::Read { tag, bank: Bank::Tid, words: 6 },
        json!({"read": {"tag": [1, 2], "bank": "tid", "words": 6}}),
    );
}

#[test]
fn a_gen2_exchange_keeps_its_stored_names() {
    let exchange = Exchange {
        start: 400,
        edge: 12.5,
        bits: [false, false, true, false].into_iter().collect(),
        purpose: Purpose::Slot,
        beam: [Complex::new(1.0, -0.5)].into_iter().collect(),
        estimator: estimate::Method::Rank1,
        detector: detect::Kind::Mmse,
    };
    let stored = json!({"gen2": {
        "start": 400, "edge": 12.5, "bits": "0010", "purpose": "slot", "beam": [[1.0, -0.5]],
        "estimator": "rank1", "detector": "mmse",
    }});
    assert_stored_as(TxRecord::Gen2(exchange), stored);
}

#[test]
fn a_mode_choice_keeps_its_stored_names() {
    for (mode, mode_name, cause, cause_name) in [
        (Mode::Inventory, "inventory", ModeCause::Config, "config"),
        (Mode::Inventory, "inventory", ModeCause::Latency, "latency"),
        (Mode::Select, "select", ModeCause::LateAcks, "late_acks"),
    ] {
        let choice = ModeChoice { time: 80, mode, cause, turnaround_us: 250.0, t2_limit_us: 481.0 };
        let stored = json!({"gen2_mode": {
            "time": 80, "mode": mode_name, "ground": cause_name,
            "turnaround_us": 250.0, "t2_limit_us": 481.0,
        }});
        assert_stored_as(TxRecord::Gen2Mode(choice), stored);
    }
}

#[test]
fn a_block_keeps_its_stored_names() {
    let burst = Burst {
        start: 1600,
        layout: Layout::new(200, 2, 4).unwrap(),
        pilot_power_w: 0.5,
        pilots_negated: true,
        beam: [Complex::new(1.0, -0.5)].into_iter().collect(),
        estimator: estimate::Method::Ls,
        detector: detect::Kind::Zf,
    };
    let stored = json!({"block": {
        "start": 1600, "layout": [200, 2, 4], "pilot_power_w": 0.5, "pilots_negated": true,
        "beam": [[1.0, -0.5]], "estimator": "ls", "detector": "zf",
    }});
    assert_stored_as(TxRecord::Block(burst), stored);
}

#[test]
fn settings_and_faults_keep_their_stored_names() {
    let settings = Settings {
        mode: BeamMode::MaxMinRate,
        weights: [0.25, 0.75].into_iter().collect(),
        estimator: estimate::Method::Mmse,
        detector: detect::Kind::Mrc,
        tx_power_w: 2.0,
        transmit: true,
    };
    let stored = json!({"settings": {"time": 5, "settings": {
        "mode": "max-min-rate", "weights": [0.25, 0.75], "estimator": "mmse", "detector": "mrc",
        "tx_power_w": 2.0, "transmit": true,
    }}});
    assert_stored_as(TxRecord::Settings { time: 5, settings }, stored);
    for (fault, name) in
        [(Fault::Overflow, "overflow"), (Fault::Underflow, "underflow"), (Fault::Late, "late")]
    {
        let stored = json!({"fault": {"time": 5, "fault": name}});
        assert_stored_as(TxRecord::Fault { time: 5, fault }, stored);
    }
}
