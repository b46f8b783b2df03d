//! Which columns are features, targets and weights.

use super::grid::Table;
use super::indices;
use super::missing::Missing;
use super::names::{Lookup, Naming};
use crate::error::{Error, listed, quoted};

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
    classify: bool,
    pub(super) missing: Missing,
}

/// A [`Selection`] applied to a table.
pub(super) struct Roles {
    pub features: Vec<usize>,
    pub targets: Vec<usize>,
    pub weights: Option<usize>,
    /// For each column of the table, whether it was declared to hold categories.
    pub categorical: Vec<bool>,
    is_target: Vec<bool>,
    classify: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Feature,
    /// A target that holds numbers.
    Target,
    /// The target of a classifier.
    Label,
    Weights,
}

impl Roles {
    /// The features, then the targets, then the weights.
    pub fn used(&self) -> Vec<usize> {
        [&self.features[..], &self.targets, self.weights.as_slice()].concat()
    }

    /// The role of a column that is in use.
    pub fn of(&self, column: usize) -> Role {
        if self.weights == Some(column) {
            Role::Weights
        } else if !self.is_target[column] {
            Role::Feature
        } else if self.classify {
            Role::Label
        } else {
            Role::Target
        }
    }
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

    /// Columns whose cells are categories just as they are written: `7`, `NA` and dates too, and
    /// `Oslo` apart from `OSLO`.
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
        let mut claims = Claims::new(table);
        let mut targets = claims.claim("--target", &self.targets)?;
        let weights = claims.claim("--weights", self.weights.as_slice())?.pop();
        let mut features = claims.claim("--features", &self.features)?;
        claims.claim("--drop", &self.drop)?;

        // The columns made from LIBSVM's lists of labels are targets of ±1 already, never features.
        let is_listed_label = |&column: &usize| {
            let label = table.names[column].strip_prefix(indices::LABEL);
            table.naming == Naming::Indices && label.is_some_and(|label| !label.is_empty())
        };
        let (listed_labels, mut free): (Vec<_>, Vec<_>) =
            claims.free().into_iter().partition(is_listed_label);
        let fits_lists = targets.is_empty() && !listed_labels.is_empty();
        let classify = self.classify && !fits_lists;
        if fits_lists {
            targets = listed_labels;
        }

        if targets.is_empty() {
            targets.push(free.pop().ok_or_else(|| table.error("no column is left as the target"))?);
        }
        if features.is_empty() {
            features = free;
        }

        if features.is_empty() {
            let problem = "no column is left as a feature; if the columns were not told apart, \
                           pass --delimiter";
            return Err(table.error(problem));
        }
        if classify && targets.len() > 1 {
            return Err(table.error("--classify takes one target column"));
        }

        let mut categorical = vec![false; table.names.len()];
        for name in &self.categorical {
            categorical[claims.find("--categorical", name)?] = true;
        }
        let mut is_target = vec![false; table.names.len()];
        for &column in &targets {
            is_target[column] = true;
        }
        Ok(Roles { features, targets, weights, categorical, is_target, classify })
    }
}

/// Which flag has named each column of a table. No two may name the same.
struct Claims<'a> {
    table: &'a Table,
    lookup: Lookup<'a>,
    flags: Vec<Option<&'static str>>,
}

impl<'a> Claims<'a> {
    fn new(table: &'a Table) -> Self {
        Self { table, lookup: Lookup::new(&table.names), flags: vec![None; table.names.len()] }
    }

    /// The column with this name, or else at this position.
    fn find(&self, flag: &str, name: &str) -> Result<usize, Error> {
        let names = &self.table.names;
        let position = name.parse::<usize>().ok().filter(|at| (1..=names.len()).contains(at));
        self.lookup.find(name).or(position.map(|position| position - 1)).ok_or_else(|| {
            let problem =
                format!("{flag} names {}, but the columns are {}", quoted(name), listed(names));
            self.table.error(problem)
        })
    }

    fn claim(&mut self, flag: &'static str, names: &[String]) -> Result<Vec<usize>, Error> {
        let mut columns = Vec::new();
        for name in names {
            let column = self.find(flag, name)?;
            if let Some(other) = self.flags[column].replace(flag) {
                let problem = format!("it is named by {other} and again by {flag}");
                return Err(self.table.column_error(column, problem));
            }
            columns.push(column);
        }
        Ok(columns)
    }

    /// The columns that no flag has named, and that are used by default.
    fn free(&self) -> Vec<usize> {
        (0..self.table.ordinary_columns()).filter(|&column| self.flags[column].is_none()).collect()
    }
}
