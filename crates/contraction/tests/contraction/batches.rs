//! The mean and the variance of a mini-batch.

use sketchmo_contraction::linalg::{Dense, Symmetric};
use sketchmo_contraction::sketch::Uniform;
use sketchmo_contraction::{CoordinateDescent, Error, Kaczmarz, Problem, Sgd};
use sketchmo_testing::*;

use crate::*;

/// Draws of the rate matrix Π of a batch. With b = 0, a step from the identity leads to I − Π.
fn rates(contraction: &dyn Contraction, batch_size: usize) -> Vec<Matrix> {
    let identity = diagonal(&[1.0; 3]);
    let rate = |t| {
        let mut method = started(contraction, batch_size, &identity);
        step(&mut method, t);
        sum(&identity, -1.0, method.solution())
    };

    (0..4000).map(rate).collect()
}

fn mean(matrices: &[Matrix]) -> Matrix {
    let weight = 1.0 / matrices.len() as f64;
    matrices.iter().fold(Matrix::zeros(3, 3), |mean, matrix| sum(&mean, weight, matrix))
}

/// Sylvester's criterion.
fn is_definite(a: &Matrix) -> bool {
    let minor = |(i, k): (usize, usize), (j, l): (usize, usize)| {
        a[(i, j)] * a[(k, l)] - a[(i, l)] * a[(k, j)]
    };
    let cofactor = |j: usize| a[(0, j)] * minor((1, 2), ((j + 1) % 3, (j + 2) % 3));
    a[(0, 0)] > 0.0 && minor((0, 1), (0, 1)) > 0.0 && (0..3).map(cofactor).sum::<f64>() > 0.0
}

/// The paper's Proposition 2: E[(Π − Π̄)²] ≼ Π̄(I − Π̄)/m, with equality for projections.
#[test]
fn a_batch_keeps_the_mean_rate_and_divides_the_variance_bound_by_its_size() -> Result<(), Error> {
    let a = random(7, 3, 1);
    let b = Matrix::zeros(7, 3);
    let single = Uniform::new(7, 1)?;
    let dense = Dense::new(&a);
    let problem = Problem::equations(&dense, &b)?;
    let squares: Vec<f64> = (0..7).map(|i| norm(&rows(&a, &[i])).powi(2)).collect();
    let largest = squares.iter().copied().fold(0.0, f64::max);

    for (contraction, projects) in [
        (&Kaczmarz::new(problem, &single)? as &dyn Contraction, true),
        (&Sgd::new(problem, &single)?, false),
    ] {
        let of_row = |i| {
            let row = rows(&a, &[i]);
            scaled(
                &product(&transpose(&row), &row),
                1.0 / if projects { squares[i] } else { largest },
            )
        };

        let average = mean(&(0..7).map(of_row).collect::<Vec<_>>());
        for m in [1, 4, 16] {
            let rates = rates(contraction, m);
            assert_close(&mean(&rates), &average, 0.06);

            let deviations = rates.iter().map(|rate| sum(rate, -1.0, &average));
            let variance = mean(&deviations.map(|d| product(&d, &d)).collect::<Vec<_>>());
            let bound = scaled(&sum(&average, -1.0, &product(&average, &average)), 1.0 / m as f64);

            // The margins are for the sampling error of 4000 draws.
            assert!(is_definite(&sum(&scaled(&bound, 1.1), -1.0, &variance)));
            assert_eq!(error(&variance, &bound) < 0.06, projects);
        }
    }
    Ok(())
}

#[test]
fn a_batch_is_the_mean_of_its_members_on_any_number_of_threads() -> Result<(), Error> {
    let a = definite(90, 1);
    let b = random(90, 2, 2);
    let blocks = Uniform::new(90, 30)?;
    let m = 7;
    let mut expected = Matrix::zeros(90, 2);

    for t in 0..4 {
        let residual = sum(&b, -1.0, &product(&a, &expected));
        for member in 0..m {
            let mut indices = Vec::new();
            blocks.sample(&mut indices, &Draw::new(SEED, t, member, m));
            let s = selection(90, &indices);
            let solved = eliminate(&rows(&product(&a, &s), &indices), &rows(&residual, &indices));
            expected = sum(&expected, 1.0 / m as f64, &product(&s, &solved));
        }
    }

    let dense = Dense::new(&a);
    let a = Symmetric::new(&dense)?;
    let cd = CoordinateDescent::new(Problem::symmetric(&a, &b)?, &blocks)?;
    let results = [1, 2, 3, 8].map(|threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let mut method = started(&cd, m, &Matrix::zeros(90, 2));
            assert!((0..4).all(|t| step(&mut method, t).rows == 7 * 30));
            method.solution().clone()
        })
    });

    assert_close(&results[0], &expected, 1e-12);
    assert!(results.iter().all(|x| *x == results[0]));
    Ok(())
}
