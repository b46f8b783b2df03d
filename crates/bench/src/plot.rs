//! Line plots on logarithmic axes, as SVG.

use anyhow::{Result, ensure};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [RGBColor; 8] = [
    RGBColor(213, 94, 0),
    RGBColor(230, 159, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(120, 80, 40),
    RGBColor(0, 0, 0),
];
const GREY: RGBColor = RGBColor(110, 110, 110);
const FONT: &str = "sans-serif";
const LINE_HEIGHT: i32 = 22;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// One measurement. It is left out unless its numbers are positive and finite.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Point {
    pub x: f64,
    pub y: f64,
    /// The least and the largest y, drawn as a bar.
    pub range: (f64, f64),
    /// If false, y is only a lower bound: it is drawn as a cross, and no line goes through it.
    pub finished: bool,
}

impl From<(f64, f64)> for Point {
    fn from((x, y): (f64, f64)) -> Self {
        Self { x, y, range: (y, y), finished: true }
    }
}

/// How a series is drawn. A number chooses the colour.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Style {
    /// Dots joined by a line.
    Line(usize),
    /// Rings alone.
    Rings(usize),
    /// A dashed grey line, which does not widen the axes.
    Guide,
}

#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub label: String,
    pub style: Style,
    pub points: Vec<Point>,
}

/// One pair of axes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Panel {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub series: Vec<Series>,
    /// A dotted vertical line, with its label.
    pub mark: Option<(f64, String)>,
}

/// Draws `panels` in rows of `columns`, under one title and one legend, and returns the SVG.
pub(crate) fn log_plot(title: &str, columns: usize, panels: &[Panel]) -> Result<String> {
    ensure!(columns > 0 && !panels.is_empty(), "the plot {title:?} has no panels");
    let rows = panels.len().div_ceil(columns);
    let (width, panel_height) =
        ((340 * columns as i32).max(680), if rows == 1 { 380 } else { 260 });
    let legend = legend(panels, width);
    let top = legend.last().map_or(40, |(place, ..)| place.1 + LINE_HEIGHT);
    let mut svg = String::new();
    {
        let size = (width as u32, (top + panel_height * rows as i32) as u32);
        let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        root.fill(&WHITE)?;
        root.draw_text(title, &text(20, HPos::Left), (16, 20))?;
        for (place, label, style) in legend {
            draw_key(&root, place, style)?;
            root.draw_text(label, &text(16, HPos::Left), (place.0 + 28, place.1))?;
        }
        let areas = root.split_vertically(top).1.split_evenly((rows, columns));
        areas.iter().zip(panels).try_for_each(|(area, panel)| draw_panel(area, panel))?;
        root.present()?;
    }
    Ok(svg)
}

fn text(size: i32, anchor: HPos) -> TextStyle<'static> {
    TextStyle::from((FONT, size)).pos(Pos::new(anchor, VPos::Center))
}

impl Style {
    fn colour(self) -> RGBColor {
        match self {
            Self::Line(number) | Self::Rings(number) => COLOURS[number % COLOURS.len()],
            Self::Guide => GREY,
        }
    }
}

/// Each label once, with its place. No style stands for the cross.
fn legend(panels: &[Panel], width: i32) -> Vec<((i32, i32), &str, Option<Style>)> {
    let all = || panels.iter().flat_map(|panel| &panel.series);
    let crosses = all().flat_map(|series| &series.points).any(|point| !point.finished);
    let mut keys: Vec<_> = all().map(|series| (&series.label[..], Some(series.style))).collect();
    keys.extend(crosses.then_some(("stopped short: a lower bound", None)));
    let (mut entries, mut x, mut y) = (Vec::<(_, &str, _)>::new(), 16, 48);
    for (label, style) in keys {
        if entries.iter().all(|entry| entry.1 != label) {
            let length = 56 + 7 * label.chars().count() as i32;
            if x + length > width && x > 16 {
                (x, y) = (16, y + LINE_HEIGHT);
            }
            entries.push(((x, y), label, style));
            x += length;
        }
    }
    entries
}

fn draw_key(area: &Area<'_>, (x, y): (i32, i32), style: Option<Style>) -> Result<()> {
    let colour = style.map_or(GREY, Style::colour);
    let line = |from, to| PathElement::new([(x + from, y), (x + to, y)], colour.stroke_width(2));
    match style {
        Some(Style::Line(_)) => area.draw(&line(0, 22))?,
        Some(Style::Rings(_)) => area.draw(&Circle::new((x + 14, y), 5, colour.stroke_width(2)))?,
        Some(Style::Guide) => area.draw(&line(0, 8)).and_then(|()| area.draw(&line(14, 22)))?,
        None => area.draw(&Cross::new((x + 14, y), 4, colour.stroke_width(2)))?,
    }
    Ok(())
}

impl Series {
    fn drawable(&self) -> impl Iterator<Item = &Point> {
        let fits = |value: &f64| value.is_normal() && *value > 0.0;
        self.points.iter().filter(move |p| [p.x, p.y, p.range.0, p.range.1].iter().all(fits))
    }
}

