//! A tag's envelope detector: an RC filter, and a noisy comparator against the envelope's own mean.

use scatterbeam_dsp::Sample;
use scatterbeam_dsp::kernel::Noise;

use crate::sim::impairments::amplitude;
use crate::sim::{Generator, Scene};

/// The comparator's hysteresis each way, as a share of the mean. It keeps noise on a slow edge from
/// making several edges.
const HYSTERESIS: f32 = 0.03;
/// Keeps the filters of a tag in the dark out of the slow, subnormal numbers.
const DARK_AMPLITUDE: f32 = 1e-15;

/// A change of the comparator's output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Edge {
    /// In samples from the first of the stretch, which an edge may precede by up to one.
    pub at: f32,
    pub rises: bool,
}

pub struct Slicer {
    threshold: f32,
    /// How far each filter moves towards its input in a sample.
    detector_gain: f32,
    mean_gain: f32,
    noise: Noise,
    noise_w: f32,
    /// The envelope and its mean; `None` until the first sample after a start.
    filters: Option<(f32, f32)>,
    is_high: bool,
    /// Two samples' noise in each value.
    draws: Vec<Sample>,
    edges: Vec<Edge>,
}

impl Slicer {
    /// With the time constants of the detector and of the mean. `None` if detectors are perfect.
    pub fn new(scene: &Scene, detector_s: f64, mean_s: f64, rng: &mut Generator) -> Option<Self> {
        let model = &scene.impairments;
        let gain = |time_s: f64| -(-1.0 / (time_s * scene.sample_rate_hz)).exp_m1();
        let detector_gain = gain(detector_s);
        // The noise is stated after the detector's filter, and is one part of a complex draw.
        let passed = detector_gain / (2.0 - detector_gain);
        let noise_w = 2.0 * 1e-3 * amplitude(model.slicer_noise_dbm).powi(2) / passed;
        (model.slicer_threshold > 0.0).then(|| Self {
            threshold: model.slicer_threshold as f32,
            detector_gain: detector_gain as f32,
            mean_gain: gain(mean_s) as f32,
            noise: Noise::new(rng),
            noise_w: noise_w as f32,
            filters: None,
            is_high: true,
            draws: vec![Sample::ZERO; scene.step_samples().div_ceil(2)],
            edges: Vec::with_capacity(scene.step_samples()),
        })
    }

    /// Starts as if the next sample's power had always been there.
    pub fn reset(&mut self) {
        self.filters = None;
        self.is_high = true;
    }

    /// The comparator's output after the last sample.
    pub fn is_high(&self) -> bool {
        self.is_high
    }

    /// The edges in the next stretch.
    pub fn slice(&mut self, incident_w: &[f32]) -> &[Edge] {
        self.edges.clear();
        let Some(first) = incident_w.first().map(|power_w| power_w.sqrt()) else { return &[] };
        let draws = &mut self.draws[..incident_w.len().div_ceil(2)];
        draws.fill(Sample::ZERO);
        self.noise.add(self.noise_w, draws);
        let (mut level, mut mean) = self.filters.unwrap_or((first, first));
        for (index, power_w) in incident_w.iter().enumerate() {
            let noise = if index % 2 == 0 { draws[index / 2].re } else { draws[index / 2].im };
            let previous = level;
            level += self.detector_gain * (power_w.sqrt() + noise + DARK_AMPLITUDE - level);
            mean += self.mean_gain * (level - mean);
            let margin = if self.is_high { -HYSTERESIS } else { HYSTERESIS };
            let switch = (self.threshold + margin) * mean;
            if (level > switch) != self.is_high {
                self.is_high = !self.is_high;
                let ago = (level - switch) / (level - previous);
                let ago = if ago > 0.0 { ago.min(1.0) } else { 0.0 };
                self.edges.push(Edge { at: index as f32 - ago, rises: self.is_high });
            }
        }
        self.filters = Some((level, mean)).filter(|_| mean.is_finite());
        &self.edges
    }
}
