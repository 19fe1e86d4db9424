use super::bench::{Bench, COMMAND_S, Sent, random_tags, rng};
use super::model_tag::ModelTag;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::transmit::commands::{Step, Task};
use crate::link::gen2::transmit::scheduler::Scheduler;
use crate::messages::{Mode, Purpose};
use crate::params::Gen2Mode;

/// Leads either side of the limit at 40 kHz: a T2 of 500 us / 1.04, less 50 us to decode.
const TIMELY_LEAD_S: f64 = 429e-6;
const LATE_LEAD_S: f64 = 433e-6;

struct Rig {
    bench: Bench,
    scheduler: Scheduler,
}

impl Rig {
    fn new(tags: Vec<ModelTag>, listed: usize, mode: Gen2Mode) -> Self {
        let bench = Bench::configured(tags, listed, |gen2| gen2.mode = mode);
        Self { scheduler: Scheduler::new(&bench.setup, bench.timing), bench }
    }

    fn mode_change(&mut self) -> Option<Mode> {
        self.scheduler.take_mode_change(self.bench.time).map(|choice| choice.mode)
    }

    fn set_lead(&mut self, lead_s: f64) -> Option<Mode> {
        self.scheduler.set_lead(self.bench.timing.samples(lead_s));
        self.mode_change()
    }

    /// Runs with a new log. Each report passes through `receiver`, which may change or drop it.
    fn run_with(
        &mut self,
        seconds: f64,
        mut receiver: impl FnMut(&Step, Report) -> Option<Report>,
    ) {
        self.bench.log.clear();
        let end_s = self.bench.time_s() + seconds;
        while self.bench.time_s() < end_s {
            let Some(step) = self.scheduler.next(&mut self.bench.selector()) else {
                self.bench.wait(COMMAND_S);
                continue;
            };
            let report = self.bench.send(&step);
            if let Some(report) = step.task.and_then(|_| receiver(&step, report)) {
                self.scheduler.on_report(&report, self.bench.beams());
            }
        }
    }

    fn run(&mut self, seconds: f64) {
        self.run_with(seconds, |_, report| Some(report));
    }

    /// Runs for two seconds, in which every `period`th ACK is late.
    fn run_with_late_acks(&mut self, period: usize) {
        let mut acks = 0;
        self.run_with(2.0, |step, report| {
            acks += usize::from(step.purpose == Purpose::Ack);
            let is_late = step.purpose == Purpose::Ack && acks.is_multiple_of(period);
            let late = Report { late: true, ..Report::new(report.start, Answer::Silent) };
            Some(if is_late { late } else { report })
        });
    }

    fn acks(&self) -> usize {
        self.bench.count(|sent| sent.purpose == Purpose::Ack)
    }

    /// The share of the air time that went to polls of known tags, with their Selects.
    fn poll_share(&self) -> f64 {
        let exchanges = self.bench.log.split_inclusive(|sent| sent.task.is_some());
        let polls =
            exchanges.filter(|all| matches!(all[all.len() - 1].task, Some(Task::Poll { .. })));
        polls.map(<[Sent]>::len).sum::<usize>() as f64 / self.bench.log.len() as f64
    }
}

#[test]
fn the_mode_follows_the_lead_both_ways() {
    let mut rig = Rig::new(random_tags(2), 0, Gen2Mode::Auto);
    let (timely, late) = ((TIMELY_LEAD_S, Mode::Inventory), (LATE_LEAD_S, Mode::Select));
    for (lead_s, mode) in [timely, late, timely] {
        assert_eq!(rig.set_lead(lead_s), Some(mode));
        assert_eq!(rig.set_lead(lead_s), None);
        rig.run(0.5);
        assert_eq!(rig.acks() > 0, mode == Mode::Inventory);
        assert_eq!(rig.bench.count(|sent| sent.purpose == Purpose::Ask) > 0, mode == Mode::Select);
    }
}

