//! Signal processing and wire formats for backscatter readers. No threads, clocks or I/O.
//!
//! A received sample passes, in order, through [`kernel::integrate`] (the matched filter),
//! [`leakage`] (the reader's own carrier is removed), [`estimate`] (each tag's channel is learned),
//! [`detect`] (simultaneous tags are separated) and [`slicer`] (symbols become bits). [`beam`]
//! turns the channel estimates into what is transmitted next.
//!
//! Samples are amplitudes in √W, so a squared magnitude is a power in watts. M counts transmit
//! antennas, R receive antennas and K tags. Every stateful block allocates in `new` and never after.

pub mod adaptive;
pub mod beam;
pub mod block;
pub mod detect;
pub mod estimate;
pub mod gen2;
pub mod kernel;
pub mod leakage;
pub mod oscillator;
pub mod pilots;
pub mod random;
pub mod rectifier;
mod samples;
pub mod slicer;
pub mod theory;
pub mod timing;
mod tracker;
pub mod units;
pub mod whiten;

pub use samples::{Samples, Window};

/// One baseband sample or symbol, in √W.
pub type Sample = num_complex::Complex32;
/// A coefficient of a channel, a beam or a detector.
pub type Complex = num_complex::Complex64;
/// A matrix of coefficients. Channels are R × M.
pub type Matrix = nalgebra::DMatrix<Complex>;
/// A column of coefficients.
pub type Vector = nalgebra::DVector<Complex>;

/// The most antennas in either array.
pub const MAX_ANTENNAS: usize = 32;
/// The most tags served at once.
pub const MAX_TAGS: usize = 16;

/// A sample at the precision of coefficients.
pub fn widen(sample: Sample) -> Complex {
    Complex::new(sample.re.into(), sample.im.into())
}

/// A coefficient at the precision of samples.
pub fn narrow(value: Complex) -> Sample {
    Sample::new(value.re as f32, value.im as f32)
}
