//! One column of a table, as numbers or as categories, and as the features that it becomes.

use std::collections::HashMap;

use crate::number::{self, Cell, Decimal};
use crate::text;

/// More different numbers than this are measurements, even if most cells say "unknown".
const MOST_NUMERIC_CATEGORIES: usize = 10;
/// The relative difference between a sum and a total that was rounded in print.
const TOTAL_TOLERANCE: f64 = 1e-3;
/// From here on, whole numbers have more digits than `f64` is sure to keep.
const LONG_CODE: f64 = 1e15;

/// A column read as numbers, with NaN wherever a cell is not one.
#[derive(Default)]
pub(super) struct Numbers {
    pub values: Vec<f64>,
    missing: usize,
    words: usize,
    pub first_word: Option<usize>,
    pub first_infinite: Option<usize>,
}

impl Numbers {
    pub fn with_capacity(rows: usize) -> Self {
        Self { values: Vec::with_capacity(rows), ..Self::default() }
    }

    /// A column in which every cell is a number.
    pub fn finite(values: Vec<f64>) -> Self {
        Self { values, ..Self::default() }
    }

    #[inline]
    pub fn push(&mut self, cell: Cell) {
        let row = self.values.len();
        match cell {
            Cell::Number(value) => return self.values.push(value),
            Cell::Missing => self.missing += 1,
            Cell::Infinite => self.first_infinite = self.first_infinite.or(Some(row)),
            Cell::Word => {
                self.words += 1;
                self.first_word = self.first_word.or(Some(row));
            }
        }
        self.values.push(f64::NAN);
    }

    pub fn is_empty(&self) -> bool {
        self.missing == self.values.len()
    }

    /// The rows that hold no finite number.
    pub fn missing_rows(&self) -> impl Iterator<Item = usize> {
        (0..self.values.len()).filter(|&row| self.values[row].is_nan())
    }

    /// Whether the words are the content, rather than slips in a column of numbers.
    pub fn is_text(&self) -> bool {
        let present = self.values.len() - self.missing;
        2 * self.words > present && self.has_few_different_numbers()
    }

    fn has_few_different_numbers(&self) -> bool {
        let mut different = Vec::new();
        self.values.iter().filter(|value| !value.is_nan()).all(|value| {
            if !different.contains(value) {
                different.push(*value);
            }
            different.len() <= MOST_NUMERIC_CATEGORIES
        })
    }

    /// Whether the last value is the sum or the mean of the others.
    pub fn ends_with_total(&self) -> bool {
        let [above @ .., last] = &self.values[..] else { return false };
        let sum: f64 = above.iter().filter(|value| !value.is_nan()).sum();
        let near = |total: f64| (total - last).abs() < TOTAL_TOLERANCE * last.abs();
        above.len() > 1 && (near(sum) || near(sum / above.len() as f64))
    }

    /// Appends the kept rows to `out`, with `mean` for those that are missing.
    pub fn append_to(&self, out: &mut Vec<f64>, kept: &[bool], mean: f64) {
        out.extend(only(&self.values, kept).map(|value| if value.is_nan() { mean } else { value }));
    }
}

impl FromIterator<Cell> for Numbers {
    fn from_iter<I: IntoIterator<Item = Cell>>(cells: I) -> Self {
        let cells = cells.into_iter();
        let (fewest_rows, _) = cells.size_hint();
        let mut numbers = Self::with_capacity(fewest_rows);
        cells.for_each(|cell| numbers.push(cell));
        numbers
    }
}

/// A column that is to be read as text.
#[derive(Clone, Copy)]
pub(super) struct TextColumn {
    pub place: usize,
    /// Whether `NA` and the like are values, so that only an empty cell is missing.
    pub literal: bool,
}

/// A column read as text.
#[derive(Default)]
pub(super) struct Categories {
    /// The different values.
    pub values: Vec<String>,
    /// Each row's place in `values`, unless its cell is missing.
    pub codes: Vec<Option<u32>>,
    /// The first cell that was taken as missing, but could be a category's name, such as `NA`.
    pub missing_word: Option<String>,
    places: HashMap<String, u32>,
}

