//! Whether a tag is there.

use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Presence {
    Heard,
    /// Silent, but so briefly that its last channel is still worth serving.
    Missing,
    /// Never heard, or long silent. Only a sweep can find it.
    #[default]
    Gone,
}
