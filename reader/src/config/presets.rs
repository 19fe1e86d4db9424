//! The files of `configs/`, built into the program.

/// The preset that stands in when no config is named.
pub const DEFAULT: &str = "paper";

macro_rules! presets {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../../configs/", $name, ".toml")))),*]
    };
}

/// Each preset's name and text.
pub const ALL: &[(&str, &str)] = presets![
    "paper",
    "four-tags",
    "long-range",
    "bistatic",
    "gen2",
    "gen2-inventory",
    "b210",
    "b210-865",
    "x310",
    "x310-865",
    "n310",
    "n310-865",
    "bladerf",
    "bladerf-865",
    "limesdr",
    "limesdr-865"
];

pub fn find(name: &str) -> Option<&'static str> {
    ALL.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, text)| *text)
}
