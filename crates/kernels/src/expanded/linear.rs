//! Products with a linear kernel, which never form it: K·x = Y·(Xᵀx) for rows Y and columns X.

use rayon::prelude::*;
use sketchmo_linalg::{Axis, Dense, Matrix, Operator, vector};

use super::tile::Between;

impl Between<'_> {
    /// `out += K · x`, at the cost of one pass over each side's entries for each sparse target.
    pub fn add_linear(&self, out: &mut Matrix, x: &Matrix) {
        // The dense features.
        let mut weights = Matrix::default();
        let mut product = Matrix::default();
        Dense::new(&self.columns.dense()).backend(self.backend).multiply(
            Axis::Columns,
            &mut weights,
            x,
        );
        Dense::new(&self.rows.dense()).backend(self.backend).multiply(
            Axis::Rows,
            &mut product,
            &weights,
        );
        out.add_scaled(1.0, &product);

        if !self.frame.sparse_scales.is_empty() {
            let targets = out.as_mut_slice().par_chunks_mut(self.rows.count().max(1)).enumerate();
            targets.for_each(|(target, out)| self.add_sparse_linear(out, x.col(target)));
        }
    }

    /// The sparse features, and the terms tᵢ + tⱼ that move them to the origin.
    fn add_sparse_linear(&self, out: &mut [f64], x: &[f64]) {
        let mut weights = vec![0.0; self.frame.sparse_scales.len()];
        for (column, x) in x.iter().enumerate() {
            self.columns.sparse.row(column).for_each(|(at, value)| weights[at] += value * x);
        }

        let total: f64 = x.iter().sum();
        let constant = vector::dot(&self.columns.terms, x);
        for (row, out) in out.iter_mut().enumerate() {
            let product: f64 = self.rows.sparse.row(row).map(|(at, y)| y * weights[at]).sum();
            *out += product + self.rows.terms[row] * total + constant;
        }
    }
}
