//! Special functions, in forms that neither overflow nor cancel.

const EULER: f64 = 0.577_215_664_901_532_9;

/// `eˣ E₁(x)` for x > 0, where `E₁(x) = Γ(0, x)` is the exponential integral.
pub fn scaled_e1(x: f64) -> f64 {
    if x > 1.0 {
        return continued_fraction(1.0, x);
    }
    let (mut sum, mut term) = (-EULER - x.ln(), -1.0);
    for k in (1..=20).map(f64::from) {
        term *= -x / k;
        sum += term / k;
    }
    sum * x.exp()
}

/// The mean of `1 / (1 + snr · u)` over an exponential `u` of mean 1, which is the paper's φ, and
/// one minus it.
pub fn missed_and_caught(snr: f64) -> (f64, f64) {
    let x = snr.recip();
    if x > 1.0 {
        // 1 - x eˣ E₁(x) = eˣ E₂(x)
        let caught = continued_fraction(2.0, x);
        (1.0 - caught, caught)
    } else {
        let missed = x * scaled_e1(x);
        (missed, 1.0 - missed)
    }
}

/// `ln(1 + snr) / snr` and one minus it. The first is above φ at `snr`, and below it at `2 snr`.
pub fn missed_and_caught_bound(snr: f64) -> (f64, f64) {
    if snr < 1e-2 {
        let caught = (2..=10).rev().fold(0.0, |tail, k| snr * (f64::from(k).recip() - tail));
        (1.0 - caught, caught)
    } else {
        let missed = snr.ln_1p() / snr;
        (missed, 1.0 - missed)
    }
}

/// `eˣ Eₙ(x)` for x > 1, by Abramowitz and Stegun 5.1.22 in its even form, from the tail up.
fn continued_fraction(order: f64, x: f64) -> f64 {
    let depth = (10.0 + 110.0 / x) as u32;
    let tail = (1..=depth)
        .rev()
        .map(f64::from)
        .fold(0.0, |tail, k| k * (order + k - 1.0) / (x + order + 2.0 * k - tail));
    (x + order - tail).recip()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean of `f(u)` over an exponential `u`, by the trapezoid rule in `ln u`.
    fn mean(f: impl Fn(f64) -> f64) -> f64 {
        let nodes = (-900..50).map(|step| (f64::from(step) * 0.1).exp());
        nodes.map(|u| 0.1 * u * (-u).exp() * f(u)).sum()
    }

    #[test]
    fn phi_matches_its_integral_and_lies_within_its_bounds_at_any_snr() {
        for snr in (-80..=80).map(|step| 10f64.powf(f64::from(step) / 4.0)).chain([0.999, 1.001]) {
            let (missed, caught) = missed_and_caught(snr);
            assert!((missed / mean(|u| 1.0 / (1.0 + snr * u)) - 1.0).abs() < 1e-12, "{snr}");
            assert!((caught / mean(|u| snr * u / (1.0 + snr * u)) - 1.0).abs() < 1e-12, "{snr}");
            let (least, most) =
                (missed_and_caught_bound(snr).1, missed_and_caught_bound(2.0 * snr).1);
            assert!(least <= caught && caught <= most * (1.0 + 1e-12), "{snr}");
        }
    }
}
