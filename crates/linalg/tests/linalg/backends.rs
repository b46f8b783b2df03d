//! Every routine, in both precisions and on every kind of view.

use std::ops::ControlFlow;

use faer::reborrow::Reborrow;
use sketchmo_linalg::{
    CholeskyError, MatMut, Matrix, Real, backend_named, cholesky, parallel_cholesky,
};

use crate::*;

/// How a matrix lies in memory.
#[derive(Clone, Copy)]
struct Layout {
    by_rows: bool,
    /// Unused entries after each line, as inside a larger matrix.
    margin: usize,
    reversed: bool,
}

const LAYOUTS: [Layout; 5] = [
    Layout { by_rows: false, margin: 0, reversed: false },
    Layout { by_rows: true, margin: 0, reversed: false },
    Layout { by_rows: false, margin: 3, reversed: false },
    Layout { by_rows: true, margin: 3, reversed: false },
    Layout { by_rows: false, margin: 3, reversed: true },
];

/// A copy of a matrix in some layout, with NaN around it.
struct Laid<T> {
    store: Matrix<T>,
    nrows: usize,
    ncols: usize,
    layout: Layout,
}

impl<T: Real> Laid<T> {
    fn new(a: &Matrix, layout: Layout) -> Self {
        let (nrows, ncols) = a.view().shape();
        let (length, lines) = if layout.by_rows { (ncols, nrows) } else { (nrows, ncols) };
        let store = Matrix::from_fn(length + layout.margin, lines, |_, _| T::narrow(f64::NAN));

        let mut laid = Self { store, nrows, ncols, layout };
        for i in 0..nrows {
            (0..ncols).for_each(|j| laid.view()[(i, j)] = T::narrow(a[(i, j)]));
        }
        laid
    }

    fn view(&mut self) -> MatMut<'_, T> {
        let all = self.store.view_mut();
        let all = if self.layout.by_rows { all.transpose_mut() } else { all };
        let view = all.submatrix_mut(0, 0, self.nrows, self.ncols);
        if self.layout.reversed { view.reverse_rows_mut() } else { view }
    }

    fn read(&mut self) -> Matrix {
        Matrix::from_fn(self.nrows, self.ncols, |i, j| self.view()[(i, j)].widen())
    }
}

fn routines_match_loops<T: Real>(
    backend: &dyn Backend,
    output_layout: Layout,
    input_layout: Layout,
    sizes: [usize; 3],
) {
    let [m, k, n] = sizes;
    let routines = T::routines(backend);
    let tolerance = 1e3 * T::ROUNDOFF;
    let output = |a: &Matrix| Laid::<T>::new(a, output_layout);
    let input = |a: &Matrix| Laid::<T>::new(a, input_layout);
    let a = random(m, k, 1);
    let b = random(k, n, 2);
    let c = random(m, n, 3);

    // C − 2AB
    let mut out = output(&c);
    routines.add_product(out.view(), -2.0, input(&a).view().rb(), output(&b).view().rb());
    let mut expected = c.clone();
    expected.add_scaled(-2.0, &product(&a, &b));
    assert_close(&out.read(), &expected, tolerance);

    // ½AAᵀ, added to the lower triangle alone.
    let mut expected = random(m, m, 4);
    let mut out = output(&expected);
    routines.add_gram(out.view(), 0.5, input(&a).view().rb());
    expected.add_scaled(0.5, &lower(&product(&a, &transpose(&a))));
    assert_close(&out.read(), &expected, tolerance);

    // LLᵀ gives L.
    let factor = definite_factor(m);
    let square = definite(m);
    let mut out = output(&square);
    routines.cholesky(out.view()).unwrap();
    assert_close(&lower(&out.read()), &factor, tolerance);

    // LLᵀC gives LᵀC, and then C.
    let mut x = output(&product(&square, &c));
    routines.solve_lower(x.view(), input(&factor).view().rb());
    assert_close(&x.read(), &product(&transpose(&factor), &c), 10.0 * tolerance);
    routines.solve_lower_transposed(x.view(), input(&factor).view().rb());
    assert_close(&x.read(), &c, tolerance);
}

#[test]
fn routines_equal_plain_loops_in_every_layout() {
    let pairs = LAYOUTS.into_iter().flat_map(|output| LAYOUTS.map(|input| (output, input)));
    for (output, input) in pairs {
        for &backend in BACKENDS {
            for sizes in [[7, 5, 3], [1, 4, 2], [4, 1, 1], [3, 0, 2], [0, 2, 2], [33, 18, 9]] {
                routines_match_loops::<f64>(backend, output, input, sizes);
                routines_match_loops::<f32>(backend, output, input, sizes);
            }
        }
    }
}

#[test]
fn cholesky_refuses_an_indefinite_matrix_and_nan() {
    for &backend in BACKENDS {
        for off_diagonal in [2.0, f64::NAN] {
            let mut a = Matrix::from_fn(2, 2, |i, j| if i == j { 1.0 } else { off_diagonal });
            assert!(f64::routines(backend).cholesky(a.view_mut()).is_err());
        }
    }
}

#[test]
fn parallel_cholesky_recovers_the_factor_over_several_panels() {
    // min(i, j) + 1 = L·Lᵀ, where L is all ones on and below the diagonal.
    let n = 600;
    for &backend in BACKENDS {
        let mut a = Matrix::from_fn(n, n, |i, j| (i.min(j) + 1) as f64);
        parallel_cholesky(backend, a.view_mut()).unwrap();
        assert_close(&lower(&a), &Matrix::from_fn(n, n, |i, j| f64::from(i >= j)), 1e-12);
    }
}

#[test]
fn cholesky_in_single_precision_reads_only_the_lower_triangle() {
    let n = 2100;
    for &backend in BACKENDS {
        let mut a = Matrix::from_fn(n, n, |i, j| if i < j { -7.0 } else { (j + 1) as f32 });
        cholesky(backend, a.view_mut(), &mut || ControlFlow::Continue(())).unwrap();
        assert!((0..n).all(|j| a.col(j)[j..].iter().all(|&entry| entry == 1.0)));
    }
}

#[test]
fn cholesky_tells_a_stop_from_a_late_negative_pivot() {
    let mut a = identity(600);
    let stopped = cholesky(&Faer, a.view_mut(), &mut || ControlFlow::Break(()));
    assert_eq!(stopped, Err(CholeskyError::Stopped));

    a[(599, 599)] = -1.0;
    let indefinite = cholesky(&Faer, a.view_mut(), &mut || ControlFlow::Continue(()));
    assert_eq!(indefinite, Err(CholeskyError::NotDefinite));
}

#[test]
fn blas_is_selectable_exactly_when_it_was_built() {
    assert_eq!(backend_named("faer").unwrap().name(), "faer");
    assert_eq!(backend_named("blas").is_ok(), cfg!(feature = "blas"));
    assert!(backend_named("cuda").is_err());
}
