//! The columns that one round of pivots adds to a low-rank factor.

use rayon::prelude::*;
use sketchmo_linalg::{Backend, Matrix, Real, SymmetricOperator};

/// Rows of F that one thread works on at a time.
const CHUNK: usize = 256;

/// The making of one round's columns of F on this process's rows, which begin at `first`.
pub(crate) struct Panel<'a> {
    pub a: &'a dyn SymmetricOperator,
    pub backend: &'a dyn Backend,
    pub pivots: &'a [usize],
    pub first: usize,
}

impl Panel<'_> {
    /// Appends corner⁻¹·(A[pivots, :] − knownᵀ·Fᵀ), and writes its columns' squared norms.
    pub fn add<T: Real>(
        &self,
        panels: &mut Vec<Matrix<T>>,
        (known, corner): (&Matrix, &Matrix),
        removed: &mut [f64],
    ) -> u64 {
        let (routines, added) = (T::routines(self.backend), self.pivots.len());
        let (known, corner) = (known.to_precision::<T>(), corner.to_precision::<T>());
        let mut panel = Matrix::<T>::zeros(added, removed.len());
        let chunks = panel.as_mut_slice().par_chunks_mut(added * CHUNK);
        let chunks = chunks.zip(removed.par_chunks_mut(CHUNK)).enumerate();
        let each = |block: &mut Matrix<T>,
                    (chunk, (out, removed)): (usize, (&mut [T], &mut [f64]))| {
            let (start, count) = (chunk * CHUNK, removed.len());
            let rows: Vec<usize> = (self.first + start..).take(count).collect();
            let touched = self.a.block(T::target(block), &rows, self.pivots);
            let mut offset = 0;
            for earlier in panels.iter() {
                let own = earlier.view().subcols(start, count).transpose();
                routines.add_product(
                    block.view_mut(),
                    -1.0,
                    own,
                    known.view().subrows(offset, earlier.nrows()),
                );
                offset += earlier.nrows();
            }
            routines.solve_lower(block.view_mut().transpose_mut(), corner.view());
            for (i, (row, removed)) in out.chunks_exact_mut(added).zip(removed).enumerate() {
                for (j, out) in row.iter_mut().enumerate() {
                    // Products of tinier entries would be subnormal, which is slow.
                    let value = block[(i, j)].widen();
                    let small = value.abs() < 1e-3 * T::ROUNDOFF * corner[(j, j)].widen();
                    *out = T::narrow(if small { 0.0 } else { value });
                    *removed += value * value;
                }
            }
            touched
        };
        let touched = chunks.map_init(Matrix::default, each).sum();
        panels.push(panel);
        touched
    }
}
