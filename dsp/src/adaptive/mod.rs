//! The adaptive beam.
