//! Estimates of a tag's backscatter channel, the BS-CSI.
//!
//! The reader cannot tell a tag's reflection coefficient δ from its path loss, so a channel here is
//! `G = √δ · h_b · h_fᵀ`: a tag that sends `s = ±1` under the beam `x` adds `G x s` at the receivers.

use fearless_simd::{Level, dispatch};
use nalgebra::DVectorView;
use serde::{Deserialize, Serialize};

use crate::antennas::power_w as power;
use crate::average::RunningMean;
use crate::tracker::Tracker;
use crate::{Complex, Matrix, Vector};

/// Measurements averaged into a channel that holds still.
const CHANNEL_MEMORY: f64 = 16.0;
/// Measurements averaged into the path loss: many fades, yet a few seconds of blocks.
const GAIN_MEMORY: f64 = 4096.0;
/// The most that one measurement counts for, in means, so that a glitch cannot spoil the path loss.
const GAIN_STEP_LIMIT: f64 = 50.0;
/// Power iterations stop when a step adds less than this share to the fitted power.
const FIT_TOLERANCE: f64 = 1e-4;
const FIT_ITERATIONS: usize = 30;

/// How a measurement becomes an estimate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// The paper's least squares: the measurement as it stands.
    Ls,
    /// The paper's MMSE: least squares, shrunk by what the path loss makes likely.
    Mmse,
    /// The best rank-one fit to the measurements since the channel last moved.
    #[default]
    Rank1,
}

/// What is known of one tag's channel.
#[derive(Debug)]
pub struct Channel {
    /// The estimate of `G`, R × M.
    pub matrix: Matrix,
    /// The direction of `h_f`: M entries of unit norm, in the phase of the first row of `matrix`.
    pub forward: Vector,
    /// `matrix · conj(forward)`: the direction of `h_b`, carrying the whole gain.
    pub backward: Vector,
    /// The error variance of one entry of `matrix`.
    pub error_variance: f64,
}

impl Channel {
    /// A channel of which nothing is known.
    pub fn unknown(rx_antennas: usize, tx_antennas: usize) -> Self {
        Self {
            matrix: Matrix::zeros(rx_antennas, tx_antennas),
            forward: Vector::zeros(tx_antennas),
            backward: Vector::zeros(rx_antennas),
            error_variance: 0.0,
        }
    }

    /// The channel `backward · forwardᵀ`, known without error.
    pub fn exact(backward: &Vector, forward: &Vector) -> Self {
        let mut channel = Self::unknown(backward.len(), forward.len());
        channel.matrix = backward * forward.transpose();
        channel.fit_rank_one();
        channel
    }

    /// Scales the channel by a real factor.
    pub fn scale(&mut self, factor: f64) {
        self.matrix.scale_mut(factor);
        self.backward.scale_mut(factor);
        self.error_variance *= factor * factor;
    }

    /// Sets `signature` to what the receivers get from this tag under `beam`.
    pub fn signature(&self, beam: &[Complex], signature: &mut [Complex]) {
        signature.fill(Complex::ZERO);
        for (column, amplitude) in self.matrix.as_slice().chunks_exact(signature.len()).zip(beam) {
            signature.iter_mut().zip(column).for_each(|(sum, entry)| *sum += entry * amplitude);
        }
    }

    /// The estimated `‖h_f‖²`, which times [`focus`](Self::focus) is the power that reaches the tag.
    ///
    /// `G` fixes only the product of the two hops. This shares it out as their means would have
    /// it, given the tag's `reflection` δ and `hop_ratio = β_f / β_b`. Fading makes it err by a
    /// factor of about `1 ± ½√(1/M + 1/R)`.
    pub fn forward_gain(&self, reflection: f64, hop_ratio: f64) -> f64 {
        let antenna_ratio = self.forward.len() as f64 / self.backward.len() as f64;
        (power(self.backward.as_slice()) / reflection * hop_ratio * antenna_ratio).sqrt()
    }

