//! Line plots on logarithmic axes, as SVG.

use std::ops::Range;

use anyhow::{Result, ensure};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::axis;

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
const GRID: RGBColor = RGBColor(228, 228, 228);
const FONT: &str = "sans-serif";

// Lengths, in pixels.
const PANEL_WIDTH: i32 = 340;
const PANEL_HEIGHT: i32 = 260;
/// The height of a panel in a figure of one row.
const SOLE_PANEL_HEIGHT: i32 = 380;
const TITLE_HEIGHT: i32 = 40;
const LEGEND_TOP: i32 = 48;
const LINE_HEIGHT: i32 = 22;
const LEFT_MARGIN: i32 = 16;
/// The room for a key's symbol, and again for the gap after its label.
const SYMBOL_WIDTH: i32 = 28;
const CHARACTER_WIDTH: i32 = 7;

/// The share of the y axis that is added for the label of a mark.
const MARK_HEADROOM: f64 = 0.08;
/// The pieces of a guide, which is cut at the edge of a panel to a whole number of them.
const GUIDE_PIECES: usize = 32;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// One measurement. It is left out unless its numbers are positive and finite.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Point {
    pub x: f64,
    pub y: f64,
    /// The least and the largest y, drawn as a bar.
    pub least: f64,
    pub most: f64,
    /// If false, y is only a lower bound: it is drawn as a cross, and no line goes through it.
    pub finished: bool,
}

impl Point {
    /// A finished measurement without a bar.
    pub fn at(x: f64, y: f64) -> Self {
        Self { x, y, least: y, most: y, finished: true }
    }

    fn is_drawable(&self) -> bool {
        [self.x, self.y, self.least, self.most].into_iter().all(has_logarithm)
    }
}

fn has_logarithm(value: f64) -> bool {
    value.is_normal() && value > 0.0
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
    pub mark: Option<Mark>,
}

/// A dotted vertical line, with its label.
#[derive(Clone, Debug)]
pub(crate) struct Mark {
    pub x: f64,
    pub label: String,
}

/// An entry of the legend, and where it starts.
struct Key<'a> {
    label: &'a str,
    /// `None` stands for the cross of a run that stopped short.
    style: Option<Style>,
    x: i32,
    y: i32,
}

/// Draws `panels` in rows of `columns`, under one title and one legend, and returns the SVG.
pub(crate) fn log_plot(title: &str, columns: usize, panels: &[Panel]) -> Result<String> {
    ensure!(columns > 0 && !panels.is_empty(), "the plot {title:?} has no panels");
    let rows = panels.len().div_ceil(columns);
    let width = PANEL_WIDTH * columns.max(2) as i32;
    let panel_height = if rows == 1 { SOLE_PANEL_HEIGHT } else { PANEL_HEIGHT };
    let legend = legend(panels, width);
    let header_height = legend.last().map_or(TITLE_HEIGHT, |key| key.y + LINE_HEIGHT);
    let height = header_height + panel_height * rows as i32;

    let mut svg = String::new();
    {
        let root =
            SVGBackend::with_string(&mut svg, (width as u32, height as u32)).into_drawing_area();
        root.fill(&WHITE)?;
        root.draw_text(title, &text(20, HPos::Left), (LEFT_MARGIN, TITLE_HEIGHT / 2))?;
        for key in &legend {
            draw_key(&root, key)?;
        }

        let (_, body) = root.split_vertically(header_height);
        for (area, panel) in body.split_evenly((rows, columns)).iter().zip(panels) {
            draw_panel(area, panel)?;
        }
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

/// Each label once, in lines that fit the width.
fn legend(panels: &[Panel], width: i32) -> Vec<Key<'_>> {
    let all = || panels.iter().flat_map(|panel| &panel.series);
    let has_crosses = all().flat_map(|series| &series.points).any(|point| !point.finished);
    let mut labels: Vec<_> = all().map(|series| (&series.label[..], Some(series.style))).collect();
    labels.extend(has_crosses.then_some(("stopped short: a lower bound", None)));

    let mut keys: Vec<Key> = Vec::new();
    let mut x = LEFT_MARGIN;
    let mut y = LEGEND_TOP;
    for (label, style) in labels {
        if keys.iter().any(|key| key.label == label) {
            continue;
        }
        let length = 2 * SYMBOL_WIDTH + CHARACTER_WIDTH * label.chars().count() as i32;
        if x + length > width && x > LEFT_MARGIN {
            x = LEFT_MARGIN;
            y += LINE_HEIGHT;
        }
        keys.push(Key { label, style, x, y });
        x += length;
    }
    keys
}

fn draw_key(area: &Area<'_>, key: &Key<'_>) -> Result<()> {
    let Key { label, style, x, y } = *key;
    let stroke = style.map_or(GREY, Style::colour).stroke_width(2);
    let line = |from, to| PathElement::new([(x + from, y), (x + to, y)], stroke);
    let centre = (x + SYMBOL_WIDTH / 2, y);

    match style {
        Some(Style::Line(_)) => area.draw(&line(0, 22))?,
        Some(Style::Rings(_)) => area.draw(&Circle::new(centre, 5, stroke))?,
        Some(Style::Guide) => area.draw(&line(0, 8)).and_then(|()| area.draw(&line(14, 22)))?,
        None => area.draw(&Cross::new(centre, 4, stroke))?,
    }
    Ok(area.draw_text(label, &text(16, HPos::Left), (x + SYMBOL_WIDTH, y))?)
}

impl Series {
    fn drawable(&self) -> Vec<&Point> {
        self.points.iter().filter(|point| point.is_drawable()).collect()
    }
}

/// The values that a panel shows.
struct Frame {
    x: Range<f64>,
    y: Range<f64>,
}

/// A panel's axes, in whatever coordinates plotters has built for them.
type Chart<'a, 'b, X, Y> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<X, Y>>;

fn draw_panel(area: &Area<'_>, panel: &Panel) -> Result<()> {
    let measured = panel.series.iter().filter(|series| series.style != Style::Guide);
    let points: Vec<&Point> = measured.flat_map(Series::drawable).collect();
    let mark = panel.mark.as_ref().filter(|mark| has_logarithm(mark.x));

    let mut frame = Frame {
        x: axis::extent(points.iter().map(|point| point.x).chain(mark.map(|mark| mark.x))),
        y: axis::extent(points.iter().flat_map(|point| [point.least, point.most])),
    };
    if mark.is_some() {
        frame.y.end *= (frame.y.end / frame.y.start).powf(MARK_HEADROOM);
    }

    // Batch sizes and thread counts are powers of two.
    let is_binary = points.iter().all(|point| point.x.log2().fract() == 0.0);
    let x_ticks =
        if is_binary { axis::binary_ticks(&frame.x) } else { axis::decimal_ticks(&frame.x) };
    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, (FONT, 16))
        .margin(8)
        .x_label_area_size(38)
        .y_label_area_size(58)
        .build_cartesian_2d(
            frame.x.clone().log_scale().with_key_points(x_ticks),
            frame.y.clone().log_scale().with_key_points(axis::decimal_ticks(&frame.y)),
        )?;
    chart
        .configure_mesh()
        .bold_line_style(GRID)
        .label_style((FONT, 14))
        .x_desc(&panel.x_label)
        .y_desc(&panel.y_label)
        .x_label_formatter(&|&value| axis::tick_label(value))
        .y_label_formatter(&|&value| axis::tick_label(value))
        .draw()?;

    if let Some(mark) = mark {
        draw_mark(&mut chart, &frame, mark)?;
    }
    for series in &panel.series {
        match series.style {
            Style::Guide => draw_guide(&mut chart, &frame, series)?,
            Style::Line(_) | Style::Rings(_) => draw_measurements(&mut chart, series)?,
        }
    }
    Ok(())
}

