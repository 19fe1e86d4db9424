//! Figures as data.

use std::fmt::Display;

use rayon::prelude::*;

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
