//! The seam between the kernel matrix and the ways of computing with it.

use sketchmo_linalg::{Error, MatRef, Matrix, Precision, Target, Team};

use crate::simd::Level;

/// The rows and columns of a block of the matrix.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    pub rows: &'a [usize],
    pub columns: &'a [usize],
    /// Whether the rows are the columns, and only the lower triangle is wanted.
    pub lower: bool,
}

impl<'a> Block<'a> {
    pub fn new(rows: &'a [usize], columns: &'a [usize]) -> Self {
        Self { rows, columns, lower: false }
    }

    pub fn principal(indices: &'a [usize]) -> Self {
        Self { rows: indices, columns: indices, lower: true }
    }

    /// The number of entries that are wanted.
    pub fn entries(self) -> usize {
        let height = self.rows.len();
        if self.lower { height * (height + 1) / 2 } else { height * self.columns.len() }
    }
}

/// One way to compute the entries of a kernel matrix K and its products. It holds the points in
/// whatever form suits it.
///
/// [`KernelMatrix`](crate::KernelMatrix) picks one, and checks the shapes of all operands. Methods
/// return the number of entries that they evaluated.
pub(crate) trait Product: Send + Sync {
    /// One entry, from the plain kernel function.
    fn entry(&self, row: usize, column: usize) -> f64;

    /// An entry of the diagonal.
    fn diagonal_entry(&self, index: usize) -> f64;

    /// `out = K[block]`, on the calling thread.
    fn fill(&self, out: Target<'_>, block: Block<'_>) -> u64;

    /// `out += K[block] · weights`, on the calling thread.
    fn add_block(
        &self,
        out: &mut Matrix,
        block: Block<'_>,
        weights: &Matrix,
        precision: Precision,
    ) -> u64;

    /// `out += K[:, columns] · weights`, on all threads, with one [`Team::sum`].
    fn add_columns(
        &self,
        out: &mut Matrix,
        columns: &[usize],
        weights: &Matrix,
        precision: Precision,
        team: &dyn Team,
    ) -> u64;

    /// `out += K · x`, on all threads, with one [`Team::sum`].
    fn add_symmetric(
        &self,
        out: &mut Matrix,
        x: &Matrix,
        precision: Precision,
        team: &dyn Team,
    ) -> u64;

    /// K(queries, points) · weights, on all threads. It fails if a query is not finite.
    fn predict(&self, queries: MatRef<'_, f64>, weights: &Matrix) -> Result<Matrix, Error>;

    /// The memory that it holds.
    fn bytes(&self) -> usize;

    /// The mean number of features that it works on for each entry.
    fn features_per_entry(&self) -> f64;

    /// Uses this instruction set from now on.
    fn set_level(&mut self, level: Level);
}
