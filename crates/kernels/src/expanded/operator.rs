//! The expanded product behind the kernel matrix's seam.

use std::ops::Range;
use std::sync::OnceLock;

use sketchmo_linalg::{Backend, Error, Faer, Matrix, Precision, Solo, Target, Team, vector};

use super::frame::Frame;
use super::side::Side;
use super::tile::{Between, TILE};
use crate::kernel::{Family, Kernel};
use crate::product::{Block, EntryWork, Product};
use crate::rows::Rows;
use crate::simd::{Float, Level};
use crate::sparse::SparseRows;

/// The pairs of points that show whether `f32` would cancel.
const PROBED_PAIRS: usize = 256;
/// `f32` is used if at most this many of them do. A distance from differences costs as much as
/// about ten from a matrix product.
const MOST_CANCELLED_PAIRS: usize = 8;
/// Terms below this keep every sum in `f32` clear of overflow.
const LARGEST_SINGLE_TERM: f64 = 1e30;
/// A prime that scatters the probed pairs.
const SCATTER: usize = 7919;
/// The tiles of queries that are predicted at once, for each thread.
const QUERY_TILES_PER_THREAD: usize = 4;

/// The points of a kernel matrix, in their frame.
pub(crate) struct Expanded<'a> {
    frame: Frame,
    centre: Vec<f64>,
    points: Side<'a>,
    /// These two are found when they are first needed, which a prediction never does.
    diagonal: OnceLock<Vec<f64>>,
    single_is_accurate: OnceLock<bool>,
    backend: &'static dyn Backend,
    level: Level,
}

impl<'a> Expanded<'a> {
    /// The matrix over finite `rows`, less the one row of `origin`. The kernel must not be custom,
    /// nor Laplacian on dense rows.
    pub fn new(kernel: &Kernel, rows: Rows<'a>, origin: Option<&SparseRows>) -> Self {
        let level = Level::default();
        let frame = Frame::new(kernel, rows, origin);
        let mut points = Side::new(&frame, rows);
        let centre = frame.centre(points.dense());
        points.measure(&frame, &centre, level);

        let diagonal = OnceLock::new();
        let single_is_accurate = OnceLock::new();
        Self { frame, centre, points, diagonal, single_is_accurate, backend: &Faer, level }
    }

    pub fn into_owned(self) -> Expanded<'static> {
        let Self { frame, centre, points, diagonal, single_is_accurate, backend, level } = self;
        let points = points.into_owned();
        Expanded { frame, centre, points, diagonal, single_is_accurate, backend, level }
    }

    /// The kernel between `rows` and the points.
    fn against<'s>(&'s self, rows: &'s Side<'s>, precision: Precision) -> Between<'s> {
        let Self { frame, centre, points, backend, level, .. } = self;
        Between {
            frame,
            centre,
            rows,
            columns: points,
            precision,
            backend: *backend,
            level: *level,
        }
    }

    /// The matrix itself, in `f32` only if that is asked for and accurate.
    fn own(&self, asked: Precision) -> Between<'_> {
        let runs_in_single = asked == Precision::Single && self.single_is_accurate();
        self.against(&self.points, if runs_in_single { asked } else { Precision::Double })
    }

    fn single_is_accurate(&self) -> bool {
        *self.single_is_accurate.get_or_init(|| {
            let Self { frame, points, level, .. } = self;
            let is_in_range = vector::largest(&points.terms) < LARGEST_SINGLE_TERM;
            if !frame.shape.is_distance() || !is_in_range {
                return false;
            }

            let single = self.against(points, Precision::Single);
            let cancels = |&pair: &usize| {
                let i = pair * points.count() / PROBED_PAIRS;
                let j = (pair + 1) * SCATTER % points.count();
                let u = points.argument(i, points, j, frame, *level);
                single.has_cancelled(u, points.terms[i] + points.terms[j])
            };
            (0..PROBED_PAIRS).filter(cancels).count() <= MOST_CANCELLED_PAIRS
        })
    }

    fn is_linear(&self) -> bool {
        matches!(self.frame.kernel.family(), Family::Linear)
    }

    fn all(&self) -> Vec<usize> {
        (0..self.points.count()).collect()
    }

    fn fill_in<U: Float>(
        &self,
        out: &mut Matrix<U>,
        block: Block<'_>,
        precision: Precision,
    ) -> u64 {
        let evaluated = self.own(precision).fill(out, block);
        // The expansion leaves rounding errors on the diagonal too.
        if block.lower {
            for (i, &row) in block.rows.iter().enumerate() {
                out[(i, i)] = U::narrow(self.diagonal_entry(row));
            }
        }
        evaluated
    }

    /// K(queries, points) · weights, for finite queries.
    fn predict_band(&self, queries: Rows<'_>, weights: &Matrix) -> Matrix {
        let mut side = Side::new(&self.frame, queries);
        side.measure(&self.frame, &self.centre, self.level);
        let between = self.against(&side, Precision::Double);

        let mut out = Matrix::zeros(side.count(), weights.ncols());
        if self.is_linear() {
            between.add_linear(&mut out, weights);
        } else {
            let rows: Vec<usize> = (0..side.count()).collect();
            between.add_together(out.view_mut(), Block::new(&rows, &self.all()), weights, &Solo);
        }
        out
    }

    /// Calls `body` on a `band` of the queries, in the form that the frame takes.
    fn with_band<R>(
        &self,
        queries: Rows<'_>,
        band: Range<usize>,
        body: impl FnOnce(Rows<'_>) -> R,
    ) -> Result<R, Error> {
        Ok(match queries {
            Rows::Sparse(rows) => body(Rows::Sparse(&rows.select(band))),
            Rows::Dense(view) => {
                let view = view.subrows(band.start, band.len());
                if self.frame.is_all_dense() {
                    body(Rows::Dense(view))
                } else {
                    body(Rows::Sparse(&SparseRows::from_dense(&view)?))
                }
            }
        })
    }
}

