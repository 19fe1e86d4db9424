//! Builds each block: marker, pilots, beam.

use rand::RngExt;
use scatterbeam_dsp::antennas::PerAntenna;
use scatterbeam_dsp::beam::Budget;
use scatterbeam_dsp::block::Layout;
use scatterbeam_dsp::{Complex, Matrix, Sample, Samples, kernel, narrow, pilots, widen};
use scatterbeam_hal::Time;

use super::{beam_symbols, longest_slot, marker_gaps};
use crate::beam::{BeamPolicy, BeamState, PilotLimit, Steering};
use crate::channel_state::ChannelState;
use crate::link;
use crate::messages::{Burst, TxControl, TxRecord};
use crate::params::Setup;

/// The wake-up sweep holds each beam for this many blocks: one for a cold tag to charge, one in
/// which it finds the marker, and one to reply in.
const DWELL_BLOCKS: Time = 3;
/// The shortest dwell, which suits a tag that stores about 1 ms of its consumption. The sweep
/// lengthens some while nothing answers, for tags that store more.
const MIN_DWELL_S: f64 = 2e-3;
/// The most of a block's energy that pilots may take, however the power is changed.
const MAX_PILOT_ENERGY: f64 = 0.999;
/// How often the pilots' leakage is checked against its limit: every fifth default block.
const CHECK_PERIOD_S: f64 = 4e-3;
/// The pilots' power limit is set this far, 1 dB, under what the leakage allows. It is set anew only
/// when that falls under it or doubles, since every change costs the receiver some of its averages.
const PILOT_BACKOFF: f64 = 0.8;

pub struct BlockTransmitter {
    csi: triple_buffer::Output<ChannelState>,
    steering: Steering,
    layout: Layout,
    samples_per_symbol: usize,
    antenna_peak_w: f64,
    /// The pilots at 1 W.
    pilots: Samples,
    check_period: Time,
    /// The beam that the last block ended on, when it ended, and the limits that it was held to.
    last_beam: Option<(PerAntenna, Time, (f64, Option<f64>))>,
}

impl BlockTransmitter {
    pub fn new(
        setup: &Setup,
        layout: Layout,
        mut csi: triple_buffer::Output<ChannelState>,
        seed: u64,
        policy: Option<Box<dyn BeamPolicy>>,
    ) -> Self {
        let block = setup.link.block_samples() as Time;
        let samples = |seconds: f64| (seconds * setup.info.sample_rate_hz) as Time;
        let dwell = block * DWELL_BLOCKS.max(samples(MIN_DWELL_S).div_ceil(block));
        let mut pilots = Samples::new(setup.info.tx_antennas, longest_slot(setup));
        pilots.set_len(0);
        let learned = BeamState::new(csi.read(), setup.info.sample_rate_hz, dwell, 0);
        Self {
            steering: Steering::new(learned, setup.info.sample_rate_hz, seed, policy),
            csi,
            layout,
            samples_per_symbol: setup.link.samples_per_symbol,
            antenna_peak_w: setup.radio.peak_w(),
            pilots,
            check_period: samples(CHECK_PERIOD_S),
            last_beam: None,
        }
    }

    fn plan(&mut self, start: Time, control: &TxControl) -> Burst {
        let Self { layout, pilots, .. } = self;
        let (block_symbols, slots) = (layout.block_symbols(), layout.slots());
        *layout =
            Layout::new(block_symbols, slots, control.pilots.symbols / slots).unwrap_or(*layout);
        if pilots.len() != layout.slot_symbols() {
            pilots.set_len(layout.slot_symbols());
            pilots::fill(pilots, 1.0);
        }
        let csi = self.csi.read();
        let PilotLimit { power_w: pilot_limit_w, checked } = &mut self.steering.learned.pilot_limit;
        if let Some(limit_w) = control.leakage_limit_w
            && start.abs_diff(*checked) >= self.check_period
        {
            *checked = start;
            let allowed_w = limit_w / peak_leakage_w(&csi.leakage, pilots);
            if !(*pilot_limit_w..2.0 * *pilot_limit_w).contains(&allowed_w) {
                *pilot_limit_w = (PILOT_BACKOFF * allowed_w).min(f64::MAX);
            }
        }
        let block_energy = control.settings.tx_power_w * block_symbols as f64;
        let pilot_cost = (pilots.row_count() * layout.pilots().len()) as f64;
        let pilot_power_w = control
            .pilots
            .power_w
            .min(*pilot_limit_w)
            .min(MAX_PILOT_ENERGY * block_energy / pilot_cost);
        let total_w = (block_energy - pilot_cost * pilot_power_w) / beam_symbols(*layout);
        let mut beam = std::iter::repeat_n(Complex::ZERO, pilots.row_count())
            .collect::<arrayvec::ArrayVec<_, _>>();
        self.steering.steer(
            start,
            control,
            csi,
            Budget { total_w, antenna_w: self.antenna_peak_w },
            &mut beam,
        );
        Burst {
            start,
            layout: *layout,
            pilot_power_w,
            pilots_negated: self.steering.rng().random(),
            beam,
            estimator: control.settings.estimator,
            detector: control.settings.detector,
        }
    }

