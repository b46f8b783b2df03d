//! The columns that one round of pivots adds to a low-rank factor.

use rayon::prelude::*;
use sketchmo_linalg::{Backend, Matrix, Real, SymmetricOperator};

/// Rows of F that one thread works on at a time.
const CHUNK: usize = 256;
/// An entry below this many roundoffs of its pivot is stored as 0. Products of such entries would be
/// subnormal, which is slow.
const NEGLIGIBLE: f64 = 1e-3;

/// The making of one round's columns of F on this process's rows.
pub(super) struct Panel<'a> {
    pub a: &'a dyn SymmetricOperator,
    pub backend: &'a dyn Backend,
    pub pivots: &'a [usize],
    /// F[pivots, :]ᵀ, as far as F has come.
    pub known: &'a Matrix,
    /// The Cholesky factor of A − FFᵀ on the pivots.
    pub corner: &'a Matrix,
    /// This process's first row.
    pub first: usize,
}

impl Panel<'_> {
    /// Appends corner⁻¹·(A[pivots, :] − knownᵀ·Fᵀ) to `panels`, and writes its columns' squared norms
    /// to `removed`. Returns the entries of A touched.
    pub fn add<T: Real>(&self, panels: &mut Vec<Matrix<T>>, removed: &mut [f64]) -> u64 {
        let routines = T::routines(self.backend);
        let added = self.pivots.len();
        let known = self.known.to_precision::<T>();
        let corner = self.corner.to_precision::<T>();

        let mut panel = Matrix::<T>::zeros(added, removed.len());
        let outs = panel.as_mut_slice().par_chunks_mut(added * CHUNK);
        let chunks = outs.zip(removed.par_chunks_mut(CHUNK)).enumerate();
        let counts = chunks.map_init(Matrix::<T>::default, |block, (chunk, (out, removed))| {
            let start = chunk * CHUNK;
            let rows: Vec<usize> = (self.first + start..).take(removed.len()).collect();

            // (A − FFᵀ)[rows, pivots].
            let touched = self.a.block(T::target(block), &rows, self.pivots);
            let mut offset = 0;
            for earlier in panels.iter() {
                let of_rows = earlier.view().subcols(start, rows.len()).transpose();
                let of_pivots = known.view().subrows(offset, earlier.nrows());
                routines.add_product(block.view_mut(), -1.0, of_rows, of_pivots);
                offset += earlier.nrows();
            }

            routines.solve_lower(block.view_mut().transpose_mut(), corner.view());
            store_transposed(out, removed, block, &corner);
            touched
        });

        let touched = counts.sum();
        panels.push(panel);
        touched
    }
}

/// Writes the rows of `block` one after another to `out`, and adds their squared norms to `removed`.
fn store_transposed<T: Real>(
    out: &mut [T],
    removed: &mut [f64],
    block: &Matrix<T>,
    corner: &Matrix<T>,
) {
    for (i, (row, removed)) in out.chunks_exact_mut(block.ncols()).zip(removed).enumerate() {
        for (j, out) in row.iter_mut().enumerate() {
            let value = block[(i, j)].widen();
            let is_negligible = value.abs() < NEGLIGIBLE * T::ROUNDOFF * corner[(j, j)].widen();
            *out = T::narrow(if is_negligible { 0.0 } else { value });
            *removed += value * value;
        }
    }
}
