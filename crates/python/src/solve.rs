//! Solving a general linear system.

use pyo3::prelude::*;
use pyo3::types::PyDict;
use sketchmo::linalg::{Axis, Operator};
use sketchmo::{Dense, Matrix, Sparse};

use crate::call::Call;
use crate::convert::{Floats, Indices, Solved, Values, solved, value_error};
use crate::operator::Products;
use crate::settings;

/// A matrix, as `_inputs.matrix` or `_operators.Operator` gives it.
#[derive(FromPyObject)]
pub enum Stored<'py> {
    Dense(Floats<'py>),
    Compressed(Compressed<'py>),
    Products(Products),
}

/// The arrays of a CSR or CSC matrix: the fields of `_inputs.Compressed`.
#[derive(FromPyObject)]
pub struct Compressed<'py> {
    by_rows: bool,
    shape: (usize, usize),
    starts: Indices<'py>,
    positions: Indices<'py>,
    values: Values<'py>,
}

impl Compressed<'_> {
    pub fn to_sparse(&self) -> PyResult<Sparse> {
        let axis = if self.by_rows { Axis::Rows } else { Axis::Columns };
        let starts = self.starts.as_slice()?;
        let positions = self.positions.as_slice()?;
        let values = self.values.as_slice()?;
        Sparse::from_compressed(axis, self.shape, starts, positions, values).map_err(value_error)
    }
}

/// Solves Ax = b, or minimises ‖Ax − b‖² + ridge·‖x‖².
#[pyfunction]
pub fn solve<'py>(
    call: &Call,
    a: Stored<'py>,
    b: Floats<'py>,
    x0: Option<Floats<'py>>,
    ridge: f64,
    options: &Bound<'py, PyDict>,
    preconditioner: Option<Products>,
) -> PyResult<Solved<'py>> {
    let py = options.py();
    let backend = settings::backend(options)?;
    let mut options = settings::options(options)?;
    if let Some(preconditioner) = preconditioner {
        options = options.custom_preconditioner(preconditioner);
    }

    let b = b.as_array();
    let start = x0.map(|x0| Matrix::copy_of(&x0.as_array()));
    let solve = |a: &dyn Operator| {
        call.watch(start.as_ref(), |control| sketchmo::solve_with(a, &b, ridge, &options, control))
    };

    let solution = match &a {
        Stored::Dense(a) => {
            let a = a.as_array();
            call.run(py, || solve(&Dense::new(&a).backend(backend)))?
        }
        Stored::Products(a) => call.run(py, || solve(a))?,
        Stored::Compressed(a) => {
            let axis = if a.by_rows { Axis::Rows } else { Axis::Columns };
            let shape = a.shape;
            let starts = a.starts.as_slice()?;
            let positions = a.positions.as_slice()?;
            let values = a.values.as_slice()?;
            call.run(py, || {
                solve(&Sparse::from_compressed(axis, shape, starts, positions, values)?)
            })?
        }
    };
    solved(py, solution.x, &solution.report)
}
