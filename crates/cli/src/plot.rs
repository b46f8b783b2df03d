//! The residual against the passes over the matrix, and the relevance of each feature, as SVG.

use std::io::{self, Write};

use crate::history::Point;

// The edges of the plotting area, in a picture of 640 × 400 pixels.
const LEFT: f64 = 70.0;
const RIGHT: f64 = 610.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = 350.0;

/// The most steps between the labels of each axis.
const PASS_STEPS: f64 = 8.0;
const RESIDUAL_STEPS: f64 = 12.0;
/// A residual of exactly 0 is drawn at this power of ten, the level of rounding.
const LEVEL_OF_ZERO: f64 = -17.0;
/// The length of the horizontal axis, in passes, for a run that did no work.
const FEWEST_PASSES: f64 = 1e-3;

/// The height of the picture without bars, the room for their heading, and that for each.
const CURVE_HEIGHT: usize = 400;
const HEADING_HEIGHT: usize = 50;
const BAR_HEIGHT: usize = 20;
/// Where the bars start, and the length of the longest.
const BAR_LEFT: f64 = 190.0;
const LONGEST_BAR: f64 = 290.0;
const MOST_BARS: usize = 40;
/// The characters of a label that fit to the left of its bar.
const LONGEST_LABEL: usize = 26;

/// How much one column matters.
pub struct Bar {
    pub label: String,
    pub length: f64,
    /// Stands to the right of the bar.
    pub note: String,
}

/// `bars` go below the curve, longest first.
pub fn write_svg(
    out: &mut dyn Write,
    title: &str,
    points: &[Point],
    tolerance: f64,
    bars: &[Bar],
) -> io::Result<()> {
    let curve: Vec<_> = points.iter().filter(|point| point.residual.is_finite()).collect();
    let axes = Axes::around(&curve, tolerance);

    let shown = bars.len().min(MOST_BARS);
    let height = CURVE_HEIGHT + if shown > 0 { HEADING_HEIGHT + shown * BAR_HEIGHT } else { 0 };

    write_titles(out, title, height)?;
    axes.write_grid(out)?;
    axes.write_tolerance(out, tolerance)?;
    axes.write_curve(out, &curve)?;
    write_bars(out, bars)?;
    writeln!(out, "</svg>")
}

