use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::random::{gaussian, rayleigh};

/// Four probes of a tag whose entries have a power of 1, each with phase noise of that power too.
#[test]
fn phase_noise_leaves_the_ratios_between_probes_near_the_thermal_noise() {
    const NOISE: f64 = 1e-4;
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for (antennas, most) in [(4, 4.0), (2, 30.0)] {
        let (mut fit, mut error) = (RankOneFit::new(antennas, 4), Covariance::new(antennas));
        let mut as_said = 0.0;
        let mut errors: Vec<f64> = (0..101)
            .map(|trial| {
                let tag = rayleigh(&mut rng, antennas, 1.0);
                let leakage = rayleigh(&mut rng, antennas, 1.0);
                let gains = [0; 4].map(|_| 1.0 + gaussian(&mut rng, 0.1));
                fit.clear();
                for gain in gains {
                    let along = &leakage + rayleigh(&mut rng, antennas, 0.3);
                    let phase = Complex::from(gaussian(&mut rng, 2.0).re);
                    let noise = rayleigh(&mut rng, antennas, NOISE);
                    error.clear();
                    error.add(along.as_slice(), 1.0);
                    error.factorise(NOISE / 2.0);
                    fit.add((&tag * gain + &along * phase + noise).as_slice(), &error);
                }
                let said = fit.fit(trial);
                let fitted: Vec<_> = fit.signatures().collect();
                let ratio = inner(&fitted[0], &fitted[3]) / power_w(&fitted[0]);
                // With no phase noise, the ratio's error would have the variance 2σ² / |h|².
                let error = (ratio - gains[3] / gains[0]).norm_sqr() * power_w(&fitted[0]) / 2.0;
                as_said += error / said / 101.0;
                error / NOISE
            })
            .collect();
        errors.sort_by(f64::total_cmp);
        assert!((0.6..1.6).contains(&as_said), "{antennas} antennas: {as_said}");
        assert!((0.5..most).contains(&errors[50]), "{antennas} antennas: {errors:?}");
    }
}

/// Two probes on two antennas have no equation to spare, and a ballast takes one more from each.
#[test]
fn earlier_groups_of_the_same_tag_fix_what_one_group_cannot() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    let (mut fit, mut error) = (RankOneFit::new(2, 2), Covariance::new(2));
    let tag = rayleigh(&mut rng, 2, 1.0);
    let [afresh, remembered] = [1, 0].map(|renaming| {
        let errors = (0..100).map(|group| {
            let gains = [0; 2].map(|_| 1.0 + gaussian(&mut rng, 0.1));
            fit.clear();
            for gain in gains {
                let mut signature = &tag * gain + rayleigh(&mut rng, 2, 1e-4);
                error.clear();
                for along in [0; 2].map(|_| rayleigh(&mut rng, 2, 0.1)) {
                    error.add(along.as_slice(), 1.0);
                    signature += along * Complex::from(gaussian(&mut rng, 2.0).re);
                }
                error.factorise(0.5e-4);
                fit.add(signature.as_slice(), &error);
            }
            fit.fit(1000 + renaming * (group + 1));
            let fitted: Vec<_> = fit.signatures().collect();
            (inner(&fitted[0], &fitted[1]) / power_w(&fitted[0]) - gains[1] / gains[0]).norm_sqr()
        });
        let mut errors: Vec<f64> = errors.collect();
        errors.sort_by(f64::total_cmp);
        errors[50]
    });
    assert!(remembered < afresh / 2.0, "{remembered} against {afresh}");
}
