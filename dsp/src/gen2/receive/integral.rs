//! The matched filter of a chip that may begin and end anywhere.

use crate::Sample;

/// The running sum of a row of decimated samples. Decimated sample n lasts from time n to n + 1,
/// and outside the row the signal is zero.
#[derive(Clone, Debug)]
pub struct Integral(Vec<Sample>);

impl Integral {
    pub fn new(capacity: usize) -> Self {
        let mut sums = Vec::with_capacity(capacity + 2);
        sums.resize(2, Sample::ZERO);
        Self(sums)
    }

    pub fn set(&mut self, decimated: &[Sample]) {
        let mut sum = Sample::ZERO;
        self.0.resize(decimated.len() + 2, Sample::ZERO);
        for (entry, sample) in self.0[1..].iter_mut().zip(decimated) {
            sum += sample;
            *entry = sum;
        }
        self.0[decimated.len() + 1] = sum;
    }

    /// The time at which the row ends.
    pub fn end(&self) -> f64 {
        (self.0.len() - 2) as f64
    }

    #[inline]
    pub fn until(&self, time: f64) -> Sample {
        let time = time.clamp(0.0, self.end());
        let index = time as u32;
        let (before, after) = (self.0[index as usize], self.0[index as usize + 1]);
        before + (after - before) * (time - f64::from(index)) as f32
    }

    /// The mean of the signal between two times.
    #[inline]
    pub fn mean(&self, from: f64, to: f64) -> Sample {
        (self.until(to) - self.until(from)) / (to - from) as f32
    }

    /// The amplitude of a square wave of `chips` chips that begins high at `start`.
    #[inline]
    pub fn square_wave(&self, start: f64, chip: f64, chips: usize) -> Sample {
        let (mut sum, mut sign, mut before) = (Sample::ZERO, 1.0, self.until(start));
        for edge in 1..=chips {
            let after = self.until(start + edge as f64 * chip);
            sum += (after - before) * sign;
            (sign, before) = (-sign, after);
        }
        sum / (chips as f64 * chip) as f32
    }
}
