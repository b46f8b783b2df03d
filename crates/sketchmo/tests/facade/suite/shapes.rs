//! Many features, many targets, the linear kernel and sparse rows.

use std::ops::ControlFlow;

use sketchmo::kernels::Rows;
use sketchmo::linalg::Symmetric;
use sketchmo::{
    ErrorBars, Family, Fit, KernelRidge, Progress, SparseRows, Stop, solve_regularised,
};

use super::kernel_ridge::{exact, gram};
use super::*;

fn raw(family: Family, options: Options) -> KernelRidge {
    KernelRidge::new(family).standardize(false).intercept(false).options(options)
}

/// ‖y − (K + ridge·I)·w‖/‖y‖, from a kernel matrix that is written out in the tests.
fn residual(k: &Matrix, ridge: f64, fit: &Fit, y: &Matrix) -> f64 {
    let w = fit.model.coefficients();
    error(&sum(&product(k, w), ridge, w), y)
}

/// Rows with about one place in twenty filled, and a few features that most rows have.
fn mostly_zeros(rows: usize, features: usize, seed: u64) -> Matrix {
    let chance = random(rows, features, seed);
    let values = random(rows, features, seed + 1);
    let is_filled = |i: usize, j: usize| chance[(i, j)].abs() < if j < 3 { 1.0 } else { 0.06 };
    Matrix::from_fn(rows, features, |i, j| if is_filled(i, j) { 2.0 + values[(i, j)] } else { 0.0 })
}

#[test]
fn many_features_give_the_same_fit_in_any_memory() {
    let x = random(1100, 200, 1);
    let y = random(1100, 2, 2);
    let k = gram(&Family::Rbf, 0.002, &x, &x);

    let mut methods = Vec::new();
    for mebibytes in [1000, 14, 11, 9] {
        let options = options().max_memory(mebibytes << 20).threads(2);
        let fit = raw(Family::Rbf, options).gamma(0.002).ridge(0.01).fit(&x, &y).unwrap();
        assert!(fit.report.converged(), "{:?}", fit.report);
        assert!(residual(&k, 0.01, &fit, &y) < 2e-10, "{:?}", fit.report);
        methods.push(fit.report.description.method);
    }
    methods.dedup();
    assert!(methods.len() > 1, "every budget took {methods:?}");
}

#[test]
fn many_targets_take_one_factorisation_and_one_check() {
    let x = random(900, 4, 1);
    let y = random(900, 150, 2);
    let fit = raw(Family::Rbf, options()).gamma(0.5).ridge(0.1).fit(&x, &y).unwrap();

    assert!(fit.report.converged() && fit.report.passes < 2.0, "{:?}", fit.report);
    assert!(residual(&gram(&Family::Rbf, 0.5, &x, &x), 0.1, &fit, &y) < 1e-10);
}

#[test]
fn storing_and_factoring_stop_for_the_observer_and_for_the_clock() {
    let y = random(900, 150, 2);
    for (family, features) in [(Family::Rbf, 4), (Family::Rbf, 400), (Family::Linear, 400)] {
        let x = random(900, features, 1);
        let mut stop = |_: &Progress<'_>| ControlFlow::Break(());
        let control = Control::new().observer(&mut stop);
        let interrupted = raw(family.clone(), options()).fit_with(&x, &y, None, control).unwrap();
        let late = raw(family, options().max_seconds(1e-9)).fit(&x, &y).unwrap();

        for (fit, stop) in [(interrupted, Stop::Interrupted), (late, Stop::BudgetSpent)] {
            assert_eq!((fit.report.stop, fit.report.iterations), (stop, 0));
            assert_eq!(fit.report.relative_residual, 1.0);
            assert_eq!(fit.model.predict(&x).unwrap(), Matrix::zeros(900, 150));
        }
    }
}

#[test]
fn an_indefinite_kernel_is_solved_in_any_memory() {
    let (x, y) = data(900);
    let inner = gram(&Family::Linear, 1.0, &x, &x);
    let k = Matrix::from_fn(900, 900, |i, j| (inner[(i, j)] / 3.0 + 1.0).tanh());
    let stored = dense(&k);
    let sigmoid = Symmetric::new(&stored).unwrap();

    for limit in [1 << 30, 2 << 20] {
        let options = options().tolerance(1e-8).max_memory(limit);
        let Solution { x: w, report, .. } =
            solve_regularised(&sigmoid, &[1.0], &y, &options, Control::new()).unwrap();
        assert!(report.converged() && report.description.method == "minres", "{report:?}");
        assert_close(&sum(&product(&k, &w), 1.0, &w), &y, 1e-8);
    }
}

