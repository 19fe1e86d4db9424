use scatterbeam_dsp::gen2::Command;

use super::bench::{Bench, Sent, random_tags};
use crate::link::gen2::Beam;
use crate::link::gen2::report::Answer;
use crate::link::gen2::transmit::commands::{CommandQueue, Task};
use crate::link::gen2::transmit::poll::PollList;
use crate::messages::Mode;

struct Rig {
    bench: Bench,
    poll_list: PollList,
    commands: CommandQueue,
    groups_fail: bool,
}

impl Rig {
    fn new(listed: usize) -> Self {
        let bench = Bench::configured(random_tags(listed), listed, |_| ());
        let poll_list = PollList::new(&bench.setup, bench.timing);
        Self { poll_list, commands: bench.queue(), bench, groups_fail: false }
    }

    fn plan(&mut self, mode: Mode) -> bool {
        self.poll_list.plan(mode, true, &mut self.bench.selector(), &mut self.commands)
    }

    /// Runs this many polls or multi-reply groups, and returns the tags that were polled.
    fn run(&mut self, turns: usize) -> Vec<usize> {
        let first = self.bench.log.len();
        for _ in 0..turns {
            assert!(self.plan(Mode::Select));
            self.send_queued();
        }
        self.bench.log[first..].iter().filter_map(Sent::polled).collect()
    }

    fn send_queued(&mut self) {
        while let Some(step) = self.commands.next() {
            let report = self.bench.send(&step);
            match step.task {
                Some(Task::Poll { index, probe, sets_sl }) => {
                    self.poll_list.on_report(
                        index,
                        probe,
                        sets_sl,
                        &step.beam,
                        &report,
                        self.bench.beams(),
                    );
                }
                Some(Task::MultiReply { size }) => {
                    let fails = self.groups_fail && size > 1;
                    let answer = if fails { Answer::Separated { read: 0 } } else { report.answer };
                    self.poll_list.on_multi_reply_report(size, answer, &mut self.commands);
                }
                _ => {}
            }
        }
    }
}

fn is_multi_reply(sent: &Sent) -> bool {
    matches!(sent.task, Some(Task::MultiReply { .. }))
}

#[test]
fn tags_take_turns_and_only_the_polled_one_replies() {
    let mut rig = Rig::new(3);
    assert_eq!(rig.run(7), [0, 1, 2, 0, 1, 2, 0]);
    for sent in &rig.bench.log {
        let asked = if let Some(Task::Poll { index, .. }) = sent.task { Some(index) } else { None };
        assert_eq!(sent.repliers, asked.as_slice());
    }
    assert!(rig.bench.tags.iter().all(|tag| tag.sl));
}

#[test]
fn a_lone_tag_is_selected_again_only_after_a_miss() {
    let mut rig = Rig::new(1);
    rig.run(1);
    rig.bench.log.clear();
    rig.run(10);
    assert_eq!(rig.bench.count(|sent| matches!(sent.command, Command::Select(_))), 0);

    rig.bench.tags[0].set_powered(false);
    rig.bench.tags[0].set_powered(true);
    rig.run(2);
    let queries = rig.bench.log.iter().filter(|sent| sent.polled().is_some());
    assert_eq!(queries.skip(10).map(|sent| sent.repliers.len()).collect::<Vec<_>>(), [0, 1]);
}

#[test]
fn lost_tags_share_ten_polls_a_second_until_they_return() {
    let mut rig = Rig::new(3);
    rig.bench.tags[1..].iter_mut().for_each(|tag| tag.set_powered(false));
    assert_eq!(rig.run(3 * 15), [0, 1, 2].repeat(15));
    rig.run(10);

    let start_s = rig.bench.time_s();
    let lost: Vec<_> = rig.run(1000).into_iter().filter(|&index| index > 0).collect();
    let per_second = lost.len() as f64 / (rig.bench.time_s() - start_s);
    assert!((9.0..10.5).contains(&per_second), "{per_second}");
    assert!(lost.windows(2).all(|pair| pair[0] != pair[1]), "{lost:?}");

    rig.bench.tags[2].set_powered(true);
    rig.run(150);
    assert!(rig.run(20).iter().filter(|&&index| index == 2).count() >= 9);
}

#[test]
fn beside_the_inventory_a_tag_that_was_heard_is_polled_only_if_it_has_a_beam_slot() {
    let mut rig = Rig::new(1);
    assert!(rig.plan(Mode::Inventory));
    rig.send_queued();
    assert!(!rig.plan(Mode::Inventory));
    rig.bench.serve(0);
    assert!(rig.plan(Mode::Inventory));
}

