//! The last step into a link's receiver, which live runs and replays share.

use rtrb::Consumer;
use scatterbeam_dsp::{MAX_TAGS, SamplesView};
use scatterbeam_hal::Time;
use scatterbeam_hal::sigmf::Tap;

use crate::channel_state::ChannelState;
use crate::link::Receiver;
use crate::messages::{Stamped, Telemetry, TxRecord};
use crate::observations::{Counts, Observations};
use crate::params::Setup;
use crate::tags::{PresenceRule, TagList, TagTable};

/// The least signal between two copies of the state. The control thread looks only half as often.
const PUBLISH_PERIOD_S: f64 = 1e-3;

/// All that the receive thread knows, as other threads see it.
#[derive(Clone)]
pub struct RxState {
    pub tags: TagList,
    pub counts: Counts,
    pub channels: ChannelState,
}

/// The other end of a [`Delivery`].
pub struct RxOutput {
    pub state: triple_buffer::Output<RxState>,
    pub telemetry: Consumer<Stamped>,
}

pub struct Delivery {
    receiver: Box<dyn Receiver>,
    pub out: Observations,
    pub(super) tap: Option<Tap<TxRecord>>,
    /// The power that is on the air.
    pub(super) tx_power_w: f64,
    state: triple_buffer::Input<RxState>,
    published: Time,
    publish_period: Time,
}

impl Delivery {
    pub fn new(setup: &Setup, receiver: Box<dyn Receiver>, rule: PresenceRule) -> (Self, RxOutput) {
        let (out, telemetry) =
            Observations::new(TagTable::new(setup, rule), setup.info.rx_full_scale_w);
        let (input, state) = triple_buffer::triple_buffer(&RxState {
            tags: out.tags.list().clone(),
            counts: out.counts,
            channels: ChannelState::new(setup, MAX_TAGS),
        });
        let delivery = Self {
            receiver,
            out,
            tap: None,
            tx_power_w: 0.0,
            state: input,
            published: 0,
            publish_period: (PUBLISH_PERIOD_S * setup.info.sample_rate_hz) as Time,
        };
        (delivery, RxOutput { state, telemetry })
    }

    pub fn record(&mut self, record: TxRecord) {
        match &record {
            &TxRecord::Fault { time, fault } => self.out.report(time, Telemetry::Fault(fault)),
            TxRecord::Settings { time, settings } => {
                self.tx_power_w = settings.tx_power_w;
                self.out.tags.follow(settings);
                self.out.report(*time, Telemetry::Settings(settings.clone()));
            }
            sent => self.receiver.expect(sent),
        }
        if let Some(tap) = &mut self.tap {
            tap.note(record);
        }
    }

    pub fn samples(&mut self, time: Time, samples: SamplesView) {
        self.out.tick(time);
        self.receiver.process(time, samples, &mut self.out);
        if let Some(tap) = &mut self.tap {
            tap.samples(time, samples);
        }
        if time.abs_diff(self.published) >= self.publish_period && self.state.consumed() {
            self.published = time;
            self.publish();
        }
    }

    pub fn publish(&mut self) {
        let state = self.state.input_buffer_mut();
        state.tags.update_from(self.out.tags.list());
        state.counts = self.out.counts;
        self.receiver.describe_channels(&self.out.tags, &mut state.channels);
        self.state.publish();
    }
}
