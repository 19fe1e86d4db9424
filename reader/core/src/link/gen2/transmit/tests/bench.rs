//! Stands in for the air and the receiver: gives each command to model tags, and makes its report.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::beam::Budget;
use scatterbeam_dsp::estimate::Channel;
use scatterbeam_dsp::gen2::Command;
use scatterbeam_dsp::random;
use scatterbeam_hal::Time;

use super::model_tag::ModelTag;
use crate::beam::{BeamState, Steering, TagBeamTable};
use crate::channel_state::ChannelState;
use crate::epc::EpcId;
use crate::link::gen2::report::{Answer, Report};
use crate::link::gen2::transmit::beam_selector::BeamSelector;
use crate::link::gen2::transmit::commands::{CommandQueue, Step, Task};
use crate::link::gen2::transmit::discovery::UNKNOWN_PLACE;
use crate::link::gen2::{Beam, LinkTiming, UNKNOWN_SLOT};
use crate::messages::{Purpose, TxControl};
use crate::params::{Gen2Params, Setup};
use crate::planner::Pilots;
use crate::settings::Settings;
use crate::tags::Presence;
use crate::testing;

/// Every command takes this long, so a share of the commands is a share of the air time.
pub const COMMAND_S: f64 = 2e-3;

/// A command that was sent, and the indices of the tags that replied.
pub struct Sent {
    pub time_s: f64,
    pub command: Command,
    pub purpose: Purpose,
    pub task: Option<Task>,
    pub repliers: Vec<usize>,
}

pub struct Bench {
    pub setup: Setup,
    pub timing: LinkTiming,
    pub tags: Vec<ModelTag>,
    /// A tag that keeps its power under this beam, but hears nothing.
    pub deaf: Option<(usize, Beam)>,
    pub log: Vec<Sent>,
    pub time: Time,
    /// The receiver's tag table.
    pub rows: Vec<EpcId>,
    csi: ChannelState,
    control: TxControl,
    pub steering: Steering,
    rng: Xoshiro256PlusPlus,
}

pub fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

/// Tags with random 96-bit EPCs.
pub fn random_tags(count: usize) -> Vec<ModelTag> {
    let mut rng = rng(1);
    (0..count).map(|_| ModelTag::random(&mut rng, 6)).collect()
}

impl Bench {
    /// A reader that lists none of `tags`.
    pub fn new(tags: Vec<ModelTag>) -> Self {
        Self::configured(tags, 0, |_| ())
    }

    /// A reader that lists the first `listed` of `tags`, after a `change` to its parameters.
    pub fn configured(
        tags: Vec<ModelTag>,
        listed: usize,
        change: impl FnOnce(&mut Gen2Params),
    ) -> Self {
        let rows: Vec<_> = tags[..listed].iter().map(ModelTag::id).collect();
        let ids: Vec<_> = rows.iter().map(EpcId::to_string).collect();
        let setup = testing::gen2_setup(&ids, |params| change(&mut params.gen2));
        let (downlink, uplink) = setup.gen2.links().unwrap();
        let rate_hz = setup.info.sample_rate_hz;
        let mut csi = ChannelState::new(&setup, UNKNOWN_SLOT + 1);
        csi.noise_w = 1e-12;
        Self {
            timing: LinkTiming { downlink, uplink, rate_hz },
            tags,
            deaf: None,
            log: Vec::new(),
            time: 0,
            rows,
            control: TxControl::new(Settings::new(&setup), Pilots { symbols: 0, power_w: 0.0 }),
            steering: Steering::new(
                BeamState::new(&csi, rate_hz, 1, UNKNOWN_PLACE + 1),
                rate_hz,
                1,
                None,
            ),
            rng: rng(2),
            csi,
            setup,
        }
    }

    /// Gives the tag in `row` a beam slot and a channel.
    pub fn serve(&mut self, row: usize) {
        let [backward, forward] = [(); 2].map(|()| random::rayleigh(&mut self.rng, 2, 1e-3));
        let slot = &mut self.csi.slots[row];
        slot.index = row;
        slot.is_held = true;
        slot.presence = Presence::Heard;
        slot.channel = Channel::exact(&backward, &forward);
    }

    pub fn queue(&self) -> CommandQueue {
        CommandQueue::new(self.timing.uplink)
    }

    pub fn selector(&mut self) -> BeamSelector<'_> {
        self.csi.present = self.rows.len();
        BeamSelector {
            time: self.time,
            control: &self.control,
            csi: &self.csi,
            budget: Budget { total_w: 1.0, antenna_w: 1.0 },
            steering: &mut self.steering,
        }
    }

    pub fn beams(&mut self) -> &mut TagBeamTable {
        &mut self.steering.learned.tag_beams
    }

    pub fn time_s(&self) -> f64 {
        self.time as f64 / self.timing.rate_hz
    }

    pub fn wait(&mut self, seconds: f64) {
        self.time += self.timing.samples(seconds);
    }

    pub fn count(&self, is_counted: impl Fn(&Sent) -> bool) -> usize {
        self.log.iter().filter(|sent| is_counted(sent)).count()
    }

    /// Sends all of `commands`, and returns who replied to the last.
    pub fn send_all(&mut self, commands: &mut CommandQueue) -> Vec<usize> {
        while let Some(step) = commands.next() {
            self.send(&step);
        }
        self.log.last().unwrap().repliers.clone()
    }

    pub fn send(&mut self, step: &Step) -> Report {
        let command = Command::parse(&step.command.encode()).unwrap().valid().unwrap();
        let hears = |index| self.deaf != Some((index, step.beam.clone()));
        let listeners = self.tags.iter_mut().enumerate().filter(|(index, _)| hears(*index));
        let replies =
            listeners.filter_map(|(index, tag)| Some((index, tag.obey(&command, &mut self.rng)?)));
        let (repliers, answers): (Vec<_>, Vec<_>) = replies.unzip();
        let answer = match (&answers[..], &step.purpose) {
            ([], _) => Answer::Silent,
            (all, Purpose::MultiReply { .. }) => Answer::Separated { read: all.len() },
            ([only], _) => *only,
            _ => Answer::Garbled,
        };
        let mut report = Report::new(self.time, answer);
        report.tag = match (&step.purpose, answer) {
            (Purpose::Poll { tag: Some(id), .. }, Answer::Rn16(_)) => Some(self.admit(id.clone())),
            (_, Answer::Epc { .. }) => Some(self.admit(self.tags[repliers[0]].id())),
            _ => None,
        };
        if let (Purpose::Poll { probe: 1, .. }, Answer::Rn16(_)) = (&step.purpose, answer) {
            report.trained = Some(1e3);
        }
        let purpose = step.purpose.clone();
        self.log.push(Sent { time_s: self.time_s(), command, purpose, task: step.task, repliers });
        self.wait(COMMAND_S);
        Report { end: self.time, ..report }
    }

    fn admit(&mut self, id: EpcId) -> (usize, EpcId) {
        let row = self.rows.iter().position(|known| *known == id).unwrap_or(self.rows.len());
        if row == self.rows.len() {
            self.rows.push(id.clone());
        }
        (row, id)
    }
}

impl Sent {
    /// If this is the first Query of a poll of a known tag, that tag's index in the poll list.
    pub fn polled(&self) -> Option<usize> {
        match self.task {
            Some(Task::Poll { index, probe: 0, .. }) => Some(index),
            _ => None,
        }
    }
}
