//! Separates trained tags that answer at once, and decodes each on its own clock.

use arrayvec::ArrayVec;
use scatterbeam_dsp::detect::{Detector, Kind};
use scatterbeam_dsp::gen2::{Carrier, Format, Receiver, Reception, Spoiled};
use scatterbeam_dsp::{Complex, MAX_TAGS, Matrix, Sample, Window};

use super::clean::Cleaner;
use super::listen::{self, Layout};
use super::tracks::Tracks;
use crate::link::gen2::{Beam, Exchange};
use crate::link::scope::{self, Trace};

/// An RN16 does not say whose it is. A stream is believed only if it has the amplitude and phase
/// that its tag's channel predicts, within this share, and that tag's clock, within this share of
/// the standard's tolerance.
const GAIN_SHARE: f64 = 0.45;
const CLOCK_SHARE: f64 = 0.125;
/// A stream under this share of the predicted power holds only what has leaked from the others.
const SILENT_SHARE: f64 = 0.1;

/// One tag's part in a chorus.
pub struct Voice {
    pub place: usize,
    /// `None` if it was silent.
    pub reception: Option<Reception>,
    pub signature: Beam,
    pub constellation: Trace,
}

pub struct Separator {
    layout: Layout,
    signatures: Matrix,
    detector: Detector,
    stream: Vec<Sample>,
    receiver: Receiver,
    pub voices: ArrayVec<Voice, MAX_TAGS>,
}

impl Separator {
    /// For replies of `chips` chips.
    pub fn new(layout: Layout, antennas: usize, chips: usize) -> Self {
        let columns = antennas.min(MAX_TAGS + 1);
        Self {
            layout,
            signatures: Matrix::zeros(antennas, columns),
            detector: Detector::new(antennas, columns),
            stream: vec![Sample::ZERO; layout.until(chips)],
            receiver: layout.receiver(1, chips),
            voices: ArrayVec::new(),
        }
    }

    /// The cells that a window must have.
    pub fn due(&self) -> usize {
        self.stream.len()
    }

    /// Sets `voices` to those of the tags at `places` that are trained.
    pub fn separate(
        &mut self,
        exchange: &Exchange,
        places: &[u8],
        tracks: &Tracks,
        cleaner: &Cleaner,
    ) {
        let (antennas, columns) = self.signatures.shape();
        self.signatures.fill(Complex::ZERO);
        self.voices.clear();
        let trained =
            places.iter().filter_map(|&place| Some((place.into(), tracks.channel(place.into())?)));
        let mut signatures = self.signatures.as_mut_slice().chunks_exact_mut(antennas);
        for ((place, channel), column) in trained.take(columns).zip(&mut signatures) {
            channel.signature(&exchange.beam, column);
            let signature = column.iter().copied().collect();
            cleaner.bend(column);
            self.voices.push(Voice {
                place,
                reception: None,
                signature,
                constellation: Trace::new(),
            });
        }
        if let Some(spare) = signatures.next().filter(|_| cleaner.is_noisy()) {
            spare.copy_from_slice(&cleaner.phase_noise_signature());
        }
        let noise_w = cleaner.noise_w() / self.layout.cells_per_bit();
        self.detector.design_for_signatures(exchange.detector, &self.signatures, noise_w);
        for index in 0..self.voices.len() {
            self.detector.apply(index, cleaner.clean.window(0..self.due()), &mut self.stream);
            self.decode(index, tracks.blf_hz(self.voices[index].place));
        }

        // If half the tags fail, the channels are stale, and the rest have passed only by chance.
        let count = self.voices.len();
        let receptions = self.voices.iter_mut().filter_map(|voice| voice.reception.as_mut());
        let mut receptions: ArrayVec<_, MAX_TAGS> = receptions.collect();
        let read = receptions.iter().filter(|reception| reception.reply.is_ok()).count();
        if exchange.detector != Kind::Mrc && 2 * read <= count {
            receptions.iter_mut().for_each(|reception| reception.reply = Err(Spoiled::Unclear));
        }
    }

    fn decode(&mut self, index: usize, known_blf_hz: f64) {
        self.receiver.load(Window::single(&self.stream), Carrier::Cancelled);
        let Some(preamble) = self.receiver.find(self.layout.starts_s(), Receiver::FALSE_ALARMS)
        else {
            return;
        };
        let gain = self.receiver.estimate(&preamble)[0];
        if gain.norm_sqr() < SILENT_SHARE {
            return;
        }
        let mut reception = listen::read(&mut self.receiver, &preamble, Format::Rn16);
        let is_its_own = (gain - 1.0).norm() < GAIN_SHARE
            && (reception.blf_hz / known_blf_hz - 1.0).abs()
                < CLOCK_SHARE * self.receiver.link().tolerance();
        if !is_its_own {
            reception.reply = Err(Spoiled::Unclear);
        }
        let voice = &mut self.voices[index];
        voice.signature.iter_mut().for_each(|value| *value *= gain);
        (voice.reception, voice.constellation) =
            (Some(reception), scope::trace(self.receiver.constellation()));
    }
}
