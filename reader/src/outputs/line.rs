//! A record of any kind as JSON, with the two fields that say where it is to go.

use scatterbeam_core::Event;
use serde::Deserialize;

#[derive(Deserialize)]
pub struct Line {
    pub kind: String,
    /// The id of the tag that it is about.
    pub tag: Option<String>,
    /// One object, without a line break.
    #[serde(skip)]
    pub json: String,
}

impl Line {
    pub fn new(event: &Event) -> serde_json::Result<Self> {
        let json = serde_json::to_string(event)?;
        let head = serde_json::from_str(&json)?;
        Ok(Self { json, ..head })
    }
}
