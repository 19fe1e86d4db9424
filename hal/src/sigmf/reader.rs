//! Streams the samples of a file as a radio would deliver them.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use scatterbeam_dsp::{MAX_ANTENNAS, Samples};

use super::{Capture, Datatype, FileError, Meta, file_of};
use crate::{RadioError, Receive, Received, Time};

/// Times stay far enough from overflow for any arithmetic on them.
const LATEST_TIME: Time = 1 << 60;

/// An open recording. A gap between captures shows as a gap in the times.
#[derive(Debug)]
pub struct Reader {
    path: PathBuf,
    file: File,
    meta: Meta,
    datatype: Datatype,
    channels: usize,
    sample_rate_hz: f64,
    stretches: VecDeque<Stretch>,
    cut_off_bytes: u64,
    bytes: Vec<u8>,
}

/// What is left to read of one capture.
#[derive(Debug)]
struct Stretch {
    offset: u64,
    time: Time,
    len: u64,
}

impl Reader {
    /// Opens a SigMF recording, named by either of its files or by their stem.
    pub fn open(recording: &Path) -> Result<Self, FileError> {
        let meta_path = file_of(recording, "sigmf-meta");
        let meta = Meta::read(&meta_path)?;
        let invalid = |cause: String| FileError::new(&meta_path, cause);
        let datatype = meta.global.datatype.parse().map_err(invalid)?;
        let rate = meta.global.sample_rate_hz;
        let rate =
            rate.ok_or_else(|| invalid("it gives no sample rate; add core:sample_rate".into()))?;
        let named = meta.global.dataset.as_ref().and_then(|name| Path::new(name).file_name());
        let path = named.map_or_else(
            || file_of(recording, "sigmf-data"),
            |name| meta_path.with_file_name(name),
        );
        Self::new(path, datatype, meta.global.channels.unwrap_or(1), rate, meta)
    }

    /// Opens a file that holds nothing but samples, the channels interleaved.
    pub fn open_raw(
        path: &Path,
        datatype: Datatype,
        channels: usize,
        sample_rate_hz: f64,
    ) -> Result<Self, FileError> {
        Self::new(path.into(), datatype, channels, sample_rate_hz, Meta::default())
    }

    fn new(
        path: PathBuf,
        datatype: Datatype,
        channels: usize,
        sample_rate_hz: f64,
        meta: Meta,
    ) -> Result<Self, FileError> {
        let invalid = |cause: String| FileError::new(&path, cause);
        if !(1..=MAX_ANTENNAS).contains(&channels) {
            return Err(invalid(format!(
                "it has {channels} channels, and 1 to {MAX_ANTENNAS} can be read"
            )));
        }
        if !(1.0..=1e10).contains(&sample_rate_hz) {
            return Err(invalid(format!(
                "{sample_rate_hz} cannot be its sample rate; give it in Hz, as in 2e6"
            )));
        }
        let file = File::open(&path).map_err(|error| FileError::new(&path, error))?;
        let about = file.metadata().map_err(|error| FileError::new(&path, error))?;
        if !about.is_file() {
            return Err(invalid(
                "it is not a regular file; name the file that holds the samples".into(),
            ));
        }
        let data_bytes = about.len().saturating_sub(meta.global.trailing_bytes.unwrap_or(0));
        let frame_bytes = (channels * datatype.sample_bytes()) as u64;
        let (stretches, cut_off_bytes) =
            stretches(&meta.captures, frame_bytes, data_bytes).map_err(invalid)?;
        Ok(Self {
            path,
            file,
            meta,
            datatype,
            channels,
            sample_rate_hz,
            stretches,
            cut_off_bytes,
            bytes: Vec::new(),
        })
    }

    /// The metadata, which for a raw file is empty.
    pub fn meta(&self) -> &Meta {
        &self.meta
    }

    /// The number of channels, and so of rows in a buffer to read into.
    pub fn channels(&self) -> usize {
        self.channels
    }

    /// Samples a second on each channel.
    pub fn sample_rate_hz(&self) -> f64 {
        self.sample_rate_hz
    }

    /// The samples of each channel not yet read.
    pub fn remaining(&self) -> u64 {
        self.stretches.iter().map(|stretch| stretch.len).sum()
    }

    /// The size of an incomplete last sample, which is left unread.
    pub fn cut_off_bytes(&self) -> u64 {
        self.cut_off_bytes
    }

