//! The kernel matrix as an operator.

use std::fmt;

use sketchmo_linalg::{
    AsView, Backend, Error, Matrix, Precision, Solo, SymmetricOperator, Target, Team, check_finite,
};

use crate::choice::Choice;
use crate::expanded::Expanded;
use crate::hierarchical::{self, Hierarchical};
use crate::kernel::{Family, Kernel};
use crate::product::{Block, EntryWork, Product};
use crate::rows::Rows;
use crate::simd::Level;
use crate::sparse::SparseRows;

/// The matrix of k(xᵢ, xⱼ) over a set of points, computed on demand.
///
/// It holds its own copies of the points, up to about 20 bytes for each coordinate, unless it is
/// made by [`borrowing`](Self::borrowing). Indices are those of the points as given. As with a stored matrix,
/// an index out of range or operands of the wrong shape in a [`SymmetricOperator`] method are a
/// bug in the caller, and panic.
pub struct KernelMatrix<'a> {
    kernel: Kernel,
    size: usize,
    features: usize,
    product: Box<dyn Product + 'a>,
    is_full_only: bool,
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
        Self::from_rows(kernel, Rows::dense(points))
    }

    /// The same for dense or sparse points. Sparse ones stay sparse, unless they are
    /// [nearly dense](SparseRows::is_nearly_dense) or the kernel is custom.
    ///
    /// # Errors
    ///
    /// Those of [`new`](Self::new).
    pub fn from_rows(kernel: &Kernel, points: Rows<'_>) -> Result<Self, Error> {
        check_points(kernel, points)?;
        Ok(Self::with_product(kernel, points, Choice::new(kernel, points)?.into_owned()))
    }

    /// The same, but without a copy of points that have many features and lie row by row.
    ///
    /// # Errors
    ///
    /// Those of [`new`](Self::new).
    pub fn borrowing(kernel: &Kernel, points: Rows<'a>) -> Result<Self, Error> {
        check_points(kernel, points)?;
        Ok(Self::with_product(kernel, points, Choice::new(kernel, points)?.borrowing()))
    }

    /// The matrix over sparse `points` less the one row of `centre`, which stay sparse. Queries
    /// have the centre taken from them too.
    ///
    /// # Errors
    ///
    /// Those of [`new`](Self::new), and [`Error::Invalid`] if the kernel is custom or the centre is
    /// not one row with the points' features.
    pub fn centred(
        kernel: &Kernel,
        points: &SparseRows,
        centre: &SparseRows,
    ) -> Result<Self, Error> {
        let rows = Rows::Sparse(points);
        check_points(kernel, rows)?;
        let is_built_in = !matches!(kernel.family(), Family::Custom(_));
        Error::require(is_built_in, "the kernel", "custom", "built in, to centre sparse rows")?;
        let is_one_point = centre.nrows() == 1 && centre.ncols() == points.ncols();
        let shape = format_args!("{} × {}", centre.nrows(), centre.ncols());
        Error::require(is_one_point, "the centre", shape, format_args!("1 × {}", points.ncols()))?;

        let product = Expanded::new(kernel, rows, Some(centre)).into_owned();
        Ok(Self::with_product(kernel, rows, Box::new(product)))
    }

    fn with_product(kernel: &Kernel, points: Rows<'_>, product: Box<dyn Product + 'a>) -> Self {
        Self {
            kernel: kernel.clone(),
            size: points.nrows(),
            features: points.ncols(),
            product,
            is_full_only: false,
            level: Level::default(),
            team: &Solo,
        }
    }

    /// Does the matrix products of many features with `backend` rather than faer.
    #[must_use]
    pub fn backend(mut self, backend: &'static dyn Backend) -> Self {
        self.product.set_backend(backend);
        self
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

    /// Rules out hierarchical products, so that every entry that matters is evaluated.
    #[must_use]
    pub fn full_product(self) -> Self {
        Self { is_full_only: true, ..self }
    }

    /// The near-linear product whose entries are within about `accuracy`, which is brought into the
    /// range that [`Hierarchical`] has. There is one if the kernel is built in and stationary, and
    /// at most three features vary.
    pub fn hierarchical(&self, accuracy: f64) -> Option<Hierarchical<'a>> {
        let source = self.product.source().filter(|_| !self.is_full_only)?;
        Hierarchical::new(source, None, accuracy, self.team)
    }

    /// The points on the features that vary, moved and scaled so that the kernel falls with their
    /// distance. There are such if the kernel is built in and stationary, and at most three vary.
    pub fn scaled_points(&self) -> Option<Matrix> {
        self.product.source()?.scaled_points()
    }

    /// K(queries, points) · weights, in `f64`, on this process's threads and without its team.
    ///
    /// Where a [hierarchical](Self::hierarchical) product is faster it is used, provided that 64
    /// exact predictions show its error to be below 1e-9 of their size, or to be rounding.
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
        self.predict_rows(Rows::dense(queries), weights)
    }

    /// The same for dense or sparse queries.
    ///
    /// # Errors
    ///
    /// Those of [`predict`](Self::predict).
    pub fn predict_rows(&self, queries: Rows<'_>, weights: &Matrix) -> Result<Matrix, Error> {
        check_prediction(self.size, self.features, queries, weights)?;
        if self.is_full_only {
            return self.product.predict(queries, weights);
        }
        predict_fastest(&*self.product, queries, weights)
    }

    /// The kernel.
    pub fn kernel(&self) -> &Kernel {
        &self.kernel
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

    /// The work behind its entries.
    pub fn work(&self) -> EntryWork {
        self.product.work()
    }
}

/// K(queries, points) · weights, as [`KernelMatrix::predict_rows`] gives it, but without a copy of
/// points that have many features and lie row by row.
///
/// # Errors
///
/// Those of [`KernelMatrix::new`] and [`KernelMatrix::predict`].
pub fn predict(
    kernel: &Kernel,
    points: Rows<'_>,
    queries: Rows<'_>,
    weights: &Matrix,
) -> Result<Matrix, Error> {
    check_points(kernel, points)?;
    check_prediction(points.nrows(), points.ncols(), queries, weights)?;
    predict_fastest(&*Choice::new(kernel, points)?.borrowing(), queries, weights)
}

fn predict_fastest(
    full: &dyn Product,
    queries: Rows<'_>,
    weights: &Matrix,
) -> Result<Matrix, Error> {
    match hierarchical::predict(full, queries, weights)? {
        Some(predictions) => Ok(predictions),
        None => full.predict(queries, weights),
    }
}

fn check_points(kernel: &Kernel, points: Rows<'_>) -> Result<(), Error> {
    Error::require(points.nrows() > 0, "the number of points", 0, "at least 1")?;

    let features = points.ncols();
    let gammas = kernel.gamma().len();
    let requirement = format_args!("1, or one for each of the {features} features");
    Error::require(gammas == 1 || gammas == features, "the number of gammas", gammas, requirement)
}

fn check_prediction(
    points: usize,
    features: usize,
    queries: Rows<'_>,
    weights: &Matrix,
) -> Result<(), Error> {
    let given = queries.ncols();
    let requirement = format_args!("{features}, as in the training points");
    Error::require(given == features, "the number of features", given, requirement)?;

    let rows = weights.nrows();
    let requirement = format_args!("{points}, one for each training point");
    Error::require(rows == points, "the number of rows of weights", rows, requirement)?;
    check_finite("weights", weights.view())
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
