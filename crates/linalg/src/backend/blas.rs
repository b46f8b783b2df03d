//! The backend that calls CBLAS and LAPACK.
#![allow(unsafe_code)]

extern crate blas_src;

use std::ffi::{c_char, c_int};

use cblas_sys::{
    CBLAS_LAYOUT, CBLAS_TRANSPOSE, CblasColMajor, CblasLeft, CblasLower, CblasNoTrans,
    CblasNonUnit, CblasRowMajor, CblasTrans, CblasUpper,
};
use faer::reborrow::Reborrow;
use faer::{MatMut, MatRef};

use super::{Backend, Faer, Routines};
use crate::NotSemidefinite;

/// The backend that calls the linked CBLAS and LAPACK, which must use 32-bit integers.
///
/// The solvers call it from rayon's threads, so the library should use one thread itself. The
/// feature `openblas` sees to that; with another provider, set its thread count to 1. Views that
/// BLAS cannot describe, such as those with negative strides, go to [`Faer`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Blas;

impl Backend for Blas {
    fn name(&self) -> &str {
        "blas"
    }
}

/// A non-empty view in the terms of BLAS.
#[derive(Clone, Copy)]
struct Layout {
    row_major: bool,
    rows: c_int,
    columns: c_int,
    leading: c_int,
}

impl Layout {
    fn of<T>(view: MatRef<'_, T>) -> Option<Self> {
        #[cfg(feature = "openblas")]
        super::openblas::use_one_thread();

        let rows = c_int::try_from(view.nrows()).ok().filter(|&rows| rows > 0)?;
        let columns = c_int::try_from(view.ncols()).ok().filter(|&columns| columns > 0)?;

        if let Some(leading) = leading_dimension(view) {
            return Some(Self { row_major: false, rows, columns, leading });
        }
        let leading = leading_dimension(view.transpose())?;
        Some(Self { row_major: true, rows, columns, leading })
    }

    fn order(self) -> CBLAS_LAYOUT {
        if self.row_major { CblasRowMajor } else { CblasColMajor }
    }

    /// How a call in the order of `out` must read this view to see it, or its transpose.
    fn seen_from(self, out: Self, transposed: bool) -> CBLAS_TRANSPOSE {
        let other_order = self.row_major != out.row_major;
        if other_order != transposed { CblasTrans } else { CblasNoTrans }
    }
}

/// The distance between the columns of `view`, if BLAS can read it in column-major order.
fn leading_dimension<T>(view: MatRef<'_, T>) -> Option<c_int> {
    let height = c_int::try_from(view.nrows()).ok()?;
    let distance =
        if view.ncols() == 1 { height } else { c_int::try_from(view.col_stride()).ok()? };

    let columns_are_contiguous = view.row_stride() == 1 || height == 1;
    let columns_are_apart = distance >= height;
    (columns_are_contiguous && columns_are_apart).then_some(distance)
}

macro_rules! routines {
    ($T:ty, $solve:ident, $gemm:ident, $syrk:ident, $trsm:ident, $potrf:ident) => {
        fn $solve(x: MatMut<$T>, lower: MatRef<$T>, transposed: bool) {
            assert!(lower.nrows() == x.nrows() && lower.ncols() == x.nrows());
            let (Some(out), Some(l)) = (Layout::of(x.rb()), Layout::of(lower)) else {
                return match transposed {
                    true => Faer.solve_lower_transposed(x, lower),
                    false => Faer.solve_lower(x, lower),
                };
            };

            let triangle = if l.row_major == out.row_major { CblasLower } else { CblasUpper };
            // SAFETY: the layouts describe the two views exactly, and their shapes agree.
            unsafe {
                cblas_sys::$trsm(
                    out.order(),
                    CblasLeft,
                    triangle,
                    l.seen_from(out, transposed),
                    CblasNonUnit,
                    out.rows,
                    out.columns,
                    1.0,
                    lower.as_ptr(),
                    l.leading,
                    x.as_ptr_mut(),
                    out.leading,
                );
            }
        }

        impl Routines<$T> for Blas {
            fn add_product(&self, out: MatMut<$T>, scale: f64, a: MatRef<$T>, b: MatRef<$T>) {
                assert!(out.shape() == (a.nrows(), b.ncols()) && a.ncols() == b.nrows());
                let [Some(c), Some(l), Some(r)] = [out.rb(), a, b].map(Layout::of) else {
                    return Faer.add_product(out, scale, a, b);
                };

                // SAFETY: the layouts describe the three views exactly, and their shapes agree.
                unsafe {
                    cblas_sys::$gemm(
                        c.order(),
                        l.seen_from(c, false),
                        r.seen_from(c, false),
                        c.rows,
                        c.columns,
                        l.columns,
                        scale as $T,
                        a.as_ptr(),
                        l.leading,
                        b.as_ptr(),
                        r.leading,
                        1.0,
                        out.as_ptr_mut(),
                        c.leading,
                    );
                }
            }

            fn add_gram(&self, out: MatMut<$T>, scale: f64, a: MatRef<$T>) {
                assert_eq!(out.shape(), (a.nrows(), a.nrows()));
                let [Some(c), Some(l)] = [out.rb(), a].map(Layout::of) else {
                    return Faer.add_gram(out, scale, a);
                };

                // SAFETY: the layouts describe the two views exactly, and their shapes agree.
                unsafe {
                    cblas_sys::$syrk(
                        c.order(),
                        CblasLower,
                        l.seen_from(c, false),
                        c.rows,
                        l.columns,
                        scale as $T,
                        a.as_ptr(),
                        l.leading,
                        1.0,
                        out.as_ptr_mut(),
                        c.leading,
                    );
                }
            }

            fn cholesky(&self, a: MatMut<$T>) -> Result<(), NotSemidefinite> {
                assert_eq!(a.nrows(), a.ncols());
                let Some(l) = Layout::of(a.rb()) else { return Faer.cholesky(a) };

                // The lower triangle by rows is the upper one by columns.
                let triangle = if l.row_major { b'U' } else { b'L' } as c_char;
                let mut info = 0;
                // SAFETY: the layout describes the square view exactly.
                unsafe {
                    lapack_sys::$potrf(&triangle, &l.rows, a.as_ptr_mut(), &l.leading, &mut info);
                }

                // Some providers let NaN through.
                let finite = (0..a.nrows()).all(|i| a[(i, i)].is_finite());
                if info == 0 && finite { Ok(()) } else { Err(NotSemidefinite) }
            }

            fn solve_lower(&self, x: MatMut<$T>, lower: MatRef<$T>) {
                $solve(x, lower, false);
            }

            fn solve_lower_transposed(&self, x: MatMut<$T>, lower: MatRef<$T>) {
                $solve(x, lower, true);
            }
        }
    };
}

routines!(f32, solve_single, cblas_sgemm, cblas_ssyrk, cblas_strsm, spotrf_);
routines!(f64, solve_double, cblas_dgemm, cblas_dsyrk, cblas_dtrsm, dpotrf_);
