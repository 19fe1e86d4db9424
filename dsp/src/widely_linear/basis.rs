//! Waveforms that are known but for their direction, kept as an orthonormal basis.

use crate::kernel::real;

/// A waveform adds nothing if Gram-Schmidt leaves it under this share of its energy.
const MIN_NEW_SHARE: f32 = 1e-4;

#[derive(Clone, Debug)]
pub struct Basis {
    /// The unit waveforms, one after another.
    units: Vec<f32>,
    len: usize,
}

impl Basis {
    /// With room for `max_count` waveforms of up to `capacity` samples.
    pub fn new(max_count: usize, capacity: usize) -> Self {
        Self { units: Vec::with_capacity(max_count * capacity), len: 1 }
    }

    /// Empties it, for waveforms of `len` samples.
    pub fn restart(&mut self, len: usize) {
        self.units.clear();
        self.len = len.max(1);
    }

    pub fn count(&self) -> usize {
        self.units.len() / self.len
    }

    pub fn units(&self) -> impl Iterator<Item = &[f32]> {
        self.units.chunks_exact(self.len)
    }

    /// Takes out of `waveform` all that the basis spans.
    pub fn project_out(&self, waveform: &mut [f32]) {
        self.project_out_from(0, waveform);
    }

    /// The same, for the units from number `first` on.
    pub fn project_out_from(&self, first: usize, waveform: &mut [f32]) {
        for unit in self.units().skip(first) {
            real::add_scaled(-real::dot(unit, waveform), unit, waveform);
        }
    }

    /// Keeps only the first `count` units.
    pub fn truncate(&mut self, count: usize) {
        self.units.truncate(count * self.len);
    }

    /// Turns `waveform` into the unit of its new part, and keeps that. Returns whether it has one.
    pub fn extend(&mut self, waveform: &mut [f32]) -> bool {
        let before = real::dot(waveform, waveform);
        self.project_out(waveform);
        let energy = real::dot(waveform, waveform);
        if energy <= MIN_NEW_SHARE * before {
            return false;
        }
        let scale = energy.sqrt().recip();
        waveform.iter_mut().for_each(|value| *value *= scale);
        self.units.extend_from_slice(waveform);
        true
    }
}
