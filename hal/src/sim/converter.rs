//! The converters and mixers of one side of the radio.

use std::f64::consts::TAU;

use scatterbeam_dsp::{Complex, Sample, Samples, kernel, narrow, random};

use super::impairments::amplitude;
use super::{Generator, Scene};
use crate::Time;
use crate::soapy::mixer::PERIOD;

/// One zero-IF converter and mixer for each antenna.
///
/// The carrier is kept off DC by the offset that a real radio's mixer would make. The DC offset
/// and the mirror image land beside it, not on it.
#[derive(Clone, Debug)]
pub struct Converters {
    bits: u32,
    /// The amplitude at which I or Q clips.
    full_scale: f32,
    /// For each antenna: the DC offset in full scales, and the gain of the mirror image.
    flaws: Vec<(Sample, Sample)>,
    /// The carrier as the converter sees it, a period longer than any stretch, and its conjugate.
    up: Vec<Sample>,
    down: Vec<Sample>,
}

impl Converters {
    pub fn new(
        scene: &Scene,
        antennas: usize,
        full_scale_w: f64,
        dc_offset_db: f64,
        rng: &mut Generator,
    ) -> Self {
        let model = &scene.impairments;
        let mut flaw = |db| narrow(random::phasor(rng) * amplitude(db));
        let cycles = scene.carrier_cycles();
        let up: Vec<_> = (0..scene.step_samples() + 1 + PERIOD)
            .map(|index| narrow(Complex::cis(TAU * (index as f64 * cycles).fract())))
            .collect();
        Self {
            bits: model.converter_bits,
            full_scale: full_scale_w.sqrt() as f32,
            flaws: (0..antennas).map(|_| (flaw(dc_offset_db), flaw(model.image_db))).collect(),
            down: up.iter().map(Sample::conj).collect(),
            up,
        }
    }

    /// The power at which they clip, if they do.
    pub fn full_scale_w(&self) -> Option<f64> {
        (self.bits > 0).then(|| self.nominal_w())
    }

    /// The power of full scale, whether they clip there or not.
    pub fn nominal_w(&self) -> f64 {
        f64::from(self.full_scale).powi(2)
    }

    /// The power of the rounding error in one sample.
    pub fn quantisation_w(&self) -> f64 {
        self.full_scale_w().map_or(0.0, |power_w| power_w / 4f64.powi(self.bits as i32 - 1) / 6.0)
    }

    pub fn raise_full_scale(&mut self, db: f64) {
        self.full_scale *= amplitude(db) as f32;
    }

    /// Digital to analogue: rounding, then the mixer's flaws.
    pub fn transmit(&self, time: Time, samples: &mut Samples) {
        self.at_converter(time, samples, |row, flaws| {
            self.quantise(row);
            self.distort(row, flaws);
        });
    }

    /// Analogue to digital: the mixer's flaws, then rounding. Returns how many samples clipped.
    pub fn receive(&self, time: Time, samples: &mut Samples) -> u64 {
        let mut clipped = 0;
        self.at_converter(time, samples, |row, flaws| {
            self.distort(row, flaws);
            clipped += self.quantise(row);
        });
        clipped
    }

    fn at_converter(
        &self,
        time: Time,
        samples: &mut Samples,
        mut convert: impl FnMut(&mut [Sample], (Sample, Sample)),
    ) {
        if self.bits == 0 && self.flaws[0] == (Sample::ZERO, Sample::ZERO) {
            return;
        }
        let phase = (time % PERIOD as Time) as usize;
        for (row, &flaws) in samples.rows_mut().zip(&self.flaws) {
            kernel::multiply(&self.up[phase..][..row.len()], row);
            convert(row, flaws);
            kernel::multiply(&self.down[phase..][..row.len()], row);
        }
    }

    fn distort(&self, row: &mut [Sample], (dc_offset, image): (Sample, Sample)) {
        let dc_offset = dc_offset * self.full_scale;
        row.iter_mut().for_each(|sample| *sample += image * sample.conj() + dc_offset);
    }

    fn quantise(&self, row: &mut [Sample]) -> u64 {
        /// Adding and subtracting this rounds to a whole number, in a way that vectorises.
        const ROUNDER: f32 = 12_582_912.0;
        if self.bits == 0 {
            return 0;
        }
        let levels = (1u32 << (self.bits - 1)) as f32;
        let (to_levels, from_levels) = (levels / self.full_scale, self.full_scale / levels);
        // A step is far too short for the count to wrap, and a checked sum does not vectorise.
        let clipped = row
            .iter()
            .map(|sample| u32::from(sample.re.abs().max(sample.im.abs()) > self.full_scale))
            .fold(0, u32::wrapping_add);
        let round = |value: f32| {
            ((value * to_levels).clamp(-levels, levels - 1.0) + ROUNDER - ROUNDER) * from_levels
        };
        row.iter_mut().for_each(|sample| *sample = Sample::new(round(sample.re), round(sample.im)));
        clipped.into()
    }
}
