//! The ways in for `fuzz/`, one for each kind of input that we parse ourselves. None may panic.
//!
//! The seeded tests below call the same functions.

use std::path::Path;
use std::sync::atomic::AtomicBool;

use scatterbeam_core::decode::{self, Assumed};
use scatterbeam_dsp::block::Framer;
use scatterbeam_dsp::block::marker::Listener;
use scatterbeam_dsp::gen2::{Command, Encoding, Format, Reply};
use scatterbeam_dsp::{Sample, Samples};
use scatterbeam_hal::sigmf::{Reader, file_of};
use scatterbeam_hal::{Receive, Received, text};

use crate::config::Config;
use crate::replay::replay;

/// A config file, and after each `%` a `--set` argument. What loads must also save and load again.
pub fn config(bytes: &[u8]) {
    let Ok(text) = text::decode(bytes) else { return };
    let mut parts = text.split('%');
    let (file, changes) =
        (parts.next().unwrap_or_default(), parts.map(String::from).collect::<Vec<_>>());
    if let Ok(config) = Config::parse("fuzz", file, &changes) {
        let saved = config.to_toml().expect("a config that loads can be saved");
        Config::parse("saved", &saved, &[]).expect("a saved config loads");
    }
}

/// SigMF metadata, and after the first zero byte its data: read to the end, then replayed.
pub fn recording(folder: &Path, bytes: &[u8]) {
    let stem = folder.join("recording");
    let mut parts = bytes.splitn(2, |&byte| byte == 0);
    for ending in ["sigmf-meta", "sigmf-data"] {
        std::fs::write(file_of(&stem, ending), parts.next().unwrap_or_default())
            .expect("the folder is writable");
    }
    let Ok(mut reader) = Reader::open(&stem) else { return };
    let mut samples = Samples::new(reader.channels(), 64);
    while matches!(reader.read(&mut samples), Ok(Received::Samples(_))) {}
    assert_eq!(reader.remaining(), 0);
    let _ = replay(&stem, &[], None, &AtomicBool::new(false));
}

/// Bits as a Gen2 command, as each Gen2 reply and as a block frame; bytes as a marker's envelope.
pub fn wire(bytes: &[u8]) {
    let Some((&unused_bits, bytes)) = bytes.split_first() else { return };
    let mut bits: Vec<_> =
        bytes.iter().flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1 == 1)).collect();
    bits.truncate(bits.len().saturating_sub(usize::from(unused_bits % 8)));
    if let Some(command) = Command::parse(&bits).and_then(|parsed| parsed.valid()) {
        assert_eq!(
            Command::parse(&command.encode()).and_then(|parsed| parsed.valid()),
            Some(command)
        );
    }
    for format in [
        Format::Rn16,
        Format::Handle,
        Format::Epc,
        Format::Read { words: unused_bits / 8 },
        Format::Unknown,
    ] {
        let _ = Reply::parse(format, &bits);
    }
    let symbols: Vec<_> =
        bits.iter().map(|&bit| if bit { Sample::ONE } else { -Sample::ONE }).collect();
    let _ = Framer::new("fuzz", 0).decode(&symbols);
    let mut listener = Listener::new(200, 2 + usize::from(unused_bits / 32));
    bytes.iter().for_each(|&power| _ = listener.push(power.into()));
}

/// Samples for `decode`. The first byte picks their type, rate and channels.
pub fn samples(folder: &Path, bytes: &[u8]) {
    let Some((&choice, bytes)) = bytes.split_first() else { return };
    let pick = |shift: u8| usize::from(choice >> shift & 3);
    let path = folder.join("samples");
    std::fs::write(&path, bytes).expect("the folder is writable");
    let datatype = ["ru8", "ci8", "ci16", "cf32"][pick(0)].parse().expect("these are sample types");
    let reader =
        Reader::open_raw(&path, datatype, [1, 1, 1, 3][pick(2)], [1e4, 4e5, 8e5, 2e6][pick(4)]);
    let assumed = [None, None, Some(Encoding::Fm0), Some(Encoding::Miller4)][pick(6)]
        .map(|encoding| Assumed { blf_hz: 40e3, encoding });
    let _ = decode::run(reader.expect("any bytes are samples"), assumed, |event| {
        assert!(!event.to_string().is_empty());
        Ok(())
    });
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    const META: &str = r#"{"global": {"core:datatype": "ci16_be", "core:sample_rate": 2e6, "core:num_channels": 2,
        "core:trailing_bytes": 3}, "captures": [{"core:sample_start": 0, "core:header_bytes": 5},
        {"core:sample_start": 4, "core:global_index": 1000}]}"#;
    const CONFIG: &str = "[radio]\nfrequency_hz = '915 MHz'\n[[tags]]\ndistance_m = 4.5\n%tags.1.id=x%beam.weights=1,2";

    /// `text` with some of its bytes changed to ones that mean something to a parser.
    fn damaged(text: &'static str) -> impl Strategy<Value = Vec<u8>> {
        vec((0..text.len(), proptest::sample::select(&b"0199e-.,=[]{}\"' \n\xff"[..])), 0..3)
            .prop_map(|changes| {
                let mut bytes = text.as_bytes().to_vec();
                changes.into_iter().for_each(|(at, byte)| bytes[at] = byte);
                bytes
            })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_damaged_config_is_refused_or_saves(bytes in damaged(CONFIG)) {
            super::config(&bytes);
        }

        #[test]
        fn a_damaged_recording_is_refused_or_reads_to_its_end(meta in damaged(META), data in vec(any::<u8>(), 0..200)) {
            super::recording(tempfile::tempdir().unwrap().path(), &[meta, vec![0], data].concat());
        }

        #[test]
        fn any_bits_that_parse_as_a_command_encode_to_the_same(bytes in vec(any::<u8>(), 0..12)) {
            super::wire(&bytes);
        }

        #[test]
        fn any_samples_decode_without_a_panic(bytes in vec(any::<u8>(), 0..3000)) {
            super::samples(tempfile::tempdir().unwrap().path(), &bytes);
        }
    }
}
