//! The hard limits on a beam: total power, power on each antenna, and leakage into each receiver.

use arrayvec::ArrayVec;

use super::{add_scaled, soft_max};
use crate::antennas::PerAntenna;
use crate::beam::{Budget, power_w};
use crate::{Complex, MAX_ANTENNAS, Matrix};

/// Rounds of projection on each receiver's limit in turn, before scaling does the rest.
const SWEEPS: usize = 4;

/// Changes `beam` so that the direct channel (R × M) of `leakage_limit` brings no receive antenna
/// more than its power in watts, and so that `budget` holds.
///
/// A beam within the limits is left alone. Any other loses mostly the part that leaks, which keeps
/// more of its power than scaling it down would.
pub fn limit_leakage(beam: &mut [Complex], budget: Budget, leakage_limit: (&Matrix, f64)) {
    let (direct, limit_w) = leakage_limit;
    for _ in 0..SWEEPS {
        for row in direct.row_iter() {
            let leak: Complex = row.iter().zip(&*beam).map(|(entry, x)| entry * x).sum();
            if leak.norm_sqr() > limit_w {
                let excess = leak * (1.0 - (limit_w / leak.norm_sqr()).sqrt()) / row.norm_squared();
                beam.iter_mut().zip(&row).for_each(|(x, entry)| *x -= entry.conj() * excess);
            }
        }
    }
    let limits = Limits { budget, leakage: Some(leakage_limit) };
    if limits.load(beam).peak > 1.0 {
        limits.fill(beam);
    }
}

#[derive(Clone, Copy)]
pub struct Limits<'a> {
    pub budget: Budget,
    pub leakage: Option<(&'a Matrix, f64)>,
}

/// How much of each limit a beam uses.
pub struct Load {
    /// The largest share. The beam's power divided by this just meets the limits.
    pub peak: f64,
    /// Of the total, of each transmit antenna, and of each receive antenna.
    shares: ArrayVec<f64, { 1 + 2 * MAX_ANTENNAS }>,
    leaks: PerAntenna,
}

impl Limits<'_> {
    pub fn load(&self, beam: &[Complex]) -> Load {
        let (mut shares, mut leaks) = (ArrayVec::new(), ArrayVec::new());
        shares.push(power_w(beam) / self.budget.total_w);
        shares.extend(beam.iter().map(|x| x.norm_sqr() / self.budget.antenna_w));
        if let Some((direct, limit_w)) = self.leakage {
            leaks.extend(std::iter::repeat_n(Complex::ZERO, direct.nrows()));
            for (column, x) in direct.as_slice().chunks_exact(direct.nrows()).zip(beam) {
                add_scaled(&mut leaks, *x, column);
            }
            shares.extend(leaks.iter().map(|leak| leak.norm_sqr() / limit_w));
        }
        Load { peak: shares.iter().copied().fold(0.0, f64::max), shares, leaks }
    }

    /// Scales `beam` until it just meets its tightest limit.
    pub fn fill(&self, beam: &mut [Complex]) {
        let peak = self.load(beam).peak;
        let scale = if peak > 0.0 { peak.sqrt().recip() } else { 0.0 };
        beam.iter_mut().for_each(|x| *x *= scale);
    }

    /// Adds `factor` times the gradient of the logarithm of the smoothed peak load to `gradient`.
    pub fn add_gradient(
        &self,
        beam: &[Complex],
        mut load: Load,
        factor: f64,
        gradient: &mut [Complex],
    ) {
        let (antennas, receivers) = load.shares[1..].split_at(beam.len());
        add_scaled(gradient, 2.0 * factor * load.shares[0] / power_w(beam), beam);
        for ((slope, x), share) in gradient.iter_mut().zip(beam).zip(antennas) {
            *slope += log_power_gradient(*x, factor * share);
        }
        if let Some((direct, _)) = self.leakage {
            for (leak, share) in load.leaks.iter_mut().zip(receivers) {
                *leak = log_power_gradient(*leak, factor * share);
            }
            let columns = direct.as_slice().chunks_exact(direct.nrows());
            for (slope, column) in gradient.iter_mut().zip(columns) {
                *slope += super::inner(column, &load.leaks);
            }
        }
    }
}

impl Load {
    /// Returns the smoothed peak, and readies the load for [`Limits::add_gradient`].
    pub fn smooth(&mut self) -> f64 {
        soft_max(&mut self.shares)
    }
}

/// `factor` times the gradient of `ln |amplitude|²`, taken as zero where that has none.
pub fn log_power_gradient(amplitude: Complex, factor: f64) -> Complex {
    let power = amplitude.norm_sqr();
    if power > 0.0 { amplitude * (2.0 * factor / power) } else { Complex::ZERO }
}
