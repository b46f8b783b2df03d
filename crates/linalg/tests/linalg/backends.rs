//! Every routine, in both precisions and on every kind of view.

use faer::reborrow::Reborrow;
use sketchmo_linalg::{MatMut, Matrix, Real, backend_named, parallel_cholesky};

use crate::*;

/// By columns, by rows, either inside a larger matrix, and with the rows reversed.
const LAYOUTS: [u8; 5] = [0, 1, 2, 3, 4];

/// A copy of a matrix, laid out in one of those ways.
struct Laid<T> {
    store: Matrix<T>,
    shape: (usize, usize),
    layout: u8,
}

impl<T: Real> Laid<T> {
    fn new(a: &Matrix, layout: u8) -> Self {
        let (m, n, margin) = (a.nrows(), a.ncols(), if layout < 2 { 0 } else { 3 });
        let (rows, columns) = if layout % 2 == 1 { (n, m) } else { (m, n) };
        let store = Matrix::from_fn(rows + margin, columns, |_, _| T::narrow(f64::NAN));
        let mut laid = Self { store, shape: (m, n), layout };
        (0..m).for_each(|i| (0..n).for_each(|j| laid.view()[(i, j)] = T::narrow(a[(i, j)])));
        laid
    }

    fn view(&mut self) -> MatMut<'_, T> {
        let all = self.store.view_mut();
        let all = if self.layout % 2 == 1 { all.transpose_mut() } else { all };
        let view = all.submatrix_mut(0, 0, self.shape.0, self.shape.1);
        if self.layout == 4 { view.reverse_rows_mut() } else { view }
    }

    fn read(&mut self) -> Matrix {
        Matrix::from_fn(self.shape.0, self.shape.1, |i, j| self.view()[(i, j)].widen())
    }
}

fn routines_match_loops<T: Real>(backend: &dyn Backend, layouts: (u8, u8), [m, k, n]: [usize; 3]) {
    let (routines, tolerance) = (T::routines(backend), 1e3 * T::ROUNDOFF);
    let (output, input) = (|a: &_| Laid::<T>::new(a, layouts.0), |a: &_| Laid::new(a, layouts.1));
    let (a, b, c) = (random(m, k, 1), random(k, n, 2), random(m, n, 3));

    let (mut out, mut expected) = (output(&c), c.clone());
    routines.add_product(out.view(), -2.0, input(&a).view().rb(), output(&b).view().rb());
    expected.add_scaled(-2.0, &product(&a, &b));
    assert_close(&out.read(), &expected, tolerance);

    let mut expected = random(m, m, 4);
    let mut out = output(&expected);
    routines.add_gram(out.view(), 0.5, input(&a).view().rb());
    expected.add_scaled(0.5, &lower(&product(&a, &transpose(&a))));
    assert_close(&out.read(), &expected, tolerance);

    let (factor, square) = definite(m);
    let mut out = output(&square);
    routines.cholesky(out.view()).unwrap();
    assert_close(&lower(&out.read()), &factor, tolerance);

    let mut x = output(&product(&square, &c));
    routines.solve_lower(x.view(), input(&factor).view().rb());
    assert_close(&x.read(), &product(&transpose(&factor), &c), 10.0 * tolerance);
    routines.solve_lower_transposed(x.view(), input(&factor).view().rb());
    assert_close(&x.read(), &c, tolerance);
}

#[test]
fn routines_equal_plain_loops_in_every_layout() {
    for &backend in BACKENDS {
        for layouts in LAYOUTS.into_iter().flat_map(|a| LAYOUTS.map(|b| (a, b))) {
            for sizes in [[7, 5, 3], [1, 4, 2], [4, 1, 1], [3, 0, 2], [0, 2, 2], [33, 18, 9]] {
                routines_match_loops::<f64>(backend, layouts, sizes);
                routines_match_loops::<f32>(backend, layouts, sizes);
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
fn blas_is_selectable_exactly_when_it_was_built() {
    assert_eq!(backend_named("faer").unwrap().name(), "faer");
    assert_eq!(backend_named("blas").is_ok(), cfg!(feature = "blas"));
    assert!(backend_named("cuda").is_err());
}
