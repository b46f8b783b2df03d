//! Columns that go by an index, as those of a LIBSVM file do.

use serde::{Deserialize, Serialize};
use sketchmo::SparseRows;

/// What the name of a feature's column starts with. The index follows as the file spells it, so
/// files that count from 0 and from 1 both match the files that they were split from.
pub(crate) const FEATURE: &str = "feature";
/// The name of the label's column. Where rows have lists of labels, each label follows it.
pub(crate) const LABEL: &str = "label";
/// The name of the column that stands for the features.
pub(crate) const STAND_IN: &str = "features";

pub(crate) fn feature_name(index: usize) -> String {
    format!("{FEATURE}{index}")
}

/// The indices that a file gives to the features: `count` of them, from `first` on.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct IndexRange {
    pub first: usize,
    pub count: usize,
}

impl IndexRange {
    pub fn names(self) -> impl Iterator<Item = String> {
        (0..self.count).map(move |place| feature_name(self.first.saturating_add(place)))
    }
}

/// The features of a table, with a column for each index in `range`.
#[derive(Debug)]
pub(crate) struct SparseFeatures {
    pub range: IndexRange,
    pub rows: SparseRows,
}
