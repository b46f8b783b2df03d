//! The direct solver for a dense matrix of any shape and rank.

use faer::linalg::solvers::{PartialPivLu, Solve};
use faer::{Mat, MatRef};

use crate::{Faer, Matrix, Routines, vector};

/// Lines are scaled if their largest entries differ by more than this factor.
const UNEVEN: f64 = 1e3;
/// An LU pivot is zero within this many roundoffs of its column, for each row of the matrix.
const PIVOT_MARGIN_PER_ROW: f64 = 16.0;

/// Applies A⁺. It always uses faer, on one thread.
///
/// A square A gets an LU factorisation with scaled rows. Any other, or one that is singular to
/// rounding, gets a complete orthogonal decomposition A = Q·Uᵀ·Zᵀ from two QR factorisations.
/// Lines of very different sizes are scaled first, where that leaves A⁺ as it is.
#[derive(Debug)]
pub struct Pseudoinverse {
    /// The factors of R·A·C.
    form: Form,
    /// The diagonal of R.
    row_scales: Vec<f64>,
    /// The diagonal of C.
    column_scales: Vec<f64>,
}

#[derive(Debug)]
enum Form {
    Lu(PartialPivLu<f64>),
    Orthogonal { q: Mat<f64>, u: Mat<f64>, z: Mat<f64> },
}

impl Pseudoinverse {
    /// Factors `a`.
    pub fn new(a: &Matrix) -> Self {
        let (m, n) = a.view().shape();

        // Scaling independent rows or columns changes no solution, but it keeps their units from
        // deciding the rank. If they turn out to be dependent, it has to be dropped.
        let row_scales = if m <= n { row_scales(a) } else { vec![1.0; m] };
        let column_scales = if m > n { column_scales(a) } else { vec![1.0; n] };
        if m == n || is_uneven(&row_scales) || is_uneven(&column_scales) {
            let scaled = Matrix::from_fn(m, n, |i, j| row_scales[i] * a[(i, j)] * column_scales[j]);
            let form = if m == n { Form::lu(&scaled) } else { Some(Form::orthogonal(&scaled)) };
            if let Some(form) = form.filter(|form| form.rank() == m.min(n)) {
                return Self { form, row_scales, column_scales };
            }
        }

        Self { form: Form::orthogonal(a), row_scales: vec![1.0; m], column_scales: vec![1.0; n] }
    }

    /// The rank of A, to rounding.
    pub fn rank(&self) -> usize {
        self.form.rank()
    }

    /// A⁺b.
    pub fn solve(&self, b: &Matrix) -> Matrix {
        // A⁺ = C·(R·A·C)⁺·R
        let mut x = scale_rows(&self.row_scales, b);
        match &self.form {
            Form::Lu(lu) => lu.solve_in_place(x.view_mut()),
            Form::Orthogonal { q, u, z } => {
                // x ← Z·U⁻ᵀ·Qᵀ·x
                let mut y = product(q.transpose(), &x);
                Faer.solve_lower(y.view_mut(), u.transpose());
                x = product(z.as_ref(), &y);
            }
        }
        scale_rows(&self.column_scales, &x)
    }
}

impl Form {
    /// `None` if the square `a` is singular to rounding.
    fn lu(a: &Matrix) -> Option<Self> {
        let lu = a.view().partial_piv_lu();

        let noise = PIVOT_MARGIN_PER_ROW * a.nrows() as f64 * f64::EPSILON;
        let stands_clear = |j: usize| lu.U()[(j, j)].abs() > noise * vector::largest(a.col(j));
        (0..a.ncols()).all(stands_clear).then_some(Self::Lu(lu))
    }

    fn orthogonal(a: &Matrix) -> Self {
        let (m, n) = a.view().shape();

        // A·P = Q·R, cut off at the rank.
        let pivoted = a.view().col_piv_qr();
        let r = pivoted.thin_R();
        let noise = m.max(n) as f64 * f64::EPSILON;
        let rank = (0..m.min(n)).take_while(|&i| r[(i, i)].abs() > noise * r[(0, 0)].abs()).count();
        let mut q = pivoted.compute_thin_Q();
        q.truncate(m, rank);
        if rank == 0 {
            return Self::Orthogonal { q, u: Mat::new(), z: Mat::zeros(n, 0) };
        }

        // (R·Pᵀ)ᵀ = Z·U
        let (_, places) = pivoted.P().arrays();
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

fn product(a: MatRef<'_, f64>, x: &Matrix) -> Matrix {
    let mut out = Matrix::zeros(a.nrows(), x.ncols());
    Faer.add_product(out.view_mut(), 1.0, a, x.view());
    out
}

fn scale_rows(scales: &[f64], x: &Matrix) -> Matrix {
    Matrix::from_fn(x.nrows(), x.ncols(), |i, j| scales[i] * x[(i, j)])
}

fn is_uneven(scales: &[f64]) -> bool {
    let least = vector::largest(scales) / UNEVEN;
    scales.iter().any(|&scale| scale < least)
}

/// For each column, the power of two that brings its largest entry near 1.
fn column_scales(a: &Matrix) -> Vec<f64> {
    (0..a.ncols()).map(|j| vector::unit_scale(vector::largest(a.col(j)))).collect()
}

/// For each row, the power of two that brings its largest entry near 1.
fn row_scales(a: &Matrix) -> Vec<f64> {
    let mut largest = vec![0.0f64; a.nrows()];
    for j in 0..a.ncols() {
        largest.iter_mut().zip(a.col(j)).for_each(|(top, a)| *top = top.max(a.abs()));
    }
    largest.into_iter().map(vector::unit_scale).collect()
}
