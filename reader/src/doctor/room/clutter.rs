//! Motion and mains flicker, from how the leakage of a steady carrier varies over a second.
//!
//! The leakage is split into amplitude and phase. The oscillators wander in the phase alone, while a
//! moving path turns and so puts half of its power into each: motion is read from the amplitude.
//! A lamp's path may lie along either, but makes a line, which wandering does not.

use std::f64::consts::TAU;

use scatterbeam_dsp::{Sample, SamplesView, widen};

use super::spectrum::{HANN, Line, Spectrum, around};

/// The Doppler shifts that count as motion: 0.5 to 7 m/s at 915 MHz. Under them lie the drift of
/// the leakage and the fading of tags at rest, and over them the mains.
const MOTION_HZ: [f64; 2] = [3.0, 45.0];
/// The degree of the polynomial that is taken for drift. It fits up to one cycle in the record.
const TREND_DEGREE: usize = 4;
/// Motion must be this many times the noise in its band, whose estimate is good to a third.
const MIN_MOTION_OVER_NOISE: f64 = 3.0;
/// Where the amplitude's noise is measured.
const NOISE_HZ: [f64; 2] = [150.0, 450.0];
/// A lamp goes dark twice in each cycle of the mains.
const FLICKER_HZ: [f64; 2] = [100.0, 120.0];
/// The bins each way that hold a line: the window's main lobe, and the mains' error of up to 1 %.
const LINE_BINS: i64 = 3;
/// Flicker is this many times the floor in those bins. Unaveraged noise reaches about five.
const MIN_FLICKER_OVER_FLOOR: f64 = 20.0;

/// Spectra of real signals, averaged over the antennas. Powers are on one antenna.
pub struct Clutter {
    amplitude: Spectrum,
    /// The mean of that and of the phase's, which is scaled by the amplitude.
    both: Spectrum,
}

impl Clutter {
    /// `leakage` is about a second of it, with the carrier near 0 Hz. The radio's own spurs beat
    /// with it at `beats_hz`, which are left out.
    pub fn new(leakage: SamplesView, rate_hz: f64, beats_hz: &[f64]) -> Self {
        let spectrum = |values: Vec<f64>| {
            let values: Vec<_> =
                detrended(values).map(|value| Sample::from(value as f32)).collect();
            let mut spectrum = Spectrum::of(&values, values.len(), HANN, rate_hz);
            for &hz in beats_hz.iter().filter(|hz| hz.abs() < rate_hz / 2.0) {
                spectrum.blank(hz.abs(), LINE_BINS);
            }
            spectrum
        };
        let (amplitudes, phases): (Vec<_>, Vec<_>) =
            leakage.rows().map(polar).map(|(a, p)| (spectrum(a), spectrum(p))).unzip();
        let amplitude = Spectrum::mean(&amplitudes);
        Self { both: Spectrum::mean(&[amplitude.clone(), Spectrum::mean(&phases)]), amplitude }
    }

    /// The power of the paths that move, and their mean Doppler shift without its sign.
    pub fn motion(&self) -> Option<Line> {
        let spectrum = &self.amplitude;
        let floor = spectrum.median(spectrum.between(NOISE_HZ[0], NOISE_HZ[1]));
        let band = spectrum.between(MOTION_HZ[0], MOTION_HZ[1]);
        let noise = floor * band.clone().count() as f64;
        let line = spectrum.excess(band, floor);
        // As much lies at negative frequencies, and as much as both in the phase.
        (line.power > MIN_MOTION_OVER_NOISE * noise)
            .then_some(Line { power: 4.0 * line.power, ..line })
    }

    /// The power at 100 or 120 Hz, whichever is the stronger, without its harmonics.
    pub fn flicker(&self) -> Option<Line> {
        let line = |hz: f64| {
            let bin = self.both.bin(hz);
            let floor = self.both.floor(bin);
            let power = self.both.excess(around(bin, LINE_BINS), floor).power;
            let stands_out = power > MIN_FLICKER_OVER_FLOOR * floor * (2 * LINE_BINS + 1) as f64;
            stands_out.then_some(Line { hz, power: 4.0 * power })
        };
        FLICKER_HZ.into_iter().filter_map(line).max_by(|a, b| a.power.total_cmp(&b.power))
    }
}

