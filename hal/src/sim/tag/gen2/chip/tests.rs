use rand::SeedableRng;
use scatterbeam_dsp::gen2::{Bank, DivideRatio, Encoding, Mask};

use super::*;

fn chip() -> Chip {
    let memory = Memory::new("3008 33B2", Some(&[0xE200, 0x1234]), None);
    Chip::new(memory, Generator::seed_from_u64(1))
}

fn query(sel: Sel, session: Session, target: Flag, q: u8) -> Command {
    let (divide_ratio, encoding) = (DivideRatio::Eight, Encoding::Fm0);
    Command::Query(Query { divide_ratio, encoding, trext: false, sel, session, target, q })
}

fn select(target: SelectTarget, action: u8, byte: u8) -> Command {
    let (bank, mask) = (Bank::Epc, Mask::from_bytes(&[byte]));
    Command::Select(Select { target, action, bank, pointer: 0x20, mask, truncate: false })
}

fn rn16(chip: &mut Chip, session: Session, target: Flag, now_s: f64) -> Option<u16> {
    match chip.obey(&query(Sel::All, session, target, 0), now_s) {
        Some(Reply::Rn16(rn16)) => Some(rn16),
        _ => None,
    }
}

#[test]
fn each_select_action_does_what_its_table_says() {
    // For a match and for none: SL afterwards, from off and from on.
    let table = ["11 00", "11 01", "01 00", "10 01", "00 11", "00 01", "01 11", "01 10"];
    for (action, expected) in (0..).zip(table) {
        let after = |byte, before| {
            let mut chip = chip();
            chip.obey(&select(SelectTarget::Sl, if before { 0 } else { 4 }, 0x30), 0.0);
            chip.obey(&select(SelectTarget::Sl, action, byte), 0.0);
            u8::from(chip.obey(&query(Sel::Sl, Session::S0, Flag::A, 0), 0.0).is_some())
        };
        let [matching, other] =
            [0x30, 0x31].map(|byte| format!("{}{}", after(byte, false), after(byte, true)));
        assert_eq!(format!("{matching} {other}"), expected, "action {action}");
    }
}

#[test]
fn the_flag_flips_only_after_a_timely_ack() {
    let (mut chip, session) = (chip(), Session::S2);
    let first = rn16(&mut chip, session, Flag::A, 0.0).unwrap();
    assert_eq!(chip.obey(&Command::Ack { rn16: !first }, 0.0), None);
    let second = rn16(&mut chip, session, Flag::A, 0.0).unwrap();
    chip.time_out();
    assert_eq!(chip.obey(&Command::Ack { rn16: second }, 0.0), None);
    for last in [Command::Nak, Command::QueryRep { session }] {
        let rn16 = rn16(&mut chip, session, Flag::A, 0.0).unwrap();
        assert!(matches!(
            chip.obey(&Command::Ack { rn16 }, 0.0),
            Some(Reply::Epc { pc: 0x1000, .. })
        ));
        assert_eq!(chip.obey(&last, 0.0), None);
    }
    assert!(
        rn16(&mut chip, session, Flag::A, 0.0).is_none()
            && rn16(&mut chip, session, Flag::B, 0.0).is_some()
    );
}

#[test]
fn each_flag_lasts_as_long_as_its_session_says() {
    let sessions = [Session::S0, Session::S1, Session::S2, Session::S3];
    let cases = [
        (None, 0.4, "BBBB"),
        (None, 6.0, "BABB"),
        (Some(0.4), 0.4, "ABBB"),
        (Some(30.0), 30.0, "AAAA"),
    ];
    for (dark_s, now_s, expected) in cases {
        let mut chip = chip();
        for target in [SelectTarget::S0, SelectTarget::S1, SelectTarget::S2, SelectTarget::S3] {
            chip.obey(&select(target, 4, 0x30), 0.0);
        }
        dark_s.into_iter().for_each(|dark_s| chip.power_up(dark_s));
        let flag =
            |session| if rn16(&mut chip, session, Flag::B, now_s).is_some() { 'B' } else { 'A' };
        assert_eq!(String::from_iter(sessions.map(flag)), expected);
    }
}

#[test]
fn a_round_has_one_reply_and_a_handle_opens_the_memory() {
    let (mut chip, session) = (chip(), Session::S0);
    let first = chip.obey(&query(Sel::All, session, Flag::A, 4), 0.0);
    let later = (1..64).filter_map(|_| chip.obey(&Command::QueryRep { session }, 0.0));
    assert_eq!(later.chain(first).count(), 1);

    let rn16 = rn16(&mut chip, session, Flag::A, 0.0).unwrap();
    chip.obey(&Command::Ack { rn16 }, 0.0);
    let Some(Reply::Handle(handle)) = chip.obey(&Command::ReqRn { rn16 }, 0.0) else {
        panic!("no handle")
    };
    let mut read = |words, handle| {
        chip.obey(&Command::Read(Read { bank: Bank::Tid, pointer: 1, words, handle }), 0.0)
    };
    assert_eq!(
        read(0, handle),
        Some(Reply::Data { data: ReplyBits::from_words(&[0x1234]), handle })
    );
    assert_eq!(read(2, handle), Some(Reply::Error { code: 3, handle }));
    assert_eq!(read(1, !handle), None);
}