fn draw_mark<X, Y>(chart: &mut Chart<'_, '_, X, Y>, frame: &Frame, mark: &Mark) -> Result<()>
where
    X: Ranged<ValueType = f64>,
    Y: Ranged<ValueType = f64>,
{
    let top = (mark.x, frame.y.end);
    chart.draw_series(DashedLineSeries::new([(mark.x, frame.y.start), top], 2, 3, GREY.into()))?;

    let has_more_room_on_left = mark.x / frame.x.start > frame.x.end / mark.x;
    let (shift, anchor) = if has_more_room_on_left { (-4, HPos::Right) } else { (4, HPos::Left) };
    let label = Text::new(mark.label.clone(), (shift, 8), text(14, anchor).color(&GREY));
    chart.draw_series([EmptyElement::at(top) + label])?;
    Ok(())
}

fn draw_guide<X, Y>(chart: &mut Chart<'_, '_, X, Y>, frame: &Frame, series: &Series) -> Result<()>
where
    X: Ranged<ValueType = f64>,
    Y: Ranged<ValueType = f64>,
{
    let mut path = Vec::new();
    for ends in series.drawable().windows(2) {
        for piece in 0..=GUIDE_PIECES {
            let along =
                |from: f64, to: f64| from * (to / from).powf(piece as f64 / GUIDE_PIECES as f64);
            let x = along(ends[0].x, ends[1].x);
            let y = along(ends[0].y, ends[1].y);
            if frame.x.contains(&x) && frame.y.contains(&y) {
                path.push((x, y));
            }
        }
    }

    chart.draw_series(DashedLineSeries::new(path, 6, 4, series.style.colour().stroke_width(1)))?;
    Ok(())
}

fn draw_measurements<X, Y>(chart: &mut Chart<'_, '_, X, Y>, series: &Series) -> Result<()>
where
    X: Ranged<ValueType = f64>,
    Y: Ranged<ValueType = f64>,
{
    let colour = series.style.colour();
    let thin = colour.stroke_width(1);
    let thick = colour.stroke_width(2);
    let points = series.drawable();
    let is_joined = matches!(series.style, Style::Line(_));

    let stretches = points.split(|point| !point.finished);
    for stretch in stretches.filter(|stretch| is_joined && stretch.len() > 1) {
        chart
            .draw_series(LineSeries::new(stretch.iter().map(|point| (point.x, point.y)), thick))?;
    }

    for &Point { x, y, least, most, finished } in points {
        chart.draw_series([PathElement::new([(x, least), (x, most)], thin)])?;
        if !finished {
            chart.draw_series([Cross::new((x, y), 4, thick)])?;
        } else if is_joined {
            chart.draw_series([Circle::new((x, y), 3, colour.filled())])?;
        } else {
            chart.draw_series([Circle::new((x, y), 5, thick)])?;
        }
    }
    Ok(())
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
        let svg = plot("<script>&", vec![Point::at(1.0, 2.0)]);
        assert!(svg.contains("&lt;script&gt;&amp;") && !svg.contains("<script"));
    }

    #[test]
    fn only_finished_positive_points_get_a_dot() {
        let mut points = vec![Point::at(1.0, 2.0), Point::at(2.0, 0.0), Point::at(4.0, f64::NAN)];
        points.push(Point { finished: false, ..Point::at(8.0, 5.0) });
        let svg = plot("a", points);
        assert_eq!(svg.matches("<circle").count(), 1);
        assert!(svg.contains("stopped short"));
    }
}
