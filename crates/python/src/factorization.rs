//! A factorisation that is kept for later right-hand sides.

use pyo3::prelude::*;
use pyo3::types::PyDict;
use sketchmo::linalg::{Axis, MatRef, Operator, Storage};
use sketchmo::{Dense, Matrix, Sparse};

use crate::call::Call;
use crate::convert::{Floats, Solved, solved};
use crate::settings;
use crate::solve::Compressed;

/// A matrix, as `_inputs.matrix` gives it.
#[derive(FromPyObject)]
enum Stored<'py> {
    Dense(Floats<'py>),
    Compressed(Compressed<'py>),
}

/// A copy of the caller's matrix, which the caller is then free to change.
enum Owned {
    /// Aᵀ by columns, which is A in NumPy's usual order.
    Transposed(Matrix),
    Sparse(Sparse),
}

impl Owned {
    fn with<T>(&self, call: impl FnOnce(&dyn Operator) -> T) -> T {
        match self {
            Self::Transposed(matrix) => call(&Dense::new(&view(matrix))),
            Self::Sparse(matrix) => call(matrix),
        }
    }
}

fn view(transposed: &Matrix) -> MatRef<'_, f64> {
    transposed.view().transpose()
}

impl Operator for Owned {
    fn shape(&self) -> (usize, usize) {
        self.with(|a| a.shape())
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.with(|a| a.entry(row, column))
    }

    fn entries(&self) -> u64 {
        self.with(|a| a.entries())
    }

    fn storage(&self) -> Storage<'_> {
        match self {
            Self::Transposed(matrix) => Storage::Dense(view(matrix)),
            Self::Sparse(matrix) => Storage::Sparse(matrix),
        }
    }

    fn visit(&self, axis: Axis, line: usize, each: &mut dyn FnMut(usize, f64)) -> u64 {
        self.with(|a| a.visit(axis, line, each))
    }

    fn multiply(&self, axis: Axis, out: &mut Matrix, x: &Matrix) -> u64 {
        self.with(|a| a.multiply(axis, out, x))
    }

    fn squared_norms(&self, axis: Axis) -> Vec<f64> {
        self.with(|a| a.squared_norms(axis))
    }
}

/// The factors of a matrix, with the matrix.
#[pyclass(frozen, module = "sketchmo._core")]
pub struct Factors(sketchmo::Factorization<Box<Owned>>);

#[pymethods]
impl Factors {
    #[new]
    fn new(call: &Call, a: Stored<'_>, ridge: f64, options: &Bound<'_, PyDict>) -> PyResult<Self> {
        let py = options.py();
        let options = settings::options(options)?;
        let owned = match &a {
            Stored::Dense(a) => Owned::Transposed(Matrix::copy_of(&a.as_array().t())),
            Stored::Compressed(a) => Owned::Sparse(a.to_sparse()?),
        };

        let factor = |control: sketchmo::Control<'_>| {
            sketchmo::Factorization::new_with(Box::new(owned), ridge, &options, control)
        };
        call.run(py, || call.watch(None, factor)).map(Self)
    }

    /// The fields of the trial solve's report.
    fn report<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        solved(py, Matrix::default(), self.0.report()).map(|(_, fields)| fields)
    }

    fn solve<'py>(&self, call: &Call, b: Floats<'py>) -> PyResult<Solved<'py>> {
        let py = b.py();
        let b = b.as_array();
        let solution =
            call.run(py, || call.watch(None, |control| self.0.solve_with(&b, control)))?;
        solved(py, solution.x, &solution.report)
    }
}
