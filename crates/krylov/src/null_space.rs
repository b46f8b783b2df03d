//! An orthonormal basis of a null space, and the projection that takes it out.

use sketchmo_contraction::linalg::{Faer, Matrix, Routines, vector};

/// Orthonormal columns Z.
#[derive(Clone, Debug, Default)]
pub(crate) struct NullSpace {
    basis: Matrix,
}

impl NullSpace {
    /// The span of the orthonormal columns of `basis`.
    pub fn new(basis: Matrix) -> Self {
        Self { basis }
    }

    pub fn dimension(&self) -> usize {
        self.basis.ncols()
    }

    /// Adds a vector that is orthogonal to the others.
    pub fn push(&mut self, null_vector: &[f64]) {
        let length = vector::norm(null_vector);
        let earlier = self.dimension();
        let entry = |i, j| if j < earlier { self.basis[(i, j)] } else { null_vector[i] / length };
        self.basis = Matrix::from_fn(null_vector.len(), earlier + 1, entry);
    }

    /// (I − Z·Zᵀ)·x.
    pub fn remove_from(&self, mut x: Matrix) -> Matrix {
        if self.dimension() > 0 {
            let mut weights = Matrix::zeros(self.dimension(), x.ncols());
            Faer.add_product(weights.view_mut(), 1.0, self.basis.view().transpose(), x.view());
            Faer.add_product(x.view_mut(), -1.0, self.basis.view(), weights.view());
        }
        x
    }
}
