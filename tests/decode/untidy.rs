//! Recordings with something missing.

use std::io::{BufWriter, Write};

use rand::RngExt;
use scatterbeam_dsp::{Complex, Sample, Samples, narrow, random};

use super::air::{Air, Mode, Path, Tag, binary, rng, with_crc16};
use super::exchanges::{STORY, session};
use super::files::{decode, story};
use crate::common::{scatterbeam, stdout};

#[test]
fn samples_that_are_not_numbers_are_bridged() {
    let mut air = Air::new(1e6, Mode::slow(2, false));
    session(&mut air, Tag::default());
    let mut samples = Path { offset_hz: 5e3, ..Path::new(2, 40.0, 25.0) }.record(&air, 1);
    for (index, sample) in samples.row_mut(1).iter_mut().enumerate().step_by(397) {
        *sample = Sample::new(if index % 2 == 0 { f32::NAN } else { f32::INFINITY }, 0.0);
    }
    assert_eq!(story(&decode(&samples, 1e6, "")), STORY);
}

#[test]
fn a_reply_ends_with_the_carrier_and_a_bad_crc_hides_the_epc() {
    let mut air = Air::new(1e6, Mode::slow(1, true));
    air.query().reply(Tag::default(), &binary("12")[..6]);
    air.hold(2e-3, 0.0, -1.0).carrier(1e-3);
    air.query().reply(Tag::default(), &binary("12")).carrier(1e-3);
    air.command(&format!("01{}", binary("1234"))).reply(Tag::default(), &binary("0800AAAA5555"));
    let events = decode(&Path::new(1, 35.0, 25.0).record(&air, 1), 1e6, "");
    assert_eq!(story(&events), "Query cut-off Query unclear ACK crc!");
}

#[test]
fn flags_stand_in_for_a_query_that_was_not_caught() {
    for (n, name) in ["fm0", "miller2", "Miller-4", "m8"].into_iter().enumerate() {
        for trext in [false, true] {
            let mode = Mode { blf_hz: 250e3, thirds: true, cycles: 1 << n, trext };
            let (mut air, tag) = (Air::new(3e6, mode), Tag { clock: -0.08, ..Tag::default() });
            air.hold(1e-3, 0.0, -1.0).carrier(0.02).reply(tag, &binary("7E57")).carrier(1e-4);
            air.reply(tag, &with_crc16(&binary("1000FACE0FF5")))
                .command("0000")
                .reply(tag, &binary("1DEA"));
            let samples = Path { offset_hz: 800.0, ..Path::new(1, 35.0, 22.0) }.record(&air, 1);
            let events = decode(&samples, 3e6, &format!("--blf 250e3 --encoding {name}"));
            assert_eq!(story(&events), "7E57 FACE0FF5 QueryRep 1DEA", "{mode:?}");
        }
    }
}

#[test]
fn a_minute_of_carrier_and_noise_holds_nothing() {
    const RATE_HZ: usize = 400_000;
    let file = tempfile::NamedTempFile::new().unwrap();
    let (mut writer, mut rng) = (BufWriter::new(file.as_file()), rng(1));
    for _ in 0..60 * RATE_HZ {
        let sample = Complex::new(70.0, -40.0) + random::gaussian(&mut rng, 30.0);
        writer.write_all(&[sample.re as i8 as u8, sample.im as i8 as u8]).unwrap();
    }
    drop(writer);
    let mut command =
        scatterbeam(&format!("decode --json --format ci8 --rate {RATE_HZ} --blf 40e3"));
    assert_eq!(stdout(command.arg(file.path())), "");
}

#[test]
fn noise_and_rubbish_with_no_carrier_hold_nothing() {
    let mut rng = rng(2);
    for memory in [0.0, 0.7, 0.95] {
        let mut level = Complex::ZERO;
        let noise = Samples::from_fn(1, 1 << 20, |_, _| {
            level = level * memory + random::gaussian(&mut rng, 1.0);
            narrow(level)
        });
        assert_eq!(story(&decode(&noise, 5e5, "--blf 40e3")), "");
    }
    let mut any = || f32::from_bits(rng.random());
    let rubbish = Samples::from_fn(2, 1 << 17, |_, _| Sample::new(any(), any()));
    assert_eq!(story(&decode(&rubbish, 2e6, "--blf 160e3 --encoding miller2")), "");
    assert_eq!(story(&decode(&Samples::new(1, 1 << 18), 2e6, "--blf 40e3")), "");
}
