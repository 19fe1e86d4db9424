use std::f64::consts::TAU;

use scatterbeam_dsp::Complex;
use scatterbeam_dsp::units::to_db;

use super::super::synthetic::{signal, tone};
use super::*;

const NOISE: f64 = 1e-7;
const MIN_POWER: f64 = 1e-7;
const TUNINGS: [Tuning; 3] = [
    Tuning { dc_hz: -500e3, offset_hz: 0.0 },
    Tuning { dc_hz: -500e3, offset_hz: -5e3 },
    Tuning { dc_hz: 132_812.5, offset_hz: 900.0 },
];

/// What a receiver with a DC offset and an image makes of `air`, and of a transmitter's oscillator.
fn receive(tuning: Tuning, air: impl Fn(f64) -> Complex) -> Vec<Sample> {
    let Tuning { dc_hz, offset_hz } = tuning;
    let received = |t| {
        let air = air(t) + tone(1e-4, dc_hz + offset_hz, t);
        air + air.conj() * tone(1e-4, 2.0 * dc_hz, t) + tone(3e-4, dc_hz, t)
    };
    signal(2e6, 1 << 17, NOISE, received)
}

fn spectrum(tuning: Tuning, air: impl Fn(f64) -> Complex) -> Spectrum {
    Spectrum::of(&receive(tuning, air), 4096, BLACKMAN_HARRIS, 2e6)
}

/// A carrier with a gap in about every other 25 µs, as in a reader's commands.
fn reader(hz: f64, t: f64) -> Complex {
    let slot = (t / 25e-6) as u64;
    let has_gap = (slot * slot).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 63 == 1;
    let depth = if has_gap { 0.45 - 0.45 * (TAU * t / 25e-6).cos() } else { 0.0 };
    tone(1e-2, hz, t) * (1.0 - depth)
}

/// A unit leakage, with the spurs that a transmitter's mixer and amplifier add.
fn leakage(Tuning { dc_hz, offset_hz }: Tuning, t: f64) -> Complex {
    let spurs = [-2.0, -1.0, 2.0].map(|order| tone(3e-5, order * dc_hz, t));
    tone(1.0, offset_hz, t) * (1.0 + spurs.iter().sum::<Complex>())
}

#[test]
fn the_radio_s_own_spurs_are_neither_interference_nor_noise() {
    for tuning in TUNINGS {
        let silence = tuning.silence(&receive(tuning, |_| Complex::ZERO), 4096, 2e6);
        assert!(tuning.transmitters(&silence, MIN_POWER).is_empty(), "{tuning:?}");
        assert!(tuning.sidebands(&spectrum(tuning, |t| leakage(tuning, t)), &silence).is_empty());
        assert!(to_db(Tuning::noise(&silence, 5) / (NOISE / 5.0)).abs() < 0.2, "{tuning:?}");
    }
}

#[test]
fn a_ballast_a_carrier_and_a_reader_are_told_apart() {
    for (tuning, reader_hz) in
        TUNINGS.into_iter().cycle().zip([-500e3, 200e3, 500e3, -494e3, -505e3])
    {
        let foreign = |t| tone(1e-4, -31e3, t) + reader(reader_hz, t);
        let ballast = |t: f64| Complex::new(0.0, 0.004) * (TAU * 45e3 * t).cos();
        let silence = tuning.silence(&receive(tuning, foreign), 4096, 2e6);
        let carrier = spectrum(tuning, |t| leakage(tuning, t) * (1.0 + ballast(t)) + foreign(t));

        let found = tuning.transmitters(&silence, MIN_POWER);
        // The carrier of a reader that lies on one of the radio's own lines is lost with it.
        let within_hz = if reader_hz <= -500e3 { 1e3 } else { 250.0 };
        let [reader, steady] = found[..] else { panic!("{found:?}") };
        assert!(
            reader.is_modulated && (reader.carrier.hz - reader_hz).abs() < within_hz,
            "{found:?}"
        );
        assert!(!steady.is_modulated && (steady.carrier.hz + 31e3).abs() < 250.0, "{found:?}");
        assert!((to_db(steady.carrier.power) + 40.0).abs() < 0.2, "{found:?}");

        let pairs = tuning.sidebands(&carrier, &silence);
        let [pair] = pairs[..] else { panic!("{pairs:?}") };
        assert!((pair.hz - 45e3).abs() < 100.0 && to_db(pair.power / 8e-6).abs() < 0.5, "{pair:?}");
    }
}