fn draw_panel(area: &Area<'_>, panel: &Panel) -> Result<()> {
    let measured = panel.series.iter().filter(|series| series.style != Style::Guide);
    let points: Vec<&Point> = measured.flat_map(Series::drawable).collect();
    let mark = panel.mark.as_ref().filter(|(x, _)| x.is_normal() && *x > 0.0);
    let xs = points.iter().map(|point| point.x).chain(mark.map(|(x, _)| *x));
    let (left, right) = extent(xs);
    let (bottom, top) = extent(points.iter().flat_map(|point| [point.range.0, point.range.1]));
    // Room for the mark's label.
    let top = if mark.is_some() { top * (top / bottom).powf(0.08) } else { top };
    // Batch sizes and thread counts are powers of two.
    let binary = points.iter().all(|point| point.x.log2().fract() == 0.0);
    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, (FONT, 16))
        .margin(8)
        .x_label_area_size(38)
        .y_label_area_size(58)
        .build_cartesian_2d(
            (left..right).log_scale().with_key_points(ticks((left, right), binary)),
            (bottom..top).log_scale().with_key_points(ticks((bottom, top), false)),
        )?;
    chart
        .configure_mesh()
        .bold_line_style(RGBColor(228, 228, 228))
        .label_style((FONT, 14))
        .x_desc(&panel.x_label)
        .y_desc(&panel.y_label)
        .x_label_formatter(&|&value| short(value))
        .y_label_formatter(&|&value| short(value))
        .draw()?;

    if let Some((x, label)) = mark {
        chart.draw_series(DashedLineSeries::new([(*x, bottom), (*x, top)], 2, 3, GREY.into()))?;
        let on_left = x / left > right / x;
        let (shift, anchor) = if on_left { (-4, HPos::Right) } else { (4, HPos::Left) };
        let label = Text::new(label.clone(), (shift, 8), text(14, anchor).color(&GREY));
        chart.draw_series([EmptyElement::at((*x, top)) + label])?;
    }
    for series in &panel.series {
        let (colour, points) = (series.style.colour(), Vec::from_iter(series.drawable()));
        let (thin, thick) = (colour.stroke_width(1), colour.stroke_width(2));
        if series.style == Style::Guide {
            let path = points.windows(2).flat_map(|pair| between(pair[0], pair[1]));
            let inside =
                |(x, y): &(f64, f64)| (left..right).contains(x) && (bottom..top).contains(y);
            chart.draw_series(DashedLineSeries::new(
                Vec::from_iter(path.filter(inside)),
                6,
                4,
                thin,
            ))?;
            continue;
        }
        let joined = matches!(series.style, Style::Line(_));
        for stretch in points.split(|point| !point.finished).filter(|s| joined && s.len() > 1) {
            chart.draw_series(LineSeries::new(stretch.iter().map(|p| (p.x, p.y)), thick))?;
        }
        for &&Point { x, y, range, finished } in &points {
            chart.draw_series([PathElement::new([(x, range.0), (x, range.1)], thin)])?;
            match (finished, joined) {
                (false, _) => chart.draw_series([Cross::new((x, y), 4, thick)])?,
                (true, true) => chart.draw_series([Circle::new((x, y), 3, colour.filled())])?,
                (true, false) => chart.draw_series([Circle::new((x, y), 5, thick)])?,
            };
        }
    }
    Ok(())
}

/// Points along the straight line between two, so that it can be cut at the edge of a panel.
fn between(from: &Point, to: &Point) -> [(f64, f64); 33] {
    let along = |from: f64, to: f64, i: usize| from * (to / from).powf(i as f64 / 32.0);
    std::array::from_fn(|i| (along(from.x, to.x, i), along(from.y, to.y, i)))
}

/// The range of an axis, with a margin.
fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let pairs = values.map(|value| (value, value));
    let (least, most) = pairs.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((1.0, 1.0));
    let margin = (most / least).powf(0.06).max(1.2).max((3.0 * least / most).sqrt());
    (least / margin, most * margin)
}

/// Round numbers in the range, at most nine.
fn ticks((least, most): (f64, f64), binary: bool) -> Vec<f64> {
    let (base, factors): (f64, &[f64]) = match most / least {
        _ if binary => (2.0, &[1.0]),
        ..300.0 => (10.0, &[1.0, 2.0, 5.0]),
        _ => (10.0, &[1.0]),
    };
    let powers = least.log(base).floor() as i32..=most.log(base).ceil() as i32;
    let all = powers.flat_map(|power| factors.iter().map(move |factor| factor * base.powi(power)));
    let inside: Vec<f64> = all.filter(|tick| (least..=most).contains(tick)).collect();
    inside.iter().copied().step_by(inside.len().div_ceil(9).max(1)).collect()
}

fn short(value: f64) -> String {
    let round = |value: f64| (value * 1e6).round() / 1e6;
    match value {
        1e6..1e9 if value % 1e6 == 0.0 => format!("{}M", value / 1e6),
        1e3..1e6 if value % 1e3 == 0.0 => format!("{}k", value / 1e3),
        1e-3..1e6 => round(value).to_string(),
        _ => format!("{value:.0e}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plot(label: &str, points: Vec<Point>) -> String {
        let series = vec![Series { label: label.into(), style: Style::Line(0), points }];
        log_plot(label, 1, &[Panel { title: label.into(), series, ..Panel::default() }]).unwrap()
    }

    #[test]
    fn labels_stay_text() {
        let svg = plot("<script>&", vec![(1.0, 2.0).into()]);
        assert!(svg.contains("&lt;script&gt;&amp;") && !svg.contains("<script"));
    }

    #[test]
    fn only_finished_positive_points_get_a_dot() {
        let mut points = Vec::from([(1.0, 2.0), (2.0, 0.0), (4.0, f64::NAN)].map(Point::from));
        points.push(Point { finished: false, ..(8.0, 5.0).into() });
        let svg = plot("a", points);
        assert_eq!(svg.matches("<circle").count(), 1);
        assert!(svg.contains("stopped short"));
    }
}
