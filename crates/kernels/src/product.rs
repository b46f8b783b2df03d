//! The seam between the kernel matrix and the ways of computing with it.

use sketchmo_linalg::{Backend, Error, Matrix, Precision, Target, Team};

use crate::rows::Rows;
use crate::simd::Level;
use crate::source::Source;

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

/// The work behind the entries of a [`KernelMatrix`](crate::KernelMatrix), for a model of its cost.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct EntryWork {
    /// Whether entries come from matrix products, rather than from the fused loops.
    pub is_expanded: bool,
    /// Whether a product with the whole matrix takes two passes over the points and forms no entry.
    pub is_factored: bool,
    /// The features that every entry works on.
    pub dense_features: f64,
    /// The mean number of other features that a point has.
    pub sparse_features: f64,
    /// The mean number of those that two points share.
    pub shared_features: f64,
    /// Whether an expanded product runs in `f32` when it is asked to.
    pub single_is_faster: bool,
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
    fn predict(&self, queries: Rows<'_>, weights: &Matrix) -> Result<Matrix, Error>;

    /// What a hierarchical product needs, if the points are held in that form.
    fn source(&self) -> Option<Source<'_>> {
        None
    }

    /// The memory that it holds.
    fn bytes(&self) -> usize;

    /// The mean number of features that it works on for each entry.
    fn features_per_entry(&self) -> f64;

    fn work(&self) -> EntryWork {
        EntryWork { dense_features: self.features_per_entry(), ..EntryWork::default() }
    }

    /// Uses this instruction set from now on.
    fn set_level(&mut self, level: Level);

    /// Uses this backend from now on, if it multiplies matrices at all.
    fn set_backend(&mut self, _backend: &'static dyn Backend) {}
}
