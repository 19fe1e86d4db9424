//! The parts of SigMF's metadata that this project uses.

use std::fs::{self, File};
use std::io::{BufReader, Cursor, Read};
use std::marker::PhantomData;
use std::path::Path;

use serde::de::{DeserializeOwned, DeserializeSeed, Error};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};

use super::FileError;
use crate::text;

const EDITABLE_BYTES: u64 = 4 << 20;

/// A `.sigmf-meta` file. Annotations are not kept.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Meta {
    /// What holds for the whole recording.
    pub global: Global,
    /// The unbroken stretches of samples, in order.
    #[serde(default)]
    pub captures: Vec<Capture>,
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
    #[serde(default, deserialize_with = "whole")]
    #[serde(rename = "core:num_channels", skip_serializing_if = "Option::is_none")]
    pub channels: Option<usize>,
    /// The data file's name, if it is not the usual one.
    #[serde(rename = "core:dataset", skip_serializing_if = "Option::is_none")]
    pub dataset: Option<String>,
    /// Bytes at the end of the data file that are not samples.
    #[serde(default, deserialize_with = "whole")]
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
    #[serde(rename = "core:sample_start", default, deserialize_with = "whole")]
    pub sample_start: u64,
    /// When it begins on the radio's clock.
    #[serde(default, deserialize_with = "whole")]
    #[serde(rename = "core:global_index", skip_serializing_if = "Option::is_none")]
    pub global_index: Option<u64>,
    /// The frequency that lies at 0 Hz.
    #[serde(rename = "core:frequency", skip_serializing_if = "Option::is_none")]
    pub frequency_hz: Option<f64>,
    /// Bytes before it in the data file that are not samples.
    #[serde(default, deserialize_with = "whole")]
    #[serde(rename = "core:header_bytes", skip_serializing_if = "Option::is_none")]
    pub header_bytes: Option<u64>,
}

impl Meta {
    /// Reads a `.sigmf-meta` file.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        parse(path, PhantomData)
    }
}

/// A count, which JSON also allows to be written as `4.0` or `1e6`.
fn whole<'de, D: Deserializer<'de>, T: DeserializeOwned>(deserializer: D) -> Result<T, D::Error> {
    let value = Value::deserialize(deserializer)?;
    let real = value.as_f64().filter(|real| value.is_f64() && real.fract() == 0.0 && *real >= 0.0);
    T::deserialize(real.map_or(value, |real| (real as u64).into())).map_err(D::Error::custom)
}

/// Runs `seed` over a metadata file. A file too large to have come from an editor is streamed, and
/// must then be UTF-8.
pub(super) fn parse<T>(
    path: &Path,
    seed: impl for<'de> DeserializeSeed<'de, Value = T>,
) -> Result<T, FileError> {
    let unreadable = |error| FileError::new(path, error);
    let source: Box<dyn Read> = if fs::metadata(path).map_err(unreadable)?.len() > EDITABLE_BYTES {
        Box::new(File::open(path).map_err(unreadable)?)
    } else {
        Box::new(Cursor::new(text::read(path, EDITABLE_BYTES).map_err(unreadable)?))
    };
    seed.deserialize(&mut serde_json::Deserializer::from_reader(BufReader::new(source)))
        .map_err(|error| FileError::new(path, format!("this is not valid SigMF metadata: {error}")))
}
