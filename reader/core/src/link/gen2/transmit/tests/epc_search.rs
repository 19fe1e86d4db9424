use std::collections::VecDeque;

use rand::RngExt;
use scatterbeam_dsp::gen2::Sel;

use super::bench::{Bench, random_tags, rng};
use super::model_tag::ModelTag;
use crate::epc::EpcId;
use crate::link::gen2::transmit::commands::Task;
use crate::link::gen2::transmit::epc_bank::epc_bank;
use crate::link::gen2::transmit::epc_search::{EpcTreeSearch, Progress};
use crate::messages::Purpose;

struct Trial {
    guess: ModelTag,
    /// How many further probes are sent before the report of one comes.
    latency: usize,
    /// The chance that a reply is not heard.
    loss: f64,
}

impl Default for Trial {
    fn default() -> Self {
        Self { guess: ModelTag::new(&[0; 6]), latency: 0, loss: 0.0 }
    }
}

impl Trial {
    /// The EPC and PC that were resolved, and the probes that it took.
    fn run(&self, tags: &[ModelTag]) -> (Option<(EpcId, u16)>, usize) {
        let mut bench = Bench::new(tags.to_vec());
        let mut commands = bench.queue();
        let mut search = EpcTreeSearch::new(&epc_bank(&self.guess.id(), Some(self.guess.pc())));
        let mut in_flight = VecDeque::new();
        let mut rng = rng(3);
        for probes in 0..20_000 {
            let probe = match search.next() {
                Progress::Probe(probe) => probe,
                Progress::Resolved { id, pc } => return (Some((id, pc)), probes),
                Progress::Failed => return (None, probes),
            };
            commands.select_probe(&search.prefix(), probe);
            commands.query(Sel::NotSl, Purpose::Ask, Task::Search);
            let has_reply = !bench.send_all(&mut commands).is_empty();
            in_flight.push_back((has_reply && !rng.random_bool(self.loss)).then_some(probe));
            let arrived = in_flight.len().saturating_sub(self.latency);
            in_flight.drain(..arrived).flatten().for_each(|probe| search.confirm(probe));
        }
        panic!("the search never ended");
    }

    fn assert_resolves_one_of(&self, tags: &[ModelTag]) {
        let (found, _) = self.run(tags);
        assert!(tags.iter().any(|tag| found == Some((tag.id(), tag.pc()))), "{found:?}");
    }
}

#[test]
fn an_epc_of_any_length_is_resolved_despite_latency_and_lost_replies() {
    let mut rng = rng(4);
    for words in 1..=31 {
        let tags = [ModelTag::random(&mut rng, words)];
        Trial::default().assert_resolves_one_of(&tags);
        Trial { latency: 5, loss: 0.3, ..Trial::default() }.assert_resolves_one_of(&tags);
    }
}

#[test]
fn a_random_epc_takes_two_and_a_half_probes_for_two_bits() {
    let probes = random_tags(50).into_iter().map(|tag| Trial::default().run(&[tag]).1);
    let mean = probes.sum::<usize>() as f64 / 50.0;
    // The CRC and the EPC are 56 digits, and 7 words are guessed. The standard error is 1.2.
    assert!((mean - (2.5 * 56.0 + 7.0)).abs() < 4.0, "{mean}");
}

#[test]
fn a_right_guess_takes_one_probe_for_each_digit_of_the_crc_and_each_other_word() {
    let tags = random_tags(1);
    let trial = Trial { guess: tags[0].clone(), ..Trial::default() };
    assert_eq!(trial.run(&tags), (Some((tags[0].id(), tags[0].pc())), 8 + 7));
}

#[test]
fn one_of_many_serial_numbers_is_singulated() {
    let tags: Vec<_> = (1..=100).map(|serial| ModelTag::new(&[0x3008, 7, 7, serial])).collect();
    Trial { latency: 3, ..Trial::default() }.assert_resolves_one_of(&tags);
}

#[test]
fn two_tags_with_one_crc_are_separated() {
    for (index, tag) in random_tags(20).into_iter().enumerate() {
        // Adding multiples of the generator polynomial, 0x11021, leaves the CRC as it is.
        let mut epc = tag.epc().to_vec();
        for word in [0, 2, 4] {
            epc[word] ^= 1;
            epc[word + 1] ^= 0x1021;
        }
        let twin = ModelTag::new(&epc);
        assert_eq!(twin.bank[0], tag.bank[0]);
        Trial { latency: index % 4, ..Trial::default() }.assert_resolves_one_of(&[tag, twin]);
    }
}

#[test]
fn silence_ends_the_search() {
    assert_eq!(Trial::default().run(&[]), (None, 64));
}

#[test]
fn a_bank_that_fails_its_crc_is_never_reported() {
    let mut tags = random_tags(1);
    tags[0].bank[0] ^= 1;
    assert_eq!(Trial::default().run(&tags).0, None);
}
