//! One column of a table, as numbers or as categories.

use std::collections::HashMap;

use crate::number::Cell;
use crate::{Decimal, text};

/// A column read as numbers, with NaN wherever a cell is not one.
#[derive(Default)]
pub(super) struct Numbers {
    pub values: Vec<f64>,
    pub missing: usize,
    pub words: usize,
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

    /// Whether the words are the content, rather than slips in a column of numbers.
    pub fn is_text(&self) -> bool {
        if 2 * self.words <= self.values.len() - self.missing {
            return false;
        }
        // Many different numbers are measurements, even if most cells say "unknown".
        let mut distinct = Vec::new();
        self.values.iter().filter(|value| !value.is_nan()).all(|value| {
            if !distinct.contains(value) {
                distinct.push(*value);
            }
            distinct.len() <= 10
        })
    }

    /// Whether the last value is the sum or the mean of the others, up to rounding in print.
    pub fn ends_with_total(&self) -> bool {
        let [above @ .., last] = &self.values[..] else { return false };
        let sum: f64 = above.iter().filter(|value| !value.is_nan()).sum();
        let near = |total: f64| (total - last).abs() < 1e-3 * last.abs();
        above.len() > 1 && (near(sum) || near(sum / above.len() as f64))
    }
}

/// A column read as text.
#[derive(Default)]
pub(super) struct Categories {
    /// The different values.
    pub values: Vec<String>,
    /// Each row's place in `values`, unless its cell is missing.
    pub codes: Vec<Option<u32>>,
    places: HashMap<String, u32>,
}

impl Categories {
    pub fn code(&mut self, value: String) -> u32 {
        *self.places.entry(value).or_insert_with_key(|value| {
            self.values.push(value.clone());
            self.values.len() as u32 - 1
        })
    }

    /// The values in the rows that are kept, sorted: by size if all are numbers, else as text.
    pub fn sorted(&self, kept: &[bool]) -> Vec<String> {
        let mut used = vec![false; self.values.len()];
        only(&self.codes, kept).flatten().for_each(|code| used[code as usize] = true);
        let values = self.values.iter().zip(used).filter(|(_, used)| *used);
        let mut values: Vec<_> = values.map(|(value, _)| value.clone()).collect();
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
}

/// The items in the rows that are kept.
pub(super) fn only<T: Copy>(items: &[T], kept: &[bool]) -> impl Iterator<Item = T> {
    items.iter().zip(kept).filter(|(_, kept)| **kept).map(|(item, _)| *item)
}

/// One spelling for a category that programs write in several: `TRUE` and `True`, `+1` and `1.0`.
pub(super) fn spelling(cell: &str, decimal: Decimal) -> String {
    if cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false") {
        return cell.to_ascii_lowercase();
    }
    match Cell::read(cell, decimal) {
        // Leading zeros and long runs of digits belong to codes, and stay.
        Cell::Number(value) if cell.contains(['.', ',', '+']) && value.abs() < 1e15 => {
            if value.fract() == 0.0 || decimal == Decimal::Comma {
                (value + 0.0).to_string()
            } else {
                cell.to_owned()
            }
        }
        _ => text::normal(cell),
    }
}