impl Product for Expanded<'_> {
    fn entry(&self, row: usize, column: usize) -> f64 {
        let Self { frame, points, level, .. } = self;
        if frame.is_all_dense() {
            return frame.kernel.value(points.point(row), points.point(column));
        }
        frame.shape.profile.value(points.argument(row, points, column, frame, *level))
    }

    fn diagonal_entry(&self, index: usize) -> f64 {
        if self.frame.shape.is_distance() {
            return 1.0;
        }
        self.diagonal.get_or_init(|| (0..self.points.count()).map(|i| self.entry(i, i)).collect())
            [index]
    }

    fn fill(&self, out: Target<'_>, block: Block<'_>) -> u64 {
        match out {
            Target::Single(out) => self.fill_in(out, block, Precision::Single),
            Target::Double(out) => self.fill_in(out, block, Precision::Double),
        }
    }

    fn add_block(
        &self,
        out: &mut Matrix,
        block: Block<'_>,
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        self.own(precision).add_alone(out, block, weights)
    }

    fn add_columns(
        &self,
        out: &mut Matrix,
        columns: &[usize],
        weights: &Matrix,
        precision: Precision,
        team: &dyn Team,
    ) -> u64 {
        self.own(precision).add_together(
            out.view_mut(),
            Block::new(&self.all(), columns),
            weights,
            team,
        )
    }

    fn add_symmetric(
        &self,
        out: &mut Matrix,
        x: &Matrix,
        precision: Precision,
        team: &dyn Team,
    ) -> u64 {
        let all = self.all();
        let whole = Block::principal(&all);
        if !self.is_linear() {
            return self.own(precision).add_together(out.view_mut(), whole, x, team);
        }

        // Too little work to divide: the first process does it, and the sum hands it round.
        if team.rank() == 0 {
            self.own(Precision::Double).add_linear(out, x);
        }
        team.sum(out.as_mut_slice());
        whole.entries() as u64
    }

    fn predict(&self, queries: Rows<'_>, weights: &Matrix) -> Result<Matrix, Error> {
        queries.check_finite("queries")?;
        let count = queries.nrows();
        // A linear kernel pays for its weights once in each band.
        let band_len = if self.is_linear() {
            self.points.count().max(TILE)
        } else {
            TILE * QUERY_TILES_PER_THREAD * rayon::current_num_threads()
        };

        let mut out = Matrix::zeros(count, weights.ncols());
        for start in (0..count).step_by(band_len) {
            let band = start..count.min(start + band_len);
            let part = self.with_band(queries, band, |band| self.predict_band(band, weights))?;
            out.view_mut().subrows_mut(start, part.nrows()).copy_from(part.view());
        }
        Ok(out)
    }

    fn bytes(&self) -> usize {
        self.frame.bytes() + self.points.bytes()
    }

    fn features_per_entry(&self) -> f64 {
        self.centre.len() as f64 + self.frame.shared_per_pair
    }

    fn work(&self) -> EntryWork {
        let points = self.points.count() as f64;
        let dense_features = self.centre.len() as f64;
        let sparse_features = self.points.sparse.values().len() as f64 / points;
        EntryWork {
            is_expanded: true,
            is_factored: self.is_linear(),
            dense_features,
            sparse_features,
            shared_features: self.frame.shared_per_pair,
            single_is_faster: self.single_is_accurate(),
        }
    }

    fn set_level(&mut self, level: Level) {
        self.level = level;
    }

    fn set_backend(&mut self, backend: &'static dyn Backend) {
        self.backend = backend;
    }
}
