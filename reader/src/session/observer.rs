//! Counts, scores and logs the events of a live run or a replay.

use std::time::Instant;

use scatterbeam_dsp::gen2::Bank;
use scatterbeam_dsp::units::{to_db, to_dbm};
use scatterbeam_hal::sim::Truth;
use scatterbeam_hal::{Fault, RadioError, RadioInfo, Time};

use super::replan::LivePlan;
use super::summary::{PlanSummary, Score, Summary};
use super::tally::{TagTally, Tally};
use crate::config::Config;
use crate::link::{Event, Outcome, Reading, gen2};
use crate::outputs::{Entry, Outputs, Record};
use crate::planner::Pilots;

pub struct Observer {
    radio: RadioInfo,
    tally: Tally,
    plan: Option<PlanSummary>,
    score: Option<Score>,
    pub outputs: Outputs,
    began: Instant,
}

impl Observer {
    pub fn new(config: &Config, radio: &RadioInfo, truth: Option<Truth>, outputs: Outputs) -> Self {
        Self {
            radio: radio.clone(),
            tally: Tally::new(config.tags.iter().map(|tag| tag.id.clone())),
            plan: None,
            score: truth.map(Score::new),
            outputs,
            began: Instant::now(),
        }
    }

    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    pub fn radio(&self) -> &RadioInfo {
        &self.radio
    }

    pub fn observe(&mut self, event: Event) {
        match event {
            Event::Reading(reading) => self.read(&reading),
            Event::Health(health) => self.tally.add_health(health),
            Event::Found { place, id } => {
                // If an earlier tag's event was dropped, its place stays nameless.
                let tags = &mut self.tally.tags;
                tags.resize_with(tags.len().max(place + 1), TagTally::default);
                tags[place].id = id.to_string();
            }
            Event::Read(read) => self.read_gen2(&read),
            Event::Mode(choice) => {
                let earlier = self.tally.gen2_mode.replace(choice);
                if earlier.is_none_or(|earlier| earlier.mode != choice.mode) {
                    tracing::info!("Gen2 {} mode: {}", choice.mode, choice.reason());
                }
                self.log(choice.time, |_| Entry::Mode(choice.into()));
            }
            Event::Counters(counters) => self.tally.gen2_counters = counters,
            Event::Discarded { time } => {
                self.tally.discarded_blocks += 1;
                self.log(time, |_| Entry::Discarded);
            }
            Event::Aligned { time, delay_samples } => {
                self.tally.delay_samples = delay_samples;
                self.log(time, |_| Entry::Aligned { delay_samples });
            }
            Event::Settings { time, settings } => self.log(time, |_| Entry::Settings(settings)),
            Event::Fault { time, fault } => {
                warn_sparingly(self.tally.add_fault(fault), explain(fault));
                self.log(time, |_| Entry::Fault { fault });
            }
            Event::Gain { time, full_scale_w: Some(power_w) } => {
                tracing::info!(
                    "the receive gain follows the leakage, and now clips at {:.1} dBm",
                    to_dbm(power_w)
                );
                self.log(time, |_| Entry::Gain { full_scale_dbm: to_dbm(power_w) });
            }
            Event::Gain { .. } => tracing::warn!(
                "leakage crowds the receivers, and their gain can go no lower; part the antennas or lower radio.tx_power_w"
            ),
        }
    }

    pub fn radio_lost(&mut self, time: Time, cause: &RadioError) {
        self.tally.restarts += 1;
        warn_sparingly(
            self.tally.restarts,
            &format!("the radio failed, and will be started again: {cause}"),
        );
        self.log(time, |_| Entry::RadioLost { cause: cause.to_string() });
    }

    /// Notes a new plan, and the `pilots` that are sent under it.
    pub(super) fn planned(&mut self, time: Time, live: &LivePlan, pilots: Pilots) {
        self.tally
            .tags
            .iter_mut()
            .enumerate()
            .for_each(|(place, tag)| tag.unfed = live.unfed.contains(&place));
        let plan = PlanSummary {
            feasible: live.plan.feasible,
            weights: live.weights.to_vec(),
            pilot_symbols: pilots.symbols,
            pilot_power_w: pilots.power_w,
            unfed: live.unfed.iter().map(|&place| self.tally.tags[place].id.clone()).collect(),
        };
        self.log(time, |_| Entry::Plan(plan.clone()));
        self.plan = Some(plan);
    }

