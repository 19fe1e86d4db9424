//! The two ways in which the reader can fail.

use std::fmt::Display;

use scatterbeam_hal::RadioError;

/// The result of anything in the reader that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// A failure, worded for the user: the cause, then the mend.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter, a change or a file will not do, and the user can mend it.
    #[error("{0}")]
    Input(String),
    /// The radio or the machine has failed, or the reader cannot take a request now.
    #[error("{0}")]
    Failed(String),
}

#[doc(hidden)]
impl Error {
    pub fn input(message: impl Display) -> Self {
        Self::Input(message.to_string())
    }

    pub fn failed(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }
}

impl From<RadioError> for Error {
    fn from(error: RadioError) -> Self {
        match error {
            RadioError::Settings(message) => Self::Input(message),
            other => Self::failed(other),
        }
    }
}
