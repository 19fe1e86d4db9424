//! Gen2's wire formats against published vectors, recorded bits and the `crc` crate.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use scatterbeam_dsp::gen2::crc::{crc5, crc16};
use scatterbeam_dsp::gen2::*;

const DOWNLINK: Downlink = Downlink { tari_s: 24e-6, rtcal_s: 72e-6, pulse_s: 12e-6 };
const UPLINK: Uplink = Uplink {
    blf_hz: 40e3,
    divide_ratio: DivideRatio::Eight,
    encoding: Encoding::Fm0,
    trext: false,
};

fn bits(text: &str) -> Vec<bool> {
    text.chars().filter(|c| *c != ' ').map(|c| c == '1').collect()
}

fn query(encoding: Encoding, trext: bool) -> Query {
    let (divide_ratio, sel, session, target) = (DivideRatio::Eight, Sel::All, Session::S0, Flag::A);
    Query { divide_ratio, encoding, trext, sel, session, target, q: 0 }
}

fn select(pointer: u32) -> Command {
    let (target, bank, mask) = (SelectTarget::Sl, Bank::Epc, Mask::from_bytes(&[0x30]));
    Command::Select(Select { target, action: 0, bank, pointer, mask, truncate: false })
}

#[test]
fn commands_have_their_published_bits() {
    let wide = Query {
        divide_ratio: DivideRatio::SixtyFourThirds,
        session: Session::S1,
        q: 4,
        ..query(Encoding::Miller4, true)
    };
    let cases = [
        (Command::Query(query(Encoding::Fm0, false)), "1000 0 00 0 00 00 0 0000 10000"),
        (Command::Query(query(Encoding::Miller2, true)), "1000 0 01 1 00 00 0 0000 10101"),
        (
            Command::Query(Query { sel: Sel::Sl, ..query(Encoding::Fm0, false) }),
            "1000 0 00 0 11 00 0 0000 11011",
        ),
        (Command::Query(wide), "1000 1 10 1 00 01 0 0100 11001"),
        (Command::QueryRep { session: Session::S2 }, "00 10"),
        (Command::QueryAdjust { session: Session::S1, step: Step::Down }, "1001 01 011"),
        (Command::Ack { rn16: 0x201F }, "01 0010000000011111"),
        (Command::Nak, "11000000"),
        (Command::ReqRn { rn16: 0xFFFF }, "11000001 1111111111111111 0011111110101011"),
        (select(0x20), "1010 100 000 01 00100000 00001000 00110000 0 1100110111010011"),
    ];
    for (command, text) in cases {
        assert_eq!(*command.encode(), bits(text), "{command:?}");
        assert_eq!(Command::parse(&bits(text)).unwrap().valid(), Some(command));
    }
    assert_eq!(select(128).encode()[12..28], bits("10000001 00000000"));
    let read = Command::Read(Read { bank: Bank::Tid, pointer: 1, words: 2, handle: 0x8001 });
    assert_eq!(read.encode()[..42], bits("11000010 10 00000001 00000010 1000000000000001"));
    assert_eq!(read.encode().len(), 58);
}

#[test]
fn a_bad_crc_is_reported_and_a_bad_length_is_not_a_command() {
    let parsed = Command::parse(&bits("1000 0 00 0 00 00 0 0000 10001")).unwrap();
    assert_eq!(parsed.command, Command::Query(query(Encoding::Fm0, false)));
    assert_eq!((parsed.crc_ok, parsed.valid()), (Some(false), None));
    for text in ["", "000", "00000", "1001 00 111", "11000011"] {
        assert_eq!(Command::parse(&bits(text)), None, "{text}");
    }
}

#[test]
fn a_recorded_epc_reply_parses_and_no_bit_of_it_may_change() {
    let whole = 0x3400_3008_33B2_DDD9_0140_0000_0000_C41E_u128.to_be_bytes();
    let mut sent = ReplyBits::from_bytes(&whole).to_vec();
    let reply = Reply::Epc { pc: 0x3400, epc: Epc::from_bytes(&whole[2..14]) };
    assert_eq!(*reply.encode(), sent);
    assert_eq!(Reply::parse(Format::Unknown, &sent), Some(reply));
    for index in 0..sent.len() {
        sent[index] ^= true;
        assert_eq!(Reply::parse(Format::Epc, &sent), None);
        sent[index] ^= true;
    }
}

