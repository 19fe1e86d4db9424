//! Decibels, rates and free-space loss.

/// The speed of light as the paper rounds it, in m/s.
const LIGHT_SPEED: f64 = 3e8;

/// A power ratio in decibels.
pub fn to_db(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}

/// The power ratio that `db` decibels stand for.
pub fn from_db(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}

/// A power in dBm.
pub fn to_dbm(power_w: f64) -> f64 {
    to_db(power_w) + 30.0
}

/// The watts that `dbm` stand for.
pub fn from_dbm(dbm: f64) -> f64 {
    from_db(dbm - 30.0)
}

/// The achievable rate `log2(1 + sinr)` in bit/symbol, for a linear SINR.
pub fn rate(sinr: f64) -> f64 {
    sinr.ln_1p() / std::f64::consts::LN_2
}

/// The mean power gain of one hop between isotropic antennas: `β = (λ / 4πd)²`.
pub fn path_gain(frequency_hz: f64, distance_m: f64) -> f64 {
    (LIGHT_SPEED / frequency_hz / (4.0 * std::f64::consts::PI * distance_m)).powi(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_values() {
        assert!((to_dbm(2.0) - 33.0103).abs() < 1e-4);
        assert!((from_dbm(-100.0) / 1e-13 - 1.0).abs() < 1e-12);
        assert!((rate(7.0) - 3.0).abs() < 1e-12);
        assert!((path_gain(915e6, 4.0) / 4.254_618_367_14e-5 - 1.0).abs() < 1e-10);
    }
}
