//! Fitting kernel ridge regression, and predicting with it.

use numpy::ndarray::Axis;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sketchmo::linalg::Symmetric;
use sketchmo::{Dense, KernelRidge, Matrix, Model};

use crate::call::Call;
use crate::convert::{Array, Floats, Solved, Values, array, solved};
use crate::settings::{self, KernelParts};

/// Rows predicted between looks at whether the call was cancelled.
const QUERIES_PER_CHUNK: usize = 1 << 15;

/// Solves (K + diag(shifts))·x = b for a stored kernel matrix.
#[pyfunction]
pub fn solve_regularised<'py>(
    call: &Call,
    k: Floats<'py>,
    shifts: Values<'py>,
    b: Floats<'py>,
    options: &Bound<'py, PyDict>,
) -> PyResult<Solved<'py>> {
    let py = options.py();
    let backend = settings::backend(options)?;
    let options = settings::options(options)?;

    let k = k.as_array();
    let shifts = shifts.as_slice()?;
    let b = b.as_array();

    let solution = call.run(py, || {
        let k = Dense::new(&k).backend(backend);
        let k = Symmetric::new(&k)?;
        call.watch(None, |control| sketchmo::solve_regularised(&k, shifts, &b, &options, control))
    })?;
    solved(py, solution.x, &solution.report)
}

/// The dual coefficients of the rows of positive weight, with no scaling and no intercept.
#[pyfunction]
pub fn fit<'py>(
    call: &Call,
    kernel: KernelParts,
    x: Floats<'py>,
    y: Floats<'py>,
    weights: Values<'py>,
    ridge: f64,
    options: &Bound<'py, PyDict>,
) -> PyResult<Solved<'py>> {
    let py = options.py();
    let options = settings::options(options)?;

    let x = x.as_array();
    let y = y.as_array();
    let weights = weights.as_slice()?;

    let fit = call.run(py, || {
        let kernel = kernel.kernel()?;
        let estimator = KernelRidge::new(kernel.family().clone())
            .gammas(kernel.gamma())
            .ridge(ridge)
            .standardize(false)
            .intercept(false)
            .options(options.clone());
        call.watch(None, |control| estimator.fit_with(&x, &y, Some(weights), control))
    })?;
    solved(py, fit.model.coefficients().clone(), &fit.report)
}

/// K(queries, points)·coefficients.
#[pyfunction]
pub fn predict<'py>(
    py: Python<'py>,
    call: &Call,
    kernel: KernelParts,
    points: Floats<'py>,
    coefficients: Floats<'py>,
    queries: Floats<'py>,
) -> PyResult<Array<'py>> {
    let points = points.as_array();
    let coefficients = coefficients.as_array();
    let queries = queries.as_array();

    let predictions = call.run(py, || {
        let mut predictions = Matrix::zeros(queries.nrows(), coefficients.ncols());
        let points = Matrix::copy_of(&points);
        let model = Model::new(kernel.kernel()?, points, Matrix::copy_of(&coefficients))?;

        let chunks = queries.axis_chunks_iter(Axis(0), QUERIES_PER_CHUNK);
        for (index, chunk) in chunks.take_while(|_| !call.is_cancelled()).enumerate() {
            let part = model.predict(&chunk)?;
            let first_row = index * QUERIES_PER_CHUNK;
            predictions.view_mut().subrows_mut(first_row, part.nrows()).copy_from(part.view());
        }
        Ok(predictions)
    })?;
    Ok(array(py, predictions))
}
