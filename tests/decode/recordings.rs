//! Real readers and tags.

use scatterbeam_dsp::{Complex, Samples, narrow, random, widen};
use scatterbeam_hal::Receive;
use scatterbeam_hal::sigmf::Reader;

use super::air::rng;
use super::files::{decode, story};
use crate::common::{json_lines, number, scatterbeam, shared, stdout};

const MILLER: &str = "recordings/gen2-miller2-rn16.sigmf-meta";
const MILLER_STORY: &str = "Query FD74 Query DBF2 Query 628C Query DD1D Query B8DB";
const FM0: &str = "recordings/gen2-fm0-epc.sigmf-meta";
const FM0_STORY: &str = "Select! Query 201F ACK 300833B2DDD9014000000000";

fn load(name: &str) -> Option<(Samples, f64)> {
    let mut reader = Reader::open(&shared(name)?).unwrap();
    let mut samples = Samples::new(1, reader.remaining() as usize);
    reader.read(&mut samples).unwrap();
    Some((samples, reader.sample_rate_hz()))
}

#[test]
fn five_miller_replies() {
    let Some(path) = shared(MILLER) else { return };
    let events = json_lines(&stdout(scatterbeam("decode --json").arg(path)));
    assert_eq!(story(&events), MILLER_STORY);
    for pair in events.chunks(2) {
        let [query, reply] = pair else { unreachable!() };
        assert_eq!(query["bits"], "1000001100000000010101");
        assert_eq!((&query["crc_ok"], &query["trext"]), (&true.into(), &true.into()));
        assert!((-0.70..-0.60).contains(&number(&reply["clock_error_percent"])), "{reply}");
        assert!((250.5..252.5).contains(&number(&reply["t1_us"])), "{reply}");
        assert!((number(&reply["below_carrier_db"]) - 29.5).abs() < 1.1, "{reply}");
    }
}

#[test]
fn an_epc_in_magnitudes() {
    let Some(path) = shared(FM0) else { return };
    let events = json_lines(&stdout(scatterbeam("decode --json").arg(path)));
    assert_eq!(story(&events), FM0_STORY);
    assert_eq!(events[1]["bits"], "1000000000000000010000");
    assert_eq!(events[3]["rn16"], "201F");
    let epc = &events[4];
    assert!(epc["pc"] == "3400" && epc["crc"] == "C41E" && epc["crc_ok"] == true, "{epc}");
    assert!((number(&epc["below_carrier_db"]) - 33.5).abs() < 0.5, "{epc}");
}

#[test]
fn an_antenna_that_steps_in_level_does_not_hide_the_other() {
    let Some(path) = shared("recordings/gen2-miller4-two-antennas.sigmf-meta") else { return };
    let events = json_lines(&stdout(scatterbeam("decode --json").arg(path)));
    let replies = events.iter().filter(|event| event["kind"] == "reply");
    let rn16s: Vec<_> = replies.filter_map(|reply| reply["rn16"].as_str()).collect();
    assert_eq!(rn16s, ["1218", "538C", "B944", "1ED3"]);
}

#[test]
fn spread_over_four_noisy_antennas_with_offsets() {
    for (name, expected, carrier, reply) in
        [(MILLER, MILLER_STORY, 9.8, 0.3), (FM0, FM0_STORY, 1.0, 0.02)]
    {
        let Some((real, rate_hz)) = load(name) else { return };
        let offsets =
            [(0.0, 0.0), (7.0, 0.1), (-900.0, 0.3), (23e3, 0.0), (-61e3, 2.0), (0.0, -1.0)];
        for (seed, (offset_hz, dc)) in offsets.into_iter().enumerate() {
            let mut rng = rng(seed as u64);
            let gains = [1.0, 0.3, 0.8, 0.6].map(|size| random::phasor(&mut rng) * size);
            // On every antenna the noise of a sample is stronger than the reply.
            let samples = Samples::from_fn(4, real.len(), |r, index| {
                let turn = std::f64::consts::TAU * offset_hz * index as f64 / rate_hz;
                let clean =
                    (widen(real.row(0)[index]) * Complex::cis(turn) + dc * carrier) * gains[r];
                narrow(clean + random::gaussian(&mut rng, 1.2 * reply * reply))
            });
            let events = decode(&samples, rate_hz, "");
            assert_eq!(story(&events), expected, "{offset_hz} Hz, DC {dc}");
            let phases = &events.last().unwrap()["phase_rad"];
            let between = Complex::cis(number(&phases[2]) - number(&phases[0]));
            assert!((between * gains[0] / gains[2]).arg().abs() < 0.3);
        }
    }
}

#[test]
fn cut_anywhere_nothing_wrong_is_said() {
    let Some((real, rate_hz)) = load(FM0) else { return };
    let part = |from: usize, to: usize, flags: &str| {
        let samples = Samples::from_fn(1, to - from, |_, index| real.row(0)[from + index]);
        story(&decode(&samples, rate_hz, flags))
    };
    let flags = "--blf 40e3 --encoding FM0";
    assert_eq!(part(8000, real.len(), ""), "ACK");
    assert_eq!(part(8000, real.len(), flags), "201F ACK 300833B2DDD9014000000000");
    assert_eq!(part(12600, real.len(), flags), "300833B2DDD9014000000000");
    assert_eq!(part(0, 16000, ""), "Select! Query 201F ACK cut-off");
    for cut in (300..real.len()).step_by(431) {
        for told in [part(0, cut, ""), part(cut, real.len(), flags)] {
            assert!(FM0_STORY.contains(told.trim_end_matches(" cut-off")), "{cut}: {told}");
        }
    }
}