    /// `|forwardᵀ · beam|²`: the part of the beam's power that points at this tag.
    pub fn focus(&self, beam: &[Complex]) -> f64 {
        self.forward.dot(&DVectorView::from(beam)).norm_sqr()
    }

    /// Takes the forward direction from one row, as the paper does.
    fn steer_by_row(&mut self, row: usize) {
        self.forward.tr_copy_from(&self.matrix.row(row));
        self.forward.try_normalize_mut(0.0);
        self.project_backward();
    }

    #[inline(always)]
    fn project_backward(&mut self) {
        let backward = self.backward.as_mut_slice();
        backward.fill(Complex::ZERO);
        for (column, direction) in
            self.matrix.as_slice().chunks_exact(backward.len()).zip(self.forward.as_slice())
        {
            backward
                .iter_mut()
                .zip(column)
                .for_each(|(sum, entry)| *sum += entry * direction.conj());
        }
    }

    #[inline(always)]
    fn project_forward(&mut self) {
        let backward = self.backward.as_slice();
        for (column, direction) in
            self.matrix.as_slice().chunks_exact(backward.len()).zip(self.forward.as_mut_slice())
        {
            *direction =
                backward.iter().zip(column).map(|(weight, entry)| weight.conj() * entry).sum();
        }
        let norm = power(self.forward.as_slice()).sqrt();
        let scale = if norm > 0.0 { norm.recip() } else { 0.0 };
        self.forward.as_mut_slice().iter_mut().for_each(|entry| *entry *= scale);
    }

    /// Replaces `matrix` by its best rank-one fit, found by power iteration. That starts from the last
    /// forward direction if it still fits, and otherwise from the strongest row.
    #[inline(always)]
    fn fit_rank_one(&mut self) {
        self.project_backward();
        if 2.0 * power(self.backward.as_slice()) <= power(self.matrix.as_slice()) {
            let strength = |row: &usize| self.matrix.row(*row).norm_squared();
            let strongest =
                (0..self.matrix.nrows()).max_by(|a, b| strength(a).total_cmp(&strength(b)));
            self.steer_by_row(strongest.unwrap_or(0));
        }
        for _ in 0..FIT_ITERATIONS {
            let fitted = power(self.backward.as_slice());
            self.project_forward();
            self.project_backward();
            if power(self.backward.as_slice()) <= fitted * (1.0 + FIT_TOLERANCE) {
                break;
            }
        }
        let first = self.backward[0];
        if first.norm_sqr() > 0.0 {
            let phase = first / first.norm_sqr().sqrt();
            self.forward.as_mut_slice().iter_mut().for_each(|entry| *entry *= phase);
            self.backward.as_mut_slice().iter_mut().for_each(|entry| *entry *= phase.conj());
        }
        let columns = self.matrix.as_mut_slice().chunks_exact_mut(self.backward.len());
        for (column, direction) in columns.zip(self.forward.as_slice()) {
            column
                .iter_mut()
                .zip(self.backward.as_slice())
                .for_each(|(entry, gain)| *entry = gain * direction);
        }
        let (rows, columns) = self.matrix.shape();
        self.error_variance *= (rows + columns - 1) as f64 / (rows * columns) as f64;
    }
}

impl Clone for Channel {
    fn clone(&self) -> Self {
        Self {
            matrix: self.matrix.clone(),
            forward: self.forward.clone(),
            backward: self.backward.clone(),
            error_variance: self.error_variance,
        }
    }

    /// Allocates only if the sizes differ.
    fn clone_from(&mut self, source: &Self) {
        let sizes = |channel: &Self| {
            (channel.matrix.shape(), channel.forward.len(), channel.backward.len())
        };
        if sizes(self) != sizes(source) {
            *self = source.clone();
            return;
        }
        self.matrix.as_mut_slice().copy_from_slice(source.matrix.as_slice());
        self.forward.as_mut_slice().copy_from_slice(source.forward.as_slice());
        self.backward.as_mut_slice().copy_from_slice(source.backward.as_slice());
        self.error_variance = source.error_variance;
    }
}

