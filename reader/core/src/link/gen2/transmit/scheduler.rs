//! Shares the air between looking for tags and serving them, and hands each answer to who asked.

use std::collections::VecDeque;

use scatterbeam_hal::Time;

use super::beam_selector::BeamSelector;
use super::commands::{CommandQueue, Step, Task};
use super::discovery::Discovery;
use super::inventory::Inventory;
use super::poll::PollList;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::{Beam, IN_FLIGHT, LinkTiming};
use crate::messages::{Mode, ModeChoice};
use crate::params::{Gen2Mode, Setup};

/// The time that known tags get for each unit spent on a walk, and on searches or the inventory.
const SERVICE_IN_WALK: f64 = 0.2;
const SERVICE: f64 = 1.0;
/// A report that has not come this long after it was due never will.
const REPORT_TIMEOUT_S: f64 = 0.25;
/// The inventory is given up when late commands lead timely ones by this many.
const MAX_LATE: u32 = 8;

/// A command whose report is awaited.
struct InFlight {
    start: Time,
    task: Task,
    beam: Beam,
}

pub struct Scheduler {
    timing: LinkTiming,
    wanted: Gen2Mode,
    discovers: bool,
    choice: ModeChoice,
    /// Whether the receiver has yet to be told of `choice`.
    is_news: bool,
    lead: Time,
    lateness: u32,
    poll_list: PollList,
    discovery: Discovery,
    inventory: Inventory,
    commands: CommandQueue,
    in_flight: VecDeque<InFlight>,
    /// The samples that are owed to the known tags, how each sample now changes that, and since when.
    owed: f64,
    rate: f64,
    planned: Time,
    /// The end of the latest reply that the inventory waited for.
    pub reply_end: Time,
}

impl Scheduler {
    pub fn new(setup: &Setup, timing: LinkTiming) -> Self {
        Self {
            timing,
            wanted: setup.gen2.mode,
            discovers: setup.gen2.discover,
            choice: timing.choose_mode(setup.gen2.mode, 0, 0),
            is_news: true,
            lead: 0,
            lateness: 0,
            poll_list: PollList::new(setup, timing),
            discovery: Discovery::new(timing),
            inventory: Inventory::new(&setup.gen2, timing),
            commands: CommandQueue::new(timing.uplink),
            in_flight: VecDeque::with_capacity(IN_FLIGHT),
            owed: 0.0,
            rate: 0.0,
            planned: 0,
            reply_end: 0,
        }
    }

    /// Picks the mode for a transmitter that is `lead` samples ahead of the air.
    pub fn set_lead(&mut self, lead: Time) {
        if self.lead == lead {
            return;
        }
        let choice = self.timing.choose_mode(self.wanted, self.choice.time, lead);
        if choice.mode != self.choice.mode {
            self.inventory.interrupt();
        }
        self.lead = lead;
        self.choice = choice;
        self.is_news = true;
    }

    /// The mode, if it has been picked anew since the last call.
    pub fn news(&mut self, time: Time) -> Option<ModeChoice> {
        self.choice.time = time;
        std::mem::take(&mut self.is_news).then_some(self.choice)
    }

    /// The carrier has been off, so all that was under way is void.
    pub fn interrupt(&mut self, now: Time) {
        self.give_up_before(Time::MAX);
        self.commands.clear();
        self.inventory.interrupt();
        self.poll_list.forget_choice();
        self.poll_list.forget_sl();
        (self.planned, self.reply_end) = (now, 0);
    }

    pub fn hear(&mut self, report: &Report) {
        if let Some((row, id)) = &report.tag {
            self.poll_list.enlist(*row, id);
        }
        if self.in_flight.iter().any(|in_flight| in_flight.start == report.start) {
            self.give_up_before(report.start);
            self.deliver(report);
        }
    }

    /// The next command, unless a report must come first.
    pub fn next(&mut self, selector: &mut BeamSelector) -> Option<Step> {
        self.give_up_before(
            selector.time.saturating_sub(self.lead + self.timing.samples(REPORT_TIMEOUT_S)),
        );
        self.inventory.set_present(selector.csi.present);
        if self.commands.is_empty() && self.in_flight.len() < IN_FLIGHT {
            self.plan(selector);
        }
        let step = self.commands.next()?;
        if let Some(task) = step.task.filter(|_| self.in_flight.len() < IN_FLIGHT) {
            self.in_flight.push_back(InFlight {
                start: selector.time,
                task,
                beam: step.beam.clone(),
            });
        }
        Some(step)
    }

    fn plan(&mut self, selector: &mut BeamSelector) {
        let (now, mode) = (selector.time, self.choice.mode);
        self.owed += self.rate * now.abs_diff(std::mem::replace(&mut self.planned, now)) as f64;
        let (is_due, is_urgent) = match mode {
            Mode::Inventory => (true, self.inventory.is_busy()),
            Mode::Select => (self.discovers && self.discovery.is_due(now, &self.poll_list), false),
        };
        if !is_urgent && (!is_due || self.owed > 0.0) {
            if self.poll_list.plan(
                mode,
                mode == Mode::Select && self.discovers,
                selector,
                &mut self.commands,
            ) {
                self.rate = if is_due { -1.0 } else { 0.0 };
                return;
            }
            self.owed = 0.0;
        }
        self.poll_list.forget_choice();
        if mode == Mode::Inventory {
            self.inventory.plan(&self.poll_list, selector, &mut self.commands);
            self.rate = if self.inventory.is_finding() { 0.0 } else { SERVICE };
        } else if self.discovers {
            self.discovery.plan(&mut self.poll_list, selector, &mut self.commands);
            self.rate = if self.discovery.is_walking() { SERVICE_IN_WALK } else { SERVICE };
        }
    }

    fn give_up_before(&mut self, time: Time) {
        while let Some(start) =
            self.in_flight.front().map(|in_flight| in_flight.start).filter(|&start| start < time)
        {
            self.deliver(&Report::new(start, Answer::Lost));
        }
    }

    /// Hands `report` to the oldest task.
    fn deliver(&mut self, report: &Report) {
        let Some(InFlight { task, beam, .. }) = self.in_flight.pop_front() else { return };
        match task {
            Task::Poll { index, probe, sets_sl } => {
                self.poll_list.hear(index, probe, sets_sl, &beam, report)
            }
            Task::MultiReply => self.poll_list.hear_multi_reply(report.answer, &mut self.commands),
            Task::Inventory => {
                self.reply_end = report.end;
                self.inventory.hear(&beam, report, &mut self.poll_list);
                self.judge_timing(report);
            }
            _ => self.discovery.hear(task, &beam, report, &mut self.poll_list),
        }
    }

    fn judge_timing(&mut self, report: &Report) {
        if matches!(report.answer, Answer::Epc { .. }) {
            self.lateness = self.lateness.saturating_sub(1);
        } else if report.late {
            self.lateness += 1;
        }
        if let Some(choice) =
            self.choice.after_late_acks(report.end).filter(|_| self.lateness >= MAX_LATE)
        {
            (self.choice, self.is_news, self.lateness) = (choice, true, 0);
        }
    }
}
