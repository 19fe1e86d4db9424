//! The simulated radio's transmit buffer and converters, from outside.

use scatterbeam_dsp::{Complex, Sample, Samples, widen};
use scatterbeam_hal::sim::{Air, Clock, Scene, SimRadio};
use scatterbeam_hal::{Fault, Radio, Streams, Time};

/// One antenna each way and no tags: what is received is the leakage of what was sent.
fn empty_room() -> Scene {
    let mut scene = Scene::default();
    scene.tx_antennas = 1;
    scene.rx_antennas = 1;
    scene.tags.clear();
    scene
}

fn carrier(len: usize) -> Samples {
    Samples::from_fn(1, len, |_, _| Sample::ONE)
}

/// Whether the carrier was on, in each of the next `len` samples.
fn on_air(streams: &mut Streams, len: usize) -> Vec<bool> {
    let mut received = Samples::new(1, len);
    streams.rx.read(&mut received).unwrap();
    // The leakage is at -45 dB, and the noise 76 dB below that.
    received.row(0).iter().map(|sample| sample.norm_sqr() > 1e-6).collect()
}

#[test]
fn the_longest_lead_is_held_whatever_the_size_of_the_writes() {
    for (len, gap) in [(1, 0), (1, 1), (7, 0), (100, 3), (401, 0), (50_000, 1000)] {
        let (mut radio, _) = SimRadio::new(&empty_room(), Clock::Stepped, 0.0);
        let lead = radio.max_lead().unwrap() as usize;
        let mut streams = radio.start().unwrap();
        let burst = carrier(len);
        // Three times, so that the buffer wraps around.
        for start in [0, lead, 2 * lead] {
            let mut sent = vec![false; lead];
            for at in (0..=lead - len).step_by(len + gap) {
                streams.tx.write((start + at) as Time, burst.all()).unwrap();
                sent[at..at + len].fill(true);
            }
            assert_eq!(streams.tx.poll(), None, "writes of {len}");
            assert!(on_air(&mut streams, lead) == sent, "writes of {len}, {gap} apart");
        }
    }
}

#[test]
fn a_write_that_cannot_be_held_is_a_fault_and_spares_what_waits() {
    let (mut radio, _) = SimRadio::new(&empty_room(), Clock::Stepped, 0.0);
    let lead = radio.max_lead().unwrap() as usize;
    let mut streams = radio.start().unwrap();
    streams.tx.write(0, carrier(4 * lead).all()).unwrap();
    assert_eq!(streams.tx.poll(), Some(Fault::Underflow));
    assert!(on_air(&mut streams, lead).iter().all(|&is_on| is_on));
}

#[test]
fn the_dc_offset_lies_the_carrier_offset_below_the_carrier() {
    for (stored, cycles) in [
        (r#"{"samples_per_symbol": 5}"#, 0.25),
        (r#"{"carrier_offset_hz": 375e3}"#, 0.1875),
        (r#"{"carrier_offset_hz": -101562.5}"#, -13.0 / 256.0),
        (r#"{"carrier_offset_hz": 0}"#, 0.0),
    ] {
        let mut scene: Scene = serde_json::from_str(stored).unwrap();
        scene.tags.clear();
        scene.impairments.dc_offset_db = -20.0;
        let (silence, mut received) = (Samples::new(4, 1000), Samples::new(4, 1000));
        Air::new(&scene).0.propagate(12_345, silence.all(), &mut received);
        let turn = Complex::cis(-std::f64::consts::TAU * cycles);
        for pair in received.row(0).windows(2) {
            assert!((widen(pair[1] / pair[0]) - turn).norm() < 0.01, "{stored}: {pair:?}");
        }
    }
}
