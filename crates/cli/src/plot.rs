//! The residual against the passes over the matrix, as SVG.

use std::io::{self, Write};

use crate::history::Point;

const LEFT: f64 = 70.0;
const RIGHT: f64 = 610.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = 350.0;

pub fn write_svg(
    out: &mut dyn Write,
    title: &str,
    points: &[Point],
    tolerance: f64,
) -> io::Result<()> {
    // A residual of exactly 0 is drawn at the level of rounding.
    let level = |residual: f64| if residual > 0.0 { residual.log10() } else { -17.0 };
    let curve =
        points.iter().filter(|point| point[4].is_finite()).map(|point| (point[2], level(point[4])));
    let curve: Vec<_> = curve.collect();
    let levels = || curve.iter().map(|point| point.1).chain([0.0, level(tolerance)]);
    let low = levels().fold(-1.0, f64::min).floor();
    let high = levels().fold(0.0, f64::max).ceil();
    let longest = curve.iter().map(|point| point.0).fold(1e-3, f64::max);
    let x = |passes: f64| LEFT + (RIGHT - LEFT) * passes / longest;
    let y = |level: f64| BOTTOM - (BOTTOM - TOP) * (level - low) / (high - low);

    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 400" width="640" height="400" font-family="sans-serif" font-size="12" text-anchor="middle">"#
    )?;
    writeln!(out, r#"<rect width="640" height="400" fill="white"/>"#)?;
    writeln!(out, r#"<text x="340" y="24" font-size="14">{}</text>"#, escaped(title))?;
    writeln!(out, r#"<text x="340" y="388">passes over the matrix</text>"#)?;
    writeln!(out, r#"<text transform="translate(18 195) rotate(-90)">residual</text>"#)?;
    let decades = ((high - low) / 12.0).ceil() as usize;
    for power in (low as i32..=high as i32).rev().step_by(decades) {
        let y = y(power.into());
        writeln!(out, r#"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="gainsboro"/>"#)?;
        writeln!(out, r#"<text x="64" y="{y:.1}" dy="4" text-anchor="end">1e{power}</text>"#)?;
    }
    let step = tick_step(longest);
    let digits = (-step.log10().floor()).max(0.0) as usize;
    for passes in (0..=(longest / step) as usize).map(|tick| tick as f64 * step) {
        let x = x(passes);
        writeln!(out, r#"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="gainsboro"/>"#)?;
        writeln!(out, r#"<text x="{x:.1}" y="367">{passes:.digits$}</text>"#)?;
    }
    let goal = y(level(tolerance));
    writeln!(out, r#"<path d="M{LEFT} {goal:.1}H{RIGHT}" stroke="gray" stroke-dasharray="5 4"/>"#)?;
    writeln!(
        out,
        r#"<text x="76" y="{goal:.1}" dy="-5" text-anchor="start" fill="gray">tolerance</text>"#
    )?;
    write!(out, r#"<polyline fill="none" stroke="steelblue" stroke-width="2" points=""#)?;
    for &(passes, level) in &curve {
        write!(out, "{:.1},{:.1} ", x(passes), y(level))?;
    }
    writeln!(out, r#""/>"#)?;
    if let Some(&(passes, level)) = curve.last() {
        writeln!(
            out,
            r#"<circle cx="{:.1}" cy="{:.1}" r="4" fill="steelblue"/>"#,
            x(passes),
            y(level)
        )?;
    }
    writeln!(out, "</svg>")
}

/// 1, 2 or 5 times a power of ten, for at most eight steps.
fn tick_step(range: f64) -> f64 {
    let power = 10_f64.powf((range / 8.0).log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power);
    steps.find(|step| 8.0 * step >= range).unwrap_or(10.0 * power)
}

fn escaped(text: &str) -> String {
    let forbidden = |letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}');
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace(forbidden, " ")
}
