//! The entries of one tile, on one thread.

use std::cell::Cell;

use sketchmo_linalg::{Backend, MatMut, MatRef, Matrix, Precision};

use super::frame::Frame;
use super::index::InvertedIndex;
use super::side::Side;
use crate::product::Block;
use crate::scratch::{Kept, with_kept};
use crate::shape::Metric;
use crate::simd::{Aligned, Float, Level, dispatch};

/// The rows, and the columns, in a tile: whole register blocks of a matrix product.
pub(super) const TILE: usize = 384;
/// From this many dense features on, a rectangular block has tiles of twice that side. Gathering the
/// points then takes half the share of the time.
pub(super) const WIDE: usize = 512;
/// The most features in one matrix product, so that its operands stay in cache.
const DEPTH: usize = 256;

/// The expansion is off by a few ε·(tᵢ + tⱼ). A u is kept if it passes either of these tests.
struct Limits {
    /// On (tᵢ + tⱼ)/u. As u·|dk/du| is below ½, the entry is then off by a few ε times this.
    relative: f64,
    /// On (tᵢ + tⱼ) times the largest |dk/du|, with the same effect.
    absolute: f64,
}

const SINGLE: Limits = Limits { relative: 4.0, absolute: 1.5 };
const DOUBLE: Limits = Limits { relative: 128.0, absolute: 48.0 };

/// Scratch for the dense features' part of G in one precision.
#[derive(Default)]
struct Operands<T> {
    rows: Aligned<T>,
    columns: Aligned<T>,
}

#[derive(Default)]
struct Work {
    single: Operands<f32>,
    double: Operands<f64>,
    index: InvertedIndex,
    /// G, or in `f32` its dense part.
    shared: Matrix,
    shared_single: Matrix<f32>,
    /// The terms of the tile's rows.
    terms: Vec<f64>,
    /// One column's −u, or u for an inner product, and then its entries.
    line: Aligned<f64>,
}

thread_local! {
    static WORK: Kept<Work> = const { Cell::new(None) };
}

/// The kernel between two sets of points.
#[derive(Clone, Copy)]
pub(super) struct Between<'a> {
    pub frame: &'a Frame,
    pub centre: &'a [f64],
    pub rows: &'a Side<'a>,
    pub columns: &'a Side<'a>,
    /// That of the dense matrix product. All else is in `f64`.
    pub precision: Precision,
    pub backend: &'a dyn Backend,
    pub level: Level,
}

