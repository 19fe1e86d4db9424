//! Orthogonal pilots, and the least-squares channel that they reveal.

use crate::{Complex, Matrix, Samples, Window, kernel, narrow, widen};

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
pub fn least_squares(received: Window, sent: Window, channel: &mut Matrix) -> f64 {
    let per_energy = f64::from(kernel::energy(sent.row(0))).recip();
    for (m, pilot) in sent.rows().enumerate() {
        for (r, row) in received.rows().enumerate() {
            channel[(r, m)] = widen(kernel::correlate(row, pilot)) * per_energy;
        }
    }
    per_energy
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
            assert!((gram - Matrix::identity(antennas, antennas)).norm() < 1e-5);
            assert!((variance * 0.5 * len as f64 - 1.0).abs() < 1e-5);
        }
    }
}
