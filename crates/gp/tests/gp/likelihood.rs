use std::f64::consts::TAU;

use sketchmo_gp::{Observations, Parameters, gamma_of_length_scale};
use sketchmo_kernels::{Family, Kernel};
use sketchmo_linalg::{Error, Matrix, vector};
use sketchmo_testing::{eliminate, random, rows};

const FAMILIES: [Family; 5] =
    [Family::Rbf, Family::Laplacian, Family::Matern12, Family::Matern32, Family::Matern52];
const ROWS: usize = 150;
const GROUPS: [usize; 3] = [1, 0, 1];
const LEAST_RIDGE: f64 = 0.02;
/// Two length scales, the signal variance and the noise.
const VALUES: [f64; 4] = [0.7, 2.5, 1.8, 0.1];

fn weight(row: usize) -> f64 {
    0.5 + (row % 3) as f64
}

fn known_noise(row: usize) -> f64 {
    0.01 * (row % 5) as f64
}

/// The last row repeats the first, where the Matérn 1/2 kernel has a kink.
fn points() -> Matrix {
    let order: Vec<usize> = (0..ROWS).map(|row| row % (ROWS - 1)).collect();
    rows(&random(ROWS, 3, 1), &order)
}

fn targets() -> Matrix {
    random(ROWS, 2, 2)
}

fn observations() -> Result<Observations, Error> {
    Observations::new(points(), targets())?
        .groups(GROUPS.to_vec())?
        .weights((0..ROWS).map(weight).collect())?
        .known_noise((0..ROWS).map(known_noise).collect())?
        .least_ridge(LEAST_RIDGE)
}

fn parameters(values: [f64; 4]) -> Parameters {
    Parameters::new(values[..2].to_vec(), values[2], values[3]).unwrap()
}

/// The logarithm of the determinant of a definite matrix, by elimination.
fn log_determinant(mut a: Matrix) -> f64 {
    let n = a.nrows();
    for pivot in 0..n {
        for i in pivot + 1..n {
            let factor = a[(i, pivot)] / a[(pivot, pivot)];
            for j in pivot..n {
                a[(i, j)] -= factor * a[(pivot, j)];
            }
        }
    }
    (0..n).map(|i| a[(i, i)].ln()).sum()
}

/// −log p of the first `count` rows, for the mean target, from the density of a normal vector.
fn dense_loss(family: &Family, count: usize) -> Result<f64, Error> {
    let [_, _, signal, noise] = VALUES;
    let gammas = GROUPS.map(|group| gamma_of_length_scale(family, VALUES[group]).unwrap());
    let kernel = Kernel::new(family.clone(), &gammas)?;

    let points = points();
    let point = |i: usize| [0, 1, 2].map(|feature| points[(i, feature)]);
    let covariance = Matrix::from_fn(count, count, |i, j| {
        let own_noise = (noise + LEAST_RIDGE * signal) / weight(i) + known_noise(i);
        signal * kernel.value(&point(i), &point(j)) + if i == j { own_noise } else { 0.0 }
    });

    let y = rows(&targets(), &(0..count).collect::<Vec<_>>());
    let quadratic = vector::dot(y.as_slice(), eliminate(&covariance, &y).as_slice()) / 2.0;
    Ok(0.5 * (quadratic + log_determinant(covariance) + count as f64 * TAU.ln()))
}

#[test]
fn the_loss_is_the_joint_density_over_that_of_the_given_rows() -> Result<(), Error> {
    let data = observations()?;
    let all: Vec<usize> = (0..ROWS).collect();
    for family in &FAMILIES {
        for given in [0, 70] {
            let loss = data.loss(family, &parameters(VALUES), &all[..given], &all[given..])?;
            let marginal = if given > 0 { dense_loss(family, given)? } else { 0.0 };
            let expected = dense_loss(family, ROWS)? - marginal;
            assert!((loss.unwrap().value - expected).abs() < 1e-9 * expected.abs(), "{family:?}");
        }
    }
    Ok(())
}

#[test]
fn the_gradient_matches_central_differences() -> Result<(), Error> {
    const STEP: f64 = 1e-5;
    let data = observations()?;
    let all: Vec<usize> = (0..ROWS).collect();

    for family in &FAMILIES {
        for given in [0, 70, ROWS - 1] {
            let loss = |values| {
                let loss = data.loss(family, &parameters(values), &all[..given], &all[given..]);
                loss.unwrap().unwrap()
            };
            for (place, found) in loss(VALUES).gradient.into_iter().enumerate() {
                let moved = |step: f64| {
                    let mut values = VALUES;
                    values[place] *= step.exp();
                    loss(values).value
                };
                let expected = (moved(STEP) - moved(-STEP)) / (2.0 * STEP);
                let error = (found - expected).abs() / (1.0 + expected.abs());
                assert!(error < 1e-6, "{family:?}, {given} given, {place}: {found} {expected}");
            }
        }
    }
    Ok(())
}

#[test]
fn equal_rows_without_noise_have_no_likelihood() -> Result<(), Error> {
    let data = Observations::new(Matrix::zeros(2, 1), Matrix::column(vec![0.0, 1.0]))?;
    let noiseless = Parameters::new(vec![1.0], 1.0, 0.0)?;
    assert_eq!(data.loss(&Family::Rbf, &noiseless, &[], &[0, 1])?, None);
    Ok(())
}

#[test]
fn bad_arguments_are_errors() -> Result<(), Error> {
    let data = observations()?;
    let good = parameters(VALUES);
    assert!(data.loss(&Family::Linear, &good, &[], &[0]).is_err());
    assert!(data.loss(&Family::Rbf, &good, &[], &[ROWS]).is_err());
    assert!(data.loss(&Family::Rbf, &good, &[0], &[]).is_err());
    assert!(data.loss(&Family::Rbf, &Parameters::new(vec![1.0], 1.0, 1.0)?, &[], &[0]).is_err());
    Ok(())
}
