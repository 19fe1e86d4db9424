//! Amplifiers that are neither quiet nor linear.

use scatterbeam_dsp::kernel::Noise;
use scatterbeam_dsp::{Sample, Samples};

use super::impairments::amplitude;
use super::{Generator, Scene};

/// The transmitters' noise, and their power amplifiers after Rapp's model with p = 2.
pub struct Amplifiers {
    noise: Noise,
    noise_w: f32,
    /// Zero for amplifiers that are linear.
    saturation_w: f64,
    turn_rad: f32,
}

impl Amplifiers {
    pub fn new(scene: &Scene, full_scale_w: f64, rng: &mut Generator) -> Self {
        let model = &scene.impairments;
        let density = amplitude(model.tx_noise_dbfs_hz).powi(2);
        Self {
            noise: Noise::new(rng),
            noise_w: (density * full_scale_w * scene.sample_rate_hz) as f32,
            saturation_w: 1e-3 * amplitude(model.amplifier_saturation_dbm).powi(2),
            turn_rad: model.amplifier_turn_rad as f32,
        }
    }

    pub fn apply(&mut self, samples: &mut Samples) {
        for row in samples.rows_mut() {
            if self.noise_w > 0.0 {
                self.noise.add(self.noise_w, row);
            }
            if self.saturation_w > 0.0 {
                saturate(self.saturation_w.recip() as f32, self.turn_rad, row);
            }
        }
    }
}

/// The phase turns in proportion to the power that comes out, by `turn_rad` at saturation.
fn saturate(per_watt: f32, turn_rad: f32, row: &mut [Sample]) {
    /// Keeps the square of the drive finite. The output is saturated long before.
    const MAX_DRIVE: f32 = 1e18;
    for sample in row {
        let drive = sample.norm_sqr() * per_watt;
        let drive = if drive < MAX_DRIVE { drive } else { MAX_DRIVE };
        let power_gain = (1.0 + drive * drive).sqrt().recip();
        // The Cayley transform of the half angle's tangent, which is taken to the third order.
        let half = 0.5 * turn_rad * drive * power_gain;
        let tangent = half + half * half * half * (1.0 / 3.0);
        let square = tangent * tangent;
        *sample *= Sample::new(1.0 - square, 2.0 * tangent) * (power_gain.sqrt() / (1.0 + square));
    }
}

/// A receiver's third-order distortion. `intercept_w` is the power of each of two tones at which
/// their products would be as strong as they; zero makes the receiver linear.
pub fn compress(intercept_w: f64, samples: &mut Samples) {
    /// Beyond this drive a cubic would fold back, so the output stays at its peak.
    const PEAK_DRIVE: f32 = 1.0 / 3.0;
    if intercept_w == 0.0 {
        return;
    }
    let per_watt = intercept_w.recip() as f32;
    for row in samples.rows_mut() {
        for sample in row {
            let drive = sample.norm_sqr() * per_watt;
            let held = (1.0 - PEAK_DRIVE) * (PEAK_DRIVE / drive).sqrt();
            *sample *= if drive < PEAK_DRIVE { 1.0 - drive } else { held };
        }
    }
}
