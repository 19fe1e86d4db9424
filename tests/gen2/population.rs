//! Listed tags, and tags that come and go.

use super::room::*;
use crate::common::{assert_delivered, json};

#[test]
fn a_listed_tag_is_never_walked_as_an_unknown_one() {
    for latency_us in [2000, 10_000, 25_000] {
        let tags = list(&epcs(1, 1), &[2.0]);
        let radio = "radio.tx_antennas=2 radio.rx_antennas=2";
        let arguments = format!("{IDEAL} {radio} sim.latency_us={latency_us} tags={tags}");
        assert_delivered(&json(&mut run(1, 1.0, &arguments)), 290.0);
    }
}
