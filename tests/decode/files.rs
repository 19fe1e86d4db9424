//! Files, flags and output.

use std::path::Path as FilePath;

use scatterbeam_dsp::{Sample, Samples};
use serde_json::{Value, json};

use super::air::{Air, Mode, Path, Tag, binary};
use crate::common::{assert_refused, json_lines, scatterbeam, stdout};

fn interleaved(samples: &Samples) -> impl Iterator<Item = Sample> {
    (0..samples.len()).flat_map(|index| samples.rows().map(move |row| row[index]))
}

fn write_cf32(path: &FilePath, samples: &Samples) {
    let parts = interleaved(samples).flat_map(|sample| [sample.re, sample.im]);
    std::fs::write(path, parts.flat_map(f32::to_le_bytes).collect::<Vec<_>>()).unwrap();
}

/// The events that `decode` finds in `samples`, given as a raw file.
pub fn decode(samples: &Samples, rate_hz: f64, flags: &str) -> Vec<Value> {
    let file = tempfile::NamedTempFile::new().unwrap();
    write_cf32(file.path(), samples);
    let command =
        format!("decode --json --rate {rate_hz} --channels {} {flags}", samples.row_count());
    json_lines(&stdout(scatterbeam(&command).arg(file.path())))
}

/// Each event's name or content, with a `!` after a bad CRC.
pub fn story(events: &[Value]) -> String {
    let word = |event: &Value| {
        let keys = ["name", "rn16", "epc", "data", "error_code", "handle", "spoiled"];
        let text = keys.iter().find_map(|key| event[key].as_str()).unwrap();
        format!("{text}{}", if event["crc_ok"] == false { "!" } else { "" })
    };
    events.iter().map(word).collect::<Vec<_>>().join(" ")
}

fn one_round(antennas: usize) -> Samples {
    let mut air = Air::new(1e6, Mode::slow(1, false));
    air.query().reply(Tag::default(), &binary("C0DE")).carrier(1e-3);
    Path::new(antennas, 30.0, 30.0).record(&air, 1)
}

#[test]
fn integer_samples_and_a_cut_off_last_one() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("take.ci16");
    let samples = one_round(2);
    let parts = interleaved(&samples).flat_map(|sample| [sample.re, sample.im]);
    let bytes = parts.flat_map(|part| ((part * 2e4) as i16).to_le_bytes()).chain([7]);
    std::fs::write(&path, bytes.collect::<Vec<_>>()).unwrap();
    let output = scatterbeam("decode --rate 1e6 --channels 2").arg(&path).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(
        text.contains("reader  Query") && text.contains("tag     RN16 C0DE; RSSI -34."),
        "{text}"
    );
    assert!(text.ends_with("commands: 1, replies: 1, of which spoiled: 0\n"));
    assert!(String::from_utf8_lossy(&output.stderr).contains("incomplete"));
}

#[test]
fn nothing_is_decoded_across_a_gap_between_captures() {
    let folder = tempfile::tempdir().unwrap();
    let round = one_round(1);
    let len = round.len();
    let twice = Samples::from_fn(1, 2 * len, |_, index| round.row(0)[index % len]);
    write_cf32(&folder.path().join("take.sigmf-data"), &twice);
    let meta = json!({
        "global": {"core:datatype": "cf32_le", "core:sample_rate": 1e6},
        "captures": [{"core:sample_start": 0},
                     {"core:sample_start": len - 1250, "core:global_index": 1_000_000}]});
    std::fs::write(folder.path().join("take.sigmf-meta"), meta.to_string()).unwrap();
    let events = json_lines(&stdout(scatterbeam("decode --json").arg(folder.path().join("take"))));
    assert_eq!(story(&events), "Query cut-off Query C0DE");
    assert!((events[2]["time_s"].as_f64().unwrap() - 1.00139).abs() < 2e-5, "{}", events[2]);
}

#[test]
fn bad_arguments_are_refused_with_the_mend() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (flags, words) in [
        ("", "--rate 2e6"),
        ("--rate 2", "number of Hz"),
        ("--rate 2e6 --channels 0", "1 to 32"),
        ("--rate 2e6 --format wav", "not a sample type"),
        ("--rate 2e6 --blf 40", "40 to 640 kHz"),
        ("--rate 2e6 --blf 40e3 --encoding nrz", "miller2"),
        ("--rate 2e6 --encoding fm0", "--blf"),
    ] {
        assert_refused(scatterbeam(&format!("decode {flags}")).arg(file.path()), words);
    }
    assert_refused(&mut scatterbeam("decode no-such-file"), "no-such-file");
    assert_eq!(stdout(scatterbeam("decode --json --rate 2e6").arg(file.path())), "");
}
