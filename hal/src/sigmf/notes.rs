//! Notes: what the recording program knew at each sample, kept in the annotations.
//!
//! While a recording is under way its notes are appended to a journal, one annotation a line. A
//! clean finish moves them into the metadata. After a crash the journal is still there to be read.

use std::fmt;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::marker::PhantomData;
use std::ops::ControlFlow;
use std::path::Path;

use serde::de::{
    self, DeserializeOwned, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor,
};
use serde::{Deserialize, Deserializer, Serialize};

use super::{FileError, file_of, meta};

pub(super) const JOURNAL: &str = "sigmf-journal";

#[derive(Serialize, Deserialize)]
pub(super) struct Annotation<N> {
    #[serde(rename = "core:sample_start")]
    pub position: u64,
    /// Annotations that other tools added have none.
    #[serde(rename = "scatterbeam:note")]
    pub note: Option<N>,
}

/// Streams a recording's notes to `take`, each with the count of samples that came before it.
pub fn read_notes<N: DeserializeOwned>(
    recording: &Path,
    mut take: impl FnMut(u64, N) -> ControlFlow<()>,
) -> Result<(), FileError> {
    let mut stopped = false;
    let mut take = |annotation: Annotation<N>| {
        stopped = annotation.note.is_some_and(|note| take(annotation.position, note).is_break());
        if stopped { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let path = file_of(recording, JOURNAL);
    let Ok(journal) = File::open(&path) else {
        let outcome =
            meta::parse(&file_of(recording, "sigmf-meta"), Annotations(&mut take, PhantomData));
        return if stopped { Ok(()) } else { outcome };
    };
    for line in BufReader::new(journal).split(b'\n') {
        match serde_json::from_slice(&line.map_err(|error| FileError::new(&path, error))?) {
            Ok(annotation) => {
                if take(annotation).is_break() {
                    break;
                }
            }
            Err(cut_off) if cut_off.is_eof() => break,
            Err(error) => return Err(FileError::new(&path, error)),
        }
    }
    Ok(())
}

/// Visits the metadata's top-level object, and then the `annotations` list inside it.
struct Annotations<'a, N, F>(&'a mut F, PhantomData<N>);

impl<'de, N: DeserializeOwned, F: FnMut(Annotation<N>) -> ControlFlow<()>> DeserializeSeed<'de>
    for Annotations<'_, N, F>
{
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de, N: DeserializeOwned, F: FnMut(Annotation<N>) -> ControlFlow<()>> Visitor<'de>
    for Annotations<'_, N, F>
{
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object with a list of annotations")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some(key) = map.next_key::<String>()? {
            if key == "annotations" {
                map.next_value_seed(Annotations(&mut *self.0, PhantomData))?;
            } else {
                map.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while let Some(annotation) = list.next_element()? {
            if (self.0)(annotation).is_break() {
                return Err(de::Error::custom("stopped"));
            }
        }
        Ok(())
    }
}
