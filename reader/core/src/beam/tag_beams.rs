//! The beams that have reached each tag, for a link that addresses its tags one at a time.

use scatterbeam_dsp::antennas::PerAntenna;

/// Names a tag's place in a [`TagBeamTable`]. The `serial` tells apart the tags that have had it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TagKey {
    pub place: usize,
    pub serial: u64,
}

/// What is known of reaching one tag at one frequency.
#[derive(Clone, Default)]
pub struct TagBeams {
    /// The beam under which it last answered; empty if it never has.
    pub last_good: PerAntenna,
    /// The SNR of its probes, if they have given a channel.
    pub snr: Option<f64>,
    /// Whether it has missed no poll since they did.
    pub is_trained: bool,
}

/// A beam that is kept from one command to the next, for one tag.
#[derive(Clone, Default)]
pub struct HeldBeam(Option<(TagKey, PerAntenna)>);

#[derive(Clone)]
pub struct TagBeamTable {
    /// With the serial of the tag that they are of.
    places: Vec<(u64, TagBeams)>,
    /// What is known of any other tag.
    nothing: TagBeams,
    /// The beam about which a tag was probed, while the last probe's report is awaited.
    pub probe_base: HeldBeam,
    /// The beam of the unknown tag's mask probes, which is chosen anew after each of its polls.
    pub mask_beam: HeldBeam,
}

impl TagBeamTable {
    pub fn new(places: usize) -> Self {
        Self {
            places: vec![Default::default(); places],
            nothing: TagBeams::default(),
            probe_base: HeldBeam::default(),
            mask_beam: HeldBeam::default(),
        }
    }

    pub fn of(&self, key: TagKey) -> &TagBeams {
        let (serial, beams) = &self.places[key.place];
        if *serial == key.serial { beams } else { &self.nothing }
    }

    /// A tag takes its place over from any other, and inherits nothing.
    pub fn of_mut(&mut self, key: TagKey) -> &mut TagBeams {
        let place = &mut self.places[key.place];
        if place.0 != key.serial {
            *place = (key.serial, TagBeams::default());
        }
        &mut place.1
    }
}

impl HeldBeam {
    /// The beam, if it is held for this tag.
    pub fn get(&self, key: TagKey) -> Option<PerAntenna> {
        self.0.as_ref().filter(|(owner, _)| *owner == key).map(|(_, beam)| beam.clone())
    }

    pub fn set(&mut self, key: TagKey, beam: Option<PerAntenna>) {
        self.0 = beam.map(|beam| (key, beam));
    }
}
