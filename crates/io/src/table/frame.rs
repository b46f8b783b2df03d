//! Columns that come already split and typed, as from Parquet or a data frame.

use std::collections::HashMap;

use super::column::{Categories, Numbers};
use crate::number::{Cell, Decimal};
use crate::text;

/// One column of a table that is made in memory. Its cells mean what they would in a CSV file.
#[derive(Clone, Debug)]
pub struct Column(Content);

#[derive(Clone, Debug)]
enum Content {
    Numbers(Vec<f64>),
    Text(Dictionary),
    /// Cells of a kind that has no meaning here, and what they are.
    #[cfg(feature = "binary-formats")]
    Unreadable {
        rows: usize,
        what: String,
    },
}

/// Cells of text, of which each different one is stored once.
#[derive(Clone, Debug, Default)]
pub(crate) struct Dictionary {
    values: Vec<String>,
    /// Each row's place in `values`.
    codes: Vec<usize>,
    places: HashMap<String, usize>,
}

impl Dictionary {
    pub fn push(&mut self, cell: &str) {
        let cell = text::trim(cell);
        let code = self.places.get(cell).copied().unwrap_or_else(|| {
            self.places.insert(cell.to_owned(), self.values.len());
            self.values.push(cell.to_owned());
            self.values.len() - 1
        });
        self.codes.push(code);
    }

    pub fn into_column(self) -> Column {
        Column(Content::Text(Self { places: HashMap::new(), ..self }))
    }
}

impl Column {
    /// A column of numbers, in which NaN is a missing value.
    pub fn numbers(values: Vec<f64>) -> Self {
        Self(Content::Numbers(values))
    }

    /// A column of text: categories, dates or numbers. An empty cell is a missing value.
    pub fn text(cells: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut dictionary = Dictionary::default();
        for cell in cells {
            dictionary.push(cell.as_ref());
        }
        dictionary.into_column()
    }

    /// A column that may be in a table, but is an error to use.
    #[cfg(feature = "binary-formats")]
    pub(crate) fn unreadable(rows: usize, what: String) -> Self {
        Self(Content::Unreadable { rows, what })
    }

    pub(crate) fn rows(&self) -> usize {
        match &self.0 {
            Content::Numbers(values) => values.len(),
            Content::Text(text) => text.codes.len(),
            #[cfg(feature = "binary-formats")]
            Content::Unreadable { rows, .. } => *rows,
        }
    }

    /// The cells as numbers, or else why they cannot be read.
    pub(super) fn to_numbers(&self, decimal: Decimal) -> Result<Numbers, String> {
        match &self.0 {
            Content::Numbers(values) => Ok(values.iter().copied().map(Cell::of).collect()),
            Content::Text(Dictionary { values, codes, .. }) => {
                let cells: Vec<_> = values.iter().map(|value| Cell::read(value, decimal)).collect();
                Ok(codes.iter().map(|&code| cells[code]).collect())
            }
            #[cfg(feature = "binary-formats")]
            Content::Unreadable { what, .. } => Err(unreadable(what)),
        }
    }

    /// The cells as categories, or else why they cannot be read.
    pub(super) fn to_categories(
        &self,
        literal: bool,
        decimal: Decimal,
    ) -> Result<Categories, String> {
        match &self.0 {
            Content::Numbers(values) => Ok(Categories::of_numbers(values)),
            Content::Text(Dictionary { values, codes, .. }) => {
                let mut categories = Categories::default();
                let new_code = |value: &String| categories.code_of_cell(value, literal, decimal);
                let new_codes: Vec<_> = values.iter().map(new_code).collect();
                categories.codes = codes.iter().map(|&code| new_codes[code]).collect();
                Ok(categories)
            }
            #[cfg(feature = "binary-formats")]
            Content::Unreadable { what, .. } => Err(unreadable(what)),
        }
    }

    /// The text of a cell, for a message.
    pub(super) fn cell(&self, row: usize) -> String {
        match &self.0 {
            Content::Numbers(values) if !values[row].is_nan() => values[row].to_string(),
            Content::Text(text) => text.values[text.codes[row]].clone(),
            _ => String::new(),
        }
    }
}

#[cfg(feature = "binary-formats")]
fn unreadable(what: &str) -> String {
    format!("the column holds {what}, which are not read; leave it out with --drop")
}
