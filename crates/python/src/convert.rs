//! NumPy's arrays, and the facade's results and errors as Python objects.

use numpy::ndarray::{Array2, ShapeBuilder};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use sketchmo::{Error, Matrix, Progress, Report};

/// A borrowed matrix.
pub type Floats<'py> = PyReadonlyArray2<'py, f64>;
/// A borrowed vector.
pub type Values<'py> = PyReadonlyArray1<'py, f64>;
pub type Indices<'py> = PyReadonlyArray1<'py, usize>;
/// A matrix that Python owns.
pub type Array<'py> = Bound<'py, PyArray2<f64>>;
/// A solution, and the fields of its `sketchmo.Report`.
pub type Solved<'py> = (Array<'py>, Bound<'py, PyDict>);

pyo3::import_exception!(sketchmo._errors, OutOfMemoryError);

/// A `ValueError`, which is a `MemoryError` too if the system is short of memory.
pub fn value_error(error: Error) -> PyErr {
    if error.is_out_of_memory() {
        return OutOfMemoryError::new_err(error.to_string());
    }
    PyValueError::new_err(error.to_string())
}

/// Hands the matrix's storage to NumPy.
pub fn array(py: Python<'_>, matrix: Matrix) -> Array<'_> {
    let shape = (matrix.nrows(), matrix.ncols()).f();
    let array = Array2::from_shape_vec(shape, matrix.into_vec());
    array.expect("a matrix has a value for each row and column").into_pyarray(py)
}

pub fn solved<'py>(py: Python<'py>, x: Matrix, report: &Report) -> PyResult<Solved<'py>> {
    let fields = PyDict::new(py);
    fields.set_item("stop", report.stop.to_string())?;

    let description = &report.description;
    fields.set_item("method", &description.method)?;
    fields.set_item("sampler", &description.sampler)?;
    fields.set_item("block_size", description.block_size)?;
    fields.set_item("batch_size", description.batch_size)?;
    fields.set_item("beta", description.beta)?;
    fields.set_item("rank", description.rank)?;

    fields.set_item("iterations", report.iterations)?;
    fields.set_item("rows_sampled", report.rows_sampled)?;
    fields.set_item("passes", report.passes)?;
    fields.set_item("relative_residual", report.relative_residual)?;
    fields.set_item("residual_check", report.residual_check.to_string())?;
    fields.set_item("normal_residual", report.normal_residual)?;
    fields.set_item("error_estimate", report.error_estimate)?;
    fields.set_item("seconds", report.seconds)?;

    fields.set_item("threads", report.threads)?;
    fields.set_item("backend", &report.backend)?;
    fields.set_item("seed", report.seed)?;
    fields.set_item("notes", PyTuple::new(py, &report.notes)?)?;

    Ok((array(py, x), fields))
}

/// The fields of a `sketchmo.Progress`.
pub fn progress<'py>(py: Python<'py>, progress: &Progress<'_>) -> PyResult<Bound<'py, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("iterations", progress.iterations)?;
    fields.set_item("rows_sampled", progress.rows_sampled)?;
    fields.set_item("passes", progress.passes)?;
    fields.set_item("seconds", progress.seconds)?;
    fields.set_item("residual", progress.residual)?;
    fields.set_item("measured", progress.measured)?;
    fields.set_item("x", array(py, progress.solution().into_owned()))?;
    Ok(fields)
}

/// The fields of a `sketchmo.Progress` before there is an iterate.
pub fn set_up_progress(py: Python<'_>, seconds: f64) -> PyResult<Bound<'_, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("iterations", 0)?;
    fields.set_item("rows_sampled", 0)?;
    fields.set_item("passes", 0.0)?;
    fields.set_item("seconds", seconds)?;
    fields.set_item("residual", 1.0)?;
    fields.set_item("measured", false)?;
    fields.set_item("x", array(py, Matrix::default()))?;
    Ok(fields)
}
