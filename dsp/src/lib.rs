//! Signal processing and wire formats for backscatter readers. No threads, clocks or I/O.
//!
//! A received sample passes, in order, through [`kernel::integrate`] (the matched filter),
//! [`leakage`] (the reader's own carrier is removed), [`estimate`] (each tag's channel is learned),
//! [`detect`] (simultaneous tags are separated) and [`slicer`] (symbols become bits). [`beam`]
//! turns the channel estimates into what is transmitted next.
//!
//! Samples are amplitudes in √W, so a squared magnitude is a power in watts. M counts transmit
//! antennas, R receive antennas and K tags. Every stateful block allocates in `new` and never after.
//!
//! # Example
//!
//! Learn the leakage from orthogonal pilots, then cancel it under a beam that was never sent before:
//!
//! ```
//! use scatterbeam_dsp::leakage::Canceller;
//! use scatterbeam_dsp::{Complex, Sample, Samples, kernel, pilots};
//!
//! // Two transmit antennas that leak into one receive antenna.
//! let receive = |sent: &Samples| {
//!     Samples::from_fn(1, sent.len(), |_, n| 0.01 * sent.row(0)[n] - 0.02 * sent.row(1)[n])
//! };
//!
//! let mut sent = Samples::new(2, 8);
//! pilots::fill(&mut sent, 0.5);
//! let mut canceller = Canceller::new(1, 2);
//! canceller.learn(receive(&sent).all(), sent.all());
//!
//! sent.fill(Sample::ONE);
//! let mut received = receive(&sent);
//! let before = kernel::energy(received.row(0));
//! canceller.cancel_carrier(&[Complex::ONE; 2], &mut received, 0..8);
//! assert!(kernel::energy(received.row(0)) < 1e-10 * before);
//! ```

// What is hidden here serves the scatterbeam reader, and is left out of the documented interface.
pub mod adaptive;
#[doc(hidden)]
pub mod antennas;
#[doc(hidden)]
pub mod average;
pub mod beam;
pub mod block;
#[doc(hidden)]
pub mod decimator;
pub mod detect;
pub mod estimate;
#[doc(hidden)]
pub mod front_end;
pub mod gen2;
pub mod kernel;
pub mod leakage;
mod nco;
mod noise_floor;
pub mod oscillator;
pub mod pilots;
#[doc(hidden)]
pub mod random;
#[doc(hidden)]
pub mod rank_one;
pub mod rectifier;
#[doc(hidden)]
pub mod rls;
mod samples;
pub mod slicer;
#[doc(hidden)]
pub mod spurs;
#[doc(hidden)]
pub mod theory;
pub mod timing;
mod tracker;
pub mod units;
mod view;
pub mod whiten;
#[doc(hidden)]
pub mod widely_linear;

pub use samples::Samples;
pub use view::SamplesView;

/// The former name of [`SamplesView`].
#[deprecated(note = "use `SamplesView`")]
pub type Window<'a> = SamplesView<'a>;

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
#[doc(hidden)]
pub fn widen(sample: Sample) -> Complex {
    Complex::new(sample.re.into(), sample.im.into())
}

/// A coefficient at the precision of samples.
#[doc(hidden)]
pub fn narrow(value: Complex) -> Sample {
    Sample::new(value.re as f32, value.im as f32)
}
