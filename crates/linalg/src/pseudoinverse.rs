//! The direct solver for a dense matrix of any shape and rank.

use faer::linalg::solvers::{PartialPivLu, Solve};
use faer::{Mat, MatRef};

use crate::{Faer, Matrix, Routines, vector};

/// Applies A⁺. It always uses faer, on one thread.
///
/// A square A gets an LU factorisation with scaled rows. Any other, or one that is singular to
/// rounding, gets a complete orthogonal decomposition A = Q·Uᵀ·Zᵀ from two QR factorisations.
/// Lines of very different sizes are scaled first, where that leaves A⁺ as it is.
#[derive(Debug)]
pub struct Pseudoinverse {
    /// Of R·A·C.
    form: Form,
    /// The diagonals of R and C.
    scales: (Vec<f64>, Vec<f64>),
}

#[derive(Debug)]
enum Form {
    Lu(PartialPivLu<f64>),
    Orthogonal { q: Mat<f64>, u: Mat<f64>, z: Mat<f64> },
}

impl Pseudoinverse {
    /// Factors `a`.
    pub fn new(a: &Matrix) -> Self {
        let (m, n) = (a.nrows(), a.ncols());
        // Scaling independent rows or columns changes no solution, but it keeps their units from
        // deciding the rank. If they turn out to be dependent, it has to be dropped.
        let rows = if m <= n { row_scales(a) } else { vec![1.0; m] };
        let column = |j| vector::unit_scale(vector::largest(a.col(j)));
        let columns = if m > n { (0..n).map(column).collect() } else { vec![1.0; n] };
        let uneven = |scales: &[f64]| {
            let least = vector::largest(scales) / 1e3;
            scales.iter().any(|&scale| scale < least)
        };
        if m == n || uneven(&rows) || uneven(&columns) {
            let scaled = Matrix::from_fn(m, n, |i, j| rows[i] * a[(i, j)] * columns[j]);
            let form = if m == n { Form::lu(&scaled) } else { Some(Form::orthogonal(&scaled)) };
            if let Some(form) = form.filter(|form| form.rank() == m.min(n)) {
                return Self { form, scales: (rows, columns) };
            }
        }
        Self { form: Form::orthogonal(a), scales: (vec![1.0; m], vec![1.0; n]) }
    }

    /// The rank of A, to rounding.
    pub fn rank(&self) -> usize {
        self.form.rank()
    }

    /// A⁺b.
    pub fn solve(&self, b: &Matrix) -> Matrix {
        let product = |a: MatRef<'_, f64>, x: &Matrix| {
            let mut out = Matrix::zeros(a.nrows(), x.ncols());
            Faer.add_product(out.view_mut(), 1.0, a, x.view());
            out
        };
        let scaled = |scales: &[f64], x: &Matrix| {
            Matrix::from_fn(x.nrows(), x.ncols(), |i, j| scales[i] * x[(i, j)])
        };
        let mut x = scaled(&self.scales.0, b);
        match &self.form {
            Form::Lu(lu) => lu.solve_in_place(x.view_mut()),
            Form::Orthogonal { q, u, z } => {
                let mut y = product(q.transpose(), &x);
                Faer.solve_lower(y.view_mut(), u.transpose());
                x = product(z.as_ref(), &y);
            }
        }
        scaled(&self.scales.1, &x)
    }
}

impl Form {
    /// `None` if the square `a` is singular to rounding.
    fn lu(a: &Matrix) -> Option<Self> {
        let (lu, noise) = (a.view().partial_piv_lu(), 16.0 * a.nrows() as f64 * f64::EPSILON);
        let sound =
            (0..a.ncols()).all(|j| lu.U()[(j, j)].abs() > noise * vector::largest(a.col(j)));
        sound.then_some(Self::Lu(lu))
    }

    fn orthogonal(a: &Matrix) -> Self {
        let (m, n) = (a.nrows(), a.ncols());
        let (pivoted, noise) = (a.view().col_piv_qr(), m.max(n) as f64 * f64::EPSILON);
        let (r, places) = (pivoted.thin_R(), pivoted.P().arrays().1);
        let rank = (0..m.min(n)).take_while(|&i| r[(i, i)].abs() > noise * r[(0, 0)].abs()).count();
        let mut q = pivoted.compute_thin_Q();
        q.truncate(m, rank);
        if rank == 0 {
            return Self::Orthogonal { q, u: Mat::new(), z: Mat::zeros(n, 0) };
        }
        let second = Mat::from_fn(n, rank, |j, i| r[(i, places[j])]).as_ref().qr();
        Self::Orthogonal { q, u: second.thin_R().to_owned(), z: second.compute_thin_Q() }
    }

    fn rank(&self) -> usize {
        match self {
            Self::Lu(lu) => lu.U().nrows(),
            Self::Orthogonal { u, .. } => u.nrows(),
        }
    }
}

/// For each row, the power of two that brings its largest entry near 1.
fn row_scales(a: &Matrix) -> Vec<f64> {
    let mut largest = vec![0.0f64; a.nrows()];
    for j in 0..a.ncols() {
        largest.iter_mut().zip(a.col(j)).for_each(|(top, a)| *top = top.max(a.abs()));
    }
    largest.into_iter().map(vector::unit_scale).collect()
}
