//! Fitting kernel ridge regression, and predicting with it.

use std::ops::Range;

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sketchmo::kernels::{self, AsRows, KernelMatrix, Rows};
use sketchmo::linalg::{AsView, Symmetric};
use sketchmo::{Dense, Error, KernelRidge, Matrix, SparseRows};

use crate::call::Call;
use crate::convert::{Array, Floats, Indices, Solved, Values, array, solved, value_error};
use crate::settings::{self, KernelParts};

/// Rows predicted between looks at whether the call was cancelled.
const QUERIES_PER_CHUNK: usize = 1 << 15;
/// With more features and targets than this there are fewer, in proportion.
const WIDTH_OF_FULL_CHUNK: usize = 128;
/// But there are enough to keep the threads busy.
const FEWEST_QUERIES_PER_CHUNK: usize = 1 << 12;

/// Rows of features, as `_inputs.matrix` gives them for a dense or CSR matrix.
#[derive(FromPyObject)]
pub enum Features<'py> {
    Dense(Floats<'py>),
    Sparse {
        shape: (usize, usize),
        starts: Indices<'py>,
        positions: Indices<'py>,
        values: Values<'py>,
    },
}

impl Features<'_> {
    fn with_rows<T>(&self, body: impl FnOnce(Rows<'_>) -> PyResult<T>) -> PyResult<T> {
        match self {
            Self::Dense(x) => body(Rows::dense(&x.as_array())),
            Self::Sparse { shape: (_, features), starts, positions, values } => {
                let rows = SparseRows::new(
                    *features,
                    starts.as_slice()?.to_vec(),
                    positions.as_slice()?.to_vec(),
                    values.as_slice()?.to_vec(),
                );
                body(rows.map_err(value_error)?.as_rows())
            }
        }
    }
}

/// The weights of a linear kernel, and their features if the rows are sparse.
type Weights<'py> = (Array<'py>, Option<Bound<'py, PyArray1<usize>>>);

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

/// The dual coefficients of the rows of positive weight, with no scaling and no intercept, and a
/// linear kernel's feature weights.
#[pyfunction]
pub fn fit<'py>(
    call: &Call,
    kernel: KernelParts,
    x: Features<'py>,
    y: Floats<'py>,
    weights: Option<Values<'py>>,
    ridge: f64,
    options: &Bound<'py, PyDict>,
) -> PyResult<(Solved<'py>, Option<Weights<'py>>)> {
    let py = options.py();
    let options = settings::options(options)?;

    let y = y.as_array();
    let weights = weights.as_ref().map(Values::as_slice).transpose()?;

    let found = x.with_rows(|x| {
        call.run(py, || {
            let kernel = kernel.kernel()?;
            let estimator = KernelRidge::new(kernel.family().clone())
                .gammas(kernel.gamma())
                .ridge(ridge)
                .options(options.clone());
            call.watch(None, |control| estimator.coefficients(&x, &y, weights, control))
        })
    })?;

    let feature_weights = found.feature_weights.map(|weights| {
        let features = weights.features().map(|features| features.to_vec().into_pyarray(py));
        (array(py, weights.values().clone()), features)
    });
    Ok((solved(py, found.dual, &found.report)?, feature_weights))
}

/// K(queries, points)·coefficients.
#[pyfunction]
pub fn predict<'py>(
    py: Python<'py>,
    call: &Call,
    kernel: KernelParts,
    points: Features<'py>,
    coefficients: Floats<'py>,
    queries: Features<'py>,
    full_product: bool,
) -> PyResult<Array<'py>> {
    let coefficients = Matrix::copy_of(&coefficients.as_array());
    let predictions = points.with_rows(|points| {
        queries.with_rows(|queries| {
            call.run(py, || {
                let predictions =
                    predict_rows(call, &kernel, points, &coefficients, queries, full_product)?;
                let name = "the predictions, where the kernel overflows: y";
                sketchmo::linalg::check_finite(name, predictions.as_view())?;
                Ok(predictions)
            })
        })
    })?;
    Ok(array(py, predictions))
}

/// Predicts a chunk of rows at a time, until the call is cancelled.
fn predict_rows(
    call: &Call,
    kernel: &KernelParts,
    points: Rows<'_>,
    coefficients: &Matrix,
    queries: Rows<'_>,
    full_product: bool,
) -> Result<Matrix, Error> {
    let kernel = kernel.kernel()?;
    let count = queries.nrows();
    let mut chunk = chunk_length(points, coefficients.ncols());
    if count <= chunk && !full_product {
        return kernels::predict(&kernel, points, queries, coefficients);
    }

    let mut matrix = KernelMatrix::borrowing(&kernel, points)?;
    if full_product {
        matrix = matrix.full_product();
    } else if matrix.scaled_points().is_some() {
        // A hierarchical product goes over all the points again for each chunk.
        chunk = chunk.max(points.nrows());
    }

    let predict = |rows: Range<usize>| match queries {
        Rows::Dense(view) => matrix.predict(&view.subrows(rows.start, rows.len()), coefficients),
        Rows::Sparse(all) => matrix.predict_rows(all.select(rows).as_rows(), coefficients),
    };

    let mut predictions = Matrix::zeros(count, coefficients.ncols());
    for first in (0..count).step_by(chunk).take_while(|_| !call.is_cancelled()) {
        let part = predict(first..count.min(first + chunk))?;
        predictions.view_mut().subrows_mut(first, part.nrows()).copy_from(part.view());
    }
    Ok(predictions)
}

fn chunk_length(points: Rows<'_>, targets: usize) -> usize {
    let features = match points {
        Rows::Dense(view) => view.ncols(),
        Rows::Sparse(rows) => rows.values().len() / rows.nrows().max(1),
    };
    let in_proportion = QUERIES_PER_CHUNK * WIDTH_OF_FULL_CHUNK / (features + targets).max(1);
    in_proportion.clamp(FEWEST_QUERIES_PER_CHUNK, QUERIES_PER_CHUNK)
}
