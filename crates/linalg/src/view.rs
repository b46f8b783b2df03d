//! Borrowing a user's array, whatever library and memory order it comes in.

use faer::{Mat, MatRef};
use ndarray::{ArrayBase, ArrayView2, Data, Ix1, Ix2};

use crate::Error;

/// An array that can be read as a matrix without a copy. One-dimensional arrays are one column.
pub trait AsView {
    /// The view.
    fn as_view(&self) -> MatRef<'_, f64>;
}

impl AsView for Mat<f64> {
    fn as_view(&self) -> MatRef<'_, f64> {
        self.as_ref()
    }
}

impl AsView for MatRef<'_, f64> {
    fn as_view(&self) -> MatRef<'_, f64> {
        *self
    }
}

impl AsView for [f64] {
    fn as_view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(self, self.len(), 1)
    }
}

impl<const N: usize> AsView for [f64; N] {
    fn as_view(&self) -> MatRef<'_, f64> {
        self[..].as_view()
    }
}

impl AsView for Vec<f64> {
    fn as_view(&self) -> MatRef<'_, f64> {
        self[..].as_view()
    }
}

impl<S: Data<Elem = f64>> AsView for ArrayBase<S, Ix1> {
    fn as_view(&self) -> MatRef<'_, f64> {
        from_ndarray(self.view().insert_axis(ndarray::Axis(1)))
    }
}

impl<S: Data<Elem = f64>> AsView for ArrayBase<S, Ix2> {
    fn as_view(&self) -> MatRef<'_, f64> {
        from_ndarray(self.view())
    }
}

#[allow(unsafe_code)]
fn from_ndarray(array: ArrayView2<'_, f64>) -> MatRef<'_, f64> {
    let (nrows, ncols) = array.dim();
    let strides = array.strides();
    // SAFETY: an ndarray view guarantees that every element its shape and strides reach is
    // initialised, aligned, in one allocation and not written to during its lifetime.
    unsafe { MatRef::from_raw_parts(array.as_ptr(), nrows, ncols, strides[0], strides[1]) }
}

/// Checks every entry of the array that messages call `name`.
///
/// # Errors
///
/// [`Error::NotFinite`], with the place of an entry that is NaN or infinite.
pub fn check_finite(name: &str, view: MatRef<'_, f64>) -> Result<(), Error> {
    // In the order of memory.
    let by_rows = view.col_stride().unsigned_abs() < view.row_stride().unsigned_abs();
    let lines = if by_rows { view.transpose() } else { view };

    for (j, line) in lines.col_iter().enumerate() {
        if line.try_as_col_major().is_some_and(|line| all_finite(line.as_slice())) {
            continue;
        }
        if let Some(i) = line.iter().position(|value| !value.is_finite()) {
            let (row, column) = if by_rows { (j, i) } else { (i, j) };
            return Err(Error::NotFinite { name: name.into(), row, column, value: line[i] });
        }
    }
    Ok(())
}

/// Without an early exit, so that it is vectorised.
fn all_finite(values: &[f64]) -> bool {
    values.iter().fold(true, |all, value| all & value.is_finite())
}
