//! The problem that the benchmarks share.

use sketchmo_kernels::{Family, Kernel, KernelMatrix};
use sketchmo_linalg::{Matrix, Precision, SymmetricOperator};

/// The numbers of features that are measured.
pub const FEATURES: [usize; 2] = [8, 54];
/// The precisions that are measured, with their names.
pub const PRECISIONS: [(Precision, &str); 2] =
    [(Precision::Single, "f32"), (Precision::Double, "f64")];

/// A product of [`Problem`], which returns the number of entries evaluated.
pub type Product = fn(&Problem, &mut Matrix, Precision) -> u64;

const POINTS: usize = 16_384;
const COLUMNS: usize = 2_048;

/// An RBF matrix on dense points that are so close that no entry is skipped.
pub struct Problem {
    matrix: KernelMatrix<'static>,
    columns: Vec<usize>,
    weights: Matrix,
    x: Matrix,
}

impl Problem {
    /// Points that are uniform in a cube, with γ = 1 / `features`.
    pub fn new(features: usize, targets: usize) -> Self {
        let kernel = Kernel::new(Family::Rbf, &[1.0 / features as f64]).expect("γ is positive");
        let problem = Self {
            matrix: KernelMatrix::new(&kernel, &uniform(POINTS, features)).expect("finite points"),
            columns: (0..POINTS).step_by(POINTS / COLUMNS).collect(),
            weights: uniform(COLUMNS, targets),
            x: uniform(POINTS, targets),
        };

        let evaluated = problem.add_columns(&mut problem.output(), Precision::Single);
        assert_eq!(evaluated, (POINTS * COLUMNS) as u64, "entries were skipped");
        problem
    }

    /// A matrix for the products to write to.
    pub fn output(&self) -> Matrix {
        Matrix::zeros(POINTS, self.x.ncols())
    }

    /// The product with some of the columns. Returns the number of entries evaluated.
    pub fn add_columns(&self, out: &mut Matrix, precision: Precision) -> u64 {
        self.matrix.add_columns(out, &self.columns, &self.weights, precision)
    }

    /// The symmetric product. Returns the number of entries evaluated, about half of all.
    pub fn apply(&self, out: &mut Matrix, precision: Precision) -> u64 {
        self.matrix.apply(out, &self.x, precision)
    }
}

/// Fixed numbers in [−1, 1), from Knuth's linear congruential generator.
fn uniform(nrows: usize, ncols: usize) -> Matrix {
    let mut state = 1u64;
    Matrix::from_fn(nrows, ncols, |_, _| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 11) as f64 / (1u64 << 52) as f64 - 1.0
    })
}
