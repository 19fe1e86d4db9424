//! From a file or a preset to a checked config, with errors that point at a line.

use std::io;
use std::path::Path;

use scatterbeam_core::params::Problem;
use scatterbeam_core::{Error, Result};
use scatterbeam_hal::text;
use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::overrides::Override;
use super::sim::ROOM_DISTANCES_M;
use super::{Config, presets, spelling};

const MAX_FILE_BYTES: u64 = 1 << 20;

impl Config {
    /// Loads the file or preset `name`, and applies `--set` arguments to it.
    pub fn load(name: Option<&str>, changes: &[String]) -> Result<Self> {
        let Some(name) = name else { return Self::parse("the default config", "", changes) };
        let path = Path::new(name);
        let text = match presets::find(name) {
            Some(preset) if !path.is_file() => preset.to_owned(),
            _ => text::read(path, MAX_FILE_BYTES).map_err(|error| unreadable(name, &error))?,
        };
        Self::parse(name, &text, changes)
    }

    /// Reads the TOML `text`, which errors will call `name`, and applies `--set` arguments to it.
    pub fn parse(name: &str, text: &str, changes: &[String]) -> Result<Self> {
        let table = text.parse().map_err(|error| syntax_error(name, text, &error))?;
        let changes = changes.iter().map(|argument| Override::parse(argument));
        let changes: Vec<_> = changes
            .collect::<std::result::Result<_, _>>()
            .map_err(|problem| Error::input(format_args!("--set {problem}")))?;
        build(table, &changes).map_err(|problem| {
            let within =
                |outer: &str, inner: &str| format!("{inner}.").starts_with(&format!("{outer}."));
            let is_set = |change: &Override| {
                within(change.key, &problem.key) || within(&problem.key, change.key)
            };
            Error::Input(match line_of(text, &problem.key) {
                _ if changes.iter().any(is_set) => format!("--set {problem}"),
                Some(line) => format!("{name}, line {line}: {problem}"),
                None => problem.to_string(),
            })
        })
    }

    /// The config as a file that loads to the same.
    pub fn to_toml(&self) -> Result<String> {
        toml::to_string(&Self { version: Some(super::VERSION), ..self.clone() })
            .map_err(Error::failed)
    }
}

fn build(table: Table, changes: &[Override]) -> std::result::Result<Config, Problem> {
    let mut root = Value::Table(table);
    // Which tags stand in for a missing list depends on the protocol, so their changes come last.
    let of_sim_tags = |change: &&Override| change.key.starts_with("sim.tags.");
    let of_tags = |change: &&Override| change.key.starts_with("tags.");
    for change in changes.iter().filter(|change| !of_tags(change) && !of_sim_tags(change)) {
        change.apply(&mut root)?;
    }
    add_default_tags(&mut root);
    for change in changes.iter().filter(of_tags) {
        change.apply(&mut root)?;
    }
    for change in changes.iter().filter(of_sim_tags) {
        add_default_sim_tags(&mut root);
        change.apply(&mut root)?;
    }
    let is_block = is_block(&root);
    name_tags(root.get_mut("tags"), is_block);
    name_tags(root.get_mut("sim").and_then(|sim| sim.get_mut("tags")), is_block);
    if let Value::Table(table) = &mut root {
        spelling::normalise(table, "")?;
    }
    let mut config: Config = deserialise(root)?;
    config.normalise_epcs()?;
    config.check()?;
    Ok(config)
}

pub(super) fn deserialise<T: DeserializeOwned>(value: Value) -> std::result::Result<T, Problem> {
    serde_path_to_error::deserialize(value).map_err(type_error)
}

fn is_block(root: &Value) -> bool {
    let protocol = root.get("link").and_then(|link| link.get("protocol")?.as_str());
    protocol.is_none_or(|name| name.trim().eq_ignore_ascii_case("block"))
}

fn is_room(root: &Value) -> bool {
    let profile = root.get("sim").and_then(|sim| sim.get("profile")?.as_str());
    profile.is_some_and(|name| name.trim().eq_ignore_ascii_case("room"))
}

/// A block link that lists no tags serves the paper's, which in `room` stand at its distances.
fn add_default_tags(root: &mut Value) {
    let is_block = is_block(root);
    let mut paper =
        presets::find(presets::DEFAULT).and_then(|text| text.parse::<Table>().ok()?.remove("tags"));
    if let Some(Value::Array(tags)) = paper.as_mut().filter(|_| is_room(root)) {
        for (tag, distance_m) in tags.iter_mut().zip(ROOM_DISTANCES_M) {
            tag["distance_m"] = distance_m.into();
        }
    }
    if let (Value::Table(table), Some(tags), true) = (root, paper, is_block) {
        table.entry("tags").or_insert(tags);
    }
}

