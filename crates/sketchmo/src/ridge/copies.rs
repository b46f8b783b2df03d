//! Copying rows from a view in either memory order.

use rayon::prelude::*;
use sketchmo_linalg::{MatRef, Matrix};

/// Columns that are copied together, so that a row-major source is read in whole cache lines.
const COPIED_COLUMNS: usize = 16;

pub(super) fn copy_of(source: MatRef<'_, f64>) -> Matrix {
    copy_rows(source, &Vec::from_iter(0..source.nrows()))
}

/// These `rows` of a matrix in either memory order.
pub(super) fn copy_rows(source: MatRef<'_, f64>, rows: &[usize]) -> Matrix {
    let height = rows.len();
    let lies_by_rows = source.col_stride().unsigned_abs() < source.row_stride().unsigned_abs();
    if !lies_by_rows || height == 0 {
        return Matrix::from_fn(height, source.ncols(), |i, j| source[(rows[i], j)]);
    }

    let mut copy = Matrix::zeros(height, source.ncols());
    let strips = copy.as_mut_slice().par_chunks_mut(height * COPIED_COLUMNS).enumerate();
    strips.for_each(|(strip, out)| {
        let source = source.subcols(strip * COPIED_COLUMNS, out.len() / height);
        for (i, &row) in rows.iter().enumerate() {
            source.row(row).iter().enumerate().for_each(|(j, &x)| out[j * height + i] = x);
        }
    });
    copy
}
