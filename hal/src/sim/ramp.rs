//! Lets a gain change smoothly within a stretch of samples.

use scatterbeam_dsp::{Sample, kernel};

/// Adds to a signal the part that grows with the index: what a gain's slope contributes.
pub struct Ramp {
    indices: Vec<Sample>,
    sloped: Vec<Sample>,
}

impl Ramp {
    /// For stretches of up to `len` samples.
    pub fn new(len: usize) -> Self {
        Self {
            indices: (0..len).map(|index| Sample::from(index as f32)).collect(),
            sloped: vec![Sample::ZERO; len],
        }
    }

    /// The `len` samples that `fill` writes, each times its index.
    pub fn of(&mut self, len: usize, fill: impl FnOnce(&mut [Sample])) -> &[Sample] {
        let sloped = &mut self.sloped[..len];
        fill(sloped);
        kernel::multiply(&self.indices[..len], sloped);
        sloped
    }
}
