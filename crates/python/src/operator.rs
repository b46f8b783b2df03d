//! A matrix or a preconditioner that Python applies.

use pyo3::prelude::*;
use sketchmo::contraction::Problem;
use sketchmo::krylov::Preconditioner;
use sketchmo::linalg::{Axis, Operator, Storage, magnitudes, vector};
use sketchmo::{Error, Matrix, PreconditionerMaker};

use crate::convert::{Floats, array};

/// The entries that a product is taken to touch for each line, which makes it one pass.
const NOMINAL_ENTRIES: u64 = 16;

/// The fields of `_operators.Products`.
#[derive(FromPyObject)]
pub struct Products {
    shape: (usize, usize),
    has_transpose: bool,
    /// `multiply(x, transposed)`. It gives `None` once the caller has raised, and is leaving.
    multiply: Py<PyAny>,
}

impl Products {
    /// The product, or zeros if the call has been abandoned, whose result nobody will read.
    fn product(&self, axis: Axis, x: &Matrix) -> Matrix {
        let product = Python::try_attach(|py| {
            let arguments = (array(py, x.clone()), axis == Axis::Columns);
            let result = self.multiply.bind(py).call1(arguments).ok()?;
            Some(Matrix::copy_of(&result.extract::<Floats<'_>>().ok()?.as_array()))
        });
        let (count, _) = axis.orient(self.shape);
        product.flatten().unwrap_or_else(|| Matrix::zeros(count, x.ncols()))
    }

    /// A row or a column.
    fn line(&self, axis: Axis, line: usize) -> Matrix {
        let (count, _) = axis.orient(self.shape);
        self.product(axis.flip(), &Matrix::from_fn(count, 1, |i, _| f64::from(i == line)))
    }
}

impl Operator for Products {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.line(Axis::Columns, column)[(row, 0)]
    }

    fn entries(&self) -> u64 {
        NOMINAL_ENTRIES * self.shape.0.max(self.shape.1) as u64
    }

    fn storage(&self) -> Storage<'_> {
        Storage::Products
    }

    fn has_transpose(&self) -> bool {
        self.has_transpose
    }

    fn fast_axis(&self) -> Axis {
        Axis::Columns
    }

    fn visit(&self, axis: Axis, line: usize, each: &mut dyn FnMut(usize, f64)) -> u64 {
        self.line(axis, line).col(0).iter().enumerate().for_each(|(at, &value)| each(at, value));
        self.entries()
    }

    fn multiply(&self, axis: Axis, out: &mut Matrix, x: &Matrix) -> u64 {
        *out = self.product(axis, x);
        self.entries()
    }

    /// Estimates, since the exact norms would cost a product each.
    fn squared_norms(&self, axis: Axis) -> Vec<f64> {
        let (count, length) = axis.orient(self.shape);
        if axis == Axis::Columns && !self.has_transpose {
            return vec![magnitude(self).powi(2); count];
        }
        magnitudes(self, axis, &vec![1.0; length]).iter().map(|size| size * size).collect()
    }
}

/// The root mean square of the norms of the rows of a square `a`, and so of its columns.
fn magnitude(a: &Products) -> f64 {
    let (size, _) = a.shape;
    vector::norm(&magnitudes(a, Axis::Rows, &vec![1.0; size])) / (size as f64).sqrt()
}

impl PreconditionerMaker for Products {
    fn name(&self) -> &str {
        "python"
    }

    fn make<'a>(&'a self, _: Problem<'a>) -> Result<Box<dyn Preconditioner + 'a>, Error> {
        Ok(Box::new(self))
    }
}

impl Preconditioner for &Products {
    fn apply(&self, out: &mut Matrix, residual: &Matrix) {
        *out = self.product(Axis::Rows, residual);
    }
}