impl Categories {
    pub fn of_numbers(values: &[f64]) -> Self {
        let mut categories = Self::default();
        for value in values {
            // Adding 0 turns −0 into 0.
            let code = (!value.is_nan()).then(|| categories.code((value + 0.0).to_string()));
            categories.codes.push(code);
        }
        categories
    }

    /// The code of a trimmed cell, unless it is missing.
    pub fn code_of_cell(&mut self, cell: &str, literal: bool, decimal: Decimal) -> Option<u32> {
        let missing = if literal { cell.is_empty() } else { number::is_missing(cell) };
        if missing && self.missing_word.is_none() && number::may_be_name(cell) {
            self.missing_word = Some(cell.to_owned());
        }
        (!missing).then(|| self.code(spelling(cell, decimal)))
    }

    /// The place of `value` among the values, to which it is added if it is new.
    fn code(&mut self, value: String) -> u32 {
        *self.places.entry(value).or_insert_with_key(|value| {
            self.values.push(value.clone());
            self.values.len() as u32 - 1
        })
    }

    pub fn missing_rows(&self) -> impl Iterator<Item = usize> {
        (0..self.codes.len()).filter(|&row| self.codes[row].is_none())
    }

    /// For each of the values, the number of rows that hold it.
    pub fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.values.len()];
        for &code in self.codes.iter().flatten() {
            counts[code as usize] += 1;
        }
        counts
    }

    /// The values in the rows that are kept, sorted: by size if all are numbers, else as text.
    pub fn sorted(&self, kept: &[bool]) -> Vec<String> {
        let mut used = vec![false; self.values.len()];
        for code in only(&self.codes, kept).flatten() {
            used[code as usize] = true;
        }
        let used_codes = (0..used.len()).filter(|&code| used[code]);
        let mut values: Vec<_> = used_codes.map(|code| self.values[code].clone()).collect();

        values.sort_unstable();
        if values.iter().all(|value| value.parse::<f64>().is_ok()) {
            let size = |value: &String| value.parse().unwrap_or(0.0_f64);
            values.sort_by(|a, b| size(a).total_cmp(&size(b)));
        }
        values
    }

    /// For each of `self.values`, its place in `known`.
    pub fn places_in(&self, known: &[String]) -> Vec<Option<usize>> {
        let places: HashMap<_, _> = known.iter().zip(0..).collect();
        self.values.iter().map(|value| places.get(value).copied()).collect()
    }

    /// Appends to `out` a column of zeros and ones over the kept rows, for each of `known`.
    pub fn append_indicators_to(&self, out: &mut Vec<f64>, kept: &[bool], known: &[String]) {
        let rows = count_kept(kept);
        let start = out.len();
        out.resize(start + rows * known.len(), 0.0);

        let places = self.places_in(known);
        for (row, code) in only(&self.codes, kept).enumerate() {
            if let Some(place) = code.and_then(|code| places[code as usize]) {
                out[start + place * rows + row] = 1.0;
            }
        }
    }
}

pub(super) fn count_kept(kept: &[bool]) -> usize {
    kept.iter().filter(|kept| **kept).count()
}

/// The items in the rows that are kept.
pub(super) fn only<T: Copy>(items: &[T], kept: &[bool]) -> impl Iterator<Item = T> {
    items.iter().zip(kept).filter(|(_, kept)| **kept).map(|(item, _)| *item)
}

/// One spelling for a category that programs write in several: `TRUE` and `True`, `+1` and `1.0`.
fn spelling(cell: &str, decimal: Decimal) -> String {
    if cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false") {
        return cell.to_ascii_lowercase();
    }

    // Leading zeros and long runs of digits belong to codes, and stay.
    match Cell::read(cell, decimal) {
        Cell::Number(value) if cell.contains(['.', ',', '+']) && value.abs() < LONG_CODE => {
            let is_whole = value.fract() == 0.0;
            if is_whole || decimal == Decimal::Comma {
                (value + 0.0).to_string()
            } else {
                cell.to_owned()
            }
        }
        _ => text::normal(cell),
    }
}
