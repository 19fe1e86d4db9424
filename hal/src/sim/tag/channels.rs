//! A tag's two hops: from the transmit array to it, and on to the receive array.

use scatterbeam_dsp::units::{from_db, path_gain};
use scatterbeam_dsp::{Sample, Samples, SamplesView, kernel};

use crate::Time;
use crate::sim::fading::Hop;
use crate::sim::geometry::{Rays, Room, Track, length, moved};
use crate::sim::ramp::Ramp;
use crate::sim::{Generator, Scene, TagSpec};

/// The backward hop carries the tag's reflection coefficient too.
pub enum Channels {
    /// Drawn from a law of fading, and held still through each step.
    Drawn { forward: Hop, backward: Hop, fade: u64, rng: Generator },
    /// Following from where things stand.
    Placed { forward: Box<Rays>, backward: Box<Rays> },
}

impl Channels {
    pub fn drawn(scene: &Scene, spec: &TagSpec, reflection: f64, mut rng: Generator) -> Self {
        let model = &scene.impairments;
        let step_s = scene.step_samples() as f64 / scene.sample_rate_hz;
        let gain = |distance_m| {
            from_db(model.antenna_gain_dbi) * path_gain(scene.frequency_hz, distance_m)
        };
        let backward_gain = reflection * gain(spec.rx_distance_m.unwrap_or(spec.distance_m));
        Self::Drawn {
            forward: Hop::new(scene.tx_antennas, gain(spec.distance_m), model, step_s, &mut rng),
            backward: Hop::new(scene.rx_antennas, backward_gain, model, step_s, &mut rng),
            fade: 0,
            rng,
        }
    }

    /// A tag with two different distances sees the receive array moved along its bearing.
    pub fn placed(
        scene: &Scene,
        room: &Room,
        spec: &TagSpec,
        track: Track,
        reflection: f64,
    ) -> Self {
        let gain = from_db(scene.impairments.antenna_gain_dbi);
        let nearer = spec
            .rx_distance_m
            .filter(|_| spec.position_m.is_none())
            .map_or(0.0, |rx_distance_m| (spec.distance_m - rx_distance_m) / length(track.start));
        let rx: Vec<_> =
            room.rx.iter().map(|&antenna| moved(antenna, track.start, nearer)).collect();
        Self::Placed {
            forward: Box::new(room.rays(scene, &room.tx, track, gain)),
            backward: Box::new(room.rays(scene, &rx, track, reflection * gain)),
        }
    }

    /// Lets drawn channels move by `steps`, and draws them anew if `new_fade` is a new one.
    pub fn move_on(&mut self, steps: u32, new_fade: u64) {
        let Self::Drawn { forward, backward, fade, rng } = self else { return };
        let is_new = std::mem::replace(fade, new_fade) != new_fade;
        for hop in [forward, backward] {
            if is_new {
                hop.redraw(rng);
            }
            hop.advance(steps);
        }
    }

    /// Sets `wave` to what reaches the tag of `radiated`.
    pub fn gather(
        &mut self,
        time: Time,
        radiated: SamplesView,
        ramp: &mut Ramp,
        wave: &mut [Sample],
    ) {
        match self {
            Self::Drawn { forward, .. } => kernel::combine(forward.gains(), radiated, wave),
            Self::Placed { forward, .. } => forward.gather(time, radiated, ramp, wave),
        }
    }

    /// Adds to `received` what the antennas get of the `wave` that the tag reflects.
    pub fn spread(&mut self, time: Time, wave: &[Sample], ramp: &mut Ramp, received: &mut Samples) {
        match self {
            Self::Drawn { backward, .. } => {
                for (row, &gain) in received.rows_mut().zip(backward.gains()) {
                    kernel::add_scaled(gain, wave, row);
                }
            }
            Self::Placed { backward, .. } => backward.spread(time, wave, ramp, received),
        }
    }
}
