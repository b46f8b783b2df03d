//! Sparse points.

use sketchmo_linalg::{AsView, Error, Matrix};

/// Rows with up to this many features are cheap to hold densely, however empty they are.
const FEW_FEATURES: usize = 256;
/// So are rows of which at least one place in this many is filled.
const PLACES_PER_ENTRY: usize = 4;

/// Points as the rows of a sparse matrix. Its memory follows the entries, not the features.
///
/// ```
/// use sketchmo_kernels::SparseRows;
///
/// // Two rows with 2⁴⁰ features and three entries.
/// let rows = SparseRows::new(1 << 40, vec![0, 2, 3], vec![9, 4, 1 << 39], vec![1.0, 2.0, 3.0])?;
/// assert_eq!(Vec::from_iter(rows.row(0)), [(4, 2.0), (9, 1.0)]);
/// # Ok::<(), sketchmo_linalg::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct SparseRows {
    features: usize,
    starts: Vec<usize>,
    /// Rising within each row.
    indices: Vec<usize>,
    values: Vec<f64>,
}

impl SparseRows {
    /// Takes CSR arrays, as SciPy has them in `indptr`, `indices` and `data`. Indices may be
    /// unsorted; repeats are summed.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the arrays do not fit each other, or an index is not below `features`.
    /// [`Error::NotFinite`] if an entry is not finite.
    pub fn new(
        features: usize,
        starts: Vec<usize>,
        indices: Vec<usize>,
        values: Vec<f64>,
    ) -> Result<Self, Error> {
        let consistent = starts.first() == Some(&0)
            && starts.is_sorted()
            && starts.last() == Some(&values.len())
            && indices.len() == values.len();
        let requirement = "one offset per row and one more, rising from 0 to the number of values";
        Error::require(consistent, "the array of row starts", "inconsistent", requirement)?;
        if let Some(index) = indices.iter().find(|&&index| index >= features) {
            let requirement = format_args!("below {features}, the number of features");
            return Err(Error::invalid("a feature's index", index, requirement));
        }

        let given = Self { features, starts, indices, values };
        let rows = if given.is_sorted() { given } else { given.sorted() };
        for row in 0..rows.nrows() {
            if let Some((column, value)) = rows.row(row).find(|(_, value)| !value.is_finite()) {
                return Err(Error::NotFinite { name: "x".into(), row, column, value });
            }
        }
        Ok(rows)
    }

    /// The entries of a dense matrix that are not zero.
    ///
    /// # Errors
    ///
    /// [`Error::NotFinite`] if an entry is not finite.
    pub fn from_dense(dense: &(impl AsView + ?Sized)) -> Result<Self, Error> {
        let view = dense.as_view();
        let mut rows = Self::empty(view.ncols());
        for row in view.row_iter() {
            rows.push(row.iter().copied().enumerate().filter(|&(_, value)| value != 0.0));
        }
        Self::new(rows.features, rows.starts, rows.indices, rows.values)
    }

    /// The number of rows.
    pub fn nrows(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of features.
    pub fn ncols(&self) -> usize {
        self.features
    }

    /// Where each row starts in [`indices`](Self::indices), and where the last one ends.
    pub fn starts(&self) -> &[usize] {
        &self.starts
    }

    /// The feature of each stored entry, row by row.
    pub fn indices(&self) -> &[usize] {
        &self.indices
    }

    /// The stored entries, row by row.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// A row's entries as `(feature, value)`, by rising feature.
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone {
        let span = self.starts[row]..self.starts[row + 1];
        self.indices[span.clone()].iter().copied().zip(self.values[span].iter().copied())
    }

    /// A copy of these rows, in this order.
    #[must_use]
    pub fn select(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        let mut selected = Self::empty(self.features);
        rows.into_iter().for_each(|row| selected.push(self.row(row)));
        selected
    }

    /// Whether a dense copy would be about as small, and so faster to work with.
    pub fn is_nearly_dense(&self) -> bool {
        Self::are_nearly_dense(self.nrows(), self.features, self.values.len())
    }

    /// The same for rows that have only been counted.
    pub fn are_nearly_dense(rows: usize, features: usize, entries: usize) -> bool {
        features <= FEW_FEATURES || rows.saturating_mul(features) <= PLACES_PER_ENTRY * entries
    }

    /// A dense copy, of 8 bytes for each row and feature.
    pub fn to_dense(&self) -> Matrix {
        let mut dense = Matrix::zeros(self.nrows(), self.features);
        for row in 0..self.nrows() {
            self.row(row).for_each(|(feature, value)| dense[(row, feature)] = value);
        }
        dense
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.starts[..])
            + size_of_val(&self.indices[..])
            + size_of_val(&self.values[..])
    }

    pub(crate) fn empty(features: usize) -> Self {
        Self { features, starts: vec![0], indices: Vec::new(), values: Vec::new() }
    }

    /// Appends a row, whose features must rise.
    pub(crate) fn push(&mut self, entries: impl Iterator<Item = (usize, f64)>) {
        for (feature, value) in entries {
            self.indices.push(feature);
            self.values.push(value);
        }
        self.starts.push(self.values.len());
    }

    fn is_sorted(&self) -> bool {
        let rises = |span: &[usize]| self.indices[span[0]..span[1]].is_sorted_by(|a, b| a < b);
        self.starts.windows(2).all(rises)
    }

    /// The same rows with rising features, and with repeats summed.
    fn sorted(&self) -> Self {
        let mut sorted = Self::empty(self.features);
        for row in 0..self.nrows() {
            let mut entries: Vec<(usize, f64)> = self.row(row).collect();
            entries.sort_by_key(|&(feature, _)| feature);

            let repeats = entries.chunk_by(|(a, _), (b, _)| a == b);
            sorted.push(repeats.map(|same| {
                let (feature, _) = same[0];
                (feature, same.iter().map(|(_, value)| value).sum())
            }));
        }
        sorted
    }
}