#[test]
fn a_new_tag_in_a_reused_row_inherits_nothing() {
    let mut rig = Rig::new(1);
    rig.run(2);
    let newcomer = random_tags(2).remove(1);
    rig.bench.rows[0] = newcomer.id();
    assert_eq!(rig.poll_list.register(0, &newcomer.id()), 0);
    rig.bench.tags.push(newcomer);
    assert_eq!(rig.poll_list.entries.len(), 1);
    assert!(!rig.poll_list.entries[0].history.was_ever_heard());

    rig.run(1);
    assert_eq!(rig.bench.log.last().unwrap().repliers, [1]);
    assert!(rig.bench.tags[1].sl);
}

/// The beam of the next poll.
fn next_beam(rig: &mut Rig) -> Beam {
    rig.poll_list.forget_selection();
    rig.plan(Mode::Select);
    let beam = rig.commands.beam.clone();
    rig.send_queued();
    beam
}

#[test]
fn beams_that_are_put_away_are_brought_back_for_their_own_tag_only() {
    let mut rig = Rig::new(0);
    let mut other = rig.bench.steering.learned.clone();
    let mut hop = |rig: &mut Rig| std::mem::swap(&mut rig.bench.steering.learned, &mut other);
    rig.bench.tags = random_tags(2);
    rig.poll_list.register(0, &rig.bench.tags[0].id());
    let first = next_beam(&mut rig);
    assert_eq!(next_beam(&mut rig), first);

    hop(&mut rig);
    let second = next_beam(&mut rig);
    assert_ne!(second, first);
    hop(&mut rig);
    assert_eq!(next_beam(&mut rig), first);
    hop(&mut rig);
    assert_eq!(next_beam(&mut rig), second);

    rig.poll_list.register(0, &rig.bench.tags[1].id());
    next_beam(&mut rig);
    hop(&mut rig);
    assert_ne!(next_beam(&mut rig), first);
}

#[test]
fn a_report_from_before_sl_was_cleared_does_not_count_it_as_set() {
    let mut rig = Rig::new(1);
    rig.plan(Mode::Select);
    let steps: Vec<_> = std::iter::from_fn(|| rig.commands.next()).collect();
    let reports: Vec<_> = steps.iter().map(|step| rig.bench.send(step)).collect();
    rig.poll_list.clear_all_sl(rig.bench.time, &mut rig.commands);
    rig.send_queued();

    rig.poll_list.on_report(0, 0, true, &steps[0].beam, reports.last().unwrap(), rig.bench.beams());
    assert!(!rig.bench.tags[0].sl && !rig.poll_list.any_has_sl());
    rig.run(1);
    assert!(rig.bench.tags[0].sl && rig.poll_list.any_has_sl());
}

#[test]
fn trained_tags_join_a_group_one_by_one_after_each_round() {
    let mut rig = Rig::new(3);
    rig.bench.serve(0);
    rig.bench.serve(2);
    rig.run(2 * 3);
    assert_eq!(rig.run(3 * 4), [0, 1, 2].repeat(3));
    let groups = rig.bench.log.iter().filter(|sent| is_multi_reply(sent));
    let group = |queries| [vec![vec![0]], vec![vec![0, 2]; queries]].concat();
    assert_eq!(
        groups.map(|sent| sent.repliers.clone()).collect::<Vec<_>>(),
        [1, 4, 16].map(group).concat()
    );
}

#[test]
fn a_group_that_fails_is_cut_short() {
    let mut rig = Rig::new(2);
    rig.bench.serve(0);
    rig.bench.serve(1);
    rig.run(4 + 3 * 3);
    rig.groups_fail = true;
    rig.bench.log.clear();
    rig.run(20);
    assert_eq!(rig.bench.count(|sent| sent.repliers.len() == 2), 1);
}

#[test]
fn probes_change_the_power_of_a_served_tag_less_than_a_random_phase_would() {
    let mut rig = Rig::new(1);
    rig.bench.serve(0);
    let history = rig.poll_list.entries[0].history.clone();
    let mut selector = rig.bench.selector();
    let channel = selector.csi.slots[0].channel.clone();
    // Half of this beam's power reaches the tag, so a tenth turned aside could move that by -4 to +2 dB.
    let [a, b] = [channel.forward[0], channel.forward[1]];
    let base: Beam =
        [a.conj() + b, b.conj() - a].map(|part| part / 2f64.sqrt()).into_iter().collect();
    for _ in 0..50 {
        let change = channel.focus(&selector.probe(&base, 1, &history)) / channel.focus(&base);
        assert!((0.75..1.3).contains(&change), "{change}");
    }
}
