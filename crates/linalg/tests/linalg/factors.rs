//! Pseudoinverses of blocks and of whole matrices.

use std::ops::ControlFlow;

use sketchmo_linalg::{
    BlockFactor, Dense, Equilibration, Faer, NotSemidefinite, Precision, Pseudoinverse, Tall,
};

use crate::*;

/// The pseudoinverse of `g`, and whether it was singular.
fn invert(
    backend: &dyn Backend,
    precision: Precision,
    g: &Matrix,
) -> Result<(Matrix, bool), NotSemidefinite> {
    let k = g.nrows();
    let mut factor = BlockFactor::default();
    factor.factor(backend, precision, 0.0, &mut |out| out.fill((k, k), true, |i, j| g[(i, j)]))?;

    let mut inverse = identity(k);
    factor.solve(backend, &mut inverse, &mut Matrix::default());
    Ok((inverse, factor.is_singular()))
}

/// The four conditions that define X = A⁺.
#[track_caller]
fn assert_penrose(a: &Matrix, x: &Matrix) {
    let ax = product(a, x);
    let xa = product(x, a);
    assert_close(&product(&ax, a), a, 1e-9);
    assert_close(&product(&xa, x), x, 1e-9);
    assert_close(&transpose(&ax), &ax, 1e-9);
    assert_close(&transpose(&xa), &xa, 1e-9);
}

#[test]
fn a_block_of_any_rank_gets_its_pseudoinverse() {
    for &backend in BACKENDS {
        for rank in [0, 1, 3, 5, 12] {
            let rows = random(8, rank, 5);
            let g = product(&rows, &transpose(&rows));
            let (inverse, singular) = invert(backend, Precision::Double, &g).unwrap();
            assert_eq!(singular, rank < 8);
            assert_penrose(&g, &inverse);
        }
    }
}

#[test]
fn single_precision_inverts_roughly_and_gives_way_on_a_singular_block() {
    for &backend in BACKENDS {
        let g = definite(20);
        let (inverse, _) = invert(backend, Precision::Single, &g).unwrap();
        assert_close(&product(&g, &inverse), &identity(20), 1e-5);

        let ones = Matrix::from_fn(4, 4, |_, _| 1.0);
        let (inverse, _) = invert(backend, Precision::Single, &ones).unwrap();
        assert_close(&inverse, &Matrix::from_fn(4, 4, |_, _| 1.0 / 16.0), 1e-15);
    }
}

#[test]
fn an_indefinite_block_is_refused() {
    for entries in [[1.0, 2.0, 2.0, 1.0], [0.0, 1.0, 1.0, 0.0], [1.0, 0.0, 0.0, -1.0]] {
        let g = Matrix::from_vec(2, 2, entries.to_vec()).unwrap();
        assert_eq!(invert(&Faer, Precision::Double, &g), Err(NotSemidefinite));
    }
}

#[test]
fn pseudoinverse_meets_the_penrose_conditions_in_every_shape() {
    for (m, n) in [(9, 9), (12, 5), (5, 12), (1, 4), (4, 1), (70, 40)] {
        for rank in [0, 1, 3, 90] {
            let a = product(&random(m, rank, 1), &random(rank, n, 2));
            let inverse = Pseudoinverse::new(&a);
            assert_eq!(inverse.rank(), rank.min(m).min(n));
            assert_penrose(&a, &inverse.solve(&identity(m)));
        }
    }
    let ones = Matrix::from_fn(6, 4, |_, _| 1.0);
    assert_penrose(&ones, &Pseudoinverse::new(&ones).solve(&identity(6)));
}

#[test]
fn units_of_independent_lines_do_not_change_the_rank() {
    let plain = random(10, 3, 1);
    let unit = [1.0, 1e-20, 1e20];
    let tall = Matrix::from_fn(10, 3, |i, j| plain[(i, j)] * unit[j]);
    let x = Pseudoinverse::new(&tall).solve(&product(&plain, &Matrix::column(vec![1.0; 3])));
    (0..3).for_each(|j| assert!((x[(j, 0)] * unit[j] - 1.0).abs() < 1e-12));

    // In the span of the rows, so it is the solution of least norm.
    let x = product(&plain, &random(3, 1, 2));
    let wide = transpose(&tall);
    assert_close(&Pseudoinverse::new(&wide).solve(&product(&wide, &x)), &x, 1e-12);
}

#[test]
fn the_scales_of_a_pattern_that_cannot_be_balanced_stay_moderate() {
    // A hundred rows have only the first column, so its sum can never come down to the second's.
    let a = Matrix::from_fn(101, 2, |i, j| f64::from((i == 100) == (j == 1)));
    let Equilibration { rows, columns, .. } = Equilibration::new(&Dense::new(&a));
    assert!(rows.iter().chain(&columns).all(|&scale| scale == 1.0), "{rows:?} {columns:?}");
}

#[test]
fn the_gram_matrix_of_a_tall_one_is_the_same_in_either_memory_order() {
    // With few rows the threads share one sum, and with many each has its own.
    for rows in [600, 3000] {
        let a = random(rows, 30, 1);
        let by_rows = transpose(&a);
        let expected = product(&by_rows, &a);

        for view in [a.view(), by_rows.view().transpose()] {
            let mut go_on = || ControlFlow::Continue(());
            let lower = Tall::new(&Dense::new(&view)).gram(&Faer, &mut go_on).unwrap();
            let whole = Matrix::from_fn(30, 30, |i, j| lower[(i.max(j), i.min(j))]);
            assert_close(&whole, &expected, 1e-13 * rows as f64);
        }
    }
}
