//! Runs the reader in a room of Gen2 tags.

use std::collections::BTreeMap;
use std::process::Command;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use crate::common::{fast_run, number, of_kind};

/// Tags at rest, under each profile.
pub const IDEAL: &str = "sim.coherence_blocks=1000000";
pub const REALISTIC_AT_REST: &str = "sim.profile=realistic sim.impairments.doppler_hz=0";
/// The whole profile, in which tags move.
pub const REALISTIC: &str = "sim.profile=realistic";

pub const ROOM: &str = "sim.profile=room";
pub const TWO_BY_TWO: &str = "radio.tx_antennas=2 radio.rx_antennas=2";

pub const DISTANCES_M: [f64; 4] = [2.0, 3.0, 4.0, 3.0];

/// Random EPCs of 96 bits.
pub fn epcs(count: usize, seed: u64) -> Vec<String> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..count).map(|_| format!("{:024X}", rng.random::<u128>() >> 32)).collect()
}

/// A list of tags as a config holds it, at these distances in turn.
pub fn list(epcs: &[String], distances_m: &[f64]) -> String {
    let tags = epcs.iter().zip(distances_m.iter().cycle());
    let tags: Vec<_> =
        tags.map(|(id, distance_m)| format!("{{id='{id}',distance_m={distance_m}}}")).collect();
    format!("[{}]", tags.join(","))
}

pub fn run(seed: u64, seconds: f64, arguments: &str) -> Command {
    fast_run(&format!("link.protocol=gen2 --seed {seed} --duration {seconds} {arguments}"))
}

/// When each tag first gave a read that has `field`.
pub fn first_reads(events: &[Value], field: &str) -> BTreeMap<String, f64> {
    let mut times = BTreeMap::new();
    for read in of_kind(events, "read").filter(|read| !read[field].is_null()) {
        times.entry(read["epc"].as_str().unwrap().into()).or_insert(number(&read["time_s"]));
    }
    times
}

/// Asserts that the summary has exactly these tags.
#[track_caller]
pub fn assert_found(summary: &Value, epcs: &[String]) {
    let tags = summary["tags"].as_array().unwrap().iter();
    let (mut found, mut expected): (Vec<_>, _) =
        (tags.map(|tag| tag["id"].as_str().unwrap()).collect(), epcs.to_vec());
    found.sort();
    expected.sort();
    assert_eq!(found, expected, "{summary}");
}