    /// As [`Receive::read`], but takes no more than `most` samples.
    pub fn read_at_most(
        &mut self,
        most: usize,
        samples: &mut Samples,
    ) -> Result<Received, FileError> {
        samples.set_len(0);
        self.read_stretch(most, samples).map_err(|error| FileError::new(&self.path, error))
    }

    fn read_stretch(&mut self, most: usize, samples: &mut Samples) -> io::Result<Received> {
        let Some(stretch) = self.stretches.front_mut() else { return Ok(Received::End) };
        let sample_bytes = self.datatype.sample_bytes();
        let len = stretch.len.min(samples.capacity().min(most) as u64);
        self.bytes.resize(len as usize * self.channels * sample_bytes, 0);
        self.file.seek(SeekFrom::Start(stretch.offset))?;
        self.file.read_exact(&mut self.bytes)?;
        samples.set_len(len as usize);
        for (channel, row) in samples.rows_mut().enumerate().take(self.channels) {
            for (sample, frame) in
                row.iter_mut().zip(self.bytes.chunks_exact(self.channels * sample_bytes))
            {
                *sample = self.datatype.sample(&frame[channel * sample_bytes..]);
            }
        }
        let time = stretch.time;
        *stretch = Stretch {
            offset: stretch.offset + self.bytes.len() as u64,
            time: time + len,
            len: stretch.len - len,
        };
        if stretch.len == 0 {
            self.stretches.pop_front();
        }
        Ok(Received::Samples(time))
    }
}

impl Receive for Reader {
    fn read(&mut self, samples: &mut Samples) -> Result<Received, RadioError> {
        self.read_at_most(usize::MAX, samples)
            .map_err(|error| RadioError::Device(error.to_string()))
    }
}

/// Finds each capture in the data, and counts the bytes left over. Samples before the first
/// capture are read too.
fn stretches(
    captures: &[Capture],
    frame_bytes: u64,
    data_bytes: u64,
) -> Result<(VecDeque<Stretch>, u64), String> {
    let opening = Capture::default();
    let ends = captures.iter().map(|capture| capture.sample_start).chain([u64::MAX]);
    let (mut stretches, mut offset, mut time) = (VecDeque::new(), 0u64, 0);
    for (capture, end) in [&opening].into_iter().chain(captures).zip(ends) {
        let declared = end
            .checked_sub(capture.sample_start)
            .ok_or("its captures are out of order; sort them by core:sample_start")?;
        offset = offset.saturating_add(capture.header_bytes.unwrap_or(0)).min(data_bytes);
        time = capture.global_index.unwrap_or(time);
        if time > LATEST_TIME {
            return Err(format!(
                "core:global_index {time} is too large; it may be at most {LATEST_TIME}"
            ));
        }
        let len = declared.min((data_bytes - offset) / frame_bytes);
        if len > 0 {
            stretches.push_back(Stretch { offset, time, len });
        }
        (offset, time) = (offset + len * frame_bytes, time + len);
    }
    Ok((stretches, data_bytes - offset))
}

#[cfg(test)]
mod tests {
    use scatterbeam_dsp::Sample;

    use super::*;

    #[test]
    fn captures_headers_channels_and_a_cut_off_sample() {
        let folder = tempfile::tempdir().unwrap();
        let stem = folder.path().join("take.1");
        let meta = r#"{"global": {"core:datatype": "ri8", "core:sample_rate": 1e6, "core:num_channels": 2},
            "captures": [{"core:sample_start": 0, "core:global_index": 10},
                         {"core:sample_start": 3.0, "core:global_index": 5e1, "core:header_bytes": 1}]}"#;
        std::fs::write(file_of(&stem, "sigmf-meta"), meta).unwrap();
        std::fs::write(file_of(&stem, "sigmf-data"), [0, 1, 0, 2, 0, 3, 99, 0, 4, 0]).unwrap();
        for name in ["take.1", "take.1.sigmf-meta", "take.1.sigmf-data"] {
            let mut reader = Reader::open(&folder.path().join(name)).unwrap();
            assert_eq!((reader.remaining(), reader.cut_off_bytes()), (4, 1));
            let mut samples = Samples::new(2, 2);
            for (time, values) in [(10, &[1.0, 2.0][..]), (12, &[3.0]), (50, &[4.0])] {
                assert_eq!(reader.read(&mut samples).unwrap(), Received::Samples(time));
                assert!(
                    samples
                        .row(1)
                        .iter()
                        .copied()
                        .eq(values.iter().map(|value| Sample::from(value / 128.0)))
                );
            }
            assert_eq!(reader.read(&mut samples).unwrap(), Received::End);
        }
    }
}
