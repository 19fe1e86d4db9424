//! The choices of a recording.

use serde_json::{Map, Value};

/// How to record.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Whether an existing recording of the same name may be replaced.
    pub overwrite: bool,
    /// Whether to wait for the disk rather than drop samples. Only a stepped radio can afford it.
    pub wait_for_disk: bool,
    /// The version to declare for the `scatterbeam` extension, which holds the notes and fields.
    pub extension_version: String,
    /// Global fields of that extension, without its prefix.
    pub fields: Map<String, Value>,
}
