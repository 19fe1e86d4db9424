//! Figures as data, and the folder that they are written to.

use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use scatterbeam_core::{Error, Result};
use serde::Serialize;

use super::plot;

pub struct Figure {
    /// The stem of its files' names.
    pub name: &'static str,
    pub title: &'static str,
    pub panels: Vec<Panel>,
}

pub struct Panel {
    pub title: String,
    pub x_label: &'static str,
    pub y_label: &'static str,
    pub curves: Vec<Curve>,
}

pub struct Curve {
    pub label: String,
    pub points: Vec<(f64, f64)>,
}

/// A value for each curve of a panel, by label.
pub type Readings = Vec<(String, f64)>;

impl Panel {
    /// A panel from the readings at each of `xs`, taken in parallel.
    pub fn sweep(
        title: impl Display,
        [x_label, y_label]: [&'static str; 2],
        xs: impl IntoIterator<Item = f64>,
        read: impl Fn(f64) -> Readings + Sync,
    ) -> Self {
        let xs: Vec<_> = xs.into_iter().collect();
        let readings: Vec<_> = xs.par_iter().map(|&x| read(x)).collect();
        let mut curves: Vec<Curve> = Vec::new();
        for (x, readings) in xs.into_iter().zip(readings) {
            for (label, y) in readings {
                match curves.iter_mut().find(|curve| curve.label == label) {
                    Some(curve) => curve.points.push((x, y)),
                    None => curves.push(Curve { label, points: vec![(x, y)] }),
                }
            }
        }
        Self { title: title.to_string(), x_label, y_label, curves }
    }

    /// The points of the curve with this label; none if there is no such curve.
    pub fn points(&self, label: &str) -> &[(f64, f64)] {
        self.curves.iter().find(|curve| curve.label == label).map_or(&[], |curve| &curve.points)
    }
}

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
