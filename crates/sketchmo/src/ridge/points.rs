//! Rows after scaling, in whichever form they came.

use std::borrow::Cow;

use sketchmo_kernels::{KernelMatrix, Rows, SparseRows};
use sketchmo_linalg::MatRef;

use super::copies::copy_of;
use super::standardise::Scaling;
use crate::{Error, Family, Kernel, Matrix};

/// The points that a kernel is applied to.
#[derive(Clone, Debug)]
pub(crate) enum Points<'a> {
    /// The caller's, where the scaling changes nothing.
    Borrowed(MatRef<'a, f64>),
    Dense(Matrix),
    /// Divided by the scales. Taking the offsets off would fill them, so that is left to the kernel.
    Sparse(Cow<'a, SparseRows>),
}

impl<'a> Points<'a> {
    /// New rows through the `scaling` of a model, and sparse if its points are.
    ///
    /// # Errors
    ///
    /// If `x` has another number of features, or is not finite.
    pub fn queries(x: Rows<'a>, scaling: &Scaling) -> Result<Self, Error> {
        let features = scaling.features();
        Error::require(x.ncols() == features, "the number of features", x.ncols(), features)?;

        match (x, scaling.listed_features().is_some()) {
            (Rows::Dense(view), false) => scaling.apply(&view).map(Self::Dense),
            (Rows::Sparse(rows), false) => scaling.apply(&rows.to_dense()).map(Self::Dense),
            (Rows::Dense(view), true) => {
                scaling.divide(Cow::Owned(SparseRows::from_dense(&view)?)).map(Self::Sparse)
            }
            (Rows::Sparse(rows), true) => scaling.divide(Cow::Borrowed(rows)).map(Self::Sparse),
        }
    }

    pub fn rows(&self) -> Rows<'_> {
        match self {
            Self::Borrowed(view) => Rows::Dense(*view),
            Self::Dense(matrix) => Rows::dense(matrix),
            Self::Sparse(rows) => Rows::Sparse(rows),
        }
    }

    /// The points as a matrix, unless they are sparse.
    pub fn dense(&self) -> Option<Cow<'_, Matrix>> {
        match self {
            Self::Borrowed(view) => Some(Cow::Owned(copy_of(*view))),
            Self::Dense(matrix) => Some(Cow::Borrowed(matrix)),
            Self::Sparse(_) => None,
        }
    }

    pub fn bytes(&self) -> u64 {
        (numbers_in(self.rows()) * size_of::<f64>()) as u64
    }

    /// The rows of `top`, followed by those of `bottom`, which are sparse if those are.
    pub fn stacked(top: Rows<'_>, bottom: Rows<'_>) -> Result<Self, Error> {
        match (top, bottom) {
            (Rows::Sparse(top), Rows::Sparse(bottom)) => {
                let moved = bottom.starts()[1..].iter().map(|start| start + top.values().len());
                let starts = top.starts().iter().copied().chain(moved).collect();
                let indices = [top.indices(), bottom.indices()].concat();
                let values = [top.values(), bottom.values()].concat();
                Ok(Self::Sparse(Cow::Owned(SparseRows::new(top.ncols(), starts, indices, values)?)))
            }
            (Rows::Dense(top), Rows::Dense(bottom)) => {
                let entry = |row: usize, column| match row.checked_sub(top.nrows()) {
                    None => top[(row, column)],
                    Some(row) => bottom[(row, column)],
                };
                Ok(Self::Dense(Matrix::from_fn(top.nrows() + bottom.nrows(), top.ncols(), entry)))
            }
            _ => Err(Error::invalid("the new rows", "in another form", "in that of the points")),
        }
    }
}

/// The coordinates, or the entries and their indices.
pub(crate) fn numbers_in(rows: Rows<'_>) -> usize {
    match rows {
        Rows::Dense(view) => view.nrows() * view.ncols(),
        Rows::Sparse(rows) => rows.nrows() + 2 * rows.values().len(),
    }
}

/// The matrix of `kernel` on `rows` that have been through `scaling` as [`Points`] have.
///
/// # Errors
///
/// Those of [`KernelMatrix::new`].
pub(crate) fn kernel_matrix<'t>(
    kernel: &Kernel,
    rows: Rows<'t>,
    scaling: &Scaling,
) -> Result<KernelMatrix<'t>, Error> {
    let feels_centre = matches!(kernel.family(), Family::Linear | Family::Polynomial { .. });
    match rows {
        Rows::Sparse(rows) if feels_centre && !scaling.is_identity() => {
            KernelMatrix::centred(kernel, rows, &scaling.centre()?)
        }
        _ => KernelMatrix::borrowing(kernel, rows),
    }
}
