//! `GET /api/v1/scope`: spectra, constellations and the beam, ready to draw.

use std::cell::RefCell;
use std::f32::consts::PI;

use axum::Json;
use axum::extract::State;
use rustfft::FftPlanner;
use scatterbeam_core::control::Snapshot;
use scatterbeam_dsp::units::to_dbm;
use scatterbeam_dsp::{MAX_TAGS, Sample};
use serde::Serialize;

use super::Shared;

/// What an empty bin shows.
const FLOOR_DBM: f64 = -200.0;

thread_local! {
    static PLANNER: RefCell<FftPlanner<f32>> = RefCell::new(FftPlanner::new());
}

#[derive(Serialize)]
pub struct View {
    time_s: f64,
    /// The width of the spectra. The carrier is in their middle bin.
    span_hz: f64,
    before_dbm: Vec<f64>,
    after_dbm: Vec<f64>,
    /// Each tag's symbols as `[I, Q]`, in the order of the status.
    constellations: Vec<Vec<[f64; 2]>>,
    antennas: Vec<Antenna>,
}

#[derive(Serialize)]
struct Antenna {
    power_w: f64,
    /// Against the first antenna's.
    phase_rad: f64,
}

pub async fn scope(State(app): Shared) -> Json<View> {
    Json(View::new(&app.handle.snapshot()))
}

impl View {
    pub fn new(snapshot: &Snapshot) -> Self {
        let scope = &snapshot.scope;
        let point = |symbol: &Sample| [symbol.re, symbol.im].map(|part| hundredths(part.into()));
        let mut constellations = vec![Vec::new(); snapshot.status.tags.len().min(MAX_TAGS)];
        for (row, symbols) in &scope.constellations {
            constellations.resize(constellations.len().max(row + 1), Vec::new());
            constellations[*row] = symbols.iter().map(point).collect();
        }
        let antennas = scope.beam.iter().map(|amplitude| Antenna {
            power_w: amplitude.norm_sqr(),
            phase_rad: (amplitude * scope.beam[0].conj()).arg(),
        });
        Self {
            time_s: scope.time as f64 / snapshot.status.radio.sample_rate_hz,
            span_hz: scope.rate_hz,
            before_dbm: spectrum_dbm(&scope.before),
            after_dbm: spectrum_dbm(&scope.after),
            constellations,
            antennas: antennas.collect(),
        }
    }
}

/// Under a Hann window, from the lowest frequency up, and scaled so that a tone reads its power.
fn spectrum_dbm(trace: &[Sample]) -> Vec<f64> {
    let len = trace.len();
    if len == 0 {
        return Vec::new();
    }
    let window = |index: usize| 2.0 * (PI * index as f32 / len as f32).sin().powi(2) / len as f32;
    let mut bins: Vec<_> =
        trace.iter().enumerate().map(|(index, sample)| sample * window(index)).collect();
    PLANNER.with_borrow_mut(|planner| planner.plan_fft_forward(len)).process(&mut bins);
    bins.rotate_right(len / 2);
    bins.iter().map(|bin| hundredths(to_dbm(bin.norm_sqr().into()).max(FLOOR_DBM))).collect()
}

fn hundredths(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tone_reads_its_power_at_its_frequency() {
        for len in [128, 77] {
            let turn = |index: usize| 2.0 * PI * 10.0 * index as f32 / len as f32;
            let tone: Vec<_> = (0..len).map(|index| Sample::from_polar(0.1, turn(index))).collect();
            let spectrum = spectrum_dbm(&tone);
            assert_eq!(spectrum[len / 2 + 10], 10.0);
            assert!(spectrum[len / 2] < -80.0 && spectrum[len / 2 - 10] < -80.0);
        }
    }
}
