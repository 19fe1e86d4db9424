//! Takes from a window all that can be told from a reply in time or in frequency.
//!
//! | in order | removes | why here |
//! |---|---|---|
//! | low-pass filter | other readers | they would blur all that follows |
//! | tones | a ballast, a foreign carrier | they would blur the time of a step |
//! | steps | a lamp | |
//! | high-pass filter, for Miller-4 and -8 | slow clutter, low tones | it would hide the size of a step |

use super::channel_filter::ChannelFilter;
use super::fluctuation::Fluctuation;
use super::steps::Steps;
use super::tones::Tones;
use crate::antennas::PerAntenna;
use crate::gen2::Uplink;
use crate::{Sample, Samples, kernel, narrow};

#[derive(Clone, Debug)]
pub struct Cleaner {
    pub filter: ChannelFilter,
    pub tones: Tones,
    pub steps: Steps,
    /// The reply's states after the low-pass filter, as far as they are known, and its signature.
    known: Samples,
    signature: PerAntenna,
}

impl Cleaner {
    /// For up to `capacity` samples, of which `chip` make a chip.
    pub fn new(antennas: usize, link: &Uplink, chip: f64, capacity: usize) -> Self {
        let filter = ChannelFilter::new(link, chip, capacity);
        Self {
            steps: Steps::new(&filter.low_pass, chip, capacity),
            tones: Tones::new(antennas, link.encoding, chip, capacity),
            filter,
            known: Samples::new(1, capacity),
            signature: PerAntenna::new(),
        }
    }

    /// From now on, cancels the tones that show in the first `quiet` samples, of a reply of which
    /// nothing is known yet.
    pub fn begin(&mut self, quiet: usize) {
        self.tones.quiet = quiet;
        self.signature.clear();
    }

    /// From now on, sets aside a reply, or its start, while tones and steps are fitted, so that it does not pull
    /// them. Each of its `chips`, which lie within `len` samples, is a start, an end and a level.
    pub fn set_aside(
        &mut self,
        signature: PerAntenna,
        len: usize,
        chips: impl Iterator<Item = (f64, f64, f32)>,
    ) {
        self.signature = signature;
        self.known.set_len((len + 2 * self.filter.reach()).min(self.known.capacity()));
        self.known.fill(Sample::ZERO);
        let known = self.known.row_mut(0);
        for (start, end, level) in chips {
            for (index, state) in
                known.iter_mut().enumerate().take(end as usize + 1).skip(start as usize)
            {
                state.re += level * (end.min(index as f64 + 1.0) - start.max(index as f64)) as f32;
            }
        }
        self.filter.low_pass.apply(&mut self.known);
    }

    /// All but the high-pass filter. `samples` lose the low-pass one's reach at their end.
    /// `fluctuation` is scratch space.
    pub fn clean(&mut self, samples: &mut Samples, chip: f64, fluctuation: &mut Fluctuation) {
        self.filter.low_pass.apply(samples);
        self.add_known(-1.0, samples);
        self.tones.cancel(samples, self.filter.low_pass.reach());
        // With the reply in the covariance, the weights that time a step null it where they can.
        self.add_known(1.0, samples);
        fluctuation.measure(samples.all(), chip);
        self.add_known(-1.0, samples);
        self.steps.remove(fluctuation, samples);
        self.add_known(1.0, samples);
    }

    fn add_known(&self, sign: f64, samples: &mut Samples) {
        let len = self.known.len().min(samples.len());
        for (row, gain) in samples.rows_mut().zip(&self.signature) {
            kernel::add_scaled(narrow(gain * sign), &self.known.row(0)[..len], &mut row[..len]);
        }
    }
}