    /// The run so far. `dropped_events` are those that never got here.
    pub fn summary(&mut self, signal_samples: u64, dropped_events: u64) -> Summary {
        let signal_seconds = signal_samples as f64 / self.radio.sample_rate_hz;
        Summary {
            plan: self.plan.clone(),
            dropped_events: dropped_events + self.outputs.dropped(),
            wall_seconds: self.began.elapsed().as_secs_f64(),
            ..Summary::new(&self.radio, &self.tally, self.score.as_mut(), signal_seconds)
        }
    }

    pub fn finish(mut self, signal_samples: u64, dropped_events: u64) -> Summary {
        let summary = self.summary(signal_samples, dropped_events);
        Summary { failures: self.outputs.finish(), ..summary }
    }

    fn read(&mut self, reading: &Reading) {
        let (tag, presence) = (reading.tag, reading.presence);
        let Some(known) = self.tally.tags.get(tag).filter(|known| !known.id.is_empty()) else {
            return;
        };
        if known.presence != presence {
            self.log(reading.time, |tally| Entry::Presence {
                tag: tally.tags[tag].id.clone(),
                presence,
            });
        }
        self.tally.tags[tag].add(reading);
        let payload = match &reading.outcome {
            Outcome::Good(payload) => Some(payload),
            Outcome::Bad => None,
            Outcome::Silent => return,
        };
        if let Some((score, payload)) = self.score.as_mut().zip(payload) {
            score.judge(&self.tally.tags[tag].id, payload);
        }
        self.log(reading.time, |tally| Entry::Frame {
            tag: tally.tags[tag].id.clone(),
            crc_ok: payload.is_some(),
            payload: payload.map(hex::encode_upper),
            sinr_db: rounded(reading.sinr_db()),
            rssi_dbm: rounded(to_dbm(reading.rssi_w)),
            harvest_uw_estimated: rounded(1e6 * reading.harvest_w),
        });
    }

    fn read_gen2(&mut self, read: &gen2::Read) {
        let Some(known) = self.tally.tags.get_mut(read.tag).filter(|known| !known.id.is_empty())
        else {
            return;
        };
        let bank = |wanted| {
            let (_, words) = read.memory.as_ref().filter(|(bank, _)| *bank == wanted)?;
            Some(words.iter().map(|word| format!("{word:04X}")).collect::<String>())
        };
        let (tid, user) = (bank(Bank::Tid), bank(Bank::User));
        known.tid = tid.clone().or(known.tid.take());
        known.user = user.clone().or(known.user.take());
        let each = |figure: fn(&scatterbeam_dsp::Sample) -> f64| {
            read.signature.iter().map(figure).collect()
        };
        self.log(read.time, |tally| Entry::Read {
            tag: tally.tags[read.tag].id.clone(),
            epc: tally.tags[read.tag].id.clone(),
            rssi_dbm: each(|value| rounded(to_dbm(value.norm_sqr().into()))),
            phase_rad: each(|value| (1e3 * f64::from(value.arg())).round() / 1e3),
            sinr_db: rounded(to_db(read.sinr)),
            clock_error_percent: rounded(100.0 * read.clock_error),
            together: read.together,
            rn16: read.rn16.map(|rn16| format!("{rn16:04X}")),
            tid,
            user,
        });
    }

    fn log(&mut self, time: Time, entry: impl FnOnce(&Tally) -> Entry) {
        let time_s = time as f64 / self.radio.sample_rate_hz;
        self.outputs.send(|| Record { time_s, entry: entry(&self.tally) });
    }
}

fn rounded(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

fn explain(fault: Fault) -> &'static str {
    match fault {
        Fault::Underflow => "underflow: the transmitter ran dry, and begins again further ahead",
        Fault::Late => "late: a burst missed its time, and the next begins further ahead",
        _ => "overflow: received samples were lost",
    }
}

/// Warns of the first, tenth, hundredth... of a kind. The event log has them all.
fn warn_sparingly(count: u64, message: &str) {
    if count == 10u64.pow(count.ilog10()) {
        tracing::warn!("{message} ({count} so far)");
    }
}
