//! Fits against a direct solve with kernels written out here.

use std::sync::Arc;

use sketchmo::{BetaRule, Family, KernelRidge, MomentumName, SamplerName};

use super::*;

const GAMMA: f64 = 0.3;

fn cauchy(x: &[f64], y: &[f64]) -> f64 {
    1.0 / (1.0 + x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum::<f64>())
}

/// The kernel between the rows of `x` and those of `y`.
pub(super) fn gram(family: &Family, gamma: f64, x: &Matrix, y: &Matrix) -> Matrix {
    let x = transpose(x);
    let y = transpose(y);
    Matrix::from_fn(x.ncols(), y.ncols(), |i, j| {
        let pairs = || x.col(i).iter().zip(y.col(j));
        let squares: f64 = pairs().map(|(x, y)| (x - y) * (x - y)).sum();
        let r = gamma * squares.sqrt();
        let dot = || pairs().map(|(x, y)| x * y).sum::<f64>();
        let r3 = 3f64.sqrt() * r;
        let r5 = 5f64.sqrt() * r;
        match family {
            Family::Rbf => (-gamma * squares).exp(),
            Family::Laplacian => (-gamma * pairs().map(|(x, y)| (x - y).abs()).sum::<f64>()).exp(),
            Family::Matern12 => (-r).exp(),
            Family::Matern32 => (1.0 + r3) * (-r3).exp(),
            Family::Matern52 => (1.0 + r5 + r5 * r5 / 3.0) * (-r5).exp(),
            Family::Polynomial { .. } => (gamma * dot() + 1.0).powi(3),
            Family::Linear => dot(),
            _ => cauchy(x.col(i), y.col(j)),
        }
    })
}

/// The predictions at `queries` of the exact fit, with standardised features and an intercept.
pub(super) fn exact(
    family: &Family,
    gamma: f64,
    ridge: f64,
    x: &Matrix,
    y: &Matrix,
    queries: &Matrix,
) -> Matrix {
    let n = x.nrows();
    let mean = |values: &[f64]| values.iter().sum::<f64>() / n as f64;
    let moments = |j| {
        let centre = mean(x.col(j));
        (centre, mean(&x.col(j).iter().map(|x| (x - centre).powi(2)).collect::<Vec<_>>()).sqrt())
    };

    let moments: Vec<_> = (0..x.ncols()).map(moments).collect();
    let [x, queries] = [x, queries].map(|x| {
        Matrix::from_fn(x.nrows(), x.ncols(), |i, j| (x[(i, j)] - moments[j].0) / moments[j].1)
    });

    let means = |count| Matrix::from_fn(count, y.ncols(), |_, j| mean(y.col(j)));
    let k = sum(&gram(family, gamma, &x, &x), 1.0, &diagonal(&vec![ridge; n]));
    let weights = eliminate(&k, &sum(y, -1.0, &means(n)));
    sum(&product(&gram(family, gamma, &queries, &x), &weights), 1.0, &means(queries.nrows()))
}

fn estimator(family: &Family, options: Options) -> KernelRidge {
    KernelRidge::new(family.clone()).gamma(GAMMA).ridge(0.1).options(options)
}

fn every_kernel_agrees(n: usize, settings: &[Options]) {
    let names = ["rbf", "laplacian", "matern12", "matern32", "matern52", "polynomial", "linear"];
    let families = names.into_iter().map(|name| name.parse().unwrap());
    let (x, y) = data(n);
    let queries = random(50, 3, 9);

    for family in families.chain([Family::Custom(Arc::new(cauchy))]) {
        let expected = exact(&family, GAMMA, 0.1, &x, &y, &queries);
        for options in settings {
            let fit = estimator(&family, options.clone()).fit(&x, &y).unwrap();
            let error = error(&fit.model.predict(&queries).unwrap(), &expected);
            assert!(
                fit.report.converged() && error < 1e-6,
                "{family:?} {error:e} {:?}",
                fit.report
            );
            assert!(n < 500 || fit.report.description.method != "direct", "{:?}", fit.report);
        }
    }
}

#[test]
fn every_kernel_agrees_with_a_direct_solve() {
    let cd = options().method(MethodName::Cd).block_size(40).rank(20).batch_size(2);
    every_kernel_agrees(100, &[options(), cd.momentum(MomentumName::Nag)]);
}

#[test]
fn every_kernel_agrees_with_a_direct_solve_when_the_fit_is_iterative() {
    // The limit has no room for K.
    let free = options().max_memory(6_000_000);
    let chained = free.clone().method(MethodName::ChainedCd).block_size(128).rank(64);
    let neighbours = free.clone().method(MethodName::NeighbourCg).block_size(64).rank(32);
    every_kernel_agrees(900, &[free, chained, neighbours]);
}

