//! Draws a figure as SVG: panels in pairs, each with its legend beneath.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;
use scatterbeam_core::{Error, Result};

use super::figure::{Figure, Panel};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

const FONT: &str = "sans-serif";
const WIDTH: u32 = 960;
const CHART_HEIGHT: u32 = 380;
const TITLE_HEIGHT: u32 = 44;
const LEGEND_ROW: u32 = 22;
/// Curves of more points than this are drawn without markers.
const MAX_MARKERS: usize = 25;
/// Okabe and Ito's colours, which stay apart under colour blindness.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
    RGBColor(230, 159, 0),
];

pub fn svg(figure: &Figure) -> Result<String> {
    let mut text = String::new();
    draw(figure, &mut text).map_err(Error::failed)?;
    Ok(text)
}

fn draw(figure: &Figure, text: &mut String) -> Drawn {
    let curves = figure.panels.iter().map(|panel| panel.curves.len()).max().unwrap_or(0);
    let (rows, columns) = (figure.panels.len().div_ceil(2), figure.panels.len().min(2));
    let panel_height = CHART_HEIGHT + LEGEND_ROW * (curves.div_ceil(2) as u32 + 1);
    let height = TITLE_HEIGHT + rows as u32 * panel_height;
    let root = SVGBackend::with_string(text, (WIDTH, height)).into_drawing_area();
    root.fill(&WHITE)?;
    root.draw(&Text::new(figure.title, (20, 14), (FONT, 23)))?;
    let (_, body) = root.split_vertically(TITLE_HEIGHT);
    for (panel, area) in figure.panels.iter().zip(body.split_evenly((rows, columns))) {
        let (chart, legend) = area.split_vertically(CHART_HEIGHT);
        draw_chart(panel, &chart)?;
        draw_legend(panel, &legend)?;
    }
    root.present()
}

fn draw_chart(panel: &Panel, area: &Area) -> Drawn {
    let is_finite = |(x, y): &(f64, f64)| x.is_finite() && y.is_finite();
    let all = panel.curves.iter().flat_map(|curve| curve.points.iter().copied()).filter(is_finite);
    let (xs, ys): (Vec<_>, Vec<_>) = all.unzip();
    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, (FONT, 19))
        .margin(10)
        .x_label_area_size(46)
        .y_label_area_size(66)
        .build_cartesian_2d(span(&xs), span(&ys))?;
    let tick = |value: &f64| ((value * 1e6).round() / 1e6 + 0.0).to_string();
    chart
        .configure_mesh()
        .x_labels((xs.len() / panel.curves.len().max(1)).clamp(2, 10))
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style((FONT, 16))
        .x_label_formatter(&tick)
        .y_label_formatter(&tick)
        .x_desc(panel.x_label)
        .y_desc(panel.y_label)
        .draw()?;
    let origin = area.get_base_pixel();
    for (index, curve) in panel.curves.iter().enumerate() {
        let points = curve.points.iter().copied().filter(is_finite);
        chart.draw_series(LineSeries::new(points.clone(), colour(index).stroke_width(2)))?;
        for point in points.filter(|_| curve.points.len() <= MAX_MARKERS) {
            let (x, y) = chart.backend_coord(&point);
            draw_marker(area, index, (x - origin.0, y - origin.1))?;
        }
    }
    Ok(())
}

fn draw_legend(panel: &Panel, area: &Area) -> Drawn {
    for (index, curve) in panel.curves.iter().enumerate() {
        let (column, row) = (index as i32 % 2, index as i32 / 2);
        let (x, y) = (40 + 220 * column, 12 + LEGEND_ROW as i32 * row);
        area.draw(&PathElement::new([(x, y), (x + 26, y)], colour(index).stroke_width(2)))?;
        if curve.points.len() <= MAX_MARKERS {
            draw_marker(area, index, (x + 13, y))?;
        }
        area.draw(&Text::new(curve.label.as_str(), (x + 32, y - 5), (FONT, 16)))?;
    }
    Ok(())
}

/// Neighbouring curves often coincide, so their markers are shapes that show through each other.
fn draw_marker(area: &Area, index: usize, (x, y): (i32, i32)) -> Drawn {
    let style = colour(index).stroke_width(2);
    match index % 3 {
        0 => area.draw(&Circle::new((x, y), 6, style)),
        1 => area.draw(&Cross::new((x, y), 4, style)),
        _ => area.draw(&Rectangle::new([(x - 3, y - 3), (x + 3, y + 3)], style)),
    }
}

fn colour(index: usize) -> RGBColor {
    COLOURS[index % COLOURS.len()]
}

/// An axis that holds all `values` with a little room.
fn span(values: &[f64]) -> Range<f64> {
    let least = values.iter().copied().reduce(f64::min).unwrap_or(0.0);
    let most = values.iter().copied().reduce(f64::max).unwrap_or(0.0);
    let room = if most - least > 1e-9 { 0.04 * (most - least) } else { 1.0 };
    least - room..most + room
}