#[test]
fn line_codes_give_the_recorded_chips() {
    let chips = |link: Uplink, data| link.chips(&bits(data)).collect::<Vec<_>>();
    assert_eq!(chips(UPLINK, "010"), bits("11 01 00 10 00 11  01 00 10  11"));
    let miller = Uplink { encoding: Encoding::Miller2, ..UPLINK };
    let preamble = "1010 1010 1010 1010  1010 1001 0101 0110 1001 0110";
    assert_eq!(chips(miller, "00"), bits(&format!("{preamble}  1010 0101  0110")));
    assert_eq!(Uplink { trext: true, ..miller }.reply_chips(16), 4 * 39);
}

#[test]
fn timing_and_limits_follow_the_standard() {
    let t1_s = UPLINK.t1_s(DOWNLINK.rtcal_s);
    assert!((t1_s.start() - 238e-6).abs() < 1e-9 && (t1_s.end() - 262e-6).abs() < 1e-9);
    assert_eq!(UPLINK.t2_s(), 75e-6..=500e-6);
    let fast = |blf_hz| Uplink { blf_hz, divide_ratio: DivideRatio::SixtyFourThirds, ..UPLINK };
    let tolerances =
        [640e3, 500e3, 320e3, 300e3, 200e3, 120e3, 100e3].map(|hz| fast(hz).tolerance());
    assert_eq!(tolerances, [0.15, 0.22, 0.10, 0.12, 0.10, 0.07, 0.05]);

    assert_eq!(DOWNLINK.check(&UPLINK), Ok(()));
    let short = Downlink { tari_s: 6.25e-6, rtcal_s: 18.75e-6, pulse_s: 3e-6 };
    assert_eq!(short.check(&fast(640e3)), Ok(()));
    assert!(short.check(&UPLINK).unwrap_err().to_string().starts_with("TRcal"));
}

#[test]
fn a_tag_hears_a_command_at_any_strength_before_it_must_answer() {
    let sent = Command::Query(query(Encoding::Miller8, true)).encode();
    for (high, low) in [(1.0, 0.0), (1e-12, 2e-13), (1e9, 6e8)] {
        let level = |value: f32, time_s: f64| vec![value; (time_s * 1e6).round() as usize];
        let mut envelope = level(high, 100e-6);
        for pulse in DOWNLINK.pulses(&sent, Some(UPLINK.trcal_s())) {
            envelope.extend(level(high, pulse.high_s).into_iter().chain(level(low, pulse.low_s)));
        }
        let end_s = envelope.len() as f64 * 1e-6;
        envelope.extend(level(high, 0.9 * DOWNLINK.rtcal_s));
        let mut decoder = PieDecoder::new(1e6);
        let frames: Vec<_> = envelope.into_iter().filter_map(|value| decoder.push(value)).collect();
        let [frame] = &frames[..] else { panic!("{frames:?}") };
        assert_eq!(frame.bits, sent);
        assert!(
            (frame.trcal_s.unwrap() - 200e-6).abs() < 1e-7 && (frame.end_s - end_s).abs() < 1e-6
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn crcs_agree_with_the_crc_crate(bytes: Vec<u8>) {
        let bits = ReplyBits::from_bytes(&bytes);
        prop_assert_eq!(crc5(&bits), ::crc::Crc::<u8>::new(&::crc::CRC_5_EPC_C1G2).checksum(&bytes));
        prop_assert_eq!(crc16(&bits), ::crc::Crc::<u16>::new(&::crc::CRC_16_GENIBUS).checksum(&bytes));
    }

    #[test]
    fn any_pointer_survives_and_any_bits_parse_without_panic(pointer: u32, shift in 0..32, noise: Vec<bool>) {
        let command = select(pointer >> shift);
        prop_assert_eq!(Command::parse(&command.encode()).unwrap().valid(), Some(command));
        if let Some(command) = Command::parse(&noise).and_then(Parsed::valid) {
            prop_assert_eq!(&*command.encode(), &noise[..]);
        }
        if let Some(reply) = Reply::parse(Format::Unknown, &noise) {
            prop_assert_eq!(&*reply.encode(), &noise[..]);
        }
    }
}
