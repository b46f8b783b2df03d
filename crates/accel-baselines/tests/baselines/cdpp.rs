use sketchmo_accel_baselines::{Cdpp, Mixed};
use sketchmo_contraction::linalg::{Dense, Symmetric};
use sketchmo_contraction::sketch::{Draw, Sampler, Uniform};
use sketchmo_contraction::{CoordinateDescent, Error, Plain, Problem, Run};
use sketchmo_testing::*;

use crate::*;

/// Gower, Hanzely, Richtárik and Stich, with ν rescaled for the batch. The iterate is their y.
#[test]
fn iterates_equal_those_of_the_two_sequence_form() -> Result<(), Error> {
    let a = definite(12, 1);
    let rhs = random(12, 2, 2);
    let blocks = Uniform::new(12, 3)?;
    let dense = Dense::new(&a);
    let symmetric = Symmetric::new(&dense)?;
    let cd = CoordinateDescent::new(Problem::symmetric(&symmetric, &rhs)?, &blocks)?;

    for (mu, nu, m) in [(0.02, 8.0, 1), (0.02, 8.0, 4), (0.001, 20.0, 3), (0.1, 1.0, 1)] {
        let found = iterates(&mut Cdpp::new(&cd, m, (mu, nu))?, 20);
        let nu = 1.0 + (nu - 1.0) / m as f64;
        let b = 1.0 - (mu / nu).sqrt();
        let c = 1.0 / (mu * nu).sqrt();
        let mut y = Matrix::zeros(12, 2);
        let mut v = Matrix::zeros(12, 2);

        for (t, found) in (0..).zip(found) {
            let gradient = sum(&product(&a, &y), -1.0, &rhs);
            let mut g = Matrix::zeros(12, 2);

            for member in 0..m {
                let mut s = Vec::new();
                blocks.sample(&mut s, &Draw::new(SEED, t, member, m));
                let span = selection(12, &s);
                let solved = eliminate(&rows(&product(&a, &span), &s), &rows(&gradient, &s));
                g = sum(&g, 1.0 / m as f64, &product(&span, &solved));
            }

            let x = sum(&y, -1.0, &g);
            let share = 1.0 / (1.0 + c * nu);
            v = sum(&sum(&scaled(&v, b), 1.0 - b, &y), -c, &g);
            y = sum(&scaled(&v, share), 1.0 - share, &x);
            assert_close(&found, &y, 1e-11);
        }
    }
    Ok(())
}

#[test]
fn self_tuning_beats_plain_descent_on_an_ill_conditioned_system() -> Result<(), Error> {
    let a = tridiagonal(100, 2.01);
    let b = random(100, 1, 1);
    let blocks = Uniform::new(100, 8)?;
    let a = Symmetric::new(&a)?;
    let cd = CoordinateDescent::new(Problem::symmetric(&a, &b)?, &blocks)?;
    let plain = Run::new().solve(&mut Plain::new(&cd, 1)?)?.report;
    let tuned = Run::new().solve(&mut Cdpp::self_tuning(&cd, 1)?)?.report;
    assert!(tuned.converged() && 2 * tuned.iterations < plain.iterations, "{tuned:?} {plain:?}");
    Ok(())
}

#[test]
fn the_mixed_system_has_the_solution_of_the_given_one() -> Result<(), Error> {
    for n in [1, 8, 11] {
        let a = definite(n, 1);
        let b = random(n, 2, 2);
        let mixed = Mixed::new(&Symmetric::new(&Dense::new(&a))?, 4);
        let x = mixed.unmix(&eliminate(mixed.matrix(), &mixed.mix(&b)));
        assert_close(&x, &eliminate(&a, &b), 1e-12);
    }
    Ok(())
}
