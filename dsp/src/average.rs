//! Running means that start as plain means and go on as exponential ones.

/// Counts measurements up to a limit, the memory. Weighting each new one by `1 / count` gives the
/// plain mean of the first `memory`, and then a one-pole low-pass filter with that time constant,
/// which leaves `1 / (2 · memory - 1)` of the variance of white measurements.
#[derive(Clone, Copy, Debug)]
pub struct CappedCount {
    count: f64,
    memory: f64,
}

impl CappedCount {
    /// No measurements yet.
    pub fn new(memory: f64) -> Self {
        Self { count: 0.0, memory }
    }

    /// The measurements that a mean now stands on.
    pub fn get(self) -> f64 {
        self.count
    }

    /// Whether the memory is full.
    pub fn is_full(self) -> bool {
        self.count >= self.memory
    }

    /// Counts one more. A count that began above the memory stays there.
    #[inline]
    pub fn increment(&mut self) {
        self.count = (self.count + 1.0).min(self.memory.max(self.count));
    }
}

/// The mean of a real quantity, weighted by a [`CappedCount`].
#[derive(Clone, Copy, Debug)]
pub struct RunningMean {
    mean: f64,
    count: CappedCount,
}

impl RunningMean {
    /// Zero, until the first measurement replaces it.
    pub fn new(memory: f64) -> Self {
        Self::with_prior(0.0, 0.0, memory)
    }

    /// Starts from `prior`, which counts for `weight` measurements.
    pub fn with_prior(prior: f64, weight: f64, memory: f64) -> Self {
        Self { mean: prior, count: CappedCount { count: weight, memory } }
    }

    /// The mean so far.
    #[inline]
    pub fn get(&self) -> f64 {
        self.mean
    }

    /// Whether it stands on neither a measurement nor a prior.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.count.get() <= 0.0
    }

    /// Takes in a measurement.
    #[inline]
    pub fn add(&mut self, measured: f64) {
        self.count.increment();
        self.mean += (measured - self.mean) / self.count.get();
    }

    /// Raises the mean to `least`, if it is lower.
    pub fn raise_to(&mut self, least: f64) {
        self.mean = self.mean.max(least);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_plain_mean_until_full_and_then_decays_exponentially() {
        let mut mean = RunningMean::new(4.0);
        [1.0, 2.0, 3.0, 6.0].into_iter().for_each(|value| mean.add(value));
        assert_eq!(mean.get(), 3.0);
        (0..5).for_each(|_| mean.add(0.0));
        assert!((mean.get() - 3.0 * 0.75f64.powi(5)).abs() < 1e-12);
    }
}
