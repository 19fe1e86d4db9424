//! Gen2 commands built by hand from the standard's figures. Times are in microseconds.

use std::f64::consts::PI;

use scatterbeam_dsp::Complex;
use scatterbeam_hal::sim::{Air, Fading, Scene, TagKind, TagSpec, Truth};

use crate::signal::{RATE_HZ, through, void};

pub const EPC: &str = "300833B2DDD9014000000007";
/// DR 8, FM0, session S0, target A and Q 0, with its CRC.
pub const QUERY: &str = "1000000000000000010000";
pub const QUERY_REP: &str = "0000";

#[derive(Clone, Copy, Debug)]
pub struct Pie {
    pub delimiter: f64,
    pub tari: f64,
    pub pulse: f64,
    pub rtcal: f64,
    pub trcal: f64,
    /// What a 1 lasts beyond what the frame-sync announces.
    pub excess: f64,
    pub depth: f64,
    /// The whole of a raised-cosine edge, 0.59 of which lies between 10 and 90 %.
    pub edge: f64,
}

/// For replies at 40 kHz.
pub const SLOW: Pie = Pie {
    delimiter: 12.5,
    tari: 25.0,
    pulse: 12.5,
    rtcal: 75.0,
    trcal: 200.0,
    excess: 0.0,
    depth: 0.9,
    edge: 5.0,
};

/// A carrier of amplitude 1 from time zero on, with stretches that are lower or higher.
#[derive(Clone, Default)]
pub struct Waveform {
    /// The start, the end, the depth and the edges of each.
    gaps: Vec<[f64; 4]>,
    pub now: f64,
}

impl Waveform {
    pub fn carrier(mut self, duration: f64) -> Self {
        self.now += duration;
        self
    }

    pub fn gap(mut self, duration: f64, depth: f64, edge: f64) -> Self {
        self.gaps.push([self.now, self.now + duration, depth, edge]);
        self.carrier(duration)
    }

    pub fn command(self, pie: Pie, bits: &str) -> Self {
        let one = pie.rtcal - pie.tari + pie.excess;
        let data = bits.chars().map(|bit| if bit == '1' { one } else { pie.tari });
        let sync = [pie.tari, pie.rtcal].into_iter().chain((bits == QUERY).then_some(pie.trcal));
        sync.chain(data).fold(self.gap(pie.delimiter, pie.depth, pie.edge), |wave, symbol| {
            wave.carrier(symbol - pie.pulse).gap(pie.pulse, pie.depth, pie.edge)
        })
    }

    /// Its sample with this index.
    pub fn sample(&self, index: usize) -> Complex {
        let time = 1e6 * index as f64 / RATE_HZ;
        let near = self.gaps.iter().filter(|gap| (gap[0] - 20.0..gap[1] + 20.0).contains(&time));
        let dip = |&[fall, rise, depth, edge]: &[f64; 4]| {
            let step = |at: f64| 0.5 * (PI * ((time - at) / edge).clamp(-0.5, 0.5)).sin();
            depth * (step(fall) - step(rise))
        };
        Complex::from(1.0 - near.map(dip).sum::<f64>())
    }

    /// Sends it, and 2 ms of carrier after it.
    pub fn send(&self, scene: &Scene) -> (Vec<Complex>, Truth) {
        let (mut air, truth) = Air::new(scene);
        let len = ((self.now + 2000.0) * 1e-6 * RATE_HZ) as usize;
        (through(&mut air, scene, 0, len, |index| self.sample(index)).swap_remove(0), truth)
    }
}

/// A carrier that has settled.
pub fn settled() -> Waveform {
    Waveform::default().carrier(1600.0)
}

/// One Gen2 tag in free space, which gets `surplus_db` more than the 18 µW that it needs of 1 W.
pub fn gen2_tag(surplus_db: f64) -> Scene {
    let mut scene = void();
    scene.impairments.fading = Fading::Geometric;
    scene.impairments.rician_k_db = 100.0;
    scene.impairments.slicer_threshold = 0.7;
    scene.impairments.check_timing = true;
    let kind = TagKind::Gen2 { tid: None, user: None };
    scene.tags = vec![TagSpec::new(EPC, kind, 6.1 * 10f64.powf(-surplus_db / 20.0))];
    scene
}

/// When the tag's reflection changes after `from`, while the carrier is steady.
pub fn reply_edges(received: &[Complex], from: f64) -> Vec<f64> {
    let first = ((from + 10.0) * 1e-6 * RATE_HZ) as usize;
    let states: Vec<_> =
        received[first..].iter().map(|sample| (sample / received[first]).re).collect();
    let changes = states.windows(2).enumerate().filter(|(_, two)| two[0] * two[1] < 0.0);
    let at = |(index, two): (usize, &[f64])| (first + index) as f64 + two[0] / (two[0] - two[1]);
    changes.map(|change| 1e6 * at(change) / RATE_HZ).collect()
}

/// The RN16 that the tag sent first, if any.
pub fn rn16(truth: &mut Truth) -> Option<u16> {
    (0..=u16::MAX).find(|word| truth.was_sent(EPC, &word.to_be_bytes()))
}