#[test]
fn neighbour_blocks_halve_the_iterations_of_the_factor_alone() {
    let (x, y) = data(1500);
    let iterations = |method| {
        let estimator = KernelRidge::new(Family::Matern32).gamma(1.0).ridge(1e-3);
        let options = options().tolerance(1e-6).method(method).rank(64);
        let report = estimator.options(options).fit(&x, &y).unwrap().report;
        assert!(report.converged(), "{report:?}");
        report.iterations
    };

    assert!(2 * iterations(MethodName::NeighbourCg) < iterations(MethodName::Cg));
}

#[test]
fn every_method_fits_the_same_model() {
    let (x, y) = data(60);
    let queries = random(20, 3, 9);
    let expected = exact(&Family::Rbf, 2.0, 1.0, &x, &y, &queries);

    for method in super::kernel_methods() {
        let estimator = KernelRidge::new(Family::Rbf).gamma(2.0);
        let estimator = estimator.options(options().method(method).max_passes(1e5));
        let fit = estimator.fit(&x, &y).unwrap();
        assert!(fit.report.converged(), "{:?}", fit.report);
        assert_close(&fit.model.predict(&queries).unwrap(), &expected, 1e-8);
    }
}

#[test]
fn iterations_halve_as_the_batch_doubles_with_momentum_and_not_without() {
    let (x, y) = data(300);
    let iterations = |batch_size, momentum| {
        let options = options().method(MethodName::Cd).sampler(SamplerName::Uniform).block_size(2);
        let options = options.batch_size(batch_size).momentum(momentum).beta(BetaRule::Simple);
        let fit = estimator(&Family::Rbf, options.tolerance(1e-6)).fit(&x, &y).unwrap();
        assert!(fit.report.converged());
        fit.report.iterations as f64
    };

    for momentum in [MomentumName::Nag, MomentumName::Hbm] {
        let counts = [1, 2, 4, 8].map(|batch_size| iterations(batch_size, momentum));
        assert!(
            counts.windows(2).all(|pair| (1.6..2.5).contains(&(pair[0] / pair[1]))),
            "{counts:?}"
        );
    }

    assert!(iterations(8, MomentumName::None) > 0.7 * iterations(1, MomentumName::None));
}

#[test]
fn a_row_of_weight_w_counts_as_w_rows() {
    let (x, y) = data(80);
    let queries = random(20, 3, 9);
    let weights: Vec<f64> = (0..80).map(|i| (i % 4) as f64).collect();
    let copies: Vec<usize> = (0..80).flat_map(|i| vec![i; i % 4]).collect();
    let expected =
        exact(&Family::Rbf, GAMMA, 0.1, &rows(&x, &copies), &rows(&y, &copies), &queries);

    for method in [MethodName::Auto, MethodName::Cd, MethodName::Cg, MethodName::ChainedCd] {
        let estimator = estimator(&Family::Rbf, options().method(method));
        let fit = estimator.fit_with(&x, &y, Some(&weights), Control::new()).unwrap();
        assert_close(&fit.model.predict(&queries).unwrap(), &expected, 1e-8);
    }
}

#[test]
fn a_vanishing_weight_drops_its_row_and_keeps_the_preconditioner() {
    let (x, y) = data(300);
    let queries = random(20, 3, 9);
    let estimator = estimator(&Family::Rbf, options().method(MethodName::Cg).rank(100));
    let [dropped, faint] = [0.0, 1e-30].map(|first| {
        let weights: Vec<f64> = (0..300).map(|i| if i == 0 { first } else { 1.0 }).collect();
        estimator.fit_with(&x, &y, Some(&weights), Control::new()).unwrap()
    });

    assert!(faint.report.iterations <= 2 * dropped.report.iterations, "{:?}", faint.report);
    let [dropped, faint] = [dropped, faint].map(|fit| fit.model.predict(&queries).unwrap());
    assert_close(&faint, &dropped, 1e-8);
}

#[test]
fn a_search_scores_every_pair_and_keeps_the_best() {
    let (x, y) = data(200);
    let (train, held): (Vec<_>, Vec<_>) = (0..200).partition(|i| i % 4 > 0);
    let [x, queries] = [rows(&x, &train), rows(&x, &held)];
    let [y, truth] = [rows(&y, &train), rows(&y, &held)];
    let loss = |predictions: &Matrix| error(predictions, &truth);

    for options in [options(), options().method(MethodName::Cg).rank(40), options().rank(40)] {
        let estimator = estimator(&Family::Rbf, options);
        let grid = (&[5.0, 0.2][..], &[1e-3, 10.0, 0.1][..]);
        let search =
            estimator.search((&x, &y, None), grid, (&queries, &loss), Control::new()).unwrap();
        assert_eq!(search.trials.len(), 6);

        let mut least = f64::INFINITY;
        for trial in &search.trials {
            let gamma = trial.gamma.unwrap();
            let expected = loss(&exact(&Family::Rbf, gamma, trial.ridge, &x, &y, &queries));
            assert!((trial.loss - expected).abs() < 1e-7, "{trial:?}");
            least = least.min(expected);
        }

        assert!((search.trials[search.best].loss - least).abs() < 1e-7);
        assert!((loss(&search.fit.model.predict(&queries).unwrap()) - least).abs() < 1e-7);
    }
}
