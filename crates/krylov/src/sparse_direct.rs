//! A sparse factorisation as a rough inverse.

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{Matrix, Operator, SparseFactor, SparseFactorError};

use crate::{Effort, Halt, Inverse, Singularity};

impl Inverse for SparseFactor {
    fn apply(
        &self,
        a: &dyn Operator,
        residual: &Matrix,
        effort: &mut Effort<'_>,
    ) -> Result<Matrix, Halt> {
        effort.pause()?;
        let (_, ncols) = a.shape();
        let mut x = Matrix::zeros(ncols, residual.ncols());
        self.solve(x.view_mut(), residual.view());
        Ok(x)
    }

    fn describe(&self) -> Description {
        Description::new(self.name(), None, self.nrows())
    }

    fn singularity(&self) -> Singularity {
        if self.is_least_norm() { Singularity::LeastNorm } else { Singularity::Fails }
    }
}

impl From<SparseFactorError> for Halt {
    fn from(error: SparseFactorError) -> Self {
        match error {
            SparseFactorError::Stopped => Self::Stopped,
            error => Self::unsuited(error),
        }
    }
}
