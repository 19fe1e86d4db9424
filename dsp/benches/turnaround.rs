//! The CPU time from the last samples of a Gen2 RN16 to the first samples of its ACK.
//!
//! These are the reader's own steps, for 4 × 4 antennas at 2 MS/s and 40 kHz. The preamble has been
//! found while the reply was still coming in. `whole` is the same with no such head start.

use std::hint::black_box;

use cpu_time::ThreadTime;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::gen2::*;
use scatterbeam_dsp::{Sample, Samples, kernel, narrow, random};

const TRIALS: usize = 500;
const ANTENNAS: usize = 4;
const RATE_HZ: f64 = 2e6;
/// The samples that arrive at once, and those that are averaged into a cell.
const STRIDE: usize = 200;
const RUN: usize = 4;
const DOWNLINK: Downlink = Downlink { tari_s: 25e-6, rtcal_s: 68e-6, pulse_s: 9e-6 };
const T1_S: f64 = 250e-6;

/// The microseconds of each trial, with the head start and without.
fn trials(encoding: Encoding) -> [Vec<f64>; 2] {
    let link = Uplink { blf_hz: 40e3, divide_ratio: DivideRatio::Eight, encoding, trext: true };
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut receiver =
        Receiver::new(ANTENNAS, RATE_HZ / RUN as f64, link, 1000).with_channel_filter(1);
    let mut decoder = PieDecoder::new(RATE_HZ / RUN as f64);
    let mut envelope = Envelope::new(DOWNLINK, RATE_HZ);
    let (turns, mut powers) = ([Sample::ONE; STRIDE / RUN], [0.0; STRIDE / RUN]);
    let (mut fresh, mut sent) =
        (Samples::new(ANTENNAS, STRIDE / RUN), Samples::new(ANTENNAS, STRIDE));
    let starts_s = || link.t1_s(DOWNLINK.rtcal_s);
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..TRIALS {
        let (rn16, chip_s) = (rng.random(), link.chip_s() * rng.random_range(0.96..1.04));
        let chips: Vec<_> = link.chips(&Reply::Rn16(rn16).encode()).collect();
        let gains = random::rayleigh(&mut rng, ANTENNAS, 1.0);
        let len =
            (((T1_S + chips.len() as f64 * chip_s) * RATE_HZ) as usize + 55).next_multiple_of(RUN);
        let samples = Samples::from_fn(ANTENNAS, len, |antenna, index| {
            let chip = (index as f64 / RATE_HZ - T1_S) / chip_s;
            let is_high = chip >= 0.0 && chips.get(chip as usize) == Some(&true);
            narrow(gains[antenna] * f64::from(is_high) + random::gaussian(&mut rng, 0.05))
        });
        let mut cells = Samples::new(ANTENNAS, (len - STRIDE) / RUN);
        for (cells, row) in cells.rows_mut().zip(samples.rows()) {
            kernel::integrate(&row[..len - STRIDE], RUN, cells);
        }
        let mut window = Samples::new(ANTENNAS, len / RUN);
        window.copy_from(0, cells.all());
        let preamble = receiver.acquire(cells.all(), starts_s()).expect("a strong reply");

        for (times, has_head_start) in times.iter_mut().zip([true, false]) {
            let start = ThreadTime::now();
            powers.fill(0.0);
            for (cells, row) in fresh.rows_mut().zip(samples.rows()) {
                kernel::integrate(&row[len - STRIDE..], RUN, cells);
                kernel::add_power(cells, &mut powers);
                kernel::multiply(&turns, cells);
                kernel::add_constant(black_box(Sample::ZERO), cells);
            }
            powers.iter().for_each(|power| drop(black_box(decoder.push((power + 1e3).sqrt()))));
            window.copy_from(cells.len(), fresh.all());
            let reception = if has_head_start {
                receiver.reload_for(window.all(), &preamble, 16);
                receiver.read(&preamble, Format::Rn16)
            } else {
                receiver.load(window.all(), Carrier::Cancelled);
                receiver.receive(starts_s(), Format::Rn16).expect("a strong reply")
            };
            assert_eq!(reception.reply, Ok(Reply::Rn16(rn16)));
            envelope.set(&Command::Ack { rn16 }.encode(), None);
            let mut amplitudes = [0.0; STRIDE];
            envelope.fill(0, &mut amplitudes);
            for (row, &beam) in sent.rows_mut().zip(&gains) {
                row.iter_mut()
                    .zip(amplitudes)
                    .for_each(|(sample, level)| *sample = narrow(beam) * level);
            }
            black_box(&sent);
            times.push(1e6 * start.elapsed().as_secs_f64());
        }
    }
    times
}

fn main() {
    println!("line code   median us   99 % us   whole / median");
    for encoding in [Encoding::Fm0, Encoding::Miller2, Encoding::Miller4, Encoding::Miller8] {
        let [(median, tail), (whole, _)] = trials(encoding).map(|mut times| {
            times.sort_by(f64::total_cmp);
            (times[TRIALS / 2], times[TRIALS * 99 / 100])
        });
        println!("{:9} {median:11.1} {tail:9.1} {:16.1}", format!("{encoding:?}"), whole / median);
    }
}
