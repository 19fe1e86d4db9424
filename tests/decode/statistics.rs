//! The receiver's error rates against theory, and its use as a live reader would make of it.

use std::ops::RangeInclusive;

use rand::RngExt;
use scatterbeam_dsp::detect::{Detector, Kind};
use scatterbeam_dsp::gen2::{Carrier, DivideRatio, Encoding, Format, Receiver, Reply, Uplink};
use scatterbeam_dsp::{Complex, Matrix, Sample, Samples, SamplesView, kernel, random};

use super::air::{Air, Mode, Path, Tag, rng};

const STARTS_S: RangeInclusive<f64> = 200e-6..=320e-6;
const ENCODINGS: [Encoding; 4] =
    [Encoding::Fm0, Encoding::Miller2, Encoding::Miller4, Encoding::Miller8];
/// The Eb/N0 at which `2q(1-q)`, `q = Q(√(Eb/N0))`, is 1e-3: `Q(3.2904) = 5.0025e-4`.
const THEORY_DB: f64 = 10.345;

fn receiver(antennas: usize, rate_hz: f64, mode: Mode) -> Receiver {
    let (encoding, trext) = (ENCODINGS[mode.cycles.ilog2() as usize], mode.trext);
    let link = Uplink { blf_hz: mode.blf_hz, divide_ratio: DivideRatio::Eight, encoding, trext };
    Receiver::new(antennas, rate_hz, link, 1000)
}

fn load(receiver: &mut Receiver, samples: &Samples) {
    let floor = &[Complex::ZERO; 4][..samples.row_count()];
    receiver.load(samples.all(), Carrier::Present { floor });
}

/// A random RN16 from a tag anywhere within its tolerances.
fn rn16(rate_hz: f64, mode: Mode, seed: u64) -> (u16, Air) {
    let mut rng = rng(!seed);
    let mut within = |limit: f64| rng.random_range(-limit..limit);
    let tag = Tag { clock: within(0.04), drift: within(0.025), late: within(0.04) };
    let (word, mut air) = (rng.random(), Air::new(rate_hz, mode));
    air.reply(tag, &format!("{word:016b}"));
    (word, air)
}

/// The share of wrong bits. Half the bits of a reply that is missed count as wrong.
fn bit_error_rate(mode: Mode, path: &Path, rate_hz: f64, replies: u64) -> f64 {
    let mut receiver = receiver(path.signature.len(), rate_hz, mode);
    let errors = (0..replies).map(|seed| {
        let (word, air) = rn16(rate_hz, mode, seed);
        load(&mut receiver, &path.record(&air, seed));
        let decoded = receiver.find(STARTS_S, Receiver::FALSE_ALARMS).and_then(|preamble| {
            receiver.estimate(&preamble);
            receiver.decode(&preamble, 16)
        });
        let value = |bits: &[bool]| bits.iter().fold(0, |value, &bit| value << 1 | u16::from(bit));
        decoded.map_or(8, |decoded| (value(&decoded.bits) ^ word).count_ones())
    });
    f64::from(errors.sum::<u32>()) / (16 * replies) as f64
}

#[test]
fn bit_errors_are_within_one_and_a_half_decibels_of_theory() {
    for (cycles, trext) in [(1, false), (2, true), (4, false), (8, false)] {
        let path = Path::new(1, 40.0, THEORY_DB + 1.5);
        let rate = bit_error_rate(Mode::slow(cycles, trext), &path, 8e5, 2000);
        assert!(rate < 1e-3, "{cycles} cycles a bit: {rate}");
    }
}

#[test]
fn four_antennas_add_up() {
    for cycles in [1, 2] {
        let path = Path::new(4, 40.0, THEORY_DB + 1.5);
        let rate = bit_error_rate(Mode::slow(cycles, false), &path, 8e5, 1500);
        assert!(rate < 1e-3, "{cycles} cycles a bit: {rate}");
    }
}

/// For several links and kinds of noise, the empty windows in which a reply is found.
fn false_alarms(windows: u64, asked: f64) -> [usize; 7] {
    let cases = [
        (1, 1, None, false),
        (1, 1, None, true),
        (1, 4, None, false),
        (1, 4, None, true),
        (1, 1, Some((15e3, 0.6)), false),
        (2, 1, None, false),
        (2, 2, Some((60e3, 0.7)), false),
    ];
    cases.map(|(cycles, antennas, filter, is_real)| {
        let mode = Mode::slow(cycles, false);
        let (mut air, mut receiver) = (Air::new(4e5, mode), receiver(antennas, 4e5, mode));
        air.carrier(1e-3);
        let path = Path { filter, ..Path::new(antennas, 40.0, 10.0) };
        let passed = (0..windows).filter(|&seed| {
            let mut samples = path.record(&air, seed);
            if is_real {
                samples.rows_mut().flatten().for_each(|sample| *sample = sample.norm().into());
            }
            load(&mut receiver, &samples);
            receiver.find(STARTS_S, asked).is_some()
        });
        passed.count()
    })
}

