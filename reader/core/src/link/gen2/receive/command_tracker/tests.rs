use scatterbeam_dsp::gen2::{Command, Envelope};
use scatterbeam_dsp::{Sample, detect, estimate};

use super::*;
use crate::messages::Purpose;
use crate::params::Gen2Params;

const RATE_HZ: f64 = 2e6;
/// Commands are sent every 3 ms from 10 ms on, and each is under 1 ms long.
const FIRST: usize = 20_000;
const SPACING: usize = 6000;

fn timing() -> LinkTiming {
    let (downlink, uplink) = Gen2Params::default().links().unwrap();
    LinkTiming { downlink, uplink, rate_hz: RATE_HZ }
}

/// Distinct commands, and the envelope in which they are received.
struct Leakage {
    exchanges: Vec<Exchange>,
    amplitudes: Vec<f32>,
}

/// The numbers of the commands that were heard and missed, and the delay after each that was heard.
#[derive(Debug, Default, PartialEq)]
struct Outcome {
    heard: Vec<usize>,
    missed: Vec<usize>,
    delays: Vec<f64>,
    gaps: usize,
}

impl Leakage {
    /// One command for each of `delays`, in samples.
    fn new(delays: &[i64]) -> Self {
        let mut envelope = Envelope::new(timing().downlink, RATE_HZ);
        let mut amplitudes = vec![1.0; 2 * FIRST + SPACING * delays.len()];
        let mut exchanges = Vec::new();
        for (number, delay) in delays.iter().enumerate() {
            let bits = Command::Ack { rn16: 0xA500 + number as u16 }.encode();
            let start = FIRST + SPACING * number;
            envelope.set(&bits, None);
            let arrival = (start as i64 + delay) as usize;
            envelope.fill(-100, &mut amplitudes[arrival - 100..][..SPACING / 2]);
            exchanges.push(Exchange {
                start: start as Time,
                edge: envelope.last_edge(),
                bits,
                purpose: Purpose::Ack,
                beam: Default::default(),
                estimator: estimate::Method::Rank1,
                detector: detect::Kind::Mmse,
            });
        }
        Self { exchanges, amplitudes }
    }

    /// Delivers all samples but the `dropped` ones, in chunks of `chunk`.
    fn receive(&self, chunk: usize, dropped: Range<usize>) -> Outcome {
        let gains = [Sample::new(0.03, -0.04), Sample::new(0.0, 0.01)];
        let len = self.amplitudes.len();
        let samples = Samples::from_fn(2, len, |row, at| gains[row] * self.amplitudes[at]);
        let number = |exchange: Exchange| (exchange.start as usize - FIRST) / SPACING;
        let mut tracker = CommandTracker::new(timing(), 2);
        self.exchanges.iter().for_each(|exchange| tracker.expect(exchange));
        let mut outcome = Outcome::default();
        for from in (0..len).step_by(chunk).filter(|from| !dropped.contains(from)) {
            let follows = tracker.load(from as Time, samples.window(from..len.min(from + chunk)));
            outcome.gaps += usize::from(!follows && from > 0);
            loop {
                let heard = tracker.scan();
                outcome.missed.extend(std::iter::from_fn(|| tracker.missed()).map(number));
                let Some(heard) = heard else { break };
                outcome.heard.push(number(heard.exchange));
                outcome.delays.push(tracker.delay());
            }
        }
        outcome
    }
}

#[test]
fn a_delay_of_milliseconds_either_way_is_acquired_from_one_command() {
    for delay in [-11_000, -1, 0, 37, 38, 11_000] {
        let outcome = Leakage::new(&[delay; 3]).receive(500, 0..0);
        assert_eq!(outcome.heard, [0, 1, 2], "{delay}");
        assert!((outcome.delays[0] - delay as f64).abs() < 1.0, "{delay}: {outcome:?}");
    }
}

#[test]
fn chunking_changes_nothing() {
    let leakage = Leakage::new(&[37; 5]);
    let whole = leakage.receive(PIECE, 0..0);
    assert_eq!(whole.heard.len(), 5);
    for chunk in [1, 7, 333] {
        assert_eq!(leakage.receive(chunk, 0..0), whole);
    }
}

#[test]
fn a_small_step_is_tracked_with_a_time_constant_of_twenty_commands() {
    let delays = [vec![0], vec![100; 20]].concat();
    let outcome = Leakage::new(&delays).receive(500, 0..0);
    let followed = (outcome.delays[20] - outcome.delays[0]) / 100.0;
    assert!((followed - (1.0 - (-1.0f64).exp())).abs() < 0.02, "{followed}");
}

#[test]
fn a_large_step_costs_four_commands_and_is_then_acquired() {
    let delays = [vec![0; 2], vec![2000; 6]].concat();
    let outcome = Leakage::new(&delays).receive(500, 0..0);
    assert_eq!(outcome.heard, [0, 1, 6, 7]);
    assert_eq!(outcome.missed, [2, 3, 4, 5]);
    assert!((outcome.delays[2] - 2000.0).abs() < 1.0, "{outcome:?}");
}

#[test]
fn a_command_that_did_not_go_out_whole_is_missed() {
    for broken in [0, 2] {
        let mut leakage = Leakage::new(&[0; 4]);
        leakage.amplitudes[FIRST + broken * SPACING + 600..][..200].fill(1.0);
        let outcome = leakage.receive(500, 0..0);
        assert_eq!(outcome.missed, [broken]);
        assert_eq!(outcome.heard.len(), 3);
    }
}

#[test]
fn a_gap_is_reported_and_costs_only_the_command_in_it() {
    let second = FIRST + SPACING;
    let outcome = Leakage::new(&[0; 4]).receive(333, second + 400..second + 800);
    assert_eq!(outcome.gaps, 1);
    assert_eq!(outcome.heard, [0, 2, 3]);
    assert_eq!(outcome.missed, [1]);
}
