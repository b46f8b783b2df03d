//! Which columns are features, targets and weights.

use super::Table;
use super::names::Lookup;
use crate::Error;
use crate::error::{listed, quoted};

/// What becomes of a row with a missing value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Missing {
    /// It is an error.
    #[default]
    Refuse,
    /// The row is left out.
    Drop,
    /// A number becomes its column's mean in the training table, and a category gets no indicator.
    /// A row without its target or its weight is left out.
    Fill,
}

/// The use of a table's columns in a fit. By default the last is the target and the rest are features.
///
/// A column is given by its name, or by its position from 1 if no column has that name.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    targets: Vec<String>,
    features: Vec<String>,
    drop: Vec<String>,
    categorical: Vec<String>,
    weights: Option<String>,
    pub(super) classify: bool,
    pub(super) missing: Missing,
}

/// A [`Selection`] applied to a table.
pub(super) struct Roles {
    pub features: Vec<usize>,
    pub targets: Vec<usize>,
    pub weights: Option<usize>,
    /// For each column of the table, whether it was declared to hold categories.
    pub categorical: Vec<bool>,
}

fn owned(names: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    names.into_iter().map(Into::into).collect()
}

impl Selection {
    /// The default selection.
    pub fn new() -> Self {
        Self::default()
    }

    /// The columns to predict.
    pub fn target(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.targets = owned(columns);
        self
    }

    /// The only columns to predict from.
    pub fn features(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.features = owned(columns);
        self
    }

    /// Columns to leave out.
    pub fn drop(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.drop = owned(columns);
        self
    }

    /// Columns whose cells are categories whatever they look like, `7` and `NA` included.
    pub fn categorical(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.categorical = owned(columns);
        self
    }

    /// The column that holds each row's weight.
    pub fn weights(mut self, column: impl Into<String>) -> Self {
        self.weights = Some(column.into());
        self
    }

    /// Whether the target holds labels.
    pub fn classify(mut self, classify: bool) -> Self {
        self.classify = classify;
        self
    }

    /// What becomes of rows with missing values.
    pub fn missing(mut self, missing: Missing) -> Self {
        self.missing = missing;
        self
    }

    pub(super) fn roles(&self, table: &Table) -> Result<Roles, Error> {
        let (names, lookup) = (&table.names, Lookup::new(&table.names));
        let find = |flag: &str, name: &String| {
            let position =
                name.parse().ok().filter(|position| (1..=names.len()).contains(position));
            lookup.find(name).or(position.map(|position: usize| position - 1)).ok_or_else(|| {
                let (name, names) = (quoted(name), listed(names));
                table.error(format_args!("{flag} names {name}, but the columns are {names}"))
            })
        };
        let mut claimed = vec![None; names.len()];
        let mut claim = |flag: &'static str, given: &[String]| {
            let one = |name| {
                let column = find(flag, name)?;
                match claimed[column].replace(flag) {
                    Some(other) => Err(table.column_error(
                        column,
                        format_args!("it is named by {other} and again by {flag}"),
                    )),
                    None => Ok(column),
                }
            };
            given.iter().map(one).collect::<Result<Vec<_>, _>>()
        };
        let mut targets = claim("--target", &self.targets)?;
        let weights = claim("--weights", self.weights.as_slice())?.pop();
        let mut features = claim("--features", &self.features)?;
        claim("--drop", &self.drop)?;

        let mut free: Vec<_> = (0..names.len()).filter(|&j| claimed[j].is_none()).collect();
        if targets.is_empty() {
            targets.push(free.pop().ok_or_else(|| table.error("no column is left as the target"))?);
        }
        if features.is_empty() {
            features = free;
        }
        if features.is_empty() {
            let problem = "no column is left as a feature; if the columns were not told apart, pass --delimiter";
            return Err(table.error(problem));
        }
        if self.classify && targets.len() > 1 {
            return Err(table.error("--classify takes one target column"));
        }
        let mut categorical = vec![false; names.len()];
        for name in &self.categorical {
            categorical[find("--categorical", name)?] = true;
        }
        Ok(Roles { features, targets, weights, categorical })
    }
}
