//! The shape of commands against the standard's limits on the envelope.

use scatterbeam_dsp::gen2::{Command, Downlink, Envelope, words_from_hex};

const RATE_HZ: f64 = 20e6;

/// The microseconds at which `amplitudes` pass through `level`.
fn crossings_us(amplitudes: &[f32], level: f32) -> Vec<f64> {
    let pairs = amplitudes
        .windows(2)
        .enumerate()
        .filter(|(_, pair)| (pair[0] < level) != (pair[1] < level));
    let place = |(index, pair): (usize, &[f32])| {
        index as f64 + f64::from((level - pair[0]) / (pair[1] - pair[0]))
    };
    pairs.map(|pair| 1e6 * place(pair) / RATE_HZ).collect()
}

#[test]
fn pulses_have_their_depth_width_and_edges_however_they_are_cut_up() {
    for (tari, pulse) in [(25.0, 13.1), (25.0, 6.7), (6.25, 2.0)] {
        let downlink =
            Downlink { tari_s: tari * 1e-6, rtcal_s: 3e-6 * tari, pulse_s: pulse * 1e-6 };
        let mut envelope = Envelope::new(downlink, RATE_HZ);
        envelope.set(&Command::Nak.encode(), None);
        let mut amplitudes = vec![0.0; 10_000];
        for (index, piece) in amplitudes.chunks_mut(77).enumerate() {
            envelope.fill(77 * index as i64 - 100, piece);
        }
        assert!(amplitudes.iter().all(|amplitude| (0.049..=1.0).contains(amplitude)));
        let [low, half, high] = [0.145, 0.525, 0.905].map(|level| crossings_us(&amplitudes, level));
        assert_eq!([low.len(), half.len(), high.len()], [22; 3]);
        assert!(
            low.iter()
                .zip(high)
                .all(|(low, high)| (0.07 * tari..0.33 * tari).contains(&(high - low).abs()))
        );
        let symbols = [1.0, 3.0, 2.0, 2.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
        assert!((half[1] - half[0] - 12.5).abs() < 0.55);
        for (edges, taris) in half[1..].windows(3).step_by(2).zip(symbols) {
            assert!(
                (edges[2] - edges[0] - taris * tari).abs() < 0.01
                    && (edges[2] - edges[1] - pulse).abs() < 0.01
            );
        }
        assert!((half[21] - 1e6 * (envelope.last_edge() + 100.0) / RATE_HZ).abs() < 0.01);
    }
}

#[test]
fn hexadecimal_is_read_as_people_write_it() {
    assert_eq!(words_from_hex(" 30-08 e2\tfF"), Some(vec![0x3008, 0xE2FF]));
    assert_eq!(["300", "300G", "+300"].map(words_from_hex), [None, None, None]);
}
