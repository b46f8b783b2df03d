//! Products with the magnitudes of a matrix's entries, which bound the rounding of its products.

use pulp::Arch;
use rayon::prelude::*;

use crate::{Axis, MatRef, Matrix, Operator, Storage, vector};

/// Entries in one thread's task.
const TASK_ENTRIES: usize = 1 << 17;
/// Independent sums in an inner product, enough to fill four vectors.
const LANES: usize = 16;
/// Products with random signs that stand in for the entries, where there are none to read.
const SIGN_PROBES: usize = 4;

/// |B|·|x|, where B is A for [`Axis::Rows`] and Aᵀ for [`Axis::Columns`]. It costs one pass.
///
/// For an operator that has only products it is an estimate, from a few of them.
pub fn magnitudes(a: &dyn Operator, axis: Axis, x: &[f64]) -> Vec<f64> {
    let x: Vec<f64> = x.iter().map(|value| value.abs()).collect();
    let dense = match a.storage() {
        Storage::Dense(view) if axis == Axis::Rows => of_dense(view, &x),
        Storage::Dense(view) => of_dense(view.transpose(), &x),
        Storage::Sparse(sparse) => Some(sparse.magnitudes(axis, &x)),
        Storage::Stacked { inner, grown, delta } => Some(of_stacked(inner, grown, delta, axis, &x)),
        Storage::Products => Some(from_products(a, axis, &x)),
        Storage::Entries => None,
    };
    dense.unwrap_or_else(|| from_entries(a, axis, &x))
}

/// `None` unless the rows or the columns of `b` are contiguous.
fn of_dense(b: MatRef<'_, f64>, x: &[f64]) -> Option<Vec<f64>> {
    let is_tall_column = b.row_stride() == 1 && b.ncols() == 1;
    if let Some(rows) = b.transpose().try_as_col_major().filter(|_| !is_tall_column) {
        let lines = (0..b.nrows()).into_par_iter().with_min_len(TASK_ENTRIES.div_ceil(x.len()));
        return Some(lines.map(|i| dot(rows.col(i).as_slice(), x)).collect());
    }
    b.try_as_col_major().map(|_| sum_of_columns(b, x))
}

/// Halves the longer side until the pieces are small, so the bits do not depend on the threads.
fn sum_of_columns(b: MatRef<'_, f64>, x: &[f64]) -> Vec<f64> {
    const LONG_COLUMN: usize = 1 << 13;
    if b.nrows() > LONG_COLUMN {
        let (top, bottom) = b.split_at_row(b.nrows() / 2);
        let (top, bottom) = rayon::join(|| sum_of_columns(top, x), || sum_of_columns(bottom, x));
        return [top, bottom].concat();
    }
    if b.nrows() * b.ncols() > 8 * TASK_ENTRIES {
        let (left, right) = b.split_at_col(b.ncols() / 2);
        let (early, late) = x.split_at(left.ncols());
        let (mut sums, rest) =
            rayon::join(|| sum_of_columns(left, early), || sum_of_columns(right, late));
        vector::add_scaled(&mut sums, 1.0, &rest);
        return sums;
    }

    let mut sums = vec![0.0; b.nrows()];
    let columns = b.try_as_col_major().expect("a piece has the strides of the whole");
    Arch::new().dispatch(
        #[inline(always)]
        || {
            for (j, weight) in x.iter().enumerate() {
                let column = columns.col(j).as_slice();
                sums.iter_mut().zip(column).for_each(|(sum, entry)| *sum += weight * entry.abs());
            }
        },
    );
    sums
}

fn dot(line: &[f64], x: &[f64]) -> f64 {
    let (line_groups, line_tail) = line.as_chunks::<LANES>();
    let (x_groups, x_tail) = x.as_chunks::<LANES>();
    let tail: f64 = line_tail.iter().zip(x_tail).map(|(entry, x)| entry.abs() * x).sum();

    Arch::new().dispatch(
        #[inline(always)]
        || {
            let mut sums = [0.0; LANES];
            for (entries, x) in line_groups.iter().zip(x_groups) {
                (0..LANES).for_each(|lane| sums[lane] += entries[lane].abs() * x[lane]);
            }
            tail + sums.iter().sum::<f64>()
        },
    )
}

fn of_stacked(inner: &dyn Operator, grown: Axis, delta: f64, axis: Axis, x: &[f64]) -> Vec<f64> {
    if axis == grown {
        let mut sums = magnitudes(inner, axis, x);
        sums.extend(x.iter().map(|x| delta * x));
        return sums;
    }

    let (own, added) = x.split_at(grown.orient(inner.shape()).0);
    let mut sums = magnitudes(inner, axis, own);
    vector::add_scaled(&mut sums, delta, added);
    sums
}

fn from_entries(a: &dyn Operator, axis: Axis, x: &[f64]) -> Vec<f64> {
    let (count, _) = axis.orient(a.shape());
    let mut sums = vec![0.0; count];
    if axis == a.fast_axis() {
        sums.par_iter_mut().enumerate().for_each(|(line, sum)| {
            a.visit(axis, line, &mut |position, entry| *sum += entry.abs() * x[position]);
        });
        return sums;
    }

    for (across, weight) in x.iter().enumerate() {
        a.visit(axis.flip(), across, &mut |line, entry| sums[line] += entry.abs() * weight);
    }
    sums
}

/// A number between ±1.5. The fraction of a large multiple of a sine is as good as random here.
pub(crate) fn probe_weight(index: usize) -> f64 {
    3.0 * (4375.85 * (index as f64 + 1.0).sin()).rem_euclid(1.0) - 1.5
}

/// The largest |B·(s∘x)| over a few uneven weights s of either sign.
fn from_products(a: &dyn Operator, axis: Axis, x: &[f64]) -> Vec<f64> {
    let probes = Matrix::from_fn(x.len(), SIGN_PROBES, |i, j| x[i] * probe_weight(j * x.len() + i));
    let mut products = Matrix::default();
    a.multiply(axis, &mut products, &probes);

    let largest = |i| (0..SIGN_PROBES).map(|j| products[(i, j)].abs()).fold(0.0, f64::max);
    (0..products.nrows()).map(largest).collect()
}