    /// A tag slices the marker against the mean of what it got just before, and misses one that is
    /// 3 dB weaker. So the marker keeps the last block's beam, and the new one follows the pilots.
    fn marker_beam(&mut self, burst: &Burst, len: usize, control: &TxControl) -> PerAntenna {
        let limits = (control.settings.tx_power_w, control.leakage_limit_w);
        let last = self.last_beam.replace((burst.beam.clone(), burst.start + len as Time, limits));
        match last {
            Some((beam, end, last_limits)) if (end, last_limits) == (burst.start, limits) => beam,
            _ => burst.beam.clone(),
        }
    }

    fn render(&self, burst: &Burst, marker_beam: &[Complex], samples: &mut Samples) {
        let (layout, symbol) = (burst.layout, self.samples_per_symbol);
        let pilot_amplitude =
            burst.pilot_power_w.sqrt() as f32 * if burst.pilots_negated { -1.0 } else { 1.0 };
        let pilot_samples = layout.pilots().start * symbol..layout.pilots().end * symbol;
        let amplitudes = marker_beam.iter().zip(&burst.beam);
        for ((row, (&marker_amplitude, &amplitude)), pilots) in
            samples.rows_mut().zip(amplitudes).zip(self.pilots.rows())
        {
            let (marker, rest) = row.split_at_mut(pilot_samples.start);
            let (sequence, frame) = rest.split_at_mut(pilot_samples.len());
            kernel::fill(narrow(marker_amplitude), marker);
            kernel::fill(narrow(amplitude), frame);
            let first = layout.pilot_index(layout.pilots().start);
            let one_period = pilots[first..].iter().chain(&pilots[..first]);
            for (samples, pilot) in sequence.chunks_exact_mut(symbol).zip(one_period) {
                samples.fill(pilot * pilot_amplitude);
            }
            let period = pilots.len() * symbol;
            for start in (period..sequence.len()).step_by(period) {
                sequence.copy_within(..period.min(sequence.len() - start), start);
            }
        }
        for gap in marker_gaps(layout, symbol) {
            samples.rows_mut().for_each(|row| row[gap.clone()].fill(Sample::ZERO));
        }
    }
}

impl link::Transmitter for BlockTransmitter {
    /// Blocks keep to one grid, so that a receiver can find them again after any fault.
    fn begin(&mut self, earliest: Time) -> Time {
        earliest.next_multiple_of((self.layout.block_symbols() * self.samples_per_symbol) as Time)
    }

    fn fill(
        &mut self,
        time: Time,
        control: &TxControl,
        samples: &mut Samples,
        announce: &mut dyn FnMut(TxRecord),
    ) {
        let burst = self.plan(time, control);
        let marker_beam = self.marker_beam(&burst, samples.len(), control);
        self.render(&burst, &marker_beam, samples);
        announce(TxRecord::Block(burst));
    }
}

/// The most that any of these pilot symbols leaks to any receive antenna.
fn peak_leakage_w(leakage: &Matrix, pilots: &Samples) -> f64 {
    let mut peak_w = 0.0;
    for gains in leakage.row_iter() {
        for symbol in 0..pilots.len() {
            let leak: Complex =
                gains.iter().zip(pilots.rows()).map(|(gain, row)| gain * widen(row[symbol])).sum();
            peak_w = leak.norm_sqr().max(peak_w);
        }
    }
    peak_w
}