/// Turns one tag's least-squares measurements into a [`Channel`], and learns its path loss.
#[derive(Clone, Debug)]
pub struct Estimator {
    channel: Channel,
    tracker: Tracker,
    mean_gain: RunningMean,
}

impl Estimator {
    /// An estimator that has measured nothing.
    pub fn new(rx_antennas: usize, tx_antennas: usize) -> Self {
        Self {
            channel: Channel::unknown(rx_antennas, tx_antennas),
            tracker: Tracker::new(rx_antennas, tx_antennas, CHANNEL_MEMORY),
            mean_gain: RunningMean::new(GAIN_MEMORY),
        }
    }

    /// Learns the [mean gain](Self::mean_gain) anew, from a belief worth `weight` measurements.
    pub fn restart_mean_gain(&mut self, belief: f64, weight: f64) {
        self.mean_gain = RunningMean::with_prior(belief, weight, GAIN_MEMORY);
    }

    /// As [`restart_mean_gain`](Self::restart_mean_gain), for a new estimator.
    pub fn with_prior(mut self, belief: f64, weight: f64) -> Self {
        self.restart_mean_gain(belief, weight);
        self
    }

    /// The latest estimate.
    pub fn channel(&self) -> &Channel {
        &self.channel
    }

    /// The mean power of an entry of `G` over fading: the path loss of both hops, `δ β_f β_b`.
    pub fn mean_gain(&self) -> f64 {
        self.mean_gain.get().max(0.0)
    }

    /// Forgets the channel but not the path loss: the next measurement is of another fade.
    pub fn forget(&mut self) {
        self.tracker.forget();
    }

    /// Takes in a least-squares measurement whose entries have the given error variance.
    pub fn update(&mut self, method: Method, measured: &Matrix, error_variance: f64) -> &Channel {
        let mut gain = power(measured.as_slice()) / measured.len() as f64 - error_variance;
        if !self.mean_gain.is_empty() {
            gain = gain.min(GAIN_STEP_LIMIT * (self.mean_gain() + error_variance));
        }
        self.mean_gain.add(gain);
        self.tracker.update(measured, error_variance);

        if method == Method::Rank1 {
            self.channel.matrix.as_mut_slice().copy_from_slice(self.tracker.estimate().as_slice());
            self.channel.error_variance = self.tracker.variance();
            // Compiled anew for the widest vectors: it is most of the work on each tag's pilots.
            dispatch!(Level::new(), _simd => self.channel.fit_rank_one());
        } else {
            self.channel.matrix.copy_from(measured);
            self.channel.error_variance = error_variance;
            self.channel.steer_by_row(0);
        }
        if method == Method::Mmse && error_variance > 0.0 {
            let shrink = self.mean_gain() / (self.mean_gain() + error_variance);
            self.channel.scale(shrink);
            self.channel.error_variance = shrink * error_variance;
        }
        &self.channel
    }
}

/// Whether a measurement holds more power than its error alone plausibly would. Pure noise passes
/// about once in 10,000 times.
pub fn is_detected(measured: &Matrix, error_variance: f64) -> bool {
    // The Wilson-Hilferty approximation to the chi-squared quantile.
    const NORMAL_QUANTILE: f64 = 3.72;
    let entries = measured.len() as f64;
    let spread = 1.0 / (9.0 * entries);
    let threshold = entries * (1.0 - spread + NORMAL_QUANTILE * spread.sqrt()).powi(3);
    power(measured.as_slice()) > threshold * error_variance
}

/// The former name of [`is_detected`].
#[deprecated(note = "renamed to `is_detected`")]
pub fn stands_out(measured: &Matrix, error_variance: f64) -> bool {
    is_detected(measured, error_variance)
}