#[test]
fn both_forms_of_the_linear_kernel_match_a_direct_solve() {
    for features in [1, 30, 119, 120, 400] {
        let x = random(120, features, 1);
        let y = random(120, 2, 2);
        let queries = random(7, features, 3);
        let fit =
            KernelRidge::new(Family::Linear).ridge(0.3).options(options()).fit(&x, &y).unwrap();

        assert_eq!(fit.report.description.block_size, features.min(120));
        let expected = exact(&Family::Linear, 1.0, 0.3, &x, &y, &queries);
        assert_close(&fit.model.predict(&queries).unwrap(), &expected, 1e-9);

        let from_dual = product(&transpose(fit.model.points()), fit.model.coefficients());
        assert_close(fit.model.feature_weights().unwrap().values(), &from_dual, 1e-9);
    }
}

#[test]
fn the_primal_form_solves_the_weighted_dual_system() {
    let x = random(500, 390, 1);
    let y = random(500, 1, 2);
    let weights: Vec<f64> = (0..500).map(|row| 0.5 + f64::from(row % 4)).collect();
    let estimator = raw(Family::Linear, options()).ridge(2.0);
    let fit = estimator.fit_with(&x, &y, Some(&weights), Control::new()).unwrap();

    let shifts: Vec<f64> = weights.iter().map(|weight| 2.0 / weight).collect();
    let a = sum(&gram(&Family::Linear, 1.0, &x, &x), 1.0, &diagonal(&shifts));
    assert_eq!(fit.report.description.block_size, 390);
    assert!(fit.report.converged() && residual(&a, 0.0, &fit, &y) < 1e-10, "{:?}", fit.report);
}

#[test]
fn feature_weights_stay_accurate_where_the_kernel_matrix_swallows_the_ridge() {
    // Times in seconds beside a small feature. K is about 1e18, and y lies in the span of x.
    let noise = random(2000, 1, 1);
    let entry = |i: usize, j: usize| [1.7e9 + 1e3 * i as f64, noise[(i, 0)]][j];
    let x = Matrix::from_fn(2000, 2, entry);
    let y = product(&x, &Matrix::column(vec![1e-9, 3.0]));
    let fit = raw(Family::Linear, options().tolerance(1e-8)).ridge(1e-6).fit(&x, &y).unwrap();

    assert!(fit.report.converged(), "{:?}", fit.report);
    assert_close(&fit.model.predict(&x).unwrap(), &y, 1e-8);
}

#[test]
fn sparse_rows_give_the_model_of_their_dense_copy() {
    let families = ["rbf", "laplacian", "matern12", "polynomial", "linear"];
    let cases = families.map(|name| (name, 150)).into_iter().chain([("linear", 450)]);
    for (name, count) in cases {
        let x = mostly_zeros(count, 300, 1);
        let y = random(count, 2, 3);
        let queries = mostly_zeros(9, 300, 4);
        let weights: Vec<f64> = (0..count).map(|row| (row % 5) as f64).collect();
        let sparse_x = SparseRows::from_dense(&x).unwrap();
        let sparse_queries = SparseRows::from_dense(&queries).unwrap();

        for standardize in [false, true] {
            let estimator = KernelRidge::new(name.parse().unwrap()).standardize(standardize);
            let estimator = estimator.options(options());
            let dense = estimator.fit_with(&x, &y, Some(&weights), Control::new()).unwrap().model;
            let fit = estimator.fit_with(&sparse_x, &y, Some(&weights), Control::new()).unwrap();
            assert!(fit.report.converged() && matches!(fit.model.rows(), Rows::Sparse(_)));

            let expected = dense.predict(&queries).unwrap();
            assert_close(&fit.model.predict(&sparse_queries).unwrap(), &expected, 1e-8);
            assert_close(&fit.model.predict(&queries).unwrap(), &expected, 1e-8);
            assert_close(&dense.predict(&sparse_queries).unwrap(), &expected, 1e-12);

            let deviations =
                |model| ErrorBars::new().compute(model, &sparse_queries).unwrap().values;
            assert_close(&deviations(&fit.model), &deviations(&dense), 0.02);
        }
    }
}

#[test]
fn sparse_rows_take_no_memory_for_features_that_no_row_has() {
    let near = SparseRows::from_dense(&mostly_zeros(60, 300, 1)).unwrap();
    let spread = near.indices().iter().map(|feature| feature << 32).collect();
    let far = SparseRows::new(1 << 42, near.starts().to_vec(), spread, near.values().to_vec());
    let far = far.unwrap();
    let y = random(60, 1, 3);

    for family in [Family::Rbf, Family::Linear] {
        let estimator = KernelRidge::new(family).gamma(0.01).options(options().max_memory(4 << 20));
        let fitted = |x: &SparseRows| estimator.fit(x, &y).unwrap().model.predict(x).unwrap();
        assert_close(&fitted(&far), &fitted(&near), 1e-10);
    }
}
