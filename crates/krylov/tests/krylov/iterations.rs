use sketchmo_contraction::linalg::{Dense, Faer, Precision, Shifted, Solo, Symmetric};
use sketchmo_contraction::{Error, LowRank, Problem, Run, Stop};
use sketchmo_krylov::{Cg, Lsmr};
use sketchmo_testing::*;

use crate::*;

/// The columns v, Mv, …, Mᵏ⁻¹v.
fn krylov(m: &Matrix, v: &Matrix, k: usize) -> Matrix {
    let powers = std::iter::successors(Some(v.clone()), |v| Some(product(m, v))).take(k);
    Matrix::from_vec(v.nrows(), k, powers.flat_map(Matrix::into_vec).collect()).unwrap()
}

fn column(a: &Matrix, j: usize) -> Matrix {
    Matrix::copy_of(a.col(j))
}

#[test]
fn cg_minimises_the_energy_over_the_krylov_space_of_each_right_hand_side() -> Result<(), Error> {
    let a = definite(15, 1);
    let b = random(15, 2, 2);
    let dense = Dense::new(&a);
    let symmetric = Symmetric::new(&dense)?;
    let problem = Problem::symmetric(&symmetric, &b)?;
    let jacobi = diagonal(&(0..15).map(|i| 1.0 / a[(i, i)]).collect::<Vec<_>>());

    for (mut cg, inverse) in
        [(Cg::new(problem)?, diagonal(&[1.0; 15])), (Cg::jacobi(problem)?, jacobi)]
    {
        for (k, x) in (1..).zip(iterates(&mut cg, 4)) {
            for j in 0..2 {
                let v = krylov(&product(&inverse, &a), &product(&inverse, &column(&b, j)), k);
                let small = product(&transpose(&v), &product(&a, &v));
                let right = product(&transpose(&v), &column(&b, j));
                assert_close(&column(&x, j), &product(&v, &eliminate(&small, &right)), 1e-9);
            }
        }
    }
    Ok(())
}

#[test]
fn cg_with_an_exact_low_rank_preconditioner_needs_one_step() -> Result<(), Error> {
    let root = random(60, 5, 1);
    let b = random(60, 2, 2);
    let k = product(&root, &transpose(&root));
    let dense = Dense::new(&k);
    let kernel = Symmetric::new(&dense)?;
    let ridge = [0.5; 60];
    let mut factor = LowRank::new(&kernel, Precision::Double, 0, (&Faer, &Solo));

    while factor.grow(5) {}
    let a = Shifted::new(&kernel, 0.5);
    let mut cg = Cg::low_rank(Problem::symmetric(&a, &b)?, &factor, &ridge)?;

    // The preconditioner may be formed in single precision.
    let expected = eliminate(&sum(&k, 1.0, &diagonal(&ridge)), &b);
    assert_close(&iterates(&mut cg, 1)[0], &expected, 1e-4);
    Ok(())
}

#[test]
fn cg_does_not_mistake_rounding_for_negative_curvature() -> Result<(), Error> {
    for n in [12, 20, 40] {
        let a = Matrix::from_fn(n, n, |i, j| 1.0 / (i + j + 1) as f64);
        let b = random(n, 1, 1);
        let dense = Dense::new(&a);
        let a = Symmetric::new(&dense)?;
        let mut cg = Cg::jacobi(Problem::symmetric(&a, &b)?)?;
        assert_eq!(Run::new().tolerance(1e-14).solve(&mut cg)?.report.stop, Stop::Stagnated);
    }
    Ok(())
}

#[test]
fn lsmr_minimises_the_normal_residual_over_the_krylov_space() -> Result<(), Error> {
    for (m, n) in [(20, 10), (10, 20)] {
        let a = scaled(&random(m, n, 1), 0.2);
        let b = random(m, 2, 2);
        let dense = Dense::new(&a);
        let normal = product(&transpose(&a), &a);
        let mut lsmr = Lsmr::new(Problem::least_squares(&dense, &b)?)?;
        let found = iterates(&mut lsmr, 40);

        for (k, j) in (1..5).flat_map(|k| [(k, 0), (k, 1)]) {
            let gradient = product(&transpose(&a), &column(&b, j));
            let v = krylov(&normal, &gradient, k);
            let expected = product(&v, &least_squares(&product(&normal, &v), &gradient, 0.0));
            assert_close(&column(&found[k - 1], j), &expected, 1e-8);
        }

        // Steps past convergence do no harm.
        assert_close(&found[39], &least_squares(&a, &b, 0.0), 1e-12);
    }
    Ok(())
}

#[test]
fn cg_is_given_the_steps_that_it_needs_to_cross_a_long_chain() -> Result<(), Error> {
    // After k steps, the residual of this Poisson problem has fallen only by a share of 2k/n.
    let a = tridiagonal(80_000, 2.0);
    let b = Matrix::column(vec![1.0; 80_000]);
    let a = Symmetric::unchecked(&a);
    let mut cg = Cg::new(Problem::symmetric(&a, &b)?)?;
    assert_eq!(Run::new().max_iterations(2001).solve(&mut cg)?.report.stop, Stop::BudgetSpent);
    Ok(())
}
