use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::estimate::Channel;
use scatterbeam_dsp::random;

use super::*;
use crate::beam::Steering;
use crate::messages::TxControl;
use crate::planner::Pilots;
use crate::settings::Settings;
use crate::tags::Presence;
use crate::testing;

/// A sample is a millisecond.
const RATE_HZ: f64 = 1e3;
const BUDGET: Budget = Budget { total_w: 2.0, antenna_w: 2.0 };

/// Two tags that the beam can only just feed, of which the second is missing.
fn channels(seed: u64) -> ChannelState {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut csi = ChannelState::new(&testing::gen2_setup(&[], |_| ()), 2);
    csi.noise_w = 1e-12;
    for (index, tag) in csi.slots.iter_mut().enumerate() {
        let [backward, forward] = [(); 2].map(|()| random::rayleigh(&mut rng, 2, 1e-4));
        tag.channel = Channel::exact(&backward, &forward);
        tag.index = index;
        tag.serial = index as u64;
        tag.presence = [Presence::Heard, Presence::Missing][index];
    }
    csi
}

fn steering(csi: &ChannelState) -> Steering {
    Steering::new(BeamState::new(csi, RATE_HZ, 3, 0), RATE_HZ, 1, None)
}

fn beams(
    steering: &mut Steering,
    csi: &ChannelState,
    times: std::ops::Range<Time>,
) -> Vec<Complex> {
    let settings = Settings::new(&testing::gen2_setup(&[], |_| ()));
    let control = TxControl::new(settings, Pilots { symbols: 0, power_w: 0.0 });
    let beam = |time| {
        let mut beam = [Complex::ZERO; 2];
        steering.steer(time, &control, csi, BUDGET, &mut beam);
        beam
    };
    times.flat_map(beam).collect()
}

#[test]
fn a_state_that_is_brought_back_gives_the_beams_that_it_would_have_given() {
    let (here, there) = (channels(1), channels(2));
    let [stayed, swapped, overwritten] =
        [(false, false), (true, true), (true, false)].map(|(hops, swaps)| {
            let mut steering = steering(&here);
            let mut other = steering.learned.clone();
            beams(&mut steering, &here, 0..10);
            let mut swap = |steering: &mut Steering| {
                if swaps {
                    std::mem::swap(&mut steering.learned, &mut other);
                }
            };
            if hops {
                swap(&mut steering);
                beams(&mut steering, &there, 10..20);
                swap(&mut steering);
            }
            beams(&mut steering, &here, 20..30)
        });
    assert_eq!(swapped, stayed);
    assert_ne!(overwritten, stayed);
}

#[test]
fn a_boost_does_not_pass_to_the_next_tag_in_its_row() {
    let mut csi = channels(1);
    let mut steering = steering(&csi);
    let need = csi.slots[1].model.need(&csi.slots[1].channel);
    beams(&mut steering, &csi, 0..10);
    csi.slots[1].presence = Presence::Heard;
    beams(&mut steering, &csi, 10..11);
    assert!(steering.learned.boosts.apply(1, need).safe_w > 2.0 * need.safe_w);
    csi.slots[1].serial = 2;
    beams(&mut steering, &csi, 11..12);
    assert_eq!(steering.learned.boosts.apply(1, need).safe_w, need.safe_w);
}
