use scatterbeam_dsp::Complex;
use scatterbeam_dsp::gen2::Reply;

use super::*;

const BLF_HZ: f64 = 40e3;

fn reply(signature: [Complex; 2], beam: f64) -> Fingerprint {
    let beam = [Complex::from(beam)].into_iter().collect();
    let signature = signature.into_iter().collect();
    Fingerprint { time: 0, beam, signature, error_w: 1e-4, blf_hz: BLF_HZ }
}

/// Two tags that differ only in the phase between the antennas, each turned by `turn`.
fn tag(number: usize, turn: f64) -> [Complex; 2] {
    [Complex::cis(turn), Complex::cis(turn + 1.5 * number as f64)]
}

/// Which members are read if their streams hold `heard`. The first answered 7 ms ago under this beam,
/// and the second 40 ms ago under another.
fn read(heard: [Option<[Complex; 2]>; 2]) -> [bool; 2] {
    let now = reply(tag(0, 0.0), 1.0).beam;
    let members = [(0, 1.0, 7e-3), (1, 2.0, 40e-3)].map(|(number, beam, age_s)| {
        let last = reply(tag(number, 0.0), beam);
        Member { tag: number, expected: last.expect(age_s, &now, last.signature.clone()) }
    });
    let reception =
        Reception { reply: Ok(Reply::Rn16(1)), start_s: 0.0, blf_hz: BLF_HZ, sinr: 1e2 };
    let mut streams = heard.map(|signature| TagStream {
        tag: 0,
        reception: signature.map(|_| reception.clone()),
        fingerprint: signature.map(|signature| reply(signature, 1.0)),
        constellation: Trace::new(),
    });
    disown_doubtful(&mut streams, &members);
    streams.map(|stream| stream.reception.is_some_and(|reception| reception.reply.is_ok()))
}

#[test]
fn a_newcomer_is_known_by_elimination_however_its_phase_has_turned() {
    for turn in [0.0, 1.0, 2.0, 3.0] {
        assert_eq!(read([Some(tag(0, 0.05)), Some(tag(1, turn))]), [true, true], "{turn}");
    }
}

#[test]
fn swapped_streams_are_not_read() {
    for turn in [0.0, 1.0, 2.0, 3.0, -0.75] {
        assert_eq!(read([Some(tag(1, turn)), Some(tag(0, 0.05))]), [false, false], "{turn}");
    }
}

#[test]
fn the_reply_of_one_tag_does_not_pass_for_that_of_a_silent_one() {
    for turn in [0.0, 0.5, 1.0] {
        assert_eq!(read([None, Some(tag(0, turn))]), [false, false], "{turn}");
    }
}

#[test]
fn a_tag_is_read_beside_a_silent_one_only_if_it_has_hardly_changed() {
    assert_eq!(read([Some(tag(0, 0.05)), None]), [true, false]);
    assert_eq!(read([Some(tag(0, -0.5)), None]), [false, false]);
}
