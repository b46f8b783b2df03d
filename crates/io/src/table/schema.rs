//! How the columns of the training table became features and targets.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use sketchmo::{Matrix, Model};

use super::case::Case;
use super::indices::IndexRange;
use super::names::{self, Naming};
use super::times::TimeFormat;
use crate::error::Error;

/// What a model must remember about its training table in order to read another like it.
#[derive(Clone, Debug, PartialEq)]
pub struct Schema(pub(crate) Description);

/// A schema as model files hold it. It is apart from `Schema` so that none is made unchecked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Description {
    pub(super) naming: Naming,
    /// All columns of the training table, for matching a table without names.
    pub(super) columns: Vec<String>,
    pub(super) features: Vec<Feature>,
    pub(super) targets: Vec<String>,
    pub(super) classes: Option<Vec<String>>,
    /// Whether missing values were filled, and so are by default in new tables.
    pub(super) fills: bool,
    /// The features of sparse rows, which are then not listed one by one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sparse: Option<IndexRange>,
}

impl Description {
    pub(super) fn feature_names(&self) -> impl Iterator<Item = &str> {
        self.features.iter().map(Feature::name)
    }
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
        #[serde(default, skip_serializing_if = "Case::is_kept")]
        case: Case,
    },
    /// A date or a time, as a number of days.
    Time {
        name: String,
        mean: f64,
        format: TimeFormat,
    },
}

impl Feature {
    pub fn name(&self) -> &str {
        let (Self::Number { name, .. } | Self::Category { name, .. } | Self::Time { name, .. }) =
            self;
        name
    }

    pub fn width(&self) -> usize {
        match self {
            Self::Number { .. } | Self::Time { .. } => 1,
            Self::Category { values, .. } => values.len(),
        }
    }
}

impl Schema {
    /// For each column of the feature matrix, the name of the table's column that it comes from.
    /// Sparse features have no names.
    pub fn feature_sources(&self) -> Vec<&str> {
        self.0
            .features
            .iter()
            .flat_map(|feature| std::iter::repeat_n(feature.name(), feature.width()))
            .collect()
    }

    /// The names of the target columns.
    pub fn targets(&self) -> &[String] {
        &self.0.targets
    }

    /// The labels in order, if the target holds labels.
    pub fn classes(&self) -> Option<&[String]> {
        self.0.classes.as_deref()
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

    /// The schema as JSON, in the form that a model file holds it.
    pub fn to_json(&self) -> String {
        serde_json::json!(self.0).to_string()
    }

    /// Reads what [`to_json`](Self::to_json) wrote, in this release or an earlier one.
    ///
    /// # Errors
    ///
    /// If the text is not a schema.
    pub fn from_json(json: &str) -> Result<Self, Error> {
        let schema =
            serde_json::from_str(json).map(Self).map_err(|error| Error::new("schema", error))?;
        if !schema.is_sound() {
            return Err(Error::new("schema", "its columns, features and targets do not agree"));
        }
        Ok(schema)
    }

    /// The names of the feature columns, if the training table had a header.
    pub(crate) fn header_names(&self) -> Vec<String> {
        let names = self.0.feature_names().filter(|_| self.0.naming == Naming::Header);
        names.map(str::to_owned).collect()
    }

    /// Whether a reader of format version 1 would refuse it, or misread its training table.
    pub(crate) fn needs_version_2(&self) -> bool {
        let is_new = |feature: &Feature| {
            matches!(feature, Feature::Time { .. } | Feature::Category { case: Case::Merged, .. })
        };
        self.0.sparse.is_some() || self.0.features.iter().any(is_new)
    }

    /// Numeric features in order, and then the targets.
    pub(crate) fn by_position(model: &Model) -> Self {
        let count = model.points().ncols();
        let is_sparse = model.scaling().listed_features().is_some();
        let names = names::by_position(if is_sparse { 0 } else { count });
        let targets = match model.coefficients().ncols() {
            1 => vec!["prediction".to_owned()],
            outputs => (1..=outputs).map(|j| format!("prediction{j}")).collect(),
        };

        let means = names.iter().cloned().zip(model.scaling().offsets());
        Self(Description {
            naming: Naming::Positions,
            features: means.map(|(name, &mean)| Feature::Number { name, mean }).collect(),
            columns: [names, targets.clone()].concat(),
            targets,
            classes: None,
            fills: false,
            sparse: is_sparse.then_some(IndexRange { first: 1, count }),
        })
    }

    fn is_sound(&self) -> bool {
        let Description { columns, features, targets, classes, .. } = &self.0;
        let mut unused: HashSet<_> = columns.iter().map(String::as_str).collect();
        let mut used = features.iter().map(Feature::name).chain(targets.iter().map(String::as_str));
        let each_has_own_column = used.all(|name| unused.remove(name));
        let classes_are_sound =
            classes.as_ref().is_none_or(|classes| classes.len() > 1 && targets.len() == 1);

        each_has_own_column && classes_are_sound
    }

    /// Whether it is sound, and has the model's numbers of features and outputs.
    pub(crate) fn fits(&self, model: &Model) -> bool {
        self.is_sound()
            && self.feature_count() == model.points().ncols()
            && self.output_count() == model.coefficients().ncols()
    }

    pub(crate) fn feature_count(&self) -> usize {
        let listed = || self.0.features.iter().map(Feature::width).sum();
        self.0.sparse.map_or_else(listed, |range| range.count)
    }

    pub(crate) fn output_count(&self) -> usize {
        match self.classes() {
            Some([_, _]) => 1,
            Some(classes) => classes.len(),
            None => self.0.targets.len(),
        }
    }
}
