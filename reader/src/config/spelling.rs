//! Brings the many ways of typing a value to the one that the sections expect.
//!
//! A key's name says what it holds: `frequency_hz` takes `"915 MHz"` because it ends in `_hz`.

use scatterbeam_core::params::Problem;
use scatterbeam_dsp::units;
use toml::{Table, Value};

/// Keys whose value is one of a few words.
const WORD_KEYS: [&str; 13] = [
    "kind",
    "backend",
    "protocol",
    "estimator",
    "detector",
    "mode",
    "model",
    "profile",
    "fading",
    "oscillators",
    "rectifier",
    "format",
    "session",
];

/// The units that a key's ending allows, and the power of ten of each in the key's own unit.
const UNITS: [(&str, &[(&str, i32)]); 8] = [
    (
        "_hz",
        &[
            ("Hz", 0),
            ("kHz", 3),
            ("MHz", 6),
            ("GHz", 9),
            ("S/s", 0),
            ("kS/s", 3),
            ("MS/s", 6),
            ("Msps", 6),
        ],
    ),
    ("_w", &[("W", 0), ("mW", -3), ("uW", -6), ("nW", -9)]),
    ("_m", &[("m", 0), ("cm", -2), ("mm", -3), ("km", 3)]),
    ("_us", &[("us", 0), ("ns", -3), ("ms", 3), ("s", 6)]),
    ("_s", &[("s", 0), ("ms", -3), ("us", -6)]),
    ("_dbm", &[("dBm", 0)]),
    ("_db", &[("dB", 0)]),
    ("_rad", &[("rad", 0), ("mrad", -3)]),
];

/// Rewrites every value under `table`, whose own path is `prefix`.
pub fn normalise(table: &mut Table, prefix: &str) -> Result<(), Problem> {
    for (key, value) in table {
        normalise_value(key, value, &format!("{prefix}{key}"))?;
    }
    Ok(())
}

fn normalise_value(key: &str, value: &mut Value, path: &str) -> Result<(), Problem> {
    match value {
        Value::Table(table) => normalise(table, &format!("{path}."))?,
        Value::Array(items) => {
            for (index, item) in items.iter_mut().enumerate() {
                normalise_value(key, item, &format!("{path}.{index}"))?;
            }
        }
        Value::String(word) if key == "encoding" => *word = encoding(word),
        Value::Integer(number) if key == "divide_ratio" => *value = number.to_string().into(),
        Value::String(word) if WORD_KEYS.contains(&key) => {
            *word = word.trim().to_lowercase().replace(['_', ' '], "-");
        }
        Value::String(text) => {
            if let Some((_, units)) = UNITS.iter().find(|(ending, _)| key.ends_with(ending)) {
                *value = quantity(text, units).map_err(|why| Problem::new(path, why))?.into();
            }
        }
        Value::Integer(number) if key == "id" => *value = number.to_string().into(),
        // Whole numbers are accepted wherever reals are, so this lets `2e2` be a count.
        Value::Float(number) if number.fract() == 0.0 && number.abs() < 1e15 => {
            *value = (*number as i64).into();
        }
        _ => {}
    }
    Ok(())
}

/// A Gen2 line code's name, however `Miller-2` or `M2` is written.
pub fn encoding(text: &str) -> String {
    let word = text.to_lowercase().replace(['-', '_', ' '], "");
    match word.as_str() {
        "m2" | "m4" | "m8" => word.replace('m', "miller"),
        _ => word,
    }
}

/// The value of `text`, a frequency or a sample rate, in Hz.
pub fn hertz(text: &str) -> Result<f64, String> {
    quantity(text, UNITS[0].1)
}

/// The value of `text`, a number and perhaps one of `units`, in the first of those units.
pub fn quantity(text: &str, units: &[(&str, i32)]) -> Result<f64, String> {
    let tidy = text.trim().replace(['µ', 'μ'], "u").replace('−', "-");
    let number = tidy.trim_end_matches(|c: char| c.is_alphabetic() || c == '/');
    let (number, unit) = (number.trim(), &tidy[number.len()..]);
    if number.contains(',') {
        return Err(comma_advice(text));
    }
    let expected = || {
        let names: Vec<_> = units.iter().map(|(name, _)| *name).collect();
        format!("{text:?} is not a number with one of the units {}", names.join(", "))
    };
    let value: f64 = number.parse().map_err(|_| expected())?;
    if units[0].0 == "W" && unit.eq_ignore_ascii_case("dBm") {
        return Ok(units::from_dbm(value));
    }
    let known = units.iter().find(|(name, _)| unit.is_empty() || name.eq_ignore_ascii_case(unit));
    let exponent = known.ok_or_else(expected)?.1;
    // Shifting the decimal point as text keeps "8.9 uW" exactly equal to 8.9e-6.
    format!("{value}e{exponent}").parse().map_err(|_| expected())
}

/// What to say of a number that holds a comma.
pub fn comma_advice(text: &str) -> String {
    let (with_point, without) = (text.replace(',', "."), text.replace(',', ""));
    if text.matches(',').count() > 1 {
        format!("{text} holds commas; did you mean {without}?")
    } else {
        format!("{text} holds a comma, and decimals take a point; did you mean {with_point}?")
    }
}
