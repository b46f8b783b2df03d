//! The kernel matrix as an operator.

use std::fmt;

use sketchmo_linalg::{
    AsView, Error, MatRef, Matrix, Precision, Solo, SymmetricOperator, Target, Team, check_finite,
};

use crate::fused::Fused;
use crate::kernel::Kernel;
use crate::points::Points;
use crate::product::{Block, Product};
use crate::simd::Level;

/// The matrix of k(xᵢ, xⱼ) over a set of points, computed on demand.
///
/// It holds its own copies of the points, up to about 20 bytes for each coordinate, and borrows
/// only its [team](Self::team). Indices are those of the points as given. As with a stored matrix,
/// an index out of range or operands of the wrong shape in a [`SymmetricOperator`] method are a
/// bug in the caller, and panic.
pub struct KernelMatrix<'a> {
    kernel: Kernel,
    size: usize,
    features: usize,
    product: Box<dyn Product>,
    level: Level,
    team: &'a dyn Team,
}

impl<'a> KernelMatrix<'a> {
    /// The matrix of `kernel` over the rows of `points`.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if there are no points, or if the kernel has neither one γ nor one for each
    /// feature. [`Error::NotFinite`] if a coordinate is not finite.
    pub fn new(kernel: &Kernel, points: &(impl AsView + ?Sized)) -> Result<Self, Error> {
        Self::from_view(kernel, points.as_view())
    }

    fn from_view(kernel: &Kernel, view: MatRef<'_, f64>) -> Result<Self, Error> {
        let (size, features) = view.shape();
        Error::require(size > 0, "the number of points", size, "at least 1")?;
        let gammas = kernel.gamma().len();
        let gammas_fit = gammas == 1 || gammas == features;
        let requirement = format_args!("1, or one for each of the {features} features");
        Error::require(gammas_fit, "the number of gammas", gammas, requirement)?;

        let product = Box::new(Fused::new(kernel, Points::new("points", view)?));
        let level = Level::default();
        Ok(Self { kernel: kernel.clone(), size, features, product, level, team: &Solo })
    }

    /// Shares [`add_columns`](SymmetricOperator::add_columns) and
    /// [`apply`](SymmetricOperator::apply) among processes that all hold the same matrix. Each
    /// call then makes one [`Team::sum`], from the calling thread.
    #[must_use]
    pub fn team(self, team: &'a dyn Team) -> Self {
        Self { team, ..self }
    }

    /// Uses this instruction set instead of the fastest, for tests and benchmarks.
    #[must_use]
    pub fn level(mut self, level: Level) -> Self {
        self.product.set_level(level);
        Self { level, ..self }
    }

    /// K(queries, points) · weights, in `f64`, on this process's threads and without its team.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] unless the queries have the points' features and `weights` has a row for
    /// each point. [`Error::NotFinite`] if either holds a number that is not finite.
    pub fn predict(
        &self,
        queries: &(impl AsView + ?Sized),
        weights: &Matrix,
    ) -> Result<Matrix, Error> {
        self.predict_view(queries.as_view(), weights)
    }

    fn predict_view(&self, queries: MatRef<'_, f64>, weights: &Matrix) -> Result<Matrix, Error> {
        let features = queries.ncols();
        let requirement = format_args!("{}, as in the training points", self.features);
        Error::require(features == self.features, "the number of features", features, requirement)?;
        let rows = weights.nrows();
        let requirement = format_args!("{}, one for each training point", self.size);
        Error::require(rows == self.size, "the number of rows of weights", rows, requirement)?;
        check_finite("weights", weights.view())?;

        self.product.predict(queries, weights)
    }

    /// The memory that this matrix holds, without the scratch that threads keep between calls.
    pub fn bytes(&self) -> u64 {
        self.product.bytes() as u64
    }

    /// The mean number of features that a product works on for each entry. Those that are constant
    /// within a tile, as indicators mostly are, do not count.
    pub fn features_per_entry(&self) -> f64 {
        self.product.features_per_entry()
    }
}

/// Checks the operands of `out += K[rows, columns] · weights`.
#[track_caller]
fn check_shapes(out: &Matrix, rows: usize, columns: usize, weights: &Matrix) {
    assert_eq!(weights.nrows(), columns, "the weights need one row for each column");
    assert_eq!((out.nrows(), out.ncols()), (rows, weights.ncols()), "the shape of the product");
}

impl SymmetricOperator for KernelMatrix<'_> {
    fn size(&self) -> usize {
        self.size
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.product.entry(row, column)
    }

    fn diagonal(&self) -> Vec<f64> {
        (0..self.size()).map(|i| self.product.diagonal_entry(i)).collect()
    }

    fn block(&self, out: Target<'_>, rows: &[usize], columns: &[usize]) -> u64 {
        self.product.fill(out, Block::new(rows, columns))
    }

    fn principal(&self, out: Target<'_>, indices: &[usize]) -> u64 {
        self.product.fill(out, Block::principal(indices))
    }

    fn add_block(
        &self,
        out: &mut Matrix,
        block: (&[usize], &[usize]),
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        let (rows, columns) = block;
        check_shapes(out, rows.len(), columns.len(), weights);
        self.product.add_block(out, Block::new(rows, columns), weights, precision)
    }

    fn add_columns(
        &self,
        out: &mut Matrix,
        columns: &[usize],
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        check_shapes(out, self.size, columns.len(), weights);
        self.product.add_columns(out, columns, weights, precision, self.team)
    }

    fn apply(&self, out: &mut Matrix, x: &Matrix, precision: Precision) -> u64 {
        out.reset(self.size(), x.ncols());
        check_shapes(out, self.size, self.size, x);
        self.product.add_symmetric(out, x, precision, self.team)
    }
}

impl fmt::Debug for KernelMatrix<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KernelMatrix")
            .field("kernel", &self.kernel)
            .field("points", &self.size)
            .field("features", &self.features)
            .field("level", &self.level)
            .finish_non_exhaustive()
    }
}
