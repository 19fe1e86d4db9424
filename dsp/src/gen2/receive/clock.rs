//! A Kalman filter on a tag's clock.

use nalgebra::{Matrix3, Vector3};

use super::search::DRIFT;

/// The bit times of a short reply, over which the whole of the drift may happen.
const SHORT_REPLY_BITS: f64 = 27.0;
/// How far the rate wanders at random in that time, as a share.
const WANDER: f64 = 0.005;
/// How far from the truth a fit's ends may be, in chips.
const FIT_ERROR_CHIPS: f64 = 0.2;

/// The time of an edge, the length of a chip, and that length's change from chip to chip; in
/// decimated samples.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    state: Vector3<f64>,
    covariance: Matrix3<f64>,
    /// The variance that each chip adds to the state.
    growth: Vector3<f64>,
    nominal_chip: f64,
}

impl Clock {
    /// A clock with an edge at `time`, from a fit over `fitted_chips`.
    pub fn new(time: f64, chip: f64, fitted_chips: usize, chips_per_bit: usize) -> Self {
        let (fitted, reply) = (fitted_chips as f64, SHORT_REPLY_BITS * chips_per_bit as f64);
        let slope = DRIFT / reply;
        let rate_error = FIT_ERROR_CHIPS / fitted + slope * fitted / 2.0;
        let variances = |errors: [f64; 3]| Vector3::from(errors.map(|by| (by * chip).powi(2)));
        Self {
            state: Vector3::new(time, chip, 0.0),
            covariance: Matrix3::from_diagonal(&variances([FIT_ERROR_CHIPS, rate_error, slope])),
            growth: variances([0.0, WANDER, slope / 2.0]) / reply,
            nominal_chip: chip,
        }
    }

    pub fn time(&self) -> f64 {
        self.state.x
    }

    pub fn chip(&self) -> f64 {
        self.state.y
    }

    /// Moves on by `chips`, or back if that is negative.
    pub fn advance(&mut self, chips: f64) {
        let step = Matrix3::new(1.0, chips, chips * chips / 2.0, 0.0, 1.0, chips, 0.0, 0.0, 1.0);
        self.state = step * self.state;
        // With no reply to hold it, the clock would run off without bound.
        self.state.y = self.state.y.clamp(0.85 * self.nominal_chip, 1.15 * self.nominal_chip);
        self.covariance = step * self.covariance * step.transpose()
            + Matrix3::from_diagonal(&(self.growth * chips.abs()));
    }

    /// Takes in that the edges came `late` chips after their time, with that `variance`.
    pub fn correct(&mut self, late: f64, variance: f64) {
        let spread = self.covariance.column(0).into_owned();
        let gain = spread / (spread.x + variance * self.chip().powi(2));
        self.state += gain * (late * self.chip());
        self.covariance -= gain * spread.transpose();
    }
}
