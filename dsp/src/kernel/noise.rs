//! White Gaussian noise, sixteen samples at a time.

use fearless_simd::{Level, dispatch};
use rand::Rng;

use crate::Sample;

const LANES: usize = 16;

/// Sixteen xoshiro128++ generators side by side, feeding a Box-Muller transform that has no
/// branches or library calls, so that the compiler can keep it all in vectors.
#[derive(Clone, Debug)]
pub struct Noise {
    state: [[u32; LANES]; 4],
}

impl Noise {
    /// A source seeded from `rng`.
    pub fn new(rng: &mut impl Rng) -> Self {
        Self { state: [[(); LANES]; 4].map(|word| word.map(|()| rng.next_u32())) }
    }

    /// Adds circular Gaussian noise of mean power `power_w` to every sample.
    pub fn add(&mut self, power_w: f32, samples: &mut [Sample]) {
        dispatch!(Level::new(), _simd => self.add_inline(power_w, samples));
    }

    #[inline(always)]
    fn add_inline(&mut self, power_w: f32, samples: &mut [Sample]) {
        for chunk in samples.chunks_mut(LANES) {
            let (radii, angles) = (self.next(), self.next());
            let (mut real, mut imaginary) = ([0.0; LANES], [0.0; LANES]);
            for lane in 0..LANES {
                let radius = (power_w * exponential(radii[lane])).sqrt();
                let direction = unit_phasor(angles[lane]);
                (real[lane], imaginary[lane]) = (radius * direction.re, radius * direction.im);
            }
            for ((sample, real), imaginary) in chunk.iter_mut().zip(real).zip(imaginary) {
                *sample += Sample::new(real, imaginary);
            }
        }
    }

    #[inline(always)]
    fn next(&mut self) -> [u32; LANES] {
        let [a, b, c, d] = &mut self.state;
        let mut output = [0; LANES];
        for lane in 0..LANES {
            output[lane] = a[lane].wrapping_add(d[lane]).rotate_left(7).wrapping_add(a[lane]);
            let shifted = b[lane] << 9;
            c[lane] ^= a[lane];
            d[lane] ^= b[lane];
            b[lane] ^= c[lane];
            a[lane] ^= d[lane];
            c[lane] ^= shifted;
            d[lane] = d[lane].rotate_left(11);
        }
        output
    }
}

/// `-ln u` for the uniform `u` that `bits` stand for. The tail reaches 22, a chance of 2e-10.
#[inline(always)]
fn exponential(bits: u32) -> f32 {
    let float = ((bits >> 1) as i32 as f32 + 0.5).to_bits();
    let exponent = (float >> 23) as i32 - (127 + 31);
    let mantissa = f32::from_bits(float & 0x7F_FFFF | 1f32.to_bits());
    let z = (mantissa - 1.0) / (mantissa + 1.0);
    let square = z * z;
    let atanh = z
        * (1.0 + square * (1.0 / 3.0 + square * (1.0 / 5.0 + square * (1.0 / 7.0 + square / 9.0))));
    (exponent as f32 * std::f32::consts::LN_2 + 2.0 * atanh).abs()
}

/// A point of the unit circle: the lowest bit picks the half, the others the angle in it.
#[inline(always)]
fn unit_phasor(bits: u32) -> Sample {
    let angle = bits as i32 as f32 * (std::f32::consts::FRAC_PI_2 / 2_147_483_648.0);
    let square = angle * angle;
    let series = |terms: [f32; 5]| {
        1.0 + square
            * (terms[0]
                + square
                    * (terms[1] + square * (terms[2] + square * (terms[3] + square * terms[4]))))
    };
    let cos = series([-1.0 / 2.0, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0, -1.0 / 3_628_800.0]);
    let sin = angle
        * series([-1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0, -1.0 / 39_916_800.0]);
    let flip = |value: f32| f32::from_bits(value.to_bits() ^ bits << 31);
    Sample::new(flip(cos), flip(sin))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::kernel;

    #[test]
    fn the_series_match_the_library_functions() {
        for bits in (0..=u32::MAX).step_by(999_983).chain(0..100) {
            let uniform = (f64::from(bits >> 1) + 0.5) / 2f64.powi(31);
            assert!((f64::from(exponential(bits)) + uniform.ln()).abs() < 1e-5);
            let half_turns = bits as i32 as f32 / 2f32.powi(32) + (bits & 1) as f32;
            assert!(
                (unit_phasor(bits) - Sample::cis(half_turns * std::f32::consts::PI)).norm() < 1e-5
            );
        }
    }

    #[test]
    fn the_noise_is_white_and_gaussian_in_its_tail() {
        let mut samples = vec![Sample::ZERO; 2_000_000];
        Noise::new(&mut Xoshiro256PlusPlus::seed_from_u64(7)).add(2.0, &mut samples);
        let share_over =
            |level: f32| samples.iter().filter(|sample| sample.re > level).count() as f64 / 2e6;
        assert!((share_over(1.0) / 0.158_655 - 1.0).abs() < 0.01);
        assert!((share_over(3.0) / 1.349_898e-3 - 1.0).abs() < 0.06);
        for lag in [1, 16] {
            assert!(
                kernel::correlate(&samples[lag..], &samples[..samples.len() - lag]).norm() / 4e6
                    < 0.003
            );
        }
    }
}
