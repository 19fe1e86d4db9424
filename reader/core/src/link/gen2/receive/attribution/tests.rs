use scatterbeam_dsp::Complex;
use scatterbeam_dsp::gen2::{Bank, Read, ReplyBits};

use super::*;
use crate::epc::EpcId;
use crate::messages::Purpose;

#[test]
fn data_counts_only_under_the_handle_that_was_sent() {
    let (bank, words) = (Bank::Tid, 1);
    let exchange = Exchange {
        start: 0,
        edge: 0.0,
        bits: Command::Read(Read { bank, pointer: 0, words, handle: 7 }).encode(),
        purpose: Purpose::Read { tag: EpcId::default(), bank, words },
        beam: Default::default(),
        estimator: Default::default(),
        detector: Default::default(),
    };
    for handle in [7, 8] {
        let data = Reply::Data { data: ReplyBits::from_words(&[1]), handle };
        assert_eq!(has_other_handle(&exchange, &data), handle != 7);
        assert_eq!(has_other_handle(&exchange, &Reply::Error { code: 3, handle }), handle != 7);
    }
}

/// A reply from `direction` at a time in milliseconds, under a beam that scales it by `gain`.
fn reply(time: u64, direction: f64, gain: Complex) -> Fingerprint {
    let (beam, signature) = ([gain], [gain, gain * Complex::cis(direction)]);
    let (beam, signature) = (beam.into_iter().collect(), signature.into_iter().collect());
    Fingerprint { time, beam, signature, error_w: 1e-3, blf_hz: 40e3 }
}

#[test]
fn a_reply_from_where_another_tag_was_is_not_the_polled_one() {
    let mut channels = vec![TrackedChannel::new(2, 2); 2];
    channels[0].last_reply = Some(reply(100, 0.0, Complex::ONE));
    channels[1].last_reply = Some(reply(50, 2.0, Complex::ONE));
    let is_foreign = |time, direction| {
        is_of_another_tag(&reply(time, direction, Complex::new(0.0, 2.0)), 0, &channels, 1e3)
    };
    assert!(is_foreign(103, 1.8));
    assert!(!is_foreign(103, 0.1));
    assert!(!is_foreign(200, 1.8), "it has had the time to move there");
}

#[test]
fn tags_in_one_direction_are_told_apart_by_their_clocks_if_those_are_steady() {
    let at = |time, percent: f64| Fingerprint {
        blf_hz: 40e3 * (1.0 + percent / 100.0),
        ..reply(time, 0.0, Complex::ONE)
    };
    for (jitter_percent, is_foreign) in [(0.05, true), (0.5, false)] {
        let mut channels = vec![TrackedChannel::new(2, 2); 2];
        remember(&mut channels[1], &at(0, 1.5));
        for time in 0..20 {
            remember(&mut channels[0], &at(time, [-1.0, 1.0][time as usize % 2] * jitter_percent));
        }
        assert_eq!(is_of_another_tag(&at(22, 1.4), 0, &channels, 1e3), is_foreign);
    }
}
