//! Our own exchanges through `replay` and `decode`, and simulated tags against real ones.

use scatterbeam_dsp::{Sample, Samples};
use scatterbeam_hal::Receive;
use scatterbeam_hal::sigmf::Reader;
use scatterbeam_hal::sim::{Air, Scene, TagKind, TagSpec};
use serde_json::Value;

use super::room::*;
use crate::common::{json_lines, number, of_kind, scatterbeam, shared, stdout, with_events};

fn reads(events: &[Value]) -> Vec<&Value> {
    of_kind(events, "read").collect()
}

#[test]
fn a_recording_replays_to_the_same_reads_and_decodes_to_the_same_replies() {
    for (profile, latency_us, field) in [(IDEAL, 2000, "rn16"), (REALISTIC_AT_REST, 200, "tid")] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("take");
        let arguments =
            format!("{profile} sim.latency_us={latency_us} sim.tags=[{{id='3008'}},{{id='E280'}}]");
        let (live, events) = with_events(run(1, 0.6, &arguments).arg("--record").arg(&path));
        let (replay, replayed) = with_events(scatterbeam("replay --json").arg(&path));
        assert_eq!((reads(&replayed), &replay["gen2"]), (reads(&events), &live["gen2"]));

        let decoded = json_lines(&stdout(scatterbeam("decode --json").arg(&path)));
        let named = |name: &str| decoded.iter().filter(|event| event["name"] == name).count();
        // The recording may end on a command that the reader had no time to hear.
        for (counter, name) in [("selects", "Select"), ("acks", "ACK")] {
            assert!((named(name) as f64 - number(&live["gen2"][counter])).abs() <= 1.0, "{live}");
        }
        assert!(of_kind(&decoded, "command").all(|command| command["crc_ok"] != false));
        let alone = reads(&events).into_iter().filter(|read| read["together"] == 1);
        let said: Vec<_> = alone.filter_map(|read| read.get(field)).collect();
        assert!(said.len() >= 2, "{live}");
        for words in said {
            let is_it = |reply: &Value| reply["rn16"] == *words || reply["data"] == *words;
            assert!(of_kind(&decoded, "reply").any(is_it), "{words}");
        }
    }
}

/// The states of a simulated tag under a real reader's envelope: high where it is not at rest.
fn simulated_states(envelope: &Samples, rate_hz: f64) -> Vec<bool> {
    let mut scene = Scene::default();
    (scene.tx_antennas, scene.rx_antennas, scene.sample_rate_hz) = (1, 1, rate_hz);
    (scene.coherence_blocks, scene.impairments.leakage_db) = (None, -300.0);
    scene.tags = vec![TagSpec::new("3008", TagKind::Gen2 { tid: None, user: None }, 0.5)];
    let mut received = Samples::new(1, envelope.len());
    Air::new(&scene).0.propagate(0, envelope.all(), &mut received);
    let gains = || received.row(0).iter().zip(envelope.row(0)).map(|(back, out)| back * out.re);
    let rest: Sample = gains().sum();
    gains().map(|gain| (gain * rest.conj()).re < 0.0).collect()
}

#[test]
fn a_simulated_tag_answers_a_real_reader_as_the_real_tag_did() {
    for (name, replies, preamble_chips) in [("miller2-rn16", 5, 88), ("fm0-epc", 1, 12)] {
        let Some(path) = shared(&format!("recordings/gen2-{name}.sigmf-meta")) else { return };
        let mut reader = Reader::open(&path).unwrap();
        let (mut real, rate_hz) =
            (Samples::new(1, reader.remaining() as usize), reader.sample_rate_hz());
        reader.read(&mut real).unwrap();
        let envelope = Samples::from_fn(1, real.len(), |_, index| real.row(0)[index].norm().into());
        let states = simulated_states(&envelope, rate_hz);
        let nominal_chip = 12.5e-6 * rate_hz;

        let events = json_lines(&stdout(scatterbeam("decode --json").arg(&path)));
        let rn16s: Vec<_> =
            of_kind(&events, "reply").filter(|reply| reply["rn16"].is_string()).collect();
        assert_eq!(rn16s.len(), replies);
        for reply in rn16s {
            let (start, chip) =
                (number(&reply["time_s"]) * rate_hz, 0.5 * rate_hz / number(&reply["blf_hz"]));
            let level = |index: usize| {
                let middle = start + (index as f64 + 0.5) * chip;
                let near =
                    (middle - chip / 4.0).round() as usize..=(middle + chip / 4.0).round() as usize;
                envelope.row(0)[near.clone()].iter().map(|sample| sample.re).sum::<f32>()
                    / near.count() as f32
            };
            let mean = (0..preamble_chips).map(level).sum::<f32>() / preamble_chips as f32;
            let expected =
                (0..preamble_chips).map(|index| (level(index) > mean) == (level(0) > mean));

            // Both tags' T1 lie within the standard's 24 us.
            let from = (start - 25e-6 * rate_hz) as usize;
            let mut runs = states[from..].chunk_by(|a, b| a == b);
            assert!(
                runs.next().is_some_and(|rest| !rest[0] && (rest.len() as f64) < 50e-6 * rate_hz)
            );
            let chips = runs
                .flat_map(|run| vec![run[0]; (run.len() as f64 / nominal_chip).round() as usize]);
            assert_eq!(
                chips.take(preamble_chips).collect::<Vec<_>>(),
                expected.collect::<Vec<_>>()
            );
        }
        // The recorded ACK holds the real tag's RN16, which is not this one's.
        for epc in of_kind(&events, "reply").filter(|reply| reply["epc"].is_string()) {
            assert!(!states[(number(&epc["time_s"]) * rate_hz) as usize..][..1000].contains(&true));
        }
    }
}
