//! Symmetric matrices and Cholesky factors in half storage.

use std::ops::ControlFlow;

use sketchmo_linalg::{
    CholeskyError, Dense, HalfCholesky, Precision, Real, Stopped, Stored, Symmetric,
    SymmetricOperator, Target,
};

use crate::*;

/// Three tiles a side, the last of them short.
const SIZE: usize = 530;

fn go_on() -> ControlFlow<()> {
    ControlFlow::Continue(())
}

/// ½^|i − j|, whose condition number is below 9.
fn decaying() -> Matrix {
    Matrix::from_fn(SIZE, SIZE, |i, j| 0.5f64.powi(i.abs_diff(j) as i32))
}

fn stored_matches_its_source<T: Real>(precision: Precision, tolerance: f64) {
    let noise = random(SIZE, SIZE, 1);
    let a = Matrix::from_fn(SIZE, SIZE, |i, j| noise[(i.max(j), i.min(j))]);
    let dense = Dense::new(&a);
    let source = Symmetric::unchecked(&dense);
    let stored = Stored::<T>::new(&source, &Faer, &mut go_on).unwrap();
    assert_eq!(stored.entry(3, 400), a[(3, 400)]);

    let rows = Vec::from_iter((250..520).chain([7, 529, 7]));
    let columns = [0, 255, 256, 529, 300];
    let block = Matrix::from_fn(rows.len(), columns.len(), |i, j| a[(rows[i], columns[j])]);
    let mut out = Matrix::default();
    stored.block(Target::Double(&mut out), &rows, &columns);
    assert_eq!(out, block);

    let weights = random(columns.len(), 2, 2);
    out.reset(rows.len(), 2);
    stored.add_block(&mut out, (&rows, &columns), &weights, precision);
    assert_close(&out, &product(&block, &weights), tolerance);

    let tall = Matrix::from_fn(SIZE, columns.len(), |i, j| a[(i, columns[j])]);
    out.reset(SIZE, 2);
    stored.add_columns(&mut out, &columns, &weights, precision);
    assert_close(&out, &product(&tall, &weights), tolerance);

    for targets in [1, 3] {
        let x = random(SIZE, targets, 3);
        stored.apply(&mut out, &x, precision);
        assert_close(&out, &product(&a, &x), tolerance);
    }
}

#[test]
fn a_stored_half_is_as_exact_as_it_is_asked_to_be() {
    stored_matches_its_source::<f64>(Precision::Double, 1e-12);
    stored_matches_its_source::<f32>(Precision::Double, 1e-12);
    stored_matches_its_source::<f32>(Precision::Single, 1e-5);
}

fn factor_inverts<T: Real>(backend: &dyn Backend) {
    // Units far outside the range of `f32`, and a solution of the opposite ones.
    let unit = |i: usize| [1e-60, 1.0, 1e60][i % 3];
    let plain = decaying();
    let a = Matrix::from_fn(SIZE, SIZE, |i, j| unit(i) * plain[(i, j)] * unit(j));
    let dense = Dense::new(&a);
    let factor = HalfCholesky::<T>::new(&Symmetric::unchecked(&dense), 0.0, backend, &mut go_on);
    let factor = factor.unwrap();
    // Every pivot after the first is 1 − ½².
    assert!((factor.least_pivot() - 0.75).abs() < 1e-5);

    let expected = random(SIZE, 2, 4);
    let b = product(&plain, &expected);
    let mut x = Matrix::from_fn(SIZE, 2, |i, j| unit(i) * b[(i, j)] * 1e-100);
    factor.solve(backend, &mut x);
    let found = Matrix::from_fn(SIZE, 2, |i, j| unit(i) * x[(i, j)] * 1e100);
    assert_close(&found, &expected, 100.0 * T::ROUNDOFF);
}

#[test]
fn a_half_factor_inverts_a_matrix_of_any_units() {
    for &backend in BACKENDS {
        factor_inverts::<f32>(backend);
        factor_inverts::<f64>(backend);
    }
}

#[test]
fn a_singular_matrix_needs_a_shift_and_a_poll_can_stop_the_work() {
    let ones = Matrix::from_fn(4, 4, |_, _| 1.0);
    let dense = Dense::new(&ones);
    let a = Symmetric::unchecked(&dense);
    let singular = HalfCholesky::<f64>::new(&a, 0.0, &Faer, &mut go_on);
    assert_eq!(singular.err(), Some(CholeskyError::NotDefinite));

    // (J + I)·1 = 5·1
    let mut x = Matrix::column(vec![5.0; 4]);
    HalfCholesky::<f64>::new(&a, 1.0, &Faer, &mut go_on).unwrap().solve(&Faer, &mut x);
    assert_close(&x, &Matrix::column(vec![1.0; 4]), 1e-14);

    let mut stop = || ControlFlow::Break(());
    assert_eq!(
        HalfCholesky::<f32>::new(&a, 1.0, &Faer, &mut stop).err(),
        Some(CholeskyError::Stopped)
    );
    assert_eq!(Stored::<f64>::new(&a, &Faer, &mut stop).err(), Some(Stopped));
}
