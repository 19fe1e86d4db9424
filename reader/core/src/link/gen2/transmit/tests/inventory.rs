use scatterbeam_dsp::gen2::{Bank, Command, Flag, Step};

use super::bench::{Bench, random_tags};
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::transmit::commands::CommandQueue;
use crate::link::gen2::transmit::inventory::Inventory;
use crate::link::gen2::transmit::poll::PollList;
use crate::messages::Purpose;

struct Rig {
    bench: Bench,
    inventory: Inventory,
    poll_list: PollList,
    commands: CommandQueue,
}

impl Rig {
    fn new(tags: usize, q: u8) -> Self {
        let bench = Bench::configured(random_tags(tags), 0, |gen2| gen2.q = q);
        Self {
            inventory: Inventory::new(&bench.setup.gen2, bench.timing),
            poll_list: PollList::new(&bench.setup, bench.timing),
            commands: bench.queue(),
            bench,
        }
    }

    /// Sends one command. The receiver reports what the tags said, or else `instead`.
    fn step(&mut self, instead: Option<Answer>) {
        self.inventory.set_present(self.bench.rows.len());
        self.inventory.plan(&self.poll_list, &mut self.bench.selector(), &mut self.commands);
        let step = self.commands.next().unwrap();
        let report = self.bench.send(&step);
        let report = instead.map_or(report.clone(), |answer| Report::new(report.start, answer));
        if step.task.is_some() {
            self.inventory.on_report(&step.beam, &report, &mut self.poll_list, self.bench.beams());
        }
    }

    fn run(&mut self, commands: usize) {
        (0..commands).for_each(|_| self.step(None));
    }

    /// The standard's name of each command, and how many tags replied to it.
    fn transcript(&self) -> Vec<String> {
        let name = |command| serde_json::to_value(command).unwrap()["name"].take();
        let line = |command, replies| format!("{} {replies}", name(command).as_str().unwrap());
        self.bench.log.iter().map(|sent| line(&sent.command, sent.repliers.len())).collect()
    }

    fn reads(&self) -> Vec<(Bank, u8)> {
        let read = |command: &Command| match command {
            Command::Read(read) => Some((read.bank, read.words)),
            _ => None,
        };
        self.bench.log.iter().filter_map(|sent| read(&sent.command)).collect()
    }

    /// Q as the tags have it, after each command.
    fn q_values(&self) -> Vec<u8> {
        let follow = |q: &mut u8, command: &Command| {
            match command {
                Command::Query(query) => *q = query.q,
                Command::QueryAdjust { step: Step::Up, .. } => *q += 1,
                Command::QueryAdjust { step: Step::Down, .. } => *q -= 1,
                _ => {}
            }
            Some(*q)
        };
        self.bench.log.iter().map(|sent| &sent.command).scan(0, follow).collect()
    }
}

#[test]
fn a_new_tag_is_acknowledged_opened_and_read_in_the_standards_order() {
    let mut rig = Rig::new(1, 0);
    rig.run(7);
    let expected = ["Query 1", "ACK 1", "Req_RN 1", "Read 1", "Read 1", "QueryRep 0", "Query 0"];
    assert_eq!(rig.transcript(), expected);
    assert_eq!(rig.reads(), [(Bank::Tid, 6), (Bank::User, 2)]);
}

#[test]
fn a_short_bank_is_read_again_with_fewer_words() {
    let mut rig = Rig::new(1, 0);
    rig.bench.tags[0].tid_words = 2;
    rig.bench.tags[0].user_words = 0;
    rig.run(100);
    assert_eq!(rig.reads(), [(Bank::Tid, 6), (Bank::Tid, 4), (Bank::Tid, 2), (Bank::User, 2)]);
}

#[test]
fn a_garbled_epc_gets_a_nak_so_that_the_tag_stays_in_the_pass() {
    let mut rig = Rig::new(1, 0);
    rig.step(None);
    rig.step(Some(Answer::Garbled));
    rig.run(4);
    assert_eq!(rig.transcript(), ["Query 1", "ACK 1", "NAK 0", "QueryRep 0", "Query 1", "ACK 1"]);
}

#[test]
fn a_lost_command_ends_the_round() {
    let mut rig = Rig::new(0, 4);
    rig.step(None);
    rig.step(Some(Answer::Lost));
    rig.step(None);
    assert_eq!(rig.transcript(), ["Query 0", "QueryRep 0", "Query 0"]);
}

#[test]
fn from_any_first_q_the_throughput_nears_that_of_slotted_aloha() {
    for q in [0, 4, 10] {
        let mut rig = Rig::new(300, q);
        while rig.bench.rows.len() < 300 {
            assert!(rig.bench.log.len() < 5000, "from Q = {q}, tags were left unread");
            rig.step(None);
        }
        let throughput = 300.0 / rig.bench.count(|sent| sent.purpose == Purpose::Slot) as f64;
        // The limit is 1/e = 0.368, and the standard error 0.017.
        assert!((0.3..0.41).contains(&throughput), "from Q = {q}: {throughput}");
    }
}

#[test]
fn q_stops_at_its_limits() {
    let mut rig = Rig::new(0, 4);
    (0..100).for_each(|_| rig.step(Some(Answer::Garbled)));
    assert_eq!(rig.q_values()[50..], [10; 50]);
    rig.run(100);
    assert_eq!(rig.q_values()[150..], [0; 50]);
}

#[test]
fn passes_alternate_and_each_reads_every_tag_once() {
    let mut rig = Rig::new(20, 4);
    rig.run(1000);
    let mut passes = vec![(Flag::A, Vec::<usize>::new())];
    for sent in &rig.bench.log {
        let (target, read) = passes.last_mut().unwrap();
        match sent.command {
            Command::Query(query) if query.target != *target => passes.push((query.target, vec![])),
            Command::Ack { .. } => read.extend(&sent.repliers),
            _ => {}
        }
    }
    passes.pop();
    assert!(passes.len() >= 4, "{} passes", passes.len());
    for (_, mut read) in passes {
        read.sort();
        assert_eq!(read, Vec::from_iter(0..20));
    }
    assert_eq!(rig.reads().len(), 2 * 20, "memory is read in the first pass only");
}
