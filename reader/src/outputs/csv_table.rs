//! Tag events as rows of CSV.

use std::io::{self, Write};

use scatterbeam_core::Event;
use serde_json::Value;

/// The fields that have a column. All others go into a last one, `other`, as JSON.
const COLUMNS: [&str; 9] = [
    "time_s",
    "kind",
    "tag",
    "crc_ok",
    "payload",
    "presence",
    "sinr_db",
    "rssi_dbm",
    "harvest_uw_estimated",
];

pub struct CsvTable<W: Write>(csv::Writer<W>);

impl<W: Write> CsvTable<W> {
    pub fn new(destination: W) -> io::Result<Self> {
        let mut writer = csv::Writer::from_writer(destination);
        writer.write_record(COLUMNS.iter().chain(&["other"]))?;
        Ok(Self(writer))
    }

    /// Passes over a record that is about no tag.
    pub fn write(&mut self, event: &Event) -> io::Result<()> {
        let Value::Object(mut fields) = serde_json::to_value(event)? else { return Ok(()) };
        if !fields.contains_key("tag") {
            return Ok(());
        }
        let cells = COLUMNS.map(|column| cell(column, fields.remove(column).unwrap_or_default()));
        let other = if fields.is_empty() { String::new() } else { Value::from(fields).to_string() };
        Ok(self.0.write_record(cells.iter().chain([&other]))?)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Text must stay text in a spreadsheet, which would run `=A1` and read the payload `1E10` as a
/// number. An id's own apostrophe is guarded too, so that taking one off always gives the id back.
fn cell(column: &str, value: Value) -> String {
    let needs_guard = |text: &str| text.starts_with(|c: char| "=+-@'".contains(c) || c <= ' ');
    match value {
        Value::Null => String::new(),
        Value::String(hex) if column == "payload" => format!("0x{hex}"),
        Value::String(text) if needs_guard(&text) => format!("'{text}"),
        Value::String(text) => text,
        other => other.to_string(),
    }
}