#[test]
fn a_configured_mode_holds_at_any_lead_and_despite_late_acks() {
    let mut rig = Rig::new(random_tags(1), 0, Gen2Mode::Select);
    assert_eq!(rig.set_lead(TIMELY_LEAD_S), Some(Mode::Select));
    let mut rig = Rig::new(random_tags(1), 0, Gen2Mode::Inventory);
    assert_eq!(rig.set_lead(LATE_LEAD_S), Some(Mode::Inventory));
    rig.run_with_late_acks(1);
    assert!(rig.acks() > 50);
    assert_eq!(rig.mode_change(), None);
}

#[test]
fn eight_late_acks_end_the_inventory_and_the_tag_is_found_without() {
    let mut rig = Rig::new(random_tags(1), 0, Gen2Mode::Auto);
    rig.set_lead(TIMELY_LEAD_S);
    rig.run_with_late_acks(1);
    assert_eq!(rig.acks(), 8);
    assert_eq!(rig.mode_change(), Some(Mode::Select));
    assert!(rig.bench.count(|sent| sent.polled().is_some() && sent.repliers == [0]) > 0);
}

#[test]
fn late_acks_among_as_many_timely_ones_are_forgiven() {
    let mut rig = Rig::new(random_tags(5), 0, Gen2Mode::Auto);
    rig.set_lead(TIMELY_LEAD_S);
    rig.run_with_late_acks(2);
    assert!(rig.acks() > 50);
    assert_eq!(rig.mode_change(), None);
}

#[test]
fn without_reports_the_inventory_starts_again_after_each_timeout() {
    let mut rig = Rig::new(random_tags(1), 0, Gen2Mode::Inventory);
    rig.run_with(1.0, |_, _| None);
    assert_eq!(rig.bench.log.len(), 4);
    for pair in rig.bench.log.windows(2) {
        assert!((0.25..0.255).contains(&(pair[1].time_s - pair[0].time_s)));
    }
}

#[test]
fn a_gap_in_the_carrier_ends_the_wait_for_a_report() {
    let mut rig = Rig::new(random_tags(1), 0, Gen2Mode::Inventory);
    rig.run_with(0.01, |_, _| None);
    assert!(rig.scheduler.next(&mut rig.bench.selector()).is_none());
    rig.scheduler.interrupt(rig.bench.time, rig.bench.beams());
    assert!(rig.scheduler.next(&mut rig.bench.selector()).is_some());
}

#[test]
fn a_lost_report_does_not_shift_the_next_to_another_tag() {
    let mut rig = Rig::new(random_tags(2), 2, Gen2Mode::Select);
    rig.bench.tags[1].set_powered(false);
    let only_silence = |_: &Step, report: Report| (!report.answer.has_reply()).then_some(report);
    rig.run_with(1.0, only_silence);
    rig.run_with(1.0, only_silence);
    let polls = |index| rig.bench.count(|sent| sent.polled() == Some(index));
    assert!(polls(0) > 100 && polls(1) <= 10, "{} and {}", polls(0), polls(1));
}

#[test]
fn polls_get_a_sixth_of_the_air_time_during_a_tree_search() {
    let tags = [6, 31].map(|words| ModelTag::random(&mut rng(words as u64), words));
    let mut rig = Rig::new(tags.to_vec(), 1, Gen2Mode::Select);
    rig.run(0.2);
    rig.run(3.0);
    assert_eq!(rig.bench.rows.len(), 1, "the search is still under way");
    assert!((rig.poll_share() - 1.0 / 6.0).abs() < 0.01, "{}", rig.poll_share());
}

#[test]
fn polls_get_half_of_the_air_time_once_the_inventory_finds_no_new_tags() {
    let mut rig = Rig::new(random_tags(5), 1, Gen2Mode::Inventory);
    rig.bench.serve(0);
    rig.run(0.08);
    assert_eq!(rig.poll_share(), 0.0);
    rig.run(0.5);
    rig.run(4.0);
    assert!((rig.poll_share() - 0.5).abs() < 0.02, "{}", rig.poll_share());
}
