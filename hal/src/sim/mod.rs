//! A simulated radio, and the room around it, at the level of samples.
//!
//! [`Air`] turns what is transmitted into what is received, and [`SimRadio`] puts a clock and a
//! host link in front of it. Tags learn only from the waveform that reaches them. What really
//! happened comes out through a [`Truth`], which no [`Radio`](crate::Radio) gives access to.

mod air;
mod amplifier;
mod clutter;
mod conformance;
mod converter;
mod fading;
mod filter;
mod front_end;
mod geometry;
mod impairments;
mod leakage;
mod neighbour;
mod profiles;
mod radio;
mod ramp;
mod sampler;
mod scene;
mod tag;
mod truth;
mod tx_buffer;
mod violation;
mod walls;

pub use air::Air;
pub use impairments::{Fading, Impairments};
pub use radio::{Clock, SimRadio};
pub use sampler::SampleClock;
pub use scene::{Scene, TagKind, TagSpec};
pub use truth::{TagTruth, Truth};
pub use violation::Violation;

/// The generator behind every draw, named so that a seed means the same in every release.
type Generator = rand_xoshiro::Xoshiro256PlusPlus;