/// The amplitudes, and the unwrapped phases times the mean amplitude.
fn polar(row: &[Sample]) -> (Vec<f64>, Vec<f64>) {
    let amplitudes: Vec<_> = row.iter().map(|&sample| widen(sample).norm()).collect();
    let mean = amplitudes.iter().sum::<f64>() / row.len() as f64;
    let unwrap = |last: &mut f64, &sample| {
        let phase = widen(sample).arg();
        *last = phase - TAU * ((phase - *last) / TAU).round();
        Some(*last * mean)
    };
    (amplitudes, row.iter().scan(0.0, unwrap).collect())
}

/// `values` less their least-squares polynomial, by Gram-Schmidt on the powers of the time.
fn detrended(mut values: Vec<f64>) -> impl Iterator<Item = f64> {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let remove = |basis: &[f64], from: &mut [f64]| {
        let amount = dot(from, basis) / dot(basis, basis);
        from.iter_mut().zip(basis).for_each(|(value, basis)| *value -= amount * basis);
    };
    let len = values.len();
    let mut bases: Vec<Vec<f64>> = Vec::new();
    for degree in 0..=TREND_DEGREE as i32 {
        let mut basis: Vec<_> =
            (0..len).map(|at| (at as f64 / len as f64 - 0.5).powi(degree)).collect();
        bases.iter().for_each(|earlier| remove(earlier, &mut basis));
        remove(&basis, &mut values);
        bases.push(basis);
    }
    values.into_iter()
}

#[cfg(test)]
mod tests {
    use scatterbeam_dsp::Complex;
    use scatterbeam_dsp::units::to_db;

    use super::super::synthetic::{signal, tone};
    use super::*;

    /// A unit leakage that drifts, and `paths`, through oscillators that wander by radians.
    fn clutter(beats_hz: &[f64], paths: impl Fn(f64) -> Complex) -> Clutter {
        let wander = |t: f64| tone(1.0, 3.0, t) * Complex::cis(2.0 * (TAU * 7.0 * t).sin());
        let row = signal(2e3, 2000, 1e-8, |t| (1.0 + tone(1e-3, 0.5, t) + paths(t)) * wander(t));
        Clutter::new(SamplesView::single(&row), 2e3, beats_hz)
    }

    #[test]
    fn drift_and_wandering_oscillators_are_neither_motion_nor_flicker() {
        let still = clutter(&[], |_| Complex::ZERO);
        assert!(still.motion().is_none_or(|line| line.power < 1e-6) && still.flicker().is_none());
        let beating = clutter(&[-10.0], |t| tone(1e-4, -10.0, t));
        assert!(beating.motion().is_none_or(|line| line.power < 1e-6));
    }

    #[test]
    fn a_moving_path_and_a_lamp_in_any_phase_are_measured_together() {
        for (doppler_hz, mains_hz, phase) in
            [(6.0, 50.2, 0.0), (-13.4, 59.9, 1.57), (30.0, 50.0, 1.0)]
        {
            let lamp = |t: f64| Complex::from_polar(0.01, phase) * (TAU * 2.0 * mains_hz * t).cos();
            let both = clutter(&[], |t| tone(0.01, doppler_hz, t) + lamp(t));
            let (motion, flicker) = (both.motion().unwrap(), both.flicker().unwrap());
            assert!((to_db(motion.power) + 20.0).abs() < 0.7, "{motion:?}");
            assert!((motion.hz - f64::abs(doppler_hz)).abs() < 0.3, "{motion:?}");
            assert!((to_db(flicker.power) + 43.0).abs() < 0.5, "{flicker:?}");
            assert_eq!(flicker.hz, 2.0 * f64::round(mains_hz));
        }
    }
}
