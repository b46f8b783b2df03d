//! The sparse factorisations, without refinement, on systems whose solutions are known.

use std::ops::ControlFlow;

use sketchmo_contraction::linalg::{
    Axis, Equilibration, Matrix, Operator, Sparse, SparseAnalysis, SparseFactor, SparseFactorError,
};
use sketchmo_testing::networks::*;
use sketchmo_testing::{assert_close, least_squares, product, random, sparse, sum};

use crate::never;

type Analysis<'a> = Result<SparseAnalysis<'a>, SparseFactorError>;

fn factor(a: &Sparse, analysis: Analysis<'_>) -> Result<SparseFactor, SparseFactorError> {
    analysis?.factor(&Equilibration::new(a), 1e9, &mut never)
}

fn solve(a: &Sparse, analysis: Analysis<'_>, b: &Matrix) -> Matrix {
    let mut x = Matrix::zeros(a.shape().1, b.ncols());
    factor(a, analysis).unwrap().solve(x.view_mut(), b.view());
    x
}

/// The pattern of `a` with normal values, and with a diagonal that is `weight` times as large.
fn randomised(a: &Sparse, weight: f64) -> Sparse {
    let mut values = random(a.entries() as usize, 1, 5).into_vec().into_iter();
    remade(a.shape().0, a, |i, j, _| {
        values.next().map(|value| (i, j, if i == j { weight * value } else { value }))
    })
}

#[test]
fn every_lu_solves_systems_that_need_pivoting() {
    let plate = grid(&[20, 20], 0.0);
    let units = random(400, 1, 1);
    for a in [
        grid(&[1], 0.0),
        grid(&[20, 20], 3.0),
        randomised(&plate, 1e-9),
        randomised(&grid(&[9, 9, 9], 0.0), 1.0),
        saddle(400, &plate),
        remade(400, &plate, |i, j, value| [((i + 7) % 400, j, value)]),
        remade(400, &plate, |i, j, value| [(i, j, value * (20.0 * units[(i, 0)]).exp())]),
        sparse(&random(260, 260, 2)),
    ] {
        let x = random(a.shape().0, 2, 3);
        let band = Ok(SparseAnalysis::band(&a));
        for analysis in
            [band, SparseAnalysis::multifrontal(&a, &mut never), SparseAnalysis::lu(&a, &mut never)]
        {
            assert_close(&solve(&a, analysis, &image(&a, &x)), &x, 1e-7);
        }
    }
}

#[test]
fn cholesky_takes_either_sign_and_refuses_an_indefinite_matrix() {
    let cube = grid(&[10, 10, 10], 0.0);
    let x = random(1000, 2, 1);
    for sign in [1.0, -1.0] {
        let a = remade(1000, &cube, |i, j, value| [(i, j, sign * value)]);
        assert_close(
            &solve(&a, SparseAnalysis::cholesky(&a, &mut never), &image(&a, &x)),
            &x,
            1e-13,
        );
    }

    let a = remade(1000, &cube, |i, j, value| [(i, j, value - f64::from(i == j))]);
    let refusal = factor(&a, SparseAnalysis::cholesky(&a, &mut never)).err();
    assert_eq!(refusal, Some(SparseFactorError::NotDefinite));
}

#[test]
fn the_multifrontal_factor_of_a_singular_matrix_is_its_pseudoinverse() {
    let windy = grid(&[15, 15], 0.3);
    let without = |i, j| (i % 50 != 3 && j % 50 != 20).then_some(());
    for a in [
        laplacian(230, &grid_edges(&[15, 15]), 0.0),
        remade(225, &windy, |i, j, value| without(i, j).map(|()| (i, j, value))),
        sparse(&product(&random(60, 50, 1), &random(50, 60, 2))),
    ] {
        // The least-squares solution of least norm is in Aᵀ's range, and Aᵀ maps its residual to 0.
        let size = a.shape().0;
        let x = transposed_image(&a, &random(size, 1, 3));
        assert_close(
            &solve(&a, SparseAnalysis::multifrontal(&a, &mut never), &image(&a, &x)),
            &x,
            1e-9,
        );

        let b = random(size, 1, 4);
        let fitted = image(&a, &solve(&a, SparseAnalysis::multifrontal(&a, &mut never), &b));
        assert_close(&transposed_image(&a, &fitted), &transposed_image(&a, &b), 1e-9);
    }
}

#[test]
fn a_tiny_pivot_that_is_real_is_kept() {
    let size = 10_000;
    let corner = [(0, 1, 1.0), (1, 0, 1.0), (1, 1, 1e-12)];
    let entries: Vec<_> = (0..size).map(|i| (i, i, 1.0)).chain(corner).collect();
    let a = Sparse::from_triplets(size, size, &entries).unwrap();
    assert!(!factor(&a, SparseAnalysis::multifrontal(&a, &mut never)).unwrap().is_least_norm());
}

#[test]
fn qr_solves_damped_least_squares() {
    let b = random(40, 2, 2);
    for (ncols, damping) in [(25, 0.0), (25, 0.5), (60, 0.5)] {
        let dense = random(40, ncols, 1);
        let a = sparse(&dense);
        let expected = least_squares(&dense, &b, damping * damping);
        assert_close(&solve(&a, SparseAnalysis::qr(&a, damping, &mut never), &b), &expected, 1e-12);
    }
}

#[test]
fn a_factorisation_obeys_its_memory_limit_and_its_poll() {
    let a = grid(&[30, 30], 0.0);
    let scales = Equilibration::new(&a);
    for analyse in [SparseAnalysis::cholesky, SparseAnalysis::multifrontal, SparseAnalysis::lu] {
        let cramped = analyse(&a, &mut never).unwrap().factor(&scales, 5e4, &mut never);
        assert_eq!(cramped.err(), Some(SparseFactorError::TooLarge));
        let stopped =
            analyse(&a, &mut never).unwrap().factor(&scales, 1e9, &mut || ControlFlow::Break(()));
        assert_eq!(stopped.err(), Some(SparseFactorError::Stopped));
    }
}

#[test]
fn a_sparse_matrix_knows_whether_it_is_symmetric() {
    for seed in 0..50 {
        let draws = random(5, 5, seed);
        let half = Matrix::from_fn(5, 5, |i, j| draws[(i, j)].round().max(0.0));
        let mut dense = sum(&half, 1.0, &sketchmo_testing::transpose(&half));
        assert!(sparse(&dense).is_symmetric());

        let place = (seed as usize % 5, seed as usize / 5 % 5);
        dense[place] = 1.0 - dense[place];
        let a = sparse(&dense);
        assert_eq!(a.is_symmetric(), place.0 == place.1);
        let (rows, values) = a.line(Axis::Columns, place.1);
        assert!(rows.iter().zip(values).all(|(&i, &value)| dense[(i as usize, place.1)] == value));
    }
}
