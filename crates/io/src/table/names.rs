//! The names of columns: making them distinct, and finding a column by one.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use crate::error::listed;
use crate::text;

/// Where the names of the columns come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Naming {
    Header,
    /// `column1`, `column2`, …
    Positions,
    /// LIBSVM's indices. A column that the file never mentions holds zeros.
    Indices,
}

pub(super) fn by_position(count: usize) -> Vec<String> {
    (1..=count).map(|position| format!("column{position}")).collect()
}

/// The number of columns on the left of a header that are a row index. The last never is.
pub(super) fn index_columns(header: &[String]) -> usize {
    header[..header.len() - 1].iter().take_while(|name| is_index(name)).count()
}

/// Whether this is what pandas and R put above the row index, or what pandas reads that back as.
fn is_index(name: &str) -> bool {
    name.is_empty() || name == "Unnamed: 0"
}

/// Names an unnamed column by its position, and a repeated one as pandas does: `x`, `x.1`, `x.2`.
pub(super) fn distinct(file: &str, header: &[String], notes: &mut Vec<String>) -> Vec<String> {
    let mut taken = HashSet::new();
    let mut repeats = HashMap::new();
    let mut renamed = Vec::new();
    let mut names = Vec::with_capacity(header.len());
    for (position, given) in (1..).zip(header) {
        let base = if given.is_empty() { format!("column{position}") } else { text::normal(given) };
        let mut name = base.clone();
        while !taken.insert(name.clone()) {
            let count = repeats.entry(base.clone()).or_insert(0_usize);
            *count += 1;
            name = format!("{base}.{count}");
        }

        if name != base {
            renamed.push(name.clone());
        }
        names.push(name);
    }

    if !renamed.is_empty() {
        notes.push(format!("{file}: columns that repeat a name are called {}", listed(&renamed)));
    }
    names
}

/// Whether a name is a number, such as a wavelength.
pub(super) fn is_numeric(name: &str) -> bool {
    as_number(name).is_some()
}

fn as_number(name: &str) -> Option<f64> {
    name.replace(',', ".").parse().ok().filter(|number: &f64| number.is_finite())
}

/// A loose spelling of a name, which is the same for `900`, `900.0` and `900,0`.
pub(super) fn loose_or_numeric(name: &str) -> String {
    as_number(name).map_or_else(|| text::folded(name), |number| number.to_string())
}

/// Finds a column by its exact name, or else by a loose spelling that only one column has.
pub(super) struct Lookup<'a> {
    exact: HashMap<&'a str, usize>,
    /// `None` where several columns share the spelling.
    loose: HashMap<String, Option<usize>>,
}

impl<'a> Lookup<'a> {
    pub fn new(names: &'a [String]) -> Self {
        let mut loose = HashMap::new();
        for (column, name) in names.iter().enumerate() {
            loose.entry(text::folded(name)).and_modify(|only| *only = None).or_insert(Some(column));
        }
        Self { exact: names.iter().map(String::as_str).zip(0..).collect(), loose }
    }

    pub fn exact(&self, name: &str) -> Option<usize> {
        self.exact.get(name).copied()
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.exact(name).or_else(|| *self.loose.get(&text::folded(name))?)
    }
}
