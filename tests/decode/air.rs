//! A synthesiser of Gen2 exchanges that shares no Gen2 code with the product.

use std::f64::consts::TAU;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::{Complex, Samples, narrow, random};

pub fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub fn binary(hex: &str) -> String {
    hex.chars().map(|digit| format!("{:04b}", digit.to_digit(16).unwrap())).collect()
}

/// The remainder of long division, with the preset added to the leading bits.
fn divide(bits: &str, polynomial: &str, preset: &str) -> Vec<u8> {
    let mut digits: Vec<u8> =
        bits.bytes().map(|c| c & 1).chain(preset.bytes().map(|_| 0)).collect();
    digits.iter_mut().zip(preset.bytes()).for_each(|(digit, c)| *digit ^= c & 1);
    for at in 0..bits.len() {
        if digits[at] == 1 {
            digits[at..].iter_mut().zip(polynomial.bytes()).for_each(|(digit, c)| *digit ^= c & 1);
        }
    }
    digits.split_off(bits.len())
}

pub fn with_crc16(bits: &str) -> String {
    let remainder = divide(bits, "10001000000100001", "1111111111111111");
    bits.chars().chain(remainder.into_iter().map(|digit| char::from(b'1' - digit))).collect()
}

/// What a reader asks for.
#[derive(Clone, Copy, Debug)]
pub struct Mode {
    pub blf_hz: f64,
    pub thirds: bool,
    /// Subcarrier cycles a bit; 1 for FM0.
    pub cycles: usize,
    pub trext: bool,
}

impl Mode {
    pub const fn slow(cycles: usize, trext: bool) -> Self {
        Self { blf_hz: 40e3, thirds: false, cycles, trext }
    }

    fn trcal_s(self) -> f64 {
        (if self.thirds { 64.0 / 3.0 } else { 8.0 }) / self.blf_hz
    }

    fn chips(self, bits: &str) -> Vec<f64> {
        let tone = if self.trext { 12 } else { 0 } + if self.cycles > 1 { 4 } else { 0 };
        let mut chips = [1.0, -1.0].repeat(tone * self.cycles);
        let mut level = 1.0;
        if self.cycles == 1 {
            chips.extend("110100100011".chars().map(|c| if c == '1' { 1.0 } else { -1.0 }));
            for bit in bits.chars().chain(['1']) {
                chips.extend([-level, if bit == '1' { -level } else { level }]);
                level = chips[chips.len() - 1];
            }
            return chips;
        }
        let mut before = '1';
        for bit in format!("010111{bits}1").chars() {
            for chip in 0..2 * self.cycles {
                if (chip == 0 && (before, bit) == ('0', '0')) || (chip == self.cycles && bit == '1')
                {
                    level = -level;
                }
                chips.push(if chip % 2 == 0 { level } else { -level });
            }
            before = bit;
        }
        chips
    }
}

/// How a tag departs from the nominal, each as a share.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tag {
    pub clock: f64,
    /// The clock's change from the start of a reply to its end.
    pub drift: f64,
    pub late: f64,
}

/// A reader's envelope and a tag's state, each sample the mean over its time.
#[derive(Clone)]
pub struct Air {
    pub rate_hz: f64,
    pub mode: Mode,
    pub now_s: f64,
    /// The envelope in a gap.
    pub floor: f64,
    pub envelope: Vec<f64>,
    /// The tag rests in the state −1.
    pub state: Vec<f64>,
}

impl Air {
    pub fn new(rate_hz: f64, mode: Mode) -> Self {
        Self { rate_hz, mode, now_s: 0.0, floor: 0.0, envelope: Vec::new(), state: Vec::new() }
    }

    pub fn hold(&mut self, time_s: f64, envelope: f64, state: f64) -> &mut Self {
        let (from, to) = (self.now_s * self.rate_hz, (self.now_s + time_s) * self.rate_hz);
        self.now_s += time_s;
        self.envelope.resize(to as usize + 1, 1.0);
        self.state.resize(to as usize + 1, -1.0);
        for index in from as usize..=to as usize {
            let share = to.min(index as f64 + 1.0) - from.max(index as f64);
            self.envelope[index] += share * (envelope - 1.0);
            self.state[index] += share * (state + 1.0);
        }
        self
    }

    pub fn carrier(&mut self, time_s: f64) -> &mut Self {
        self.hold(time_s, 1.0, -1.0)
    }

    /// Tari and RTcal.
    fn symbols_s(&self) -> (f64, f64) {
        let tari_s = (self.mode.trcal_s() / 7.5).clamp(6.25e-6, 25e-6);
        (tari_s, tari_s * if self.mode.trext { 2.5 } else { 2.75 })
    }

