//! Shares the air between looking for tags and serving them, and hands each answer to who asked.

use std::collections::VecDeque;

use scatterbeam_hal::Time;

use super::aim::Aim;
use super::discovery::Discovery;
use super::inventory::Inventory;
use super::roster::Roster;
use super::script::{Script, Step, Task};
use crate::config::{Config, Gen2Mode};
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::{Beam, Choice, IN_FLIGHT, Mode, Timing};

/// The time that known tags get for each unit spent on a walk, and on searches or the inventory.
const SERVICE_IN_WALK: f64 = 0.2;
const SERVICE: f64 = 1.0;
/// A report that has not come this long after it was due never will.
const PATIENCE_S: f64 = 0.25;
/// The inventory is given up when late commands lead timely ones by this many.
const MOST_LATE: u32 = 8;

/// A command whose report is awaited.
struct Asked {
    start: Time,
    task: Task,
    beam: Beam,
}

pub struct Director {
    timing: Timing,
    wanted: Gen2Mode,
    discovers: bool,
    choice: Choice,
    /// Whether the receiver has yet to be told of `choice`.
    is_news: bool,
    lead: Time,
    lateness: u32,
    roster: Roster,
    discovery: Discovery,
    inventory: Inventory,
    script: Script,
    asked: VecDeque<Asked>,
    /// The samples that are owed to the known tags, how each sample now changes that, and since when.
    owed: f64,
    rate: f64,
    planned: Time,
    /// The end of the latest reply that the inventory waited for.
    pub reply_end: Time,
}

impl Director {
    pub fn new(config: &Config, timing: Timing) -> Self {
        Self {
            timing,
            wanted: config.gen2.mode,
            discovers: config.gen2.discover,
            choice: Choice::new(config.gen2.mode, timing, 0, 0),
            is_news: true,
            lead: 0,
            lateness: 0,
            roster: Roster::new(config, timing),
            discovery: Discovery::new(timing),
            inventory: Inventory::new(&config.gen2, timing),
            script: Script::new(timing.uplink),
            asked: VecDeque::with_capacity(IN_FLIGHT),
            owed: 0.0,
            rate: 0.0,
            planned: 0,
            reply_end: 0,
        }
    }

    /// Picks the mode for a transmitter that is `lead` samples ahead of the air.
    pub fn set_lead(&mut self, time: Time, lead: Time) {
        if std::mem::replace(&mut self.lead, lead) != lead {
            (self.choice, self.is_news) = (Choice::new(self.wanted, self.timing, time, lead), true);
        }
    }

    /// The mode, if it has been picked anew since the last call.
    pub fn news(&mut self, time: Time) -> Option<Choice> {
        self.choice.time = time;
        std::mem::take(&mut self.is_news).then_some(self.choice)
    }

    /// The carrier has been off, so all that was under way is void.
    pub fn interrupt(&mut self, now: Time) {
        self.give_up_before(Time::MAX);
        self.script.clear();
        self.inventory.interrupt();
        self.roster.forget_choice();
        (self.planned, self.reply_end) = (now, 0);
    }

    pub fn hear(&mut self, report: &Report) {
        if let Some((place, id)) = &report.tag {
            self.roster.enrol(*place, id);
        }
        if self.asked.iter().any(|asked| asked.start == report.start) {
            self.give_up_before(report.start);
            self.deliver(report);
        }
    }

    /// The next command, unless a report must come first.
    pub fn next(&mut self, aim: &mut Aim) -> Option<Step> {
        self.give_up_before(aim.time.saturating_sub(self.lead + self.timing.samples(PATIENCE_S)));
        if self.script.is_empty() && self.asked.len() < IN_FLIGHT {
            self.plan(aim);
        }
        let step = self.script.next()?;
        if let Some(task) = step.task.filter(|_| self.asked.len() < IN_FLIGHT) {
            self.asked.push_back(Asked { start: aim.time, task, beam: step.beam.clone() });
        }
        Some(step)
    }

    fn plan(&mut self, aim: &mut Aim) {
        let (now, mode) = (aim.time, self.choice.mode);
        self.owed += self.rate * now.abs_diff(std::mem::replace(&mut self.planned, now)) as f64;
        let (is_due, is_urgent) = match mode {
            Mode::Inventory => (true, self.inventory.is_busy()),
            Mode::Select => (self.discovers && self.discovery.is_due(now, &self.roster), false),
        };
        if !is_urgent && (!is_due || self.owed > 0.0) {
            if self.roster.plan(mode, mode == Mode::Select && self.discovers, aim, &mut self.script)
            {
                self.rate = if is_due { -1.0 } else { 0.0 };
                return;
            }
            self.owed = 0.0;
        }
        self.roster.forget_choice();
        if mode == Mode::Inventory {
            self.inventory.plan(&self.roster, aim, &mut self.script);
            self.rate = if self.inventory.is_finding() { 0.0 } else { SERVICE };
        } else if self.discovers {
            self.discovery.plan(&mut self.roster, aim, &mut self.script);
            self.rate = if self.discovery.is_walking() { SERVICE_IN_WALK } else { SERVICE };
        }
    }

    fn give_up_before(&mut self, time: Time) {
        while let Some(start) =
            self.asked.front().map(|asked| asked.start).filter(|&start| start < time)
        {
            self.deliver(&Report::new(start, Answer::Lost));
        }
    }

    /// Hands `report` to the oldest task.
    fn deliver(&mut self, report: &Report) {
        let Some(Asked { task, beam, .. }) = self.asked.pop_front() else { return };
        match task {
            Task::Visit { index, probe, marks } => {
                self.roster.hear(index, probe, marks, &beam, report)
            }
            Task::Chorus => self.roster.hear_chorus(report.answer, &mut self.script),
            Task::Inventory => {
                self.reply_end = report.end;
                self.inventory.hear(&beam, report, &mut self.roster);
                self.judge_timing(report);
            }
            _ => self.discovery.hear(task, &beam, report, &mut self.roster),
        }
    }

    fn judge_timing(&mut self, report: &Report) {
        if matches!(report.answer, Answer::Epc { .. }) {
            self.lateness = self.lateness.saturating_sub(1);
        } else if report.late {
            self.lateness += 1;
        }
        if let Some(choice) =
            self.choice.after_late_acks(report.end).filter(|_| self.lateness >= MOST_LATE)
        {
            (self.choice, self.is_news, self.lateness) = (choice, true, 0);
        }
    }
}
