//! A logarithmic axis: its range, its ticks and their labels.

use std::ops::Range;

const MOST_TICKS: usize = 9;
/// Below this ratio between the ends of an axis, each decade has ticks at 1, 2 and 5.
const FINE_TICKS_RATIO: f64 = 300.0;
/// The margin at each end is this share of the axis, and at least the factor [`LEAST_MARGIN`].
const MARGIN_SHARE: f64 = 0.06;
const LEAST_MARGIN: f64 = 1.2;
/// The least ratio between the ends of an axis, so that it has a tick.
const LEAST_RATIO: f64 = 3.0;

/// The range that shows these positive values, with a margin.
pub(crate) fn extent(values: impl Iterator<Item = f64> + Clone) -> Range<f64> {
    let least = values.clone().reduce(f64::min).unwrap_or(1.0);
    let most = values.reduce(f64::max).unwrap_or(1.0);

    let widening = (LEAST_RATIO * least / most).sqrt();
    let margin = (most / least).powf(MARGIN_SHARE).max(LEAST_MARGIN).max(widening);
    least / margin..most * margin
}

/// Round decimal numbers in the range.
pub(crate) fn decimal_ticks(range: &Range<f64>) -> Vec<f64> {
    let is_short = range.end / range.start < FINE_TICKS_RATIO;
    ticks(range, 10.0, if is_short { &[1.0, 2.0, 5.0] } else { &[1.0] })
}

/// Powers of two in the range.
pub(crate) fn binary_ticks(range: &Range<f64>) -> Vec<f64> {
    ticks(range, 2.0, &[1.0])
}

fn ticks(range: &Range<f64>, base: f64, factors: &[f64]) -> Vec<f64> {
    let powers = range.start.log(base).floor() as i32..=range.end.log(base).ceil() as i32;
    let all = powers.flat_map(|power| factors.iter().map(move |factor| factor * base.powi(power)));
    let inside: Vec<f64> = all.filter(|tick| (range.start..=range.end).contains(tick)).collect();

    let stride = inside.len().div_ceil(MOST_TICKS).max(1);
    inside.into_iter().step_by(stride).collect()
}

pub(crate) fn tick_label(value: f64) -> String {
    match value {
        1e6..1e9 if value % 1e6 == 0.0 => format!("{}M", value / 1e6),
        1e3..1e6 if value % 1e3 == 0.0 => format!("{}k", value / 1e3),
        1e-3..1e6 => ((value * 1e6).round() / 1e6).to_string(),
        _ => format!("{value:.0e}"),
    }
}