    pub fn command(&mut self, bits: &str) -> &mut Self {
        let ((tari_s, rtcal_s), floor) = (self.symbols_s(), self.floor);
        let pulse_s = tari_s * if self.mode.cycles > 2 { 0.33 } else { 0.5 };
        let trcal_s = bits.starts_with("1000").then(|| self.mode.trcal_s());
        let data = bits.chars().map(|bit| if bit == '1' { rtcal_s - tari_s } else { tari_s });
        self.carrier(2.0 * rtcal_s).hold(12.5e-6, floor, -1.0);
        for symbol_s in [tari_s, rtcal_s].into_iter().chain(trcal_s).chain(data) {
            self.carrier(symbol_s - pulse_s).hold(pulse_s, floor, -1.0);
        }
        self
    }

    pub fn query(&mut self) -> &mut Self {
        let Mode { thirds, cycles, trext, .. } = self.mode;
        let (thirds, trext) = (u8::from(thirds), u8::from(trext));
        let bits = format!("1000{thirds}{:02b}{trext}000100010", cycles.ilog2());
        let crc =
            divide(&bits, "101001", "01001").into_iter().map(|digit| char::from(b'0' + digit));
        self.command(&bits.chars().chain(crc).collect::<String>())
    }

    /// Waits for T1, replies, and waits for the least T2.
    pub fn reply(&mut self, tag: Tag, bits: &str) -> &mut Self {
        let blf_hz = self.mode.blf_hz;
        self.carrier(self.symbols_s().1.max(10.0 / blf_hz) * (1.0 + tag.late));
        let chips = self.mode.chips(bits);
        for (index, &chip) in chips.iter().enumerate() {
            let drift = tag.drift * (index as f64 / chips.len() as f64 - 0.5);
            self.hold(0.5 / (blf_hz * (1.0 + tag.clock + drift)), 1.0, chip);
        }
        self.carrier(3.0 / blf_hz)
    }
}

/// The way from the air to a recording. The carrier has an amplitude of 1 on each antenna.
#[derive(Clone, Debug)]
pub struct Path {
    /// Half the step between the tag's states, on each antenna.
    pub signature: Vec<Complex>,
    /// The ratio of a bit's energy on all antennas to the noise density on one.
    pub ebn0_db: f64,
    pub offset_hz: f64,
    pub dc: Complex,
    /// The corner in Hz and the Q of a two-pole low-pass filter on signal and noise.
    pub filter: Option<(f64, f64)>,
    /// The amplitude in radians of a 300 Hz wobble of the phase.
    pub wobble_rad: f64,
}

impl Path {
    pub fn new(antennas: usize, below_carrier_db: f64, ebn0_db: f64) -> Self {
        let size = 10f64.powf(-below_carrier_db / 20.0);
        let signature = (0..antennas).map(|r| Complex::from_polar(size, 1.0 + r as f64)).collect();
        Self {
            signature,
            ebn0_db,
            offset_hz: 0.0,
            dc: Complex::ZERO,
            filter: None,
            wobble_rad: 0.0,
        }
    }

    pub fn record(&self, air: &Air, seed: u64) -> Samples {
        let power: f64 = self.signature.iter().map(Complex::norm_sqr).sum();
        let samples_per_bit = air.rate_hz * air.mode.cycles as f64 / air.mode.blf_hz;
        let noise = power * samples_per_bit / 10f64.powf(self.ebn0_db / 10.0);
        let (a1, a2) = self.filter.map_or((0.0, 0.0), |(corner_hz, q)| {
            let turn = TAU * corner_hz / air.rate_hz;
            let radius = (-turn / (2.0 * q)).exp();
            (2.0 * radius * (turn * (1.0 - 0.25 / (q * q)).sqrt()).cos(), -radius * radius)
        });
        let mut rng = rng(seed);
        let mut samples = Samples::new(self.signature.len(), air.envelope.len());
        for (r, (row, signature)) in samples.rows_mut().zip(&self.signature).enumerate() {
            let leakage = Complex::cis(2.4 * r as f64 + 0.3);
            let mut past = [(leakage + signature * air.state[0]) * air.envelope[0]; 2];
            for (index, sample) in row.iter_mut().enumerate() {
                let sent = (leakage + signature * air.state[index]) * air.envelope[index];
                let input = sent + random::gaussian(&mut rng, noise);
                past = [input * (1.0 - a1 - a2) + past[0] * a1 + past[1] * a2, past[0]];
                let turn = TAU * index as f64 / air.rate_hz;
                *sample = narrow(self.dc + past[0] * self.phasor(turn));
            }
        }
        samples
    }

    fn phasor(&self, turn_per_hz: f64) -> Complex {
        if self.offset_hz == 0.0 && self.wobble_rad == 0.0 {
            return Complex::ONE;
        }
        Complex::cis(self.offset_hz * turn_per_hz + self.wobble_rad * (300.0 * turn_per_hz).sin())
    }
}
