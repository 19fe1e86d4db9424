use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::beam::{power_w, weighted_sum};
use scatterbeam_dsp::estimate::Channel;

use super::*;
use crate::tags::Presence;
use crate::testing;

const ANTENNAS: usize = 4;
const BUDGET: Budget = Budget { total_w: 2.0, antenna_w: 2.0 };
/// A second is 320 dwells.
const RATE_HZ: f64 = 3200.0;
const DWELL: Time = 10;

struct Rig {
    sweep: WakeSweep,
    csi: ChannelState,
    serving: Vec<Complex>,
    rng: Xoshiro256PlusPlus,
}

impl Rig {
    /// The served tags have power and SNR to spare.
    fn new(served: usize, gone: usize) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut csi = ChannelState::new(&testing::gen2_setup(&[], |_| ()), served + gone);
        for tag in &mut csi.slots[..served] {
            let [backward, forward] = [(); 2].map(|()| random::rayleigh(&mut rng, ANTENNAS, 0.1));
            tag.channel = Channel::exact(&backward, &forward);
            tag.presence = Presence::Heard;
        }
        let mut serving = vec![Complex::ZERO; ANTENNAS];
        if served > 0 {
            let weights = vec![1.0 / served as f64; served];
            weighted_sum(csi.served().map(|tag| &tag.channel), &weights, BUDGET, &mut serving);
        }
        Self { sweep: WakeSweep::new(ANTENNAS, RATE_HZ, DWELL), csi, serving, rng }
    }

    fn beam(&mut self, time: Time) -> Vec<Complex> {
        let mut beam = self.serving.clone();
        self.sweep.sweep(time, &self.csi, BUDGET, &mut self.rng, &mut beam);
        beam
    }

    /// The share of these dwells that sweep.
    fn duty(&mut self, dwells: std::ops::Range<Time>) -> f64 {
        let count = dwells.end - dwells.start;
        dwells.filter(|dwell| self.beam(dwell * DWELL) != self.serving).count() as f64
            / count as f64
    }
}

#[test]
fn half_of_the_dwells_sweep_after_each_loss_and_a_thirteenth_from_a_second_on() {
    let mut rig = Rig::new(2, 1);
    for first in [0, 6400] {
        assert_eq!(rig.duty(first..first + 120), 0.5);
        rig.duty(first + 120..first + 320);
        let later = rig.duty(first + 320..first + 6400);
        assert!((0.07..0.085).contains(&later), "{later}");
        rig.csi.slots[1].presence = Presence::Gone;
    }
}

#[test]
fn while_nothing_answers_half_of_the_time_goes_to_long_dwells() {
    let mut rig = Rig::new(0, 1);
    let beams: Vec<_> = (0..3000).map(|dwell| rig.beam(dwell * DWELL)).collect();
    let dwells: Vec<_> = beams.chunk_by(|a, b| a == b).map(<[_]>::len).collect();
    assert!(dwells[..60].iter().all(|&dwell| dwell == 1) && dwells.contains(&32));
    let short = dwells.iter().filter(|&&dwell| dwell == 1).count();
    assert!((1400..1600).contains(&short), "{short}");
}

#[test]
fn with_no_tag_to_serve_every_dwell_holds_a_new_beam_at_full_power() {
    let mut rig = Rig::new(0, 1);
    let first = rig.beam(DWELL);
    assert!((power_w(&first) - BUDGET.total_w).abs() < 1e-9);
    assert_eq!(rig.beam(2 * DWELL - 1), first);
    assert_ne!(rig.beam(2 * DWELL), first);
}

#[test]
fn the_swept_power_has_a_null_on_every_served_tag() {
    for served in 1..ANTENNAS {
        let mut rig = Rig::new(served, 1);
        for dwell in [0, 2, 4] {
            let beam = rig.beam(dwell * DWELL);
            assert!((power_w(&beam) - BUDGET.total_w).abs() < 1e-9);
            for tag in rig.csi.served() {
                let kept = tag.channel.focus(&beam) / tag.channel.focus(&rig.serving);
                assert!((kept - 0.25).abs() < 1e-9, "{served} served: {kept}");
            }
        }
    }
}

#[test]
fn a_served_tag_keeps_an_snr_of_25_db() {
    let mut rig = Rig::new(1, 1);
    let matrix = rig.csi.slots[0].channel.matrix.clone();
    let received_w = |beam: &[Complex]| (&matrix * Vector::from_column_slice(beam)).norm_squared();
    rig.csi.noise_w = received_w(&rig.serving) / 500.0;
    let snr_db = 10.0 * (received_w(&rig.beam(0)) / rig.csi.noise_w).log10();
    assert!((snr_db - 25.0).abs() < 0.01, "{snr_db}");
}

#[test]
fn there_is_no_sweep_without_a_gone_tag_a_spare_antenna_and_spare_power() {
    assert_eq!(Rig::new(2, 0).duty(0..320), 0.0);
    assert_eq!(Rig::new(ANTENNAS, 1).duty(0..320), 0.0);
    let mut starved = Rig::new(1, 1);
    starved.csi.slots[0].model.consumption_w = 1.0;
    assert_eq!(starved.duty(0..320), 0.0);
}

#[test]
fn each_set_of_full_power_sweeps_brings_any_tag_its_mean_power() {
    let mut rig = Rig::new(1, 0);
    let mut beam = [Complex::ZERO; ANTENNAS];
    for _ in 0..3 {
        let mut focus_w = 0.0;
        for _ in 0..ANTENNAS {
            rig.sweep.next_of_set(&mut rig.rng, BUDGET, &mut beam);
            focus_w += rig.csi.slots[0].channel.focus(&beam);
        }
        assert!((focus_w - BUDGET.total_w).abs() < 1e-9, "{focus_w}");
    }
}
