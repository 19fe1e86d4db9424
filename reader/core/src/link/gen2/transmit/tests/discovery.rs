use super::bench::{Bench, COMMAND_S, Sent, random_tags};
use super::model_tag::ModelTag;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::transmit::commands::{CommandQueue, Task};
use crate::link::gen2::transmit::discovery::Discovery;
use crate::link::gen2::transmit::poll::PollList;

struct Rig {
    bench: Bench,
    discovery: Discovery,
    poll_list: PollList,
    commands: CommandQueue,
    confirms_fail: bool,
}

impl Rig {
    fn new(tags: Vec<ModelTag>, listed: usize) -> Self {
        let bench = Bench::configured(tags, listed, |_| ());
        Self {
            discovery: Discovery::new(bench.timing),
            poll_list: PollList::new(&bench.setup, bench.timing),
            commands: bench.queue(),
            bench,
            confirms_fail: false,
        }
    }

    /// Gives discovery all the air time that it asks for, until `is_done`.
    fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        while !is_done(self) {
            assert!(self.bench.time_s() < 20.0, "it was never done");
            if !self.discovery.is_due(self.bench.time, &self.poll_list) {
                self.bench.wait(COMMAND_S);
                continue;
            }
            self.discovery.plan(
                &mut self.poll_list,
                &mut self.bench.selector(),
                &mut self.commands,
            );
            while let Some(step) = self.commands.next() {
                let mut report = self.bench.send(&step);
                let Some(task) = step.task else { continue };
                if self.confirms_fail && matches!(task, Task::Confirm { .. }) {
                    report = Report::new(report.start, Answer::Silent);
                }
                self.discovery.on_report(
                    task,
                    &step.beam,
                    &report,
                    &mut self.poll_list,
                    self.bench.beams(),
                );
            }
        }
    }

    fn run_until_known(&mut self, tags: usize) {
        self.run_until(|rig| rig.poll_list.entries.len() == tags);
    }
}

fn is_search(sent: &Sent) -> bool {
    matches!(sent.task, Some(Task::Search))
}

fn is_mask_probe(sent: &Sent) -> bool {
    matches!(sent.task, Some(Task::MaskProbe { .. }))
}

#[test]
fn every_tag_is_found_once_with_its_pc() {
    let mut rig = Rig::new(random_tags(4), 0);
    rig.run_until_known(4);
    for tag in &rig.bench.tags {
        let entry = rig.poll_list.entries.iter().find(|entry| entry.id == tag.id()).unwrap();
        assert_eq!(entry.pc, Some(tag.pc()));
        assert!(tag.sl && entry.has_sl);
    }
    assert_eq!(rig.bench.count(is_search), 4);
}

#[test]
fn after_a_find_searches_come_in_a_burst_and_then_ten_a_second() {
    let mut rig = Rig::new(random_tags(1), 0);
    rig.run_until_known(1);
    rig.bench.log.clear();
    rig.run_until(|rig| rig.bench.count(is_search) == 10);
    let searches: Vec<_> = rig.bench.log.iter().filter(|sent| is_search(sent)).collect();
    assert!(searches.iter().all(|sent| sent.repliers.is_empty()));
    let gaps_ms: Vec<_> =
        searches.windows(2).map(|pair| (1e3 * (pair[1].time_s - pair[0].time_s)).round()).collect();
    assert_eq!(gaps_ms, [6.0, 6.0, 6.0, 6.0, 6.0, 102.0, 102.0, 102.0, 102.0]);
}

#[test]
fn a_search_waits_for_a_listed_tag_to_have_sl_or_to_miss_its_polls() {
    let mut rig = Rig::new(random_tags(1), 1);
    for (has_sl, misses, is_due) in [(false, 5, false), (true, 0, true), (false, 6, true)] {
        rig.poll_list.entries[0].has_sl = has_sl;
        rig.poll_list.entries[0].history.misses = misses;
        assert_eq!(rig.discovery.is_due(0, &rig.poll_list), is_due);
    }
}

#[test]
fn a_tag_that_leaves_is_polled_for_longer_once_its_crc_is_known() {
    // A CRC takes 8 to 32 probes.
    for (probes, polls) in [(4, 10), (40, 24)] {
        let mut rig = Rig::new(random_tags(1), 0);
        rig.run_until(|rig| rig.bench.count(is_mask_probe) == probes);
        rig.bench.tags[0].set_powered(false);
        rig.bench.log.clear();
        rig.run_until(|rig| !rig.discovery.is_resolving());
        let is_poll = |sent: &Sent| matches!(sent.task, Some(Task::UnknownTag { probe: 0, .. }));
        assert_eq!(rig.bench.count(is_poll), polls);
        assert!(rig.poll_list.entries.is_empty());
    }
}

#[test]
fn an_epc_that_is_never_confirmed_is_dropped() {
    let mut rig = Rig::new(random_tags(1), 0);
    rig.confirms_fail = true;
    rig.run_until(|rig| rig.discovery.is_resolving());
    rig.run_until(|rig| !rig.discovery.is_resolving());
    assert_eq!(rig.bench.count(|sent| matches!(sent.task, Some(Task::Confirm { .. }))), 9);
    assert!(rig.poll_list.entries.is_empty());
}

#[test]
fn a_known_tag_that_lost_its_sl_is_recognised_by_its_crc() {
    let mut rig = Rig::new(random_tags(2), 0);
    rig.run_until_known(2);
    let first_found = rig.poll_list.entries[0].id.clone();
    let index = rig.bench.tags.iter().position(|tag| tag.id() == first_found).unwrap();
    rig.bench.tags[index].sl = false;
    rig.bench.log.clear();
    rig.run_until(|rig| rig.bench.tags[index].sl);
    assert!(rig.bench.count(is_mask_probe) <= 4 * 8 + 7);
    assert_eq!(rig.poll_list.entries.len(), 2);
}

#[test]
fn a_tag_whose_sl_another_reader_set_is_found_after_the_next_clear() {
    let mut rig = Rig::new(random_tags(1), 0);
    rig.run_until_known(1);
    let mut hidden = random_tags(2).remove(1);
    hidden.sl = true;
    rig.bench.tags.push(hidden);
    rig.run_until(|rig| !rig.bench.tags[1].sl);
    assert!((10.0..10.2).contains(&rig.bench.time_s()), "{}", rig.bench.time_s());

    // The scheduler would now poll the known tag, which asserts its SL again.
    rig.bench.tags[0].sl = true;
    rig.poll_list.entries[0].has_sl = true;
    rig.run_until_known(2);
    assert_eq!(rig.poll_list.entries[1].id, rig.bench.tags[1].id());
}
