//! What the checks of every section have in common.

use std::fmt::{Debug, Display};
use std::ops::RangeInclusive;

use crate::error::Error;

/// What is wrong with one key.
#[derive(Debug, thiserror::Error)]
#[error("{key}: {message}")]
#[non_exhaustive]
pub struct Problem {
    /// The key's dotted path, such as `tags.0.distance_m`.
    pub key: String,
    /// The cause, and the mend.
    pub message: String,
}

impl Problem {
    #[doc(hidden)]
    pub fn new(key: impl Display, message: impl Display) -> Self {
        Self { key: key.to_string(), message: message.to_string() }
    }
}

/// Refuses a value outside `range`, NaN included. A value that was left out passes.
pub fn within<T: PartialOrd + Debug>(
    key: &str,
    value: impl Into<Option<T>>,
    range: RangeInclusive<T>,
) -> Result<(), Problem> {
    match value.into() {
        Some(value) if !range.contains(&value) => {
            let (least, most) = range.into_inner();
            Err(Problem::new(key, format!("{value:?} is out of range; use {least:?} to {most:?}")))
        }
        _ => Ok(()),
    }
}

/// As [`within`] for a frequency, but guesses at a forgotten unit.
pub fn within_hz(
    key: &str,
    value: impl Into<Option<f64>>,
    range: RangeInclusive<f64>,
) -> Result<(), Problem> {
    let Some(value) = value.into().filter(|value| !range.contains(value)) else { return Ok(()) };
    let units = [("MHz", 6), ("kHz", 3), ("GHz", 9)];
    match units.into_iter().find(|(_, exponent)| range.contains(&(value * 10f64.powi(*exponent)))) {
        Some((unit, exponent)) => Err(Problem::new(
            key,
            format!(
                "{value} Hz is too low; did you mean \"{value} {unit}\", or {value}e{exponent}?"
            ),
        )),
        None => within(key, value, range),
    }
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        Self::input(problem)
    }
}
