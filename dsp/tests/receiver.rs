//! The receiver's stages against theory.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use scatterbeam_dsp::detect::{Detector, Kind};
use scatterbeam_dsp::estimate::{self, Channel, Estimator, Method};
use scatterbeam_dsp::leakage::Canceller;
use scatterbeam_dsp::random::{gaussian, rayleigh};
use scatterbeam_dsp::slicer::Fit;
use scatterbeam_dsp::units::{from_db, to_db};
use scatterbeam_dsp::{Complex, Matrix, Sample, Samples, Vector, kernel, narrow, pilots, widen};

type Rng = Xoshiro256PlusPlus;

fn pilots(antennas: usize, len: usize, power_w: f64) -> Samples {
    let mut pilots = Samples::new(antennas, len);
    pilots::fill(&mut pilots, power_w);
    pilots
}

/// `channel · sent` in white noise.
fn through(channel: &Matrix, sent: &Samples, noise_w: f64, rng: &mut Rng) -> Samples {
    Samples::from_fn(channel.nrows(), sent.len(), |r, index| {
        let signal: Complex =
            sent.rows().enumerate().map(|(m, row)| channel[(r, m)] * widen(row[index])).sum();
        narrow(signal + gaussian(rng, noise_w))
    })
}

fn mean_power_w(samples: &Samples) -> f64 {
    f64::from(samples.rows().map(kernel::energy).sum::<f32>())
        / (samples.row_count() * samples.len()) as f64
}

/// The error variance of an entry of `H`, over independent fades, with the path loss and the noise
/// both learned from the samples.
fn error_variance(method: Method, noise_w: f64) -> f64 {
    let mut rng = Rng::seed_from_u64(1);
    let sent = pilots(4, 4, PILOT_W);
    let (mut canceller, mut estimator) = (Canceller::new(4, 4), Estimator::new(4, 4));
    let (mut measured, mut sum) = (Matrix::zeros(4, 4), 0.0);
    for _ in 0..10_000 {
        canceller.learn(through(&Matrix::zeros(4, 4), &sent, noise_w, &mut rng).all(), sent.all());
        let channel = rayleigh(&mut rng, 4, BETA * DELTA) * rayleigh(&mut rng, 4, BETA).transpose();
        let per_watt = pilots::least_squares(
            through(&channel, &sent, noise_w, &mut rng).all(),
            sent.all(),
            &mut measured,
        );
        estimator.forget();
        sum += (&estimator.update(method, &measured, canceller.noise_w() * per_watt).matrix
            - channel)
            .norm_squared();
    }
    assert!((estimator.mean_gain() / (DELTA * BETA * BETA) - 1.0).abs() < 0.1);
    sum / 16e4 / DELTA
}

const BETA: f64 = 1.89e-5;
const DELTA: f64 = 0.25;
const PILOT_W: f64 = 0.5;

#[test]
fn estimation_errors_are_those_of_the_paper() {
    for noise_w in [1e-13, 1e-10, 5e-10] {
        let ls = noise_w / (4.0 * PILOT_W * DELTA);
        let mmse = BETA * BETA / (1.0 + DELTA * BETA * BETA * 4.0 * PILOT_W / noise_w);
        for (method, expected) in [(Method::Ls, ls), (Method::Mmse, mmse)] {
            let ratio = error_variance(method, noise_w) / expected;
            println!("{method:?} at {noise_w:e} W: {ratio:.4} of the formula");
            assert!((ratio - 1.0).abs() < 0.05);
        }
    }
}

#[test]
fn a_rank_one_fit_keeps_the_noise_of_only_its_own_dimensions() {
    let ls = 1e-13 / (4.0 * PILOT_W * DELTA);
    assert!((error_variance(Method::Rank1, 1e-13) / (ls * 7.0 / 16.0) - 1.0).abs() < 0.05);
}

#[test]
fn leakage_is_cancelled_to_the_noise_under_beams_never_seen() {
    let mut rng = Rng::seed_from_u64(2);
    let (leakage, noise_w) =
        (Matrix::from_fn(4, 4, |_, _| gaussian(&mut rng, from_db(-45.0))), 1e-13);
    let (sent, mut canceller) = (pilots(4, 4, PILOT_W), Canceller::new(4, 4));
    for _ in 0..100 {
        canceller.learn(through(&leakage, &sent, noise_w, &mut rng).all(), sent.all());
    }
    assert!(to_db(canceller.noise_w() / noise_w).abs() < 0.5);
    for _ in 0..20 {
        let beam = rayleigh(&mut rng, 4, 0.5);
        let mut received = through(
            &leakage,
            &Samples::from_fn(4, 2000, |m, _| narrow(beam[m])),
            noise_w,
            &mut rng,
        );
        assert!(to_db(mean_power_w(&received) / noise_w) > 75.0);
        canceller.cancel_carrier(beam.as_slice(), &mut received, 0..2000);
        let excess_db = to_db(mean_power_w(&received) / noise_w);
        println!("{excess_db:.2} dB over the noise");
        assert!(excess_db < 1.0);
    }
}

#[test]
fn noise_alone_seldom_stands_out() {
    let mut rng = Rng::seed_from_u64(3);
    for (rows, columns) in [(1, 1), (4, 4)] {
        let passes = (0..200_000).filter(|_| {
            estimate::is_detected(
                &Matrix::from_fn(rows, columns, |_, _| gaussian(&mut rng, 2.0)),
                2.0,
            )
        });
        assert!((2..40).contains(&passes.count()));
    }
}

