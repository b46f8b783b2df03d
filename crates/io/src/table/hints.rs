//! What is known about a table before it is read.

use std::ops::RangeInclusive;

use super::indices::IndexRange;
use crate::date::DateOrder;
use crate::number::Decimal;

/// When the features of a LIBSVM file or a sparse matrix stay sparse.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Sparsity {
    #[default]
    Never,
    UnlessNearlyDense,
    Always,
}

/// Whatever is `None` is found from the file.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hints {
    pub delimiter: Option<char>,
    pub decimal: Option<Decimal>,
    pub header: Option<bool>,
    pub skip_lines: Vec<RangeInclusive<u64>>,
    pub date_order: Option<DateOrder>,
    /// The features of the model that the table is read for, if they have names.
    pub expected_names: Vec<String>,
    /// The same, if they are sparse.
    pub expected_indices: Option<IndexRange>,
    /// Whether every cell must be a number, as in a matrix or a vector.
    pub is_matrix: bool,
    /// Whether dates, letter case and a first row of numbers mean what they did in format version 1.
    pub version_1_rules: bool,
    pub sparsity: Sparsity,
}