/// Copies the listed tags to the simulated ones, so that one of those can be changed.
fn add_default_sim_tags(root: &mut Value) {
    if let Value::Table(table) = root
        && let Some(tags) = table.get("tags").cloned()
        && let Value::Table(sim) = table.entry("sim").or_insert(Table::new().into())
    {
        sim.entry("tags").or_insert(tags);
    }
}

fn name_tags(list: Option<&mut Value>, is_block: bool) {
    for (index, tag) in list.and_then(Value::as_array_mut).into_iter().flatten().enumerate() {
        if let Value::Table(tag) = tag {
            let id = if is_block {
                format!("tag{index}")
            } else {
                format!("300833B2DDD90140{index:08X}")
            };
            tag.entry("id").or_insert(id.into());
        }
    }
}

fn unreadable(name: &str, error: &io::Error) -> Error {
    if error.kind() != io::ErrorKind::NotFound {
        return Error::input(format_args!("cannot read {name}: {error}"));
    }
    let names: Vec<_> = presets::ALL.iter().map(|(name, _)| *name).collect();
    Error::input(format_args!(
        "{name} is neither a file nor a preset; the presets are {}",
        names.join(", ")
    ))
}

fn syntax_error(name: &str, text: &str, error: &toml::de::Error) -> Error {
    let number = line_at(text, error.span().map_or(0, |span| span.start));
    let line = text.lines().nth(number - 1).unwrap_or_default();
    let value = line
        .split('#')
        .next()
        .and_then(|code| code.split_once('='))
        .map_or("", |(_, value)| value.trim());
    let starts_as_number = value.starts_with(|c: char| c.is_ascii_digit() || c == '-');
    let advice = if starts_as_number && value.contains(',') {
        spelling::comma_advice(value)
    } else if line.contains('\u{a0}') {
        "this line holds a no-break space; type an ordinary one in its place".to_owned()
    } else if value.contains(['“', '”', '‘', '’']) {
        "these quotes are curly; use straight ones (\")".to_owned()
    } else if value.contains(char::is_alphabetic)
        && !value.contains(['"', '\'', '[', '{'])
        && value.parse::<Value>().is_err()
    {
        format!("text and units go in quotes; did you mean \"{value}\"?")
    } else {
        error.message().to_owned()
    };
    Error::input(format_args!("{name}, line {number}: {advice}"))
}

/// Rewords serde's complaint, and for an unknown key or word names the nearest known one.
fn type_error(error: serde_path_to_error::Error<toml::de::Error>) -> Problem {
    let key = error.path().to_string().replace('[', ".").replace(']', "");
    let message = error.inner().message();
    let mut quoted = message.split('`').skip(1).step_by(2);
    let (true, Some(unknown)) = (message.starts_with("unknown "), quoted.next()) else {
        let plain = [
            ("usize", "a whole number"),
            ("u64", "a whole number"),
            ("f64", "a number"),
            ("a sequence", "a list"),
        ];
        let message =
            plain.iter().fold(message.to_owned(), |text, (rust, word)| text.replace(rust, word));
        return match message
            .split('"')
            .nth(1)
            .filter(|text| text.contains(',') && !text.contains('['))
        {
            Some(number) => Problem::new(key, spelling::comma_advice(number)),
            None => Problem::new(key, message),
        };
    };
    let known: Vec<_> = quoted.collect();
    let likeness = |name: &str| strsim::jaro_winkler(name, &unknown.to_lowercase());
    let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let guess =
        nearest.filter(|name| likeness(name) > 0.7).map(|name| format!(" did you mean `{name}`?"));
    let what = if message.starts_with("unknown field") { "key" } else { "value" };
    let message = format!(
        "unknown {what} `{unknown}`;{} (known: {})",
        guess.unwrap_or_default(),
        known.join(", ")
    );
    Problem::new(key, message)
}

/// The line on which `key`, or failing that its nearest parent inside a section, is written.
fn line_of(text: &str, key: &str) -> Option<usize> {
    let root = DeValue::Table(DeTable::parse(text).ok()?.into_inner());
    let (mut node, mut line) = (&root, None);
    for (depth, step) in key.split('.').enumerate() {
        let found = step.parse::<usize>().map_or_else(|_| node.get(step), |index| node.get(index));
        let Some(found) = found else { return line.filter(|_| depth > 1) };
        node = found.get_ref();
        line = Some(line_at(text, found.span().start));
    }
    line
}

fn line_at(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}