fn write_bars(out: &mut dyn Write, bars: &[Bar]) -> io::Result<()> {
    let Some(first) = bars.first() else { return Ok(()) };
    let longest = first.length.max(f64::MIN_POSITIVE);

    let mut heading = "relevance: a column's deviation over its length scale".to_owned();
    if bars.len() > MOST_BARS {
        heading += &format!(" (the first {MOST_BARS} of {})", bars.len());
    }
    writeln!(out, r#"<text x="340" y="{}" font-size="14">{heading}</text>"#, CURVE_HEIGHT + 24)?;

    for (place, bar) in bars.iter().take(MOST_BARS).enumerate() {
        let y = CURVE_HEIGHT + HEADING_HEIGHT + place * BAR_HEIGHT;
        let width = LONGEST_BAR * bar.length / longest;
        let label = escaped(&shortened(&bar.label));
        let note = escaped(&bar.note);

        let before = format!(r#"x="{BAR_LEFT}" y="{y}" dx="-6" dy="4" text-anchor="end""#);
        let after =
            format!(r#"x="{:.1}" y="{y}" dx="6" dy="4" text-anchor="start""#, BAR_LEFT + width);
        let stroke = r#"stroke="steelblue" stroke-width="14""#;
        writeln!(out, "<text {before}>{label}</text>")?;
        writeln!(out, r#"<path d="M{BAR_LEFT} {y}h{width:.1}" {stroke}/>"#)?;
        writeln!(out, r#"<text {after} fill="gray">{note}</text>"#)?;
    }
    Ok(())
}

fn shortened(label: &str) -> String {
    if label.chars().count() <= LONGEST_LABEL {
        return label.to_owned();
    }
    label.chars().take(LONGEST_LABEL - 1).chain(['…']).collect()
}

fn write_titles(out: &mut dyn Write, title: &str, height: usize) -> io::Result<()> {
    let canvas = format!(r#"viewBox="0 0 640 {height}" width="640" height="{height}""#);
    let lettering = r#"font-family="sans-serif" font-size="12" text-anchor="middle""#;
    writeln!(out, r#"<svg xmlns="http://www.w3.org/2000/svg" {canvas} {lettering}>"#)?;
    writeln!(out, r#"<rect width="640" height="{height}" fill="white"/>"#)?;
    writeln!(out, r#"<text x="340" y="24" font-size="14">{}</text>"#, escaped(title))?;
    writeln!(out, r#"<text x="340" y="388">passes over the matrix</text>"#)?;
    writeln!(out, r#"<text transform="translate(18 195) rotate(-90)">residual</text>"#)
}

/// The ranges that are shown. A level is the decimal logarithm of a residual.
struct Axes {
    most_passes: f64,
    lowest_level: f64,
    highest_level: f64,
}

impl Axes {
    /// Whole decades that hold the curve, the tolerance, and the decade below 1.
    fn around(curve: &[&Point], tolerance: f64) -> Self {
        let levels = || curve.iter().map(|point| point.residual).chain([tolerance]).map(level);
        Self {
            most_passes: curve.iter().map(|point| point.passes).fold(FEWEST_PASSES, f64::max),
            lowest_level: levels().fold(-1.0, f64::min).floor(),
            highest_level: levels().fold(0.0, f64::max).ceil(),
        }
    }

    fn decades(&self) -> f64 {
        self.highest_level - self.lowest_level
    }

    fn x(&self, passes: f64) -> f64 {
        LEFT + (RIGHT - LEFT) * passes / self.most_passes
    }

    fn y(&self, level: f64) -> f64 {
        BOTTOM - (BOTTOM - TOP) * (level - self.lowest_level) / self.decades()
    }

    fn write_grid(&self, out: &mut dyn Write) -> io::Result<()> {
        let powers = self.lowest_level as i32..=self.highest_level as i32;
        let decades_per_line = (self.decades() / RESIDUAL_STEPS).ceil() as usize;
        for power in powers.rev().step_by(decades_per_line) {
            let y = self.y(power.into());
            writeln!(out, r#"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="gainsboro"/>"#)?;
            writeln!(out, r#"<text x="64" y="{y:.1}" dy="4" text-anchor="end">1e{power}</text>"#)?;
        }

        let step = tick_step(self.most_passes);
        let digits = (-step.log10().floor()).max(0.0) as usize;
        for tick in 0..=(self.most_passes / step) as usize {
            let passes = tick as f64 * step;
            let x = self.x(passes);
            writeln!(out, r#"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="gainsboro"/>"#)?;
            writeln!(out, r#"<text x="{x:.1}" y="367">{passes:.digits$}</text>"#)?;
        }
        Ok(())
    }

    fn write_tolerance(&self, out: &mut dyn Write, tolerance: f64) -> io::Result<()> {
        let y = self.y(level(tolerance));
        let dashed = r#"stroke="gray" stroke-dasharray="5 4""#;
        let above_line = r#"dy="-5" text-anchor="start" fill="gray""#;
        writeln!(out, r#"<path d="M{LEFT} {y:.1}H{RIGHT}" {dashed}/>"#)?;
        writeln!(out, r#"<text x="76" y="{y:.1}" {above_line}>tolerance</text>"#)
    }

    /// A line through the points, with a dot on the last.
    fn write_curve(&self, out: &mut dyn Write, curve: &[&Point]) -> io::Result<()> {
        write!(out, r#"<polyline fill="none" stroke="steelblue" stroke-width="2" points=""#)?;
        for point in curve {
            write!(out, "{:.1},{:.1} ", self.x(point.passes), self.y(level(point.residual)))?;
        }
        writeln!(out, r#""/>"#)?;

        let Some(last) = curve.last() else { return Ok(()) };
        let x = self.x(last.passes);
        let y = self.y(level(last.residual));
        writeln!(out, r#"<circle cx="{x:.1}" cy="{y:.1}" r="4" fill="steelblue"/>"#)
    }
}

fn level(residual: f64) -> f64 {
    if residual > 0.0 { residual.log10() } else { LEVEL_OF_ZERO }
}

/// 1, 2 or 5 times a power of ten, for at most `PASS_STEPS` steps.
fn tick_step(range: f64) -> f64 {
    let power = 10_f64.powf((range / PASS_STEPS).log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power);
    steps.find(|step| PASS_STEPS * step >= range).unwrap_or(10.0 * power)
}

/// Text as XML allows it.
fn escaped(text: &str) -> String {
    let forbidden = |letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}');
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace(forbidden, " ")
}
