//! Where a study writes its tables and plots.

use std::fs;
use std::path::{Path, PathBuf};

use scatterbeam_core::{Error, Result};
use serde::Serialize;

use super::figure::{Curve, Figure, Panel};
use super::plot;

/// One point of a figure, as a line of CSV.
#[derive(Serialize)]
struct Line<'a> {
    panel: &'a str,
    curve: &'a str,
    x_label: &'a str,
    x: f64,
    y_label: &'a str,
    y: f64,
}

/// Where a study's files go.
pub struct Folder(PathBuf);

impl Folder {
    /// Makes the folder, so that a bad path is found before the work is done.
    pub fn create(path: &Path) -> Result<Self> {
        fs::create_dir_all(path).map_err(|error| {
            Error::input(format_args!(
                "cannot make {}: {error}; choose another --out",
                path.display()
            ))
        })?;
        Ok(Self(path.to_owned()))
    }

    /// Writes the figure as `NAME.csv`, a line for each point, and as `NAME.svg`.
    pub fn write_figure(&self, figure: &Figure) -> Result<()> {
        let lines = figure.panels.iter().flat_map(|panel| {
            let &Panel { ref title, x_label, y_label, .. } = panel;
            panel.curves.iter().flat_map(move |Curve { label, points }| {
                let line =
                    move |&(x, y)| Line { panel: title, curve: label, x_label, x, y_label, y };
                points.iter().map(line)
            })
        });
        self.write_table(figure.name, lines)?;
        self.write(&format!("{}.svg", figure.name), plot::svg(figure)?.as_bytes())
    }

    /// Writes `NAME.csv`, with a column for each field of the rows.
    pub fn write_table(&self, name: &str, rows: impl IntoIterator<Item: Serialize>) -> Result<()> {
        let mut table = csv::Writer::from_writer(Vec::new());
        rows.into_iter().try_for_each(|row| table.serialize(row)).map_err(Error::failed)?;
        self.write(&format!("{name}.csv"), &table.into_inner().map_err(Error::failed)?)
    }

    fn write(&self, name: &str, contents: &[u8]) -> Result<()> {
        let path = self.0.join(name);
        fs::write(&path, contents).map_err(|error| {
            Error::failed(format_args!("cannot write {}: {error}", path.display()))
        })
    }
}
