//! The two floating-point types of the inner loops.

use std::any::Any;
use std::borrow::Cow;
use std::fmt::Debug;

use crate::{Backend, Matrix, Routines};

/// How exact a product has to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Precision {
    /// To `f64` rounding.
    #[default]
    Double,
    /// To about `f32` rounding, if that is faster. An operator may ignore this.
    Single,
}

/// A matrix of either precision for an operator to fill.
#[derive(Debug)]
pub enum Target<'a> {
    /// Entries to `f64` rounding.
    Double(&'a mut Matrix<f64>),
    /// Entries to about `f32` rounding.
    Single(&'a mut Matrix<f32>),
}

impl Target<'_> {
    /// Becomes the matrix with entries `entry(row, column)`, or its lower triangle if `lower`.
    pub fn fill(self, shape: (usize, usize), lower: bool, entry: impl Fn(usize, usize) -> f64) {
        let (nrows, ncols) = shape;
        match self {
            Self::Double(out) => fill(out, nrows, ncols, lower, entry),
            Self::Single(out) => fill(out, nrows, ncols, lower, entry),
        }
    }
}

fn fill<T: Real>(
    out: &mut Matrix<T>,
    nrows: usize,
    ncols: usize,
    lower: bool,
    entry: impl Fn(usize, usize) -> f64,
) {
    out.reset(nrows, ncols);
    for j in 0..ncols {
        let first_row = if lower { j } else { 0 };
        for i in first_row..nrows {
            out[(i, j)] = T::narrow(entry(i, j));
        }
    }
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for f32 {}
    impl Sealed for f64 {}
}

/// `f32` or `f64`.
pub trait Real: sealed::Sealed + Copy + Default + Debug + Send + Sync + 'static {
    /// The distance from 1 to the next number.
    const ROUNDOFF: f64;

    /// Rounds to this type.
    fn narrow(value: f64) -> Self;

    /// Converts to `f64`, exactly.
    fn widen(self) -> f64;

    /// Wraps a matrix for an operator to fill.
    fn target(matrix: &mut Matrix<Self>) -> Target<'_>;

    /// A backend's routines for this type.
    fn routines(backend: &dyn Backend) -> &dyn Routines<Self>;
}

macro_rules! real {
    ($type:ty, $variant:ident) => {
        impl Real for $type {
            const ROUNDOFF: f64 = <$type>::EPSILON as f64;

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn widen(self) -> f64 {
                self as f64
            }

            fn target(matrix: &mut Matrix<Self>) -> Target<'_> {
                Target::$variant(matrix)
            }

            fn routines(backend: &dyn Backend) -> &dyn Routines<Self> {
                backend
            }
        }
    };
}

real!(f32, Single);
real!(f64, Double);

impl<T: Real> Matrix<T> {
    /// The same matrix in the precision `U`, borrowed if it is in that precision already.
    pub fn to_precision<U: Real>(&self) -> Cow<'_, Matrix<U>> {
        if let Some(same) = (self as &dyn Any).downcast_ref() {
            return Cow::Borrowed(same);
        }
        let values = self.as_slice().iter().map(|value| U::narrow(value.widen())).collect();
        let converted = Matrix::from_vec(self.nrows(), self.ncols(), values);
        Cow::Owned(converted.expect("one value for each entry"))
    }
}
