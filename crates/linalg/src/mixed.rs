//! Products of a matrix in either precision with vectors in `f64`, summed in `f64`.

use std::ops::Range;

use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};
use pulp::Arch;

use crate::{Axis, Backend, Matrix, Real, Routines};

/// Entries that are widened at a time: few enough to stay in cache.
const CHUNK: usize = 1 << 14;
/// Partial sums of an inner product: enough to fill two of the widest vectors.
const LANES: usize = 16;

impl<T: Real> Matrix<T> {
    /// With M = `self[:, columns]`: `out += M · x` for [`Axis::Rows`], and `out += Mᵀ · x` for
    /// [`Axis::Columns`]. M is read from memory once, however many columns `x` has.
    pub fn add_range_product(
        &self,
        mut out: MatMut<'_, f64>,
        columns: Range<usize>,
        axis: Axis,
        x: MatRef<'_, f64>,
        backend: &dyn Backend,
    ) {
        let height = self.nrows();
        assert_eq!((out.nrows(), x.nrows()), axis.orient((height, columns.len())));
        let values = &self.as_slice()[columns.start * height..columns.end * height];
        if values.is_empty() {
            return;
        }

        // One vector: entries are widened in registers.
        if x.ncols() == 1
            && let Some(x) = x.col(0).try_as_col_major()
            && let Some(out) = out.rb_mut().col_mut(0).try_as_col_major_mut()
        {
            return match axis {
                Axis::Rows => add_combination(out.as_slice_mut(), values, x.as_slice()),
                Axis::Columns => add_dots(out.as_slice_mut(), values, x.as_slice()),
            };
        }

        // Several: a few columns at a time are widened into the cache, for the backend.
        let routines: &dyn Routines<f64> = backend;
        let width = CHUNK.div_ceil(height);
        let mut wide = vec![0.0; values.len().min(width * height)];
        for (start, chunk) in (0..).step_by(width).zip(values.chunks(width * height)) {
            widen(&mut wide, chunk);
            let count = chunk.len() / height;
            let part = MatRef::from_column_major_slice(&wide[..chunk.len()], height, count);
            match axis {
                Axis::Rows => {
                    routines.add_product(out.rb_mut(), 1.0, part, x.subrows(start, count));
                }
                Axis::Columns => {
                    let out = out.rb_mut().subrows_mut(start, count);
                    routines.add_product(out, 1.0, part.transpose(), x);
                }
            }
        }
    }

    /// [`add_range_product`](Self::add_range_product), with its columns and axis as a pair.
    pub fn add_product(
        &self,
        out: MatMut<'_, f64>,
        part: (Range<usize>, Axis),
        x: MatRef<'_, f64>,
        backend: &dyn Backend,
    ) {
        let (columns, axis) = part;
        self.add_range_product(out, columns, axis, x, backend);
    }
}

fn widen<T: Real>(out: &mut [f64], values: &[T]) {
    Arch::new().dispatch(
        #[inline(always)]
        || out.iter_mut().zip(values).for_each(|(out, value)| *out = value.widen()),
    );
}

/// `out += M · weights`, where `matrix` holds the columns of M one after another.
fn add_combination<T: Real>(out: &mut [f64], matrix: &[T], weights: &[f64]) {
    assert_eq!(matrix.len(), out.len() * weights.len());
    Arch::new().dispatch(
        #[inline(always)]
        || {
            for (column, weight) in matrix.chunks_exact(out.len().max(1)).zip(weights) {
                out.iter_mut().zip(column).for_each(|(out, entry)| *out += weight * entry.widen());
            }
        },
    );
}

/// `out += Mᵀ · x`, where `matrix` holds the columns of M one after another.
fn add_dots<T: Real>(out: &mut [f64], matrix: &[T], x: &[f64]) {
    assert_eq!(matrix.len(), out.len() * x.len());
    let (x_whole, x_rest) = x.as_chunks::<LANES>();

    Arch::new().dispatch(
        #[inline(always)]
        || {
            for (column, out) in matrix.chunks_exact(x.len().max(1)).zip(out) {
                let (whole, rest) = column.as_chunks::<LANES>();
                let mut sums = [0.0; LANES];
                for (entries, x) in whole.iter().zip(x_whole) {
                    (0..LANES).for_each(|lane| sums[lane] += entries[lane].widen() * x[lane]);
                }
                for (sum, (entry, x)) in sums.iter_mut().zip(rest.iter().zip(x_rest)) {
                    *sum += entry.widen() * x;
                }
                *out += sums.iter().sum::<f64>();
            }
        },
    );
}
