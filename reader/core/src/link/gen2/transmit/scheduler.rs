//! Shares air time between finding tags and polling them, and routes each report to its task.

use std::collections::VecDeque;

use scatterbeam_hal::Time;

use super::beam_selector::BeamSelector;
use super::commands::{CommandQueue, Step, Task};
use super::discovery::Discovery;
use super::inventory::Inventory;
use super::poll::PollList;
use crate::beam::TagBeamTable;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::{Beam, IN_FLIGHT, LinkTiming};
use crate::messages::{Mode, ModeChoice};
use crate::params::{Gen2Mode, Setup};

/// The air time that polls earn for each unit spent on an EPC tree search. It is a trade: the
/// search takes a fifth longer, and polls come at a sixth of their rate.
const POLL_SHARE_RESOLVING: f64 = 0.2;
/// The same for each unit spent on searches or inventory rounds: an even split.
const POLL_SHARE: f64 = 1.0;
/// A report is lost when it has not come this long after its command reached the air. That is over
/// twice the longest reply: 0.11 s, for 32 words in Miller-8 at 40 kHz.
const REPORT_TIMEOUT_S: f64 = 0.25;
/// The inventory is given up at this count, which a late ACK or Req_RN raises and an EPC lowers. It
/// drifts up only if late commands outnumber EPCs, so a short stall of the host is forgiven.
const MAX_LATE_ACKS: u32 = 8;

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
    is_choice_unannounced: bool,
    lead: Time,
    late_acks: u32,
    poll_list: PollList,
    discovery: Discovery,
    inventory: Inventory,
    commands: CommandQueue,
    in_flight: VecDeque<InFlight>,
    /// A deficit counter: the samples of air time that polls are owed.
    poll_credit: f64,
    /// What each sample has added to that since `credit_time`.
    credit_rate: f64,
    credit_time: Time,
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
            is_choice_unannounced: true,
            lead: 0,
            late_acks: 0,
            poll_list: PollList::new(setup, timing),
            discovery: Discovery::new(timing),
            inventory: Inventory::new(&setup.gen2, timing),
            commands: CommandQueue::new(timing.uplink),
            in_flight: VecDeque::with_capacity(IN_FLIGHT),
            poll_credit: 0.0,
            credit_rate: 0.0,
            credit_time: 0,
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
        self.is_choice_unannounced = true;
    }

    /// The mode, if it has been picked anew since this was last asked.
    pub fn take_mode_change(&mut self, time: Time) -> Option<ModeChoice> {
        self.choice.time = time;
        let change = self.is_choice_unannounced.then_some(self.choice);
        self.is_choice_unannounced = false;
        change
    }

    /// The carrier has been off, so all that was under way is void.
    pub fn interrupt(&mut self, now: Time, beams: &mut TagBeamTable) {
        self.expire_before(Time::MAX, beams);
        self.commands.clear();
        self.inventory.interrupt();
        self.poll_list.forget_selection();
        self.poll_list.forget_sl();
        self.credit_time = now;
        self.reply_end = 0;
    }

    /// Reports come in order, so any that this one has overtaken are lost.
    pub fn on_report(&mut self, report: &Report, beams: &mut TagBeamTable) {
        if let Some((row, id)) = &report.tag {
            self.poll_list.register(*row, id);
        }
        if self.in_flight.iter().any(|in_flight| in_flight.start == report.start) {
            self.expire_before(report.start, beams);
            self.deliver(report, beams);
        }
    }

    /// The next command, unless a report must come first.
    pub fn next(&mut self, selector: &mut BeamSelector) -> Option<Step> {
        self.expire_before(
            selector.time.saturating_sub(self.lead + self.timing.samples(REPORT_TIMEOUT_S)),
            selector.tag_beams(),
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
        self.poll_credit += self.credit_rate * now.abs_diff(self.credit_time) as f64;
        self.credit_time = now;
        let (is_finding_due, is_exclusive) = match mode {
            Mode::Inventory => (true, self.inventory.is_busy()),
            Mode::Select => (self.discovers && self.discovery.is_due(now, &self.poll_list), false),
        };
        if !is_exclusive && (!is_finding_due || self.poll_credit > 0.0) {
            let sets_sl = mode == Mode::Select && self.discovers;
            let has_planned = self.poll_list.plan(mode, sets_sl, selector, &mut self.commands);
            if has_planned {
                self.credit_rate = if is_finding_due { -1.0 } else { 0.0 };
                return;
            }
            self.poll_credit = 0.0;
        }
        self.poll_list.forget_selection();
        if mode == Mode::Inventory {
            self.inventory.plan(&self.poll_list, selector, &mut self.commands);
            self.credit_rate = if self.inventory.is_finding_new_tags() { 0.0 } else { POLL_SHARE };
        } else if self.discovers {
            self.discovery.plan(&mut self.poll_list, selector, &mut self.commands);
            self.credit_rate =
                if self.discovery.is_resolving() { POLL_SHARE_RESOLVING } else { POLL_SHARE };
        }
    }

    fn expire_before(&mut self, time: Time, beams: &mut TagBeamTable) {
        while let Some(start) =
            self.in_flight.front().map(|in_flight| in_flight.start).filter(|&start| start < time)
        {
            self.deliver(&Report::new(start, Answer::Lost), beams);
        }
    }

    /// Hands `report` to the oldest task.
    fn deliver(&mut self, report: &Report, beams: &mut TagBeamTable) {
        let Some(InFlight { task, beam, .. }) = self.in_flight.pop_front() else { return };
        match task {
            Task::Poll { index, probe, sets_sl } => {
                self.poll_list.on_report(index, probe, sets_sl, &beam, report, beams)
            }
            Task::MultiReply { size } => {
                self.poll_list.on_multi_reply_report(size, report.answer, &mut self.commands)
            }
            Task::Inventory => {
                self.reply_end = report.end;
                self.inventory.on_report(&beam, report, &mut self.poll_list, beams);
                self.count_late_acks(report);
            }
            _ => self.discovery.on_report(task, &beam, report, &mut self.poll_list, beams),
        }
    }

    fn count_late_acks(&mut self, report: &Report) {
        if matches!(report.answer, Answer::Epc { .. }) {
            self.late_acks = self.late_acks.saturating_sub(1);
        } else if report.late {
            self.late_acks += 1;
        }
        if let Some(choice) =
            self.choice.after_late_acks(report.end).filter(|_| self.late_acks >= MAX_LATE_ACKS)
        {
            self.choice = choice;
            self.is_choice_unannounced = true;
            self.late_acks = 0;
        }
    }
}
