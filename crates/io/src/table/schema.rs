//! How the columns of the training table became features and targets.

use serde::{Deserialize, Serialize};
use sketchmo_linalg::Matrix;

use super::Naming;
use super::column::{Categories, only};

/// What a model must remember about its training table in order to read another like it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    pub(super) naming: Naming,
    /// All columns of the training table, for matching a table without names.
    pub(super) columns: Vec<String>,
    pub(super) features: Vec<Feature>,
    pub(super) targets: Vec<String>,
    pub(super) classes: Option<Vec<String>>,
    /// Whether missing values were filled, and so are by default in new tables.
    pub(super) fills: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(super) enum Feature {
    Number {
        name: String,
        mean: f64,
    },
    /// One indicator for each of `values`. If `literal`, `NA` and the like are values.
    Category {
        name: String,
        values: Vec<String>,
        literal: bool,
    },
}

impl Feature {
    pub fn name(&self) -> &str {
        let (Self::Number { name, .. } | Self::Category { name, .. }) = self;
        name
    }

    pub fn width(&self) -> usize {
        match self {
            Self::Number { .. } => 1,
            Self::Category { values, .. } => values.len(),
        }
    }
}

impl Schema {
    /// For each column of the feature matrix, the name of the table's column that it comes from.
    pub fn feature_sources(&self) -> Vec<&str> {
        self.features
            .iter()
            .flat_map(|feature| std::iter::repeat_n(feature.name(), feature.width()))
            .collect()
    }

    /// The names of the target columns.
    pub fn targets(&self) -> &[String] {
        &self.targets
    }

    /// The labels in order, if the target holds labels.
    pub fn classes(&self) -> Option<&[String]> {
        self.classes.as_deref()
    }

    /// The place in [`classes`](Self::classes) of the label that a row of a classifier's outputs
    /// or targets stands for: the largest column's, or with two classes the sign of the only one.
    pub fn class_of(outputs: &Matrix, row: usize) -> usize {
        if outputs.ncols() == 1 {
            return usize::from(outputs[(row, 0)] > 0.0);
        }
        (1..outputs.ncols())
            .fold(0, |best, j| if outputs[(row, j)] > outputs[(row, best)] { j } else { best })
    }

    pub(crate) fn feature_count(&self) -> usize {
        self.features.iter().map(Feature::width).sum()
    }

    pub(crate) fn output_count(&self) -> usize {
        match self.classes() {
            Some([_, _]) => 1,
            Some(classes) => classes.len(),
            None => self.targets.len(),
        }
    }
}

/// Appends the kept rows of a column of numbers, with `mean` for those that are missing.
pub(super) fn push_numbers(out: &mut Vec<f64>, values: &[f64], kept: &[bool], mean: f64) {
    out.extend(only(values, kept).map(|value| if value.is_nan() { mean } else { value }));
}

/// Appends one column of `rows` zeros and ones for each of `known`.
pub(super) fn push_indicators(
    out: &mut Vec<f64>,
    column: &Categories,
    known: &[String],
    kept: &[bool],
    rows: usize,
) {
    let (start, places) = (out.len(), column.places_in(known));
    out.resize(start + rows * known.len(), 0.0);
    for (row, code) in only(&column.codes, kept).enumerate() {
        if let Some(place) = code.and_then(|code| places[code as usize]) {
            out[start + place * rows + row] = 1.0;
        }
    }
}
