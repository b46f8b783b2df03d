//! A kernel matrix held in memory.

use rayon::prelude::*;
use sketchmo_contraction::linalg::{Matrix, Precision, SymmetricOperator, Target, vector};

/// Entries below which a product is not worth waking another thread for.
const PARALLEL_ENTRIES: usize = 1 << 17;

/// A copy of a symmetric operator.
pub(crate) struct Stored {
    matrix: Matrix,
}

impl Stored {
    pub fn new(source: &dyn SymmetricOperator) -> Self {
        let mut matrix = Matrix::default();
        let all = Vec::from_iter(0..source.size());
        source.block(Target::Double(&mut matrix), &all, &all);
        Self { matrix }
    }

    /// Adds the weighted columns, from row `first` on.
    fn add(&self, out: &mut [f64], first: usize, columns: &[usize], weights: &[f64]) {
        let length = out.len();
        let part = |column: usize| &self.matrix.col(column)[first..][..length];

        // Memory is the limit, and four streams of it arrive twice as fast as one.
        let (column_groups, last_columns) = columns.as_chunks::<4>();
        let (weight_groups, last_weights) = weights.as_chunks::<4>();
        for (columns, w) in column_groups.iter().zip(weight_groups) {
            let [a, b, c, d] = columns.map(part);
            for ((((out, a), b), c), d) in out.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                *out += (w[0] * a + w[1] * b) + (w[2] * c + w[3] * d);
            }
        }
        for (&column, &weight) in last_columns.iter().zip(last_weights) {
            vector::add_scaled(out, weight, part(column));
        }
    }
}

impl SymmetricOperator for Stored {
    fn size(&self) -> usize {
        self.matrix.nrows()
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.matrix[(row, column)]
    }

    fn add_columns(
        &self,
        out: &mut Matrix,
        columns: &[usize],
        weights: &Matrix,
        _: Precision,
    ) -> u64 {
        let entries = self.size() * columns.len();
        let threads = rayon::current_num_threads();

        for j in 0..weights.ncols() {
            if entries < PARALLEL_ENTRIES || threads == 1 {
                self.add(out.col_mut(j), 0, columns, weights.col(j));
            } else {
                let piece = self.size().div_ceil(threads);
                let parts = out.col_mut(j).par_chunks_mut(piece).enumerate();
                parts.for_each(|(p, part)| self.add(part, p * piece, columns, weights.col(j)));
            }
        }
        entries as u64
    }
}
