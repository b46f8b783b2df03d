//! Headers that are numbers, such as wavelengths or years, and so look like a row of data.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use super::names;
use super::records::Row;
use crate::number::{Cell, Decimal};

/// The fewest columns whose names make a scale, and the number that leaves no doubt of it.
const SHORTEST_SCALE: usize = 3;
const LONG_SCALE: usize = 5;
/// Wavelengths in nanometres, wavenumbers and years are all at least this large.
const SMALLEST_MARK: f64 = 100.0;
const YEARS: RangeInclusive<f64> = 1800.0..=2200.0;
/// The share by which the steps of an even scale may differ, since its marks are rounded.
const STEP_TOLERANCE: f64 = 0.2;
/// A mark is far from its column if it is this many times the column's range beyond it. That needs
/// `FEWEST_ROWS_FOR_RANGE` rows to mean anything.
const FAR: f64 = 10.0;
const FEWEST_ROWS_FOR_RANGE: usize = 5;
/// With fewer features than this, a row could hold their names in another order by chance.
const FEWEST_NAMES_IN_ANY_ORDER: usize = 3;

/// Whether a row holds the name of each of a model's `features`.
pub(super) fn holds_names(row: &Row, features: &[String]) -> bool {
    let places: HashMap<_, _> = row.trimmed().map(names::loose_or_numeric).zip(0_usize..).collect();
    let place = |name: &String| places.get(&names::loose_or_numeric(name));
    let Some(found) = features.iter().map(place).collect::<Option<Vec<_>>>() else { return false };
    found.len() >= FEWEST_NAMES_IN_ANY_ORDER || found.is_sorted()
}

/// Whether the first row marks a scale, unlike the rows `below` it.
pub(super) fn may_mark_a_scale(first: &Row, below: &[Row], decimal: Decimal) -> bool {
    let numbers = |row: &Row| -> Vec<f64> {
        let value =
            |cell| if let Cell::Number(x) = Cell::read(cell, decimal) { x } else { f64::NAN };
        row.trimmed().map(value).collect()
    };
    let first = numbers(first);
    let columns = longest_monotone_run(&first);
    let marks = &first[columns.clone()];
    let cells_below = |row: &Row| Some(numbers(row).get(columns.clone())?.to_vec());
    let below: Vec<_> = below.iter().filter(|row| !row.comment).filter_map(cells_below).collect();
    if marks.len() < SHORTEST_SCALE || below.is_empty() {
        return false;
    }

    // How far each mark is outside the range of its column, in units of that range.
    let distance = |j: usize| {
        let column = || below.iter().map(|row| row[j]);
        let low = column().fold(f64::INFINITY, f64::min);
        let high = column().fold(f64::NEG_INFINITY, f64::max);
        (low - marks[j]).max(marks[j] - high) / (high - low)
    };
    let least_distance = (0..marks.len()).map(distance).fold(f64::INFINITY, f64::min);
    let is_far = least_distance > FAR && below.len() >= FEWEST_ROWS_FOR_RANGE;

    let only_first_is_scale = is_scale(marks) && !is_scale(&below[0]);
    let stands_out = least_distance > 0.0 || marks.len() >= LONG_SCALE || are_years(marks);
    is_far || (only_first_is_scale && stands_out)
}

/// The longest run of columns whose values all rise, or all fall.
fn longest_monotone_run(values: &[f64]) -> std::ops::Range<usize> {
    let mut longest = 0..0;
    for goes_on in [|a: &f64, b: &f64| a < b, |a: &f64, b: &f64| a > b] {
        let mut start = 0;
        for run in values.chunk_by(goes_on) {
            if run.len() > longest.len() {
                longest = start..start + run.len();
            }
            start += run.len();
        }
    }
    longest
}

fn is_scale(values: &[f64]) -> bool {
    let step = values[1] - values[0];
    let is_even =
        values.windows(2).all(|two| (two[1] - two[0] - step).abs() < STEP_TOLERANCE * step.abs());
    let are_large = values.iter().all(|&value| value >= SMALLEST_MARK);
    (is_even && are_large) || are_years(values)
}

fn are_years(values: &[f64]) -> bool {
    let is_monotone = longest_monotone_run(values).len() == values.len();
    is_monotone && values.iter().all(|value| value.fract() == 0.0 && YEARS.contains(value))
}
