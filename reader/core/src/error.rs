//! The two ways in which a command can fail.

use std::fmt::Display;

use scatterbeam_hal::RadioError;

pub type Result<T> = std::result::Result<T, Error>;

/// A failure, worded for the user: the cause, then the mend.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The user can mend it by changing a file or an argument.
    #[error("{0}")]
    Input(String),
    #[error("{0}")]
    Failed(String),
}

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
