//! The direct solver for a dense matrix of any shape and rank.

use faer::linalg::solvers::{PartialPivLu, Solve};
use faer::{Mat, MatRef};

use crate::{Faer, Matrix, Routines, vector};

/// Applies A⁺. It always uses faer, on one thread.
///
/// A square A gets an LU factorisation with scaled rows. Any other, or one that is singular to
/// rounding, gets a complete orthogonal decomposition A = Q·Uᵀ·Zᵀ from two QR factorisations.
#[derive(Debug)]
pub struct Pseudoinverse(Form);

#[derive(Debug)]
enum Form {
    Lu { lu: PartialPivLu<f64>, row_scales: Vec<f64> },
    Orthogonal { q: Mat<f64>, u: Mat<f64>, z: Mat<f64> },
}

impl Pseudoinverse {
    /// Factors `a`.
    pub fn new(a: &Matrix) -> Self {
        let (m, n) = (a.nrows(), a.ncols());
        let noise = m.max(n) as f64 * f64::EPSILON;
        if m == n {
            let mut row_scales = vec![0.0f64; n];
            for j in 0..n {
                row_scales.iter_mut().zip(a.col(j)).for_each(|(top, a)| *top = top.max(a.abs()));
            }
            row_scales.iter_mut().for_each(|scale| *scale = vector::unit_scale(*scale));
            let scaled = Matrix::from_fn(n, n, |i, j| row_scales[i] * a[(i, j)]);
            let lu = scaled.view().partial_piv_lu();
            if (0..n).all(|j| lu.U()[(j, j)].abs() > 16.0 * noise * vector::largest(scaled.col(j)))
            {
                return Self(Form::Lu { lu, row_scales });
            }
        }
        let pivoted = a.view().col_piv_qr();
        let (r, places) = (pivoted.thin_R(), pivoted.P().arrays().1);
        let rank = (0..m.min(n)).take_while(|&i| r[(i, i)].abs() > noise * r[(0, 0)].abs()).count();
        let mut q = pivoted.compute_thin_Q();
        q.truncate(m, rank);
        if rank == 0 {
            return Self(Form::Orthogonal { q, u: Mat::new(), z: Mat::zeros(n, 0) });
        }
        let second = Mat::from_fn(n, rank, |j, i| r[(i, places[j])]).as_ref().qr();
        Self(Form::Orthogonal { q, u: second.thin_R().to_owned(), z: second.compute_thin_Q() })
    }

    /// The rank of A, to rounding.
    pub fn rank(&self) -> usize {
        match &self.0 {
            Form::Lu { row_scales, .. } => row_scales.len(),
            Form::Orthogonal { u, .. } => u.nrows(),
        }
    }

    /// A⁺b.
    pub fn solve(&self, b: &Matrix) -> Matrix {
        let product = |a: MatRef<'_, f64>, x: &Matrix| {
            let mut out = Matrix::zeros(a.nrows(), x.ncols());
            Faer.add_product(out.view_mut(), 1.0, a, x.view());
            out
        };
        match &self.0 {
            Form::Lu { lu, row_scales } => {
                let mut x = Matrix::from_fn(b.nrows(), b.ncols(), |i, j| row_scales[i] * b[(i, j)]);
                lu.solve_in_place(x.view_mut());
                x
            }
            Form::Orthogonal { q, u, z } => {
                let mut y = product(q.transpose(), b);
                Faer.solve_lower(y.view_mut(), u.transpose());
                product(z.as_ref(), &y)
            }
        }
    }
}
