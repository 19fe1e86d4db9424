//! The metadata of a recording under way, which is valid SigMF whenever the process dies.
//!
//! The list of captures ends in white space, and a new capture is written over some of it. When that
//! runs out the file is replaced by one of twice the size, so the work is linear in the captures.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::{Capture, Meta, file_of};

/// A kill can cut a write short between pages, and a power cut between sectors. No capture is
/// written across a multiple of this, the smaller of the two.
const SECTOR_BYTES: u64 = 512;

pub struct MetaFile {
    recording: PathBuf,
    meta: Meta,
    file: File,
    /// The white space that is left for captures.
    spare: Range<u64>,
}

impl MetaFile {
    pub fn create(recording: &Path, meta: Meta) -> io::Result<Self> {
        let (file, spare) = replace(recording, &meta, true, std::iter::empty())?;
        Ok(Self { recording: recording.into(), meta, file, spare })
    }

    pub fn add_capture(&mut self, capture: Capture) -> io::Result<()> {
        let separator = if self.meta.captures.is_empty() { "" } else { "," };
        let entry = format!("{separator}\n    {}", serde_json::to_string(&capture)?);
        self.meta.captures.push(capture);
        let len = entry.len() as u64;
        let next_sector = self.spare.start.next_multiple_of(SECTOR_BYTES);
        let fits_sector = self.spare.start + len <= next_sector;
        let start = if fits_sector { self.spare.start } else { next_sector };
        if start + len > self.spare.end {
            (self.file, self.spare) =
                replace(&self.recording, &self.meta, true, std::iter::empty())?;
            return Ok(());
        }
        self.spare.start = start + len;
        self.file.seek(SeekFrom::Start(start))?;
        self.file.write_all(entry.as_bytes())
    }

    /// Writes the file for good, with these annotations and no spare room.
    pub fn finish(self, annotations: impl Iterator<Item = io::Result<String>>) -> io::Result<()> {
        replace(&self.recording, &self.meta, false, annotations).map(drop)
    }
}

/// Replaces the file in one step. Returns the new one, and where its spare room is.
fn replace(
    recording: &Path,
    meta: &Meta,
    leave_room: bool,
    annotations: impl Iterator<Item = io::Result<String>>,
) -> io::Result<(File, Range<u64>)> {
    let draft = file_of(recording, "sigmf-meta.new");
    let mut file = BufWriter::new(File::create(&draft)?);
    let whole = serde_json::to_string_pretty(meta)?;
    // The captures come last, and their list is left open.
    let head = whole.trim_end_matches(['}', '\n']).trim_end_matches(']').trim_end();
    let head_bytes = head.len() as u64;
    let spare_bytes = if leave_room { head_bytes } else { 0 };
    file.write_all(head.as_bytes())?;
    io::copy(&mut io::repeat(b' ').take(spare_bytes), &mut file)?;
    file.write_all(b"\n  ],\n  \"annotations\": [")?;
    for (index, annotation) in annotations.enumerate() {
        write!(file, "{}\n    {}", if index == 0 { "" } else { "," }, annotation?)?;
    }
    file.write_all(b"\n  ]\n}\n")?;
    let file = file.into_inner()?;
    fs::rename(draft, file_of(recording, "sigmf-meta"))?;
    Ok((file, head_bytes..head_bytes + spare_bytes))
}
