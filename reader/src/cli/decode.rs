//! `scatterbeam decode`.

use std::path::{Path, PathBuf};

use scatterbeam_core::decode::{self, Assumed, Tally};
use scatterbeam_core::{Error, Result};
use scatterbeam_dsp::gen2::Encoding;
use scatterbeam_hal::sigmf::{Datatype, Meta, Reader, file_of};

use super::{print, print_json};
use crate::config::spelling;

#[derive(clap::Args)]
pub struct Args {
    /// A SigMF recording (either of its files, or their stem) or a file of raw samples
    recording: PathBuf,
    /// Print each event as a line of JSON
    #[arg(long)]
    json: bool,
    /// The sample rate of a raw file, such as 2e6
    #[arg(long, value_name = "HZ", value_parser = hertz)]
    rate: Option<f64>,
    /// The sample type of a raw file, such as cf32, ci16 or cu8 [default: its ending, or cf32]
    #[arg(long, value_name = "TYPE")]
    format: Option<Datatype>,
    /// The number of interleaved antennas in a raw file [default: 1]
    #[arg(long, value_name = "N")]
    channels: Option<usize>,
    /// The tags' link frequency until a Query gives it, such as 40e3
    #[arg(long, value_name = "HZ", value_parser = link_frequency)]
    blf: Option<f64>,
    /// Their line code until then: fm0, miller2, miller4 or miller8 [default: fm0]
    #[arg(long, value_name = "CODE", value_parser = encoding, requires = "blf")]
    encoding: Option<Encoding>,
}

pub fn execute(args: Args) -> Result<()> {
    let recording = args.open()?;
    if recording.cut_off_bytes() > 0 {
        tracing::warn!(
            "the last sample is incomplete; its {} bytes are ignored",
            recording.cut_off_bytes()
        );
    }
    let encoding = args.encoding.unwrap_or(Encoding::Fm0);
    let assumed = args.blf.map(|blf_hz| Assumed { blf_hz, encoding });
    let mut tally = Tally::default();
    decode::run(recording, assumed, |event| {
        tally.count(event);
        if args.json { print_json(event) } else { print(event) }
    })?;
    if args.json { Ok(()) } else { print(tally) }
}

impl Args {
    /// Opens the recording. Where it has metadata, the flags for raw files overrule it.
    fn open(&self) -> Result<Reader> {
        let (path, meta_path) = (&self.recording, file_of(&self.recording, "sigmf-meta"));
        let described = self.rate.is_some() || self.format.is_some() || self.channels.is_some();
        if meta_path.exists() && !described {
            return Reader::open(path).map_err(Error::input);
        }
        let (data_path, rate, format, channels) = if meta_path.exists() {
            let global = Meta::read(&meta_path).map_err(Error::input)?.global;
            let format = self.format.map_or_else(|| global.datatype.parse(), Ok);
            let format = Some(format.map_err(Error::input)?);
            (file_of(path, "sigmf-data"), global.sample_rate_hz, format, global.channels)
        } else {
            path.metadata().map_err(|why| Error::input(format!("{}: {why}", path.display())))?;
            (path.clone(), None, self.format.or_else(|| format_by_ending(path)), None)
        };
        let rate = self.rate.or(rate).ok_or_else(|| {
            Error::input(format_args!(
                "{}: no SigMF metadata gives its sample rate; give it, as in --rate 2e6",
                path.display()
            ))
        })?;
        let channels = self.channels.or(channels).unwrap_or(1);
        Reader::open_raw(&data_path, format.unwrap_or(Datatype::CF32_LE), channels, rate)
            .map_err(Error::input)
    }
}

fn format_by_ending(path: &Path) -> Option<Datatype> {
    path.extension()?.to_str()?.parse().ok()
}

fn hertz(text: &str) -> std::result::Result<f64, String> {
    match spelling::hertz(text) {
        Ok(hz) if (1e4..=1e10).contains(&hz) => Ok(hz),
        _ => Err("give a number of Hz from 1e4 to 1e10, as in 2e6 or \"2 MS/s\"".into()),
    }
}

fn link_frequency(text: &str) -> std::result::Result<f64, String> {
    hertz(text)
        .ok()
        .filter(|hz| (30e3..=800e3).contains(hz))
        .ok_or_else(|| "Gen2 uses 40 to 640 kHz; give it in Hz, as in 40e3".into())
}

fn encoding(text: &str) -> std::result::Result<Encoding, String> {
    match spelling::encoding(text).as_str() {
        "fm0" => Ok(Encoding::Fm0),
        "miller2" => Ok(Encoding::Miller2),
        "miller4" => Ok(Encoding::Miller4),
        "miller8" => Ok(Encoding::Miller8),
        _ => Err("use fm0, miller2, miller4 or miller8".into()),
    }
}