/// The mean SINR of the first of three tags at four antennas, over fades.
fn mean_sinr(kind: Kind, noise_w: f64) -> f64 {
    let (mut rng, mut detector) = (Rng::seed_from_u64(4), Detector::new(4, 3));
    let sinr = |_| {
        let signatures = Matrix::from_fn(4, 3, |_, _| gaussian(&mut rng, 1.0));
        detector.design_for_signatures(kind, &signatures, noise_w);
        if kind == Kind::Mmse {
            let others = signatures.columns(1, 2);
            let inverse = (others * others.adjoint() + Matrix::identity(4, 4).scale(noise_w))
                .try_inverse()
                .unwrap();
            let best = (signatures.column(0).adjoint() * inverse * signatures.column(0))[0].re;
            assert!((detector.sinr(0, &signatures, noise_w) / best - 1.0).abs() < 1e-6);
        }
        detector.sinr(0, &signatures, noise_w)
    };
    (0..20_000).map(sinr).sum::<f64>() / 2e4
}

#[test]
fn each_detector_has_its_textbook_sinr() {
    // ZF keeps R - K + 1 dimensions. MRC keeps all R, and in strong noise nothing else matters.
    assert!((mean_sinr(Kind::Zf, 1e-3) / 2e3 - 1.0).abs() < 0.02);
    assert!((mean_sinr(Kind::Mrc, 1e3) / 4e-3 - 1.0).abs() < 0.02);
    assert!(mean_sinr(Kind::Mmse, 1.0) > 1.1 * mean_sinr(Kind::Zf, 1.0));
}

#[test]
fn the_papers_zero_forcing_nulls_the_first_column_of_the_other_tag() {
    let mut rng = Rng::seed_from_u64(5);
    let mut channels = [Channel::unknown(4, 4), Channel::unknown(4, 4)];
    channels
        .iter_mut()
        .for_each(|channel| channel.matrix.apply(|entry| *entry = gaussian(&mut rng, 1.0)));
    let mut detector = Detector::new(4, 2);
    detector.design(Kind::Zf, Method::Ls, &channels, rayleigh(&mut rng, 4, 1.0).as_slice(), 0.0);
    let mut output = [Sample::ZERO; 2];
    detector.apply(
        0,
        Samples::from_fn(4, 2, |r, m| narrow(channels[1].matrix[(r, m)])).all(),
        &mut output,
    );
    assert!(output[0].norm() < 1e-5 && output[1].norm() > 1e-2, "{output:?}");
}

#[test]
fn one_tags_bit_errors_are_within_a_decibel_of_theory() {
    // Q(√(2 Eb/N0)) is 1e-3 at 6.79 dB, and 2.94e-3 one decibel lower.
    let (snr, frame, run) = (from_db(6.79), 168, 8);
    let mut rng = Rng::seed_from_u64(6);
    let (backward, forward) =
        (rayleigh(&mut rng, 4, 1.0).normalize(), rayleigh(&mut rng, 4, 1.0).normalize());
    let channel = &backward * forward.transpose();
    let (beam, sent): (Vector, _) = (forward.conjugate(), pilots(4, 4, 0.25));
    let (mut estimator, mut detector, mut measured) =
        (Estimator::new(4, 4), Detector::new(4, 1), Matrix::zeros(4, 4));
    let (mut output, mut decided, mut error) =
        (vec![Sample::ZERO; frame], vec![Sample::ZERO; frame], vec![Sample::ZERO; frame]);
    let (frames, mut errors, mut sinr_sum) = (2000, 0, 0.0);
    for _ in 0..frames {
        let per_watt = pilots::least_squares(
            through(&channel, &sent, 1.0 / snr, &mut rng).all(),
            sent.all(),
            &mut measured,
        );
        let estimate = estimator.update(Method::Rank1, &measured, per_watt / snr);
        detector.design(Kind::Mrc, Method::Rank1, [estimate], beam.as_slice(), 1.0 / snr);

        let bits: Vec<Sample> =
            (0..frame).map(|_| if rng.random() { Sample::ONE } else { -Sample::ONE }).collect();
        let reflected =
            Samples::from_fn(4, frame * run, |m, index| narrow(beam[m]) * bits[index / run]);
        let (received, mut symbols) =
            (through(&channel, &reflected, run as f64 / snr, &mut rng), Samples::new(4, frame));
        received
            .rows()
            .zip(symbols.rows_mut())
            .for_each(|(row, symbols)| kernel::integrate(row, run, symbols));
        detector.apply(0, symbols.all(), &mut output);
        Fit::blind(&output).decide(&output, &mut decided);
        Fit::measure(&output, &decided, &mut error).decide(&output, &mut decided);
        errors += decided.iter().zip(&bits).filter(|(decided, sent)| decided != sent).count();
        sinr_sum += Fit::measure(&output, &bits, &mut error).sinr();
    }
    let (error_rate, sinr) = (errors as f64 / (frames * frame) as f64, sinr_sum / frames as f64);
    println!("bit error rate {error_rate:.2e}, SINR {:.2} dB", to_db(sinr));
    assert!((0.9e-3..2.94e-3).contains(&error_rate));
    assert!((-0.5..0.1).contains(&to_db(sinr / snr)));
}

#[test]
fn a_channel_can_be_overwritten_by_one_of_any_size() {
    let ramp = |len| Vector::from_fn(len, |index, _| Complex::new(1.0, index as f64));
    for (rx, tx) in [(2, 3), (3, 2), (4, 4), (1, 1)] {
        let source = Channel::exact(&ramp(rx), &ramp(tx));
        let mut copy = Channel::unknown(2, 3);
        copy.clone_from(&source);
        assert_eq!(copy.matrix, source.matrix);
        assert_eq!((copy.forward, copy.backward), (source.forward, source.backward));
    }
}
