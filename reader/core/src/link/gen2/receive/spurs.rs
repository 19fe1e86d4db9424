//! Cancels the radio's DC offset and mirror image, where decimation has not nulled them.
//!
//! Both lie at multiples of a quarter of the sample rate from the carrier, so together they repeat
//! within four decimated samples, and synchronous averaging measures them.

use scatterbeam_dsp::{Complex, Sample, Samples, SamplesView, narrow};

/// One period of the spurs on each antenna. With a period of 1 there are none.
pub struct Spurs(Samples);

impl Spurs {
    pub fn new(antennas: usize, period: usize) -> Self {
        Self(Samples::new(antennas, period))
    }

    /// Averages a whole number of periods that hold only `carrier`, spurs and noise.
    pub fn measure(&mut self, quiet: SamplesView, carrier: &[Complex]) {
        let period = self.0.len();
        if period == 1 {
            return;
        }
        let periods = (quiet.len() / period) as f32;
        for ((spurs, row), &carrier) in self.0.rows_mut().zip(quiet.rows()).zip(carrier) {
            for (offset, spur) in spurs.iter_mut().enumerate() {
                let in_step = row[offset..].iter().step_by(period);
                *spur = in_step.map(|sample| sample - narrow(carrier)).sum::<Sample>() / periods;
            }
        }
    }

    /// Subtracts them from index `from` on. `samples` begin where the measured ones did.
    pub fn subtract(&self, samples: &mut Samples, from: usize) {
        let period = self.0.len();
        if period == 1 {
            return;
        }
        for (spurs, row) in self.0.rows().zip(samples.rows_mut()) {
            let repeated = spurs.iter().cycle().skip(from % period);
            row[from..].iter_mut().zip(repeated).for_each(|(sample, spur)| *sample -= spur);
        }
    }
}
