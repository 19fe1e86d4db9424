//! Recordings in the [SigMF](https://sigmf.org) format, and raw sample files.

mod datatype;
mod meta;
mod meta_file;
mod notes;
mod options;
mod reader;
mod recorder;
mod writer;

use std::path::{Path, PathBuf};

pub use datatype::Datatype;
pub use meta::{Capture, Extension, Global, Meta};
pub use notes::read_notes;
pub use options::Options;
pub use reader::Reader;
pub use recorder::{Recorder, Report, Tap};

/// A recording that cannot be read or written. The text names the file, the cause and the mend.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct FileError {
    path: PathBuf,
    cause: String,
}

impl FileError {
    pub(crate) fn new(path: &Path, cause: impl ToString) -> Self {
        Self { path: path.into(), cause: cause.to_string() }
    }
}

/// The file of a recording that has this `ending`, such as `sigmf-meta`. The recording may be
/// named by either of its files or by their common stem.
pub fn file_of(recording: &Path, ending: &str) -> PathBuf {
    let is_part = recording.extension().is_some_and(|own| {
        own.eq_ignore_ascii_case("sigmf-meta") || own.eq_ignore_ascii_case("sigmf-data")
    });
    let mut name =
        if is_part { recording.with_extension("") } else { recording.into() }.into_os_string();
    name.push(format!(".{ending}"));
    name.into()
}
