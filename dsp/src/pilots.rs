//! Orthogonal pilots, and the least-squares channel that they reveal.

use crate::{Complex, Matrix, Sample, Samples, SamplesView, kernel, narrow, widen};

/// Fills `pilots`, M rows of D ≥ M symbols, with `√power_w · exp(j2π md/D)` for antenna m and
/// symbol d.
///
/// These are tones, so every antenna keeps a constant envelope, and echoes and filters only scale
/// them when the sequence repeats.
pub fn fill(pilots: &mut Samples, power_w: f64) {
    let step = std::f64::consts::TAU / pilots.len() as f64;
    for (antenna, row) in pilots.rows_mut().enumerate() {
        for (index, symbol) in row.iter_mut().enumerate() {
            *symbol = narrow(Complex::from_polar(power_w.sqrt(), step * (antenna * index) as f64));
        }
    }
}

/// Sets `channel` (R × M) to the least-squares fit of `received = channel · sent`, and returns the
/// error variance of an entry for each watt of noise.
///
/// The M rows of `sent` must be orthogonal and of equal energy, as any single row is. The energy
/// must not be zero.
pub fn least_squares(received: SamplesView, sent: SamplesView, channel: &mut Matrix) -> f64 {
    let per_energy = f64::from(kernel::energy(sent.row(0))).recip();
    for (m, pilot) in sent.rows().enumerate() {
        for (r, row) in received.rows().enumerate() {
            channel[(r, m)] = widen(kernel::correlate(row, pilot)) * per_energy;
        }
    }
    per_energy
}

/// Gives what [`least_squares`] does, several times faster, for short pilots that are used often.
#[derive(Clone, Debug)]
pub struct Matcher {
    /// One row for each pilot symbol: its conjugate on each antenna, over the pilots' energy.
    inverse: Samples,
    per_energy: f64,
    row: Vec<Sample>,
}

impl Matcher {
    /// A matcher for pilots of up to `longest` symbols, which must be [`set`](Self::set) before use.
    pub fn new(tx_antennas: usize, longest: usize) -> Self {
        // Padded to whole vectors.
        let width = tx_antennas.next_multiple_of(8);
        Self {
            inverse: Samples::new(longest, width),
            per_energy: 0.0,
            row: vec![Sample::ZERO; width],
        }
    }

    /// Prepares for `sent`, which must be as for [`least_squares`].
    pub fn set(&mut self, sent: SamplesView) {
        self.per_energy = f64::from(kernel::energy(sent.row(0))).recip();
        for (index, row) in self.inverse.rows_mut().enumerate().take(sent.len()) {
            for (entry, pilot) in row.iter_mut().zip(sent.rows()) {
                *entry = pilot[index].conj() * self.per_energy as f32;
            }
        }
    }

    /// As [`least_squares`], with the pilots that were set.
    pub fn least_squares(&mut self, received: SamplesView, channel: &mut Matrix) -> f64 {
        let inverse = self.inverse.all().first_rows(received.len());
        for (r, symbols) in received.rows().enumerate() {
            kernel::combine(symbols, inverse, &mut self.row);
            let entries = channel.as_mut_slice()[r..].iter_mut().step_by(received.row_count());
            entries.zip(&self.row).for_each(|(entry, &value)| *entry = widen(value));
        }
        self.per_energy
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pilots_are_orthogonal_at_the_given_power() {
        for (antennas, len) in [(1, 1), (4, 4), (3, 7), (32, 40)] {
            let mut pilots = Samples::new(antennas, len);
            fill(&mut pilots, 0.5);
            let mut gram = Matrix::zeros(antennas, antennas);
            let variance = least_squares(pilots.all(), pilots.all(), &mut gram);
            let (mut matcher, mut matched) =
                (Matcher::new(antennas, 50), Matrix::zeros(2, antennas));
            let received =
                Samples::from_fn(2, len, |row, index| Sample::cis((row + index * index) as f32));
            matcher.set(pilots.all());
            assert_eq!(matcher.least_squares(received.all(), &mut matched), variance);
            let mut plain = matched.clone();
            least_squares(received.all(), pilots.all(), &mut plain);
            assert!((matched - plain).norm() < 1e-5);
            assert!((gram - Matrix::identity(antennas, antennas)).norm() < 1e-5);
            assert!((variance * 0.5 * len as f64 - 1.0).abs() < 1e-5);
        }
    }
}
