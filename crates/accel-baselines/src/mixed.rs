//! The Hadamard preprocessing of CD++.

use rayon::prelude::*;
use sketchmo_contraction::linalg::{Matrix, SymmetricOperator, Target};
use sketchmo_contraction::sketch::Hadamard;

/// A symmetric system in randomly rotated variables, where uniform blocks all matter alike.
///
/// It stores Q·diag(A, cI)·Qᵀ, where Q is a randomized Hadamard transform, the padding brings the
/// order to a power of two N, and c is the mean of A's diagonal. That takes 8·N² bytes.
#[derive(Clone, Debug)]
pub struct Mixed {
    transform: Hadamard,
    matrix: Matrix,
    size: usize,
}

impl Mixed {
    /// Mixes `a`, with signs from `seed`.
    pub fn new(a: &dyn SymmetricOperator, seed: u64) -> Self {
        let size = a.size();
        let order = size.next_power_of_two();
        let transform = Hadamard::new(order, seed);
        let all: Vec<usize> = (0..size).collect();
        let padding = a.diagonal().iter().sum::<f64>() / size as f64;

        // Q·diag(A, cI), a column at a time.
        let mut matrix = Matrix::zeros(order, order);
        let columns = matrix.as_mut_slice().par_chunks_mut(order).enumerate();
        columns.for_each_init(Matrix::default, |source, (j, column)| {
            if j < size {
                a.block(Target::Double(source), &all, &[j]);
                column[..size].copy_from_slice(source.as_slice());
            } else {
                column[j] = padding;
            }
            transform.mix(column);
        });

        // Transposed and mixed again, that is Q·diag(A, cI)·Qᵀ.
        for j in 0..order {
            (0..j).for_each(|i| matrix.as_mut_slice().swap(i * order + j, j * order + i));
        }
        matrix.as_mut_slice().par_chunks_mut(order).for_each(|column| transform.mix(column));
        Self { transform, matrix, size }
    }

    /// The mixed matrix, which is symmetric to rounding.
    pub fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    /// A right-hand side or a starting point in the mixed variables.
    pub fn mix(&self, b: &Matrix) -> Matrix {
        let padded = |i, j| if i < b.nrows() { b[(i, j)] } else { 0.0 };
        let mut mixed = Matrix::from_fn(self.matrix.nrows(), b.ncols(), padded);
        (0..b.ncols()).for_each(|j| self.transform.mix(mixed.col_mut(j)));
        mixed
    }

    /// A solution in the original variables.
    pub fn unmix(&self, mixed: &Matrix) -> Matrix {
        let mut x = mixed.clone();
        (0..x.ncols()).for_each(|j| self.transform.unmix(x.col_mut(j)));
        Matrix::copy_of(&x.view().subrows(0, self.size))
    }
}
