//! `sketchmo._core`, the compiled part of the Python package.
//!
//! Each function borrows `f64` arrays, lets go of the GIL and makes one call to the facade. The
//! Python side converts the input, and calls from a thread of its own so that Ctrl-C is heard.

#![forbid(unsafe_code)]

mod call;
mod convert;
mod settings;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    use numpy::ndarray::Axis as ArrayAxis;
    use numpy::{PyReadonlyArray1, PyReadonlyArray2};
    use pyo3::prelude::*;
    use pyo3::types::PyDict;
    use sketchmo::linalg::{Axis, Operator, Symmetric};
    use sketchmo::{Dense, KernelRidge, Matrix, Model, Sparse};

    #[pymodule_export]
    use crate::call::Call;
    use crate::convert::{Array, Solved, array, solved};
    use crate::settings;

    /// Rows predicted between looks at whether the call was cancelled.
    const QUERIES: usize = 1 << 15;

    type Floats<'py> = PyReadonlyArray2<'py, f64>;
    type Indices<'py> = PyReadonlyArray1<'py, usize>;

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }

    /// A dense array, or the `(by_rows, shape, indptr, indices, data)` of a CSR or CSC matrix.
    #[derive(FromPyObject)]
    enum Stored<'py> {
        Dense(Floats<'py>),
        Compressed(bool, (usize, usize), Indices<'py>, Indices<'py>, PyReadonlyArray1<'py, f64>),
    }

    /// Solves Ax = b, or minimises ‖Ax − b‖² + ridge·‖x‖².
    #[pyfunction]
    fn solve<'py>(
        call: &Call,
        a: Stored<'py>,
        b: Floats<'py>,
        x0: Option<Floats<'py>>,
        ridge: f64,
        options: &Bound<'py, PyDict>,
    ) -> PyResult<Solved<'py>> {
        let (py, backend) = (options.py(), settings::backend(options)?);
        let (options, b) = (settings::options(options)?, b.as_array());
        let start = x0.map(|x0| Matrix::copy_of(&x0.as_array()));
        let solve = |a: &dyn Operator| {
            call.watch(start.as_ref(), |control| {
                sketchmo::solve_with(a, &b, ridge, &options, control)
            })
        };
        let solution = match &a {
            Stored::Dense(a) => {
                let a = a.as_array();
                call.run(py, || solve(&Dense::new(&a).backend(backend)))?
            }
            Stored::Compressed(by_rows, shape, starts, positions, values) => {
                let axis = if *by_rows { Axis::Rows } else { Axis::Columns };
                let (starts, positions) = (starts.as_slice()?, positions.as_slice()?);
                let values = values.as_slice()?;
                call.run(py, || {
                    solve(&Sparse::from_compressed(axis, *shape, starts, positions, values)?)
                })?
            }
        };
        solved(py, solution.x, &solution.report)
    }

    /// Solves (K + diag(shifts))·x = b for a stored kernel matrix.
    #[pyfunction]
    fn solve_regularised<'py>(
        call: &Call,
        k: Floats<'py>,
        shifts: PyReadonlyArray1<'py, f64>,
        b: Floats<'py>,
        options: &Bound<'py, PyDict>,
    ) -> PyResult<Solved<'py>> {
        let (py, backend) = (options.py(), settings::backend(options)?);
        let options = settings::options(options)?;
        let (k, shifts, b) = (k.as_array(), shifts.as_slice()?, b.as_array());
        let solution = call.run(py, || {
            let k = Dense::new(&k).backend(backend);
            let k = Symmetric::new(&k)?;
            call.watch(None, |control| {
                sketchmo::solve_regularised(&k, shifts, &b, &options, control)
            })
        })?;
        solved(py, solution.x, &solution.report)
    }

    /// The dual coefficients of the rows of positive weight, with no scaling and no intercept.
    #[pyfunction]
    fn fit<'py>(
        call: &Call,
        kernel: settings::KernelParts,
        x: Floats<'py>,
        y: Floats<'py>,
        weights: PyReadonlyArray1<'py, f64>,
        ridge: f64,
        options: &Bound<'py, PyDict>,
    ) -> PyResult<Solved<'py>> {
        let (py, options) = (options.py(), settings::options(options)?);
        let (x, y, weights) = (x.as_array(), y.as_array(), weights.as_slice()?);
        let fit = call.run(py, || {
            let kernel = settings::kernel(&kernel)?;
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
    fn predict<'py>(
        py: Python<'py>,
        call: &Call,
        kernel: settings::KernelParts,
        points: Floats<'py>,
        coefficients: Floats<'py>,
        queries: Floats<'py>,
    ) -> PyResult<Array<'py>> {
        let (points, coefficients) = (points.as_array(), coefficients.as_array());
        let queries = queries.as_array();
        let predictions = call.run(py, || {
            let (points, coefficients) = (Matrix::copy_of(&points), Matrix::copy_of(&coefficients));
            let mut all = Matrix::zeros(queries.nrows(), coefficients.ncols());
            let model = Model::new(settings::kernel(&kernel)?, points, coefficients)?;
            let chunks = queries.axis_chunks_iter(ArrayAxis(0), QUERIES);
            for (index, chunk) in chunks.take_while(|_| !call.is_cancelled()).enumerate() {
                let part = model.predict(&chunk)?;
                let mut rows = all.view_mut().subrows_mut(index * QUERIES, part.nrows());
                rows.copy_from(part.view());
            }
            Ok(all)
        })?;
        Ok(array(py, predictions))
    }
}
