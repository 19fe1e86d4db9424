//! Each effect of the `room` profile, alone and from outside, against theory.

mod clock;
mod clutter;
mod conformance;
mod geometry;
mod pie;
mod radio;
mod signal;
mod tags;