impl Between<'_> {
    /// Writes the entries of a `tile` into a column-major `out`.
    pub fn evaluate<U: Float>(&self, mut out: MatMut<'_, U>, tile: Block<'_>) {
        with_kept(&WORK, |work| {
            self.sum_shared(work, tile);
            work.terms.clear();
            work.terms.extend(tile.rows.iter().map(|&row| self.rows.terms[row]));

            for (j, &column) in tile.columns.iter().enumerate() {
                let first = if tile.lower { j } else { 0 };
                let rows = &tile.rows[first..];
                work.line.reset(rows.len().next_multiple_of(f64::STRIP));

                let shared = &work.shared.col(j)[first..];
                self.expand(&mut work.line, rows, column, shared, &work.terms[first..]);
                self.frame.shape.profile.apply(&mut work.line, self.level);

                let out = out.as_mut().col_mut(j).try_as_col_major_mut().expect("column-major");
                let out = &mut out.as_slice_mut()[first..];
                dispatch!(self.level, _s => {
                    out.iter_mut().zip(&*work.line).for_each(|(out, &entry)| *out = U::narrow(entry));
                });
            }
        });
    }

    /// Whether a u from terms that add up to `terms` has lost too many digits, or is not a number.
    #[inline(always)]
    pub fn has_cancelled(&self, u: f64, terms: f64) -> bool {
        let limits = match self.precision {
            Precision::Double => DOUBLE,
            Precision::Single => SINGLE,
        };
        let is_relatively_exact = limits.relative * u > terms;
        let is_absolutely_exact = terms * self.frame.shape.slope <= limits.absolute;
        !(is_relatively_exact | is_absolutely_exact)
    }

    /// Sets `line` to the profile's arguments in one column: −u for a distance, and u otherwise.
    fn expand(
        &self,
        line: &mut [f64],
        rows: &[usize],
        column: usize,
        shared: &[f64],
        terms: &[f64],
    ) {
        let own = self.columns.terms[column];
        if let Metric::Dot { offset } = self.frame.shape.metric {
            return dispatch!(self.level, _s => {
                for ((out, shared), term) in line.iter_mut().zip(shared).zip(terms) {
                    *out = shared + (term + own + offset);
                }
            });
        }

        // −u = 2G − tᵢ − tⱼ
        let mut any_cancelled = false;
        dispatch!(self.level, _s => {
            for ((out, shared), term) in line.iter_mut().zip(shared).zip(terms) {
                *out = 2.0 * shared - (term + own);
                any_cancelled |= self.has_cancelled(-*out, term + own);
            }
        });
        if !any_cancelled {
            return;
        }

        for ((out, &row), term) in line.iter_mut().zip(rows).zip(terms) {
            if self.has_cancelled(-*out, term + own) {
                *out = -self.rows.argument(row, self.columns, column, self.frame, self.level);
            }
        }
    }

    /// Sets `work.shared` to G.
    fn sum_shared(&self, work: &mut Work, tile: Block<'_>) {
        work.shared.reset(tile.rows.len(), tile.columns.len());
        match self.precision {
            Precision::Double => self.add_dense(&mut work.shared, &mut work.double, tile),
            Precision::Single => {
                work.shared_single.reset(tile.rows.len(), tile.columns.len());
                self.add_dense(&mut work.shared_single, &mut work.single, tile);
                let pairs =
                    work.shared.as_mut_slice().iter_mut().zip(work.shared_single.as_slice());
                dispatch!(self.level, _s => pairs.for_each(|(wide, &sum)| *wide = f64::from(sum)));
            }
        }

        if !self.frame.sparse_scales.is_empty() {
            work.index.build(self.frame, self.rows, tile.rows);
            work.index.add_shared(&mut work.shared, self.frame, self.columns, tile.columns);
        }
    }

    /// `out += X·Yᵀ`, for the centred and scaled dense features of the rows and the columns.
    fn add_dense<T: Float>(
        &self,
        out: &mut Matrix<T>,
        operands: &mut Operands<T>,
        tile: Block<'_>,
    ) {
        let routines = T::routines(self.backend);
        let features = self.centre.len();
        // Equal pieces, so that the last is not too shallow to run at full speed.
        let depth = features.div_ceil(features.div_ceil(DEPTH).max(1)).max(1);

        for first in (0..features).step_by(depth) {
            let depth = depth.min(features - first);
            let x = self.gather(&mut operands.rows, self.rows, tile.rows, first, depth);
            if tile.lower {
                routines.add_gram(out.view_mut(), 1.0, x);
            } else {
                let y =
                    self.gather(&mut operands.columns, self.columns, tile.columns, first, depth);
                routines.add_product(out.view_mut(), 1.0, x, y.transpose());
            }
        }
    }

    /// `depth` dense features from `first` on of some `points`, centred in `f64`, scaled and rounded.
    fn gather<'s, T: Float>(
        &self,
        storage: &'s mut Aligned<T>,
        side: &Side<'_>,
        points: &[usize],
        first: usize,
        depth: usize,
    ) -> MatRef<'s, T> {
        let centre = &self.centre[first..][..depth];
        let scales = &self.frame.dense_scales[first..][..depth];
        storage.reshape(points.len() * depth);

        dispatch!(self.level, _s => {
            for (out, &point) in storage.chunks_exact_mut(depth).zip(points) {
                let x = &side.point(point)[first..][..depth];
                for k in 0..depth {
                    out[k] = T::narrow((x[k] - centre[k]) * scales[k]);
                }
            }
        });
        MatRef::from_row_major_slice(storage, points.len(), depth)
    }
}
