//! Whole exchanges on every kind of link.

use rand::RngExt;
use scatterbeam_dsp::{Complex, Sample, random};

use super::air::{Air, Mode, Path, Tag, binary, rng, with_crc16};
use super::files::{decode, story};
use crate::common::number;

const EPC: &str = "E28011606000020A3F5C91D7";
pub const STORY: &str = "Select Query QueryRep 5A0F QueryAdjust 0000 ACK E28011606000020A3F5C91D7 \
                     Req_RN BEEF Read 12345678 Read 03 Read ABCD0000FFFF Unknown NAK";

/// The BLF, whether DR is 64/3, and the tolerance of the tag's clock.
const LINKS: [(f64, bool, f64); 7] = [
    (40e3, false, 0.04),
    (107e3, false, 0.07),
    (160e3, true, 0.10),
    (256e3, false, 0.12),
    (320e3, true, 0.10),
    (426e3, true, 0.22),
    (640e3, true, 0.15),
];

pub fn session(air: &mut Air, tag: Tag) {
    let (handle, unanswered_s) = (binary("BEEF"), 30.0 / air.mode.blf_hz);
    let read = |words: u8| with_crc16(&format!("110000101000000000{words:08b}{handle}"));
    air.command(&with_crc16("101010000001001000000000010011100"));
    air.query().carrier(unanswered_s);
    air.command("0001").reply(tag, &binary("5A0F"));
    air.command("100101110").reply(tag, &binary("0000"));
    air.command(&format!("01{}", binary("0000")));
    air.reply(tag, &with_crc16(&binary(&format!("3000{EPC}"))));
    air.command(&with_crc16(&binary("C10000"))).reply(tag, &with_crc16(&handle));
    air.command(&read(2)).reply(tag, &with_crc16(&format!("0{}{handle}", binary("12345678"))));
    air.command(&read(9)).reply(tag, &with_crc16(&format!("1{}{handle}", binary("03"))));
    air.command(&read(0)).reply(tag, &with_crc16(&format!("0{}{handle}", binary("ABCD0000FFFF"))));
    air.command(&with_crc16(&binary("E0021234"))).carrier(unanswered_s);
    air.command("11000000").carrier(200e-6);
}

/// Every link with every line code, each with and without TRext.
fn modes() -> impl Iterator<Item = (Mode, f64)> {
    LINKS.into_iter().flat_map(|(blf_hz, thirds, tolerance)| {
        (0..8).map(move |n| {
            (Mode { blf_hz, thirds, cycles: 1 << (n / 2), trext: n % 2 == 1 }, tolerance)
        })
    })
}

#[test]
fn every_link_at_four_samples_a_chip_and_the_limits_of_the_clock() {
    for (seed, (mode, tolerance)) in modes().enumerate() {
        for side in [-1.0, 1.0] {
            let drift = if seed % 3 == 0 { 0.05 } else { -0.05 };
            let tag = Tag { clock: side * tolerance, drift, late: -side * (tolerance + 0.15) };
            let mut air = Air::new(8.0 * mode.blf_hz, mode);
            session(&mut air, tag);
            let events =
                decode(&Path::new(1, 40.0, 24.0).record(&air, seed as u64), air.rate_hz, "");
            assert_eq!(story(&events), STORY, "{mode:?} {tag:?}");
            let blf_hz = number(&events[7]["blf_hz"]);
            assert!((blf_hz / mode.blf_hz - 1.0 - tag.clock).abs() < 2e-3, "{mode:?} {blf_hz}");
        }
    }
}

#[test]
fn every_link_through_a_rough_radio() {
    let mut rng = rng(3);
    let mut failures = Vec::new();
    for (seed, (mode, tolerance)) in modes().chain(modes()).enumerate() {
        let mut within = |limit: f64| rng.random_range(-limit..limit);
        let tag = Tag { clock: within(tolerance), drift: within(0.025), late: within(0.25) };
        let mut air = Air::new(mode.blf_hz * (20.0 + within(10.0)), mode);
        air.floor = [0.0, 0.1, 0.2][seed % 3];
        let path = Path {
            offset_hz: within([1e-9, 20.0, 300.0, 3e3, 50e3][seed % 5]),
            dc: Complex::from_polar(
                [0.0, 0.02, 0.3, 1.5][seed / 5 % 4],
                within(std::f64::consts::PI),
            ),
            filter: Some((
                (2.0 * mode.blf_hz).max(0.25e6).min(air.rate_hz / 4.0),
                1.1 + within(0.5),
            )),
            wobble_rad: within(0.02),
            ..Path::new(1 + seed % 2, 40.0 + within(10.0), 26.0)
        };
        session(&mut air, tag);
        let told = story(&decode(&path.record(&air, seed as u64), air.rate_hz, ""));
        if told != STORY {
            failures.push(format!("{mode:?} {tag:?} {} {path:?}\n{told}", air.floor));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn shallow_commands_strong_tags_and_high_sample_rates() {
    for (rate_hz, floor, below_carrier_db, offset_hz) in [
        (1e6, 0.6, 35.0, 0.0),
        (1e6, 0.5, 35.0, 9e3),
        (1e6, 0.0, 12.0, 500.0),
        (25e6, 0.1, 40.0, 2e3),
    ] {
        for cycles in [1, 2] {
            let mut air = Air { floor, ..Air::new(rate_hz, Mode::slow(cycles, false)) };
            session(&mut air, Tag::default());
            let path = Path { offset_hz, ..Path::new(1, below_carrier_db, 22.0) };
            assert_eq!(
                story(&decode(&path.record(&air, 1), rate_hz, "")),
                STORY,
                "{floor} {path:?}"
            );
        }
    }
}

#[test]
fn measurements_match_the_truth_at_any_scale() {
    let mut air = Air::new(2e6, Mode::slow(4, true));
    session(&mut air, Tag { clock: 0.03, drift: 0.0, late: 0.02 });
    let mut rng = rng(4);
    let signature = [0.01, 0.02, 0.005].map(|size| random::phasor(&mut rng) * size).to_vec();
    let path = Path { signature, ..Path::new(3, 0.0, 28.0) };
    for scale in [1e-25f32, 1.0, 1e25] {
        let mut samples = path.record(&air, 1);
        samples.rows_mut().flatten().for_each(|sample| *sample *= Sample::from(scale));
        let events = decode(&samples, 2e6, "");
        assert_eq!(story(&events), STORY);
        let reply = &events[7];
        for (r, truth) in path.signature.iter().enumerate() {
            let size = 10f64.powf(number(&reply["rssi_db"][r]) / 20.0) / f64::from(scale);
            let measured = Complex::from_polar(size, number(&reply["phase_rad"][r]));
            assert!((measured / truth - 1.0).norm() < 0.13, "{reply}");
        }
        assert!((number(&reply["sinr_db"]) - 28.0).abs() < 1.5, "{reply}");
        assert!((number(&reply["t1_us"]) - 255.0).abs() < 1.5, "{reply}");
        assert!((number(&reply["clock_error_percent"]) - 3.0).abs() < 0.05, "{reply}");
    }
}
