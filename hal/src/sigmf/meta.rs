//! The parts of SigMF's metadata that this project uses.

use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::FileError;
use crate::text;

const MAX_FILE_BYTES: u64 = 64 << 20;

/// A `.sigmf-meta` file. Annotations are not kept.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Meta {
    /// What holds for the whole recording.
    pub global: Global,
    /// The unbroken stretches of samples, in order.
    #[serde(default)]
    pub captures: Vec<Capture>,
    #[serde(default, skip_deserializing)]
    annotations: [(); 0],
}

/// SigMF's `global` object.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Global {
    /// The name of the [sample type](super::Datatype).
    #[serde(rename = "core:datatype")]
    pub datatype: String,
    /// Samples a second on each channel.
    #[serde(rename = "core:sample_rate", skip_serializing_if = "Option::is_none")]
    pub sample_rate_hz: Option<f64>,
    /// How many channels are interleaved; left out, one.
    #[serde(rename = "core:num_channels", skip_serializing_if = "Option::is_none")]
    pub channels: Option<usize>,
    /// The data file's name, if it is not the usual one.
    #[serde(rename = "core:dataset", skip_serializing_if = "Option::is_none")]
    pub dataset: Option<String>,
    /// Bytes at the end of the data file that are not samples.
    #[serde(rename = "core:trailing_bytes", skip_serializing_if = "Option::is_none")]
    pub trailing_bytes: Option<u64>,
    /// The namespaces used beside `core`.
    #[serde(
        rename = "core:extensions",
        default,
        skip_serializing_if = "Vec::is_empty",
        skip_deserializing
    )]
    pub extensions: Vec<Extension>,
    /// Every other field.
    #[serde(flatten)]
    pub other: Map<String, Value>,
}

/// The declaration of a namespace.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extension {
    /// The namespace.
    pub name: String,
    /// Its version.
    pub version: String,
    /// Whether the samples can be read without it.
    pub optional: bool,
}

/// An unbroken stretch of samples.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Capture {
    /// Where it begins in the data file, counted in samples.
    #[serde(rename = "core:sample_start", default)]
    pub sample_start: u64,
    /// When it begins on the radio's clock.
    #[serde(rename = "core:global_index", skip_serializing_if = "Option::is_none")]
    pub global_index: Option<u64>,
    /// The frequency that lies at 0 Hz.
    #[serde(rename = "core:frequency", skip_serializing_if = "Option::is_none")]
    pub frequency_hz: Option<f64>,
    /// Bytes before it in the data file that are not samples.
    #[serde(rename = "core:header_bytes", skip_serializing_if = "Option::is_none")]
    pub header_bytes: Option<u64>,
}

impl Meta {
    /// Reads a `.sigmf-meta` file of up to 64 MiB.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let text = text::read(path, MAX_FILE_BYTES).map_err(|error| FileError::new(path, error))?;
        serde_json::from_str(&text)
            .map_err(|error| FileError::new(path, format!("this is not SigMF metadata: {error}")))
    }
}
