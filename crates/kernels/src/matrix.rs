//! The kernel matrix as an operator.

use std::fmt;

use rayon::prelude::*;
use sketchmo_linalg::{
    AsView, Error, MatRef, Matrix, Precision, Solo, SymmetricOperator, Target, Team, check_finite,
};

use crate::points::Points;
use crate::shape::{Metric, Shape};
use crate::tile::{Staging, TILE, Tile};
use crate::{Kernel, Level, order};

/// The rows in a tile of a custom kernel, or of a few queries: few, to keep all threads busy.
const SMALL_TILE: usize = 32;
/// Up to this many queries get small tiles.
const FEW_QUERIES: usize = 2 * TILE;

/// The matrix of k(xᵢ, xⱼ) over a set of points, computed on demand.
///
/// It holds its own copies of the points, up to about 20 bytes for each coordinate, and borrows
/// only its [team](Self::team). Indices are those of the points as given. As with a stored matrix,
/// an index out of range or operands of the wrong shape in a [`SymmetricOperator`] method are a
/// bug in the caller, and panic.
pub struct KernelMatrix<'a> {
    pub(crate) kernel: Kernel,
    pub(crate) shape: Shape,
    pub(crate) points: Points,
    pub(crate) tiles: Vec<Tile>,
    pub(crate) features_per_entry: f64,
    pub(crate) level: Level,
    pub(crate) team: &'a dyn Team,
}

impl<'a> KernelMatrix<'a> {
    /// The matrix of `kernel` over the rows of `points`, which must be finite.
    pub fn new(kernel: &Kernel, points: &(impl AsView + ?Sized)) -> Result<Self, Error> {
        Self::from_view(kernel, points.as_view())
    }

    fn from_view(kernel: &Kernel, view: MatRef<'_, f64>) -> Result<Self, Error> {
        let ((n, d), gammas) = (view.shape(), kernel.gamma().len());
        Error::require(n > 0, "the number of points", n, "at least 1")?;
        let requirement = format_args!("1, or one for each of the {d} features");
        Error::require(gammas == 1 || gammas == d, "the number of gammas", gammas, requirement)?;
        let (points, shape) = (Points::new("points", view)?, Shape::new(kernel, d));
        let level = Level::default();
        let tiles =
            tiles((&shape, level), (&points, TILE), &[Precision::Single, Precision::Double]);
        let work: usize = tiles.iter().map(|tile| tile.rows.len() * tile.varying.len()).sum();
        let features_per_entry =
            if shape.metric == Metric::Opaque { d as f64 } else { work as f64 / n as f64 };
        let kernel = kernel.clone();
        Ok(Self { kernel, shape, points, tiles, features_per_entry, level, team: &Solo })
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
    pub fn level(self, level: Level) -> Self {
        Self { level, ..self }
    }

    /// K(queries, points) · weights, in `f64`, on this process's threads and without its team.
    pub fn predict(
        &self,
        queries: &(impl AsView + ?Sized),
        weights: &Matrix,
    ) -> Result<Matrix, Error> {
        self.predict_view(queries.as_view(), weights)
    }

    fn predict_view(&self, queries: MatRef<'_, f64>, weights: &Matrix) -> Result<Matrix, Error> {
        let (n, d) = (self.points.count, self.points.features);
        let (features, rows) = (queries.ncols(), weights.nrows());
        let requirement = format_args!("{d}, as in the training points");
        Error::require(features == d, "the number of features", features, requirement)?;
        let requirement = format_args!("{n}, one for each training point");
        Error::require(rows == n, "the number of rows of weights", rows, requirement)?;
        check_finite("weights", weights.view())?;
        let queries = Points::new("queries", queries)?;
        let size = if queries.count <= FEW_QUERIES { SMALL_TILE } else { TILE };
        let tiles = tiles((&self.shape, self.level), (&queries, size), &[Precision::Double]);
        // In the order of the tiles, panels are compact and far ones are skipped whole.
        let order: Vec<usize> = self.tiles.iter().flat_map(|tile| &tile.rows).copied().collect();
        let mut out = Matrix::zeros(queries.count, weights.ncols());
        let columns = (&order[..], |c| order[c]);
        self.add_product(
            &mut out,
            (&queries, &tiles),
            columns,
            (weights, Precision::Double),
            &Solo,
        );
        Ok(out)
    }

    /// The memory that this matrix holds, without the scratch that threads keep between calls.
    pub fn bytes(&self) -> u64 {
        (self.points.bytes() + self.tiles.iter().map(Tile::bytes).sum::<usize>()) as u64
    }

    /// The mean number of features that a product works on for each entry. Those that are constant
    /// within a tile, as indicators mostly are, do not count.
    pub fn features_per_entry(&self) -> f64 {
        self.features_per_entry
    }

    pub(crate) fn value(&self, row: usize, column: usize) -> f64 {
        self.kernel.value(self.points.get(row), self.points.get(column))
    }

    pub(crate) fn self_value(&self, index: usize) -> f64 {
        if self.shape.is_distance() { 1.0 } else { self.value(index, index) }
    }
}

fn tiles(
    setting: (&Shape, Level),
    (points, size): (&Points, usize),
    precisions: &[Precision],
) -> Vec<Tile> {
    let size = if setting.0.metric == Metric::Opaque { SMALL_TILE } else { size };
    let pack = |staging: &mut Staging, rows: &Vec<usize>| {
        let mut tile = Tile::default();
        tile.pack(setting, (points, rows), precisions, staging);
        tile
    };
    let groups = order::groups(setting, points, size);
    groups.par_iter().with_min_len(16).map_init(Staging::default, pack).collect()
}

/// Checks the operands of `out += K[rows, columns] · weights`.
#[track_caller]
fn check_shapes(out: &Matrix, (rows, columns): (usize, usize), weights: &Matrix) {
    assert_eq!(weights.nrows(), columns, "the weights need one row for each column");
    assert_eq!((out.nrows(), out.ncols()), (rows, weights.ncols()), "the shape of the product");
}

impl SymmetricOperator for KernelMatrix<'_> {
    fn size(&self) -> usize {
        self.points.count
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.value(row, column)
    }

    fn diagonal(&self) -> Vec<f64> {
        (0..self.size()).map(|i| self.self_value(i)).collect()
    }

    fn block(&self, out: Target<'_>, rows: &[usize], columns: &[usize]) -> u64 {
        self.fill(out, (rows, columns), false)
    }

    fn principal(&self, out: Target<'_>, indices: &[usize]) -> u64 {
        self.fill(out, (indices, indices), true)
    }

    fn add_block(
        &self,
        out: &mut Matrix,
        (rows, columns): (&[usize], &[usize]),
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        check_shapes(out, (rows.len(), columns.len()), weights);
        self.add_tiles(out, (rows, columns), weights, precision)
    }

    fn add_columns(
        &self,
        out: &mut Matrix,
        columns: &[usize],
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        check_shapes(out, (self.size(), columns.len()), weights);
        let rows = (&self.points, &self.tiles[..]);
        self.add_product(out, rows, (columns, |c| c), (weights, precision), self.team)
    }

    fn apply(&self, out: &mut Matrix, x: &Matrix, precision: Precision) -> u64 {
        out.reset(self.size(), x.ncols());
        check_shapes(out, (self.size(), self.size()), x);
        self.add_symmetric(out, x, precision)
    }
}

impl fmt::Debug for KernelMatrix<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KernelMatrix")
            .field("kernel", &self.kernel)
            .field("points", &self.points.count)
            .field("features", &self.points.features)
            .field("level", &self.level)
            .finish_non_exhaustive()
    }
}
