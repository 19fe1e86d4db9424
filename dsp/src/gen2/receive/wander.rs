//! Removes what is left of a carrier whose phase and strength wander.

use crate::{Sample, kernel};

/// A high-pass filter with no delay: it subtracts a triangular moving average.
#[derive(Clone, Debug)]
pub struct WanderFilter {
    once: Vec<Sample>,
    twice: Vec<Sample>,
}

impl WanderFilter {
    pub fn new(capacity: usize) -> Self {
        Self { once: vec![Sample::ZERO; capacity], twice: vec![Sample::ZERO; capacity] }
    }

    /// Removes what changes little over `span` decimated samples. There must be at least four
    /// decimated samples.
    pub fn apply(&mut self, decimated: &mut [Sample], span: usize) {
        let (once, twice) = (&mut self.once[..decimated.len()], &mut self.twice[..decimated.len()]);
        let reach = (span / 2).min(decimated.len() / 4).max(1);
        average(decimated, reach, once);
        average(once, reach, twice);
        kernel::add_scaled(-Sample::ONE, twice, decimated);
    }
}

/// The mean of the decimated samples within `reach` of each, carried on in a straight line at both
/// ends.
fn average(decimated: &[Sample], reach: usize, means: &mut [Sample]) {
    let (width, last) = (2 * reach + 1, decimated.len() - 1 - reach);
    let scale = (width as f32).recip();
    let mut mean = kernel::sum(&decimated[..width]) * scale;
    means[reach] = mean;
    for (out, (new, old)) in
        means[reach + 1..].iter_mut().zip(decimated[width..].iter().zip(decimated))
    {
        mean += (new - old) * scale;
        *out = mean;
    }
    let base = reach.min(last - reach);
    let opening = (means[reach] - means[reach + base]) / base as f32;
    let closing = (means[last] - means[last - base]) / base as f32;
    for step in 1..=reach {
        means[reach - step] = means[reach] + opening * step as f32;
        means[last + step] = means[last] + closing * step as f32;
    }
}