#[test]
fn empty_windows_pass_no_more_often_than_is_asked() {
    // Asking for many false alarms lets few windows measure them.
    let lenient = false_alarms(2000, 0.05);
    assert!(lenient.iter().all(|&count| count < 100) && lenient[0] > 0, "{lenient:?}");
    let usual = false_alarms(5000, Receiver::FALSE_ALARMS);
    assert!(usual.iter().sum::<usize>() <= 3, "{usual:?}");
}

#[test]
#[ignore = "prints figures for docs/decode.md"]
fn false_alarm_table() {
    println!("false alarms: {:?}", false_alarms(100_000, Receiver::FALSE_ALARMS));
}

#[test]
#[ignore = "prints figures for docs/decode.md"]
fn bit_error_table() {
    for (cycles, antennas) in [1, 2, 4, 8].into_iter().flat_map(|cycles| [(cycles, 1), (cycles, 4)])
    {
        let rates = [0.0, 1.5].map(|extra_db| {
            let path = Path::new(antennas, 40.0, THEORY_DB + extra_db);
            format!("{:.1e}", bit_error_rate(Mode::slow(cycles, false), &path, 8e5, 3000))
        });
        println!("{cycles} cycles, {antennas} antennas: {}", rates.join(" "));
    }
}

#[test]
fn noise_and_collisions_spoil_an_rn16_but_seldom_falsify_it() {
    for cycles in [1, 2] {
        let mode = Mode::slow(cycles, true);
        let (mut receiver, mut rng) = (receiver(1, 4e5, mode), rng(7));
        let (mut right, mut wrong, mut spoiled) = (0, 0, 0);
        for seed in 0..3000 {
            let ((word, air), (other_word, other)) =
                (rn16(4e5, mode, seed), rn16(4e5, mode, !seed));
            let is_collision = seed % 2 == 0;
            let ebn0_db = if is_collision { 25.0 } else { rng.random_range(2.0..12.0) };
            let mut samples = Path::new(1, 40.0, ebn0_db).record(&air, seed);
            if is_collision {
                let gain = random::phasor(&mut rng) * rng.random_range(0.005..0.01);
                for (sample, state) in samples.row_mut(0).iter_mut().zip(&other.state) {
                    *sample += scatterbeam_dsp::narrow(gain * state);
                }
            }
            load(&mut receiver, &samples);
            match receiver.receive(STARTS_S, Format::Rn16).map(|reception| reception.reply) {
                Some(Ok(Reply::Rn16(said))) if said == word || said == other_word => right += 1,
                Some(Ok(_)) => wrong += 1,
                Some(Err(_)) => spoiled += 1,
                None => {}
            }
        }
        println!("{cycles} cycles: {right} right, {wrong} wrong, {spoiled} spoiled");
        assert!(right > 500 && spoiled > 300 && wrong * 200 < right, "{right} {wrong} {spoiled}");
    }
}

#[test]
fn three_tags_are_separated_and_read_each_on_its_own_clock() {
    let (mode, mut rng) = (Mode::slow(1, false), rng(5));
    let signatures = Matrix::from_fn(4, 3, |_, _| random::gaussian(&mut rng, 1.0));
    let tags = [0, 1, 2].map(|seed| rn16(2e6, mode, seed));
    let samples = Samples::from_fn(4, 1900, |r, index| {
        let state = |air: &Air| air.state.get(index).copied().unwrap_or(-1.0);
        let sum: Complex =
            tags.iter().enumerate().map(|(k, (_, air))| signatures[(r, k)] * state(air)).sum();
        scatterbeam_dsp::narrow(sum + random::gaussian(&mut rng, 0.1))
    });
    let mut detector = Detector::new(4, 3);
    detector.design_for_signatures(Kind::Zf, &signatures, 0.1);
    let (mut receiver, mut stream) = (receiver(1, 2e6, mode), vec![Sample::ZERO; samples.len()]);
    for (k, (word, _)) in tags.iter().enumerate() {
        detector.apply(k, samples.all(), &mut stream);
        receiver.load(SamplesView::single(&stream), Carrier::Cancelled);
        assert_eq!(receiver.receive(STARTS_S, Format::Rn16).unwrap().reply, Ok(Reply::Rn16(*word)));
    }
}

#[test]
fn the_search_can_run_before_the_reply_ends_and_nothing_allocates() {
    let mode = Mode::slow(1, false);
    let (word, air) = rn16(2e6, mode, 1);
    let samples = Path::new(4, 40.0, 20.0).record(&air, 1);
    let (mut receiver, carrier) =
        (receiver(4, 2e6, mode), Carrier::Present { floor: &[Complex::ZERO; 4] });
    kernel::simd_name();
    let allocations = allocation_counter::measure(|| {
        receiver.load(samples.window(0..1000), carrier);
        let preamble = receiver.find(STARTS_S, Receiver::FALSE_ALARMS).unwrap();
        receiver.load(samples.all(), carrier);
        receiver.estimate(&preamble);
        assert_eq!(receiver.read(&preamble, Format::Rn16).reply, Ok(Reply::Rn16(word)));
    });
    assert_eq!(allocations.count_total, 0);
}
