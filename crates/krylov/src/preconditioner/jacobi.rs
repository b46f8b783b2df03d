//! The diagonal preconditioner.

use sketchmo_contraction::linalg::{Axis, Matrix, Operator, Sparse, SymmetricOperator};

use super::interface::Preconditioner;

/// M = |diag(A)|. It removes the units of the unknowns, and no more.
#[derive(Clone, Debug)]
pub struct Jacobi {
    inverse: Vec<f64>,
}

impl Jacobi {
    /// Takes the diagonal of `a`. An entry of 0 counts as 1.
    pub fn new(a: &dyn SymmetricOperator) -> Self {
        Self { inverse: a.diagonal().into_iter().map(invert).collect() }
    }

    /// For a symmetric saddle-point matrix. Where its diagonal has a 0, M has Σⱼ Aᵢⱼ²/|Aⱼⱼ|, which is
    /// the Schur complement's entry if the rest is diagonal.
    pub fn for_saddle_point(a: &Sparse) -> Self {
        let diagonal: Vec<f64> = (0..a.shape().0).map(|i| a.entry(i, i).abs()).collect();
        let complement = |i: usize| {
            let (columns, values) = a.line(Axis::Rows, i);
            let terms = columns.iter().zip(values).map(|(&j, a)| a * a / diagonal[j as usize]);
            terms.filter(|term| term.is_finite()).sum()
        };
        let entry = |(i, &entry): (usize, &f64)| if entry == 0.0 { complement(i) } else { entry };
        Self { inverse: diagonal.iter().enumerate().map(entry).map(invert).collect() }
    }

    /// M = I.
    pub(crate) fn identity(size: usize) -> Self {
        Self { inverse: vec![1.0; size] }
    }
}

fn invert(entry: f64) -> f64 {
    let inverse = entry.abs().recip();
    if inverse.is_finite() { inverse } else { 1.0 }
}

impl Preconditioner for Jacobi {
    fn apply(&self, out: &mut Matrix, residual: &Matrix) {
        for j in 0..residual.ncols() {
            let products = residual.col(j).iter().zip(&self.inverse).map(|(r, d)| r * d);
            out.col_mut(j).iter_mut().zip(products).for_each(|(out, product)| *out = product);
        }
    }
}
