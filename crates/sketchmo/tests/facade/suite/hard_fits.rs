//! Data that have hurt users of other kernel libraries.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use sketchmo::MethodName::*;
use sketchmo::{Family, Kernel, KernelRidge, Model, Stop};

use super::kernel_ridge::{exact, gram};
use super::*;

fn rbf(options: Options) -> KernelRidge {
    KernelRidge::new(Family::Rbf).options(options)
}

/// The default, then the iterative methods, on blocks smaller than the data.
fn solvers() -> Vec<Options> {
    let named = |method| options().method(method);
    let blocks = [Cd, Cdpp].map(|method| named(method).block_size(32));
    let deflated = [
        named(ChainedCd).block_size(32).rank(16),
        named(NeighbourCg).block_size(32).rank(16),
        named(Cg).rank(16),
        named(Cg).rank(0),
    ];
    [options()].into_iter().chain(blocks).chain(deflated).collect()
}

#[test]
fn duplicate_rows_without_a_ridge_are_interpolated_if_they_agree() {
    let (x, y) = data(40);
    let copies = (0..60).map(|i| i % 40).collect::<Vec<_>>();
    let x = rows(&x, &copies);
    let y = rows(&y, &copies);

    for ridge in [0.0, 1e-12] {
        for options in solvers() {
            let fit = rbf(options).gamma(2.0).ridge(ridge).fit(&x, &y).unwrap();
            assert!(fit.report.converged(), "{:?}", fit.report);
            assert_close(&fit.model.predict(&x).unwrap(), &y, 1e-8);
        }
    }

    let notes = rbf(options()).gamma(2.0).ridge(0.0).fit(&x, &y).unwrap().report.notes;
    assert!(notes.iter().any(|note| note.contains("shift")), "{notes:?}");
}

#[test]
fn duplicate_rows_that_disagree_stop_and_ask_for_a_larger_ridge() {
    let x = rows(&data(40).0, &(0..60).map(|i| i % 40).collect::<Vec<_>>());
    let y = data(60).1;
    for ridge in [0.0, 1e-12] {
        for options in solvers() {
            let report = rbf(options).gamma(2.0).ridge(ridge).fit(&x, &y).unwrap().report;
            assert!(matches!(report.stop, Stop::Stagnated | Stop::Diverged), "{report:?}");
            assert!(report.notes.iter().any(|note| note.contains("larger ridge")), "{report:?}");
            assert!(report.relative_residual <= 1.0);
        }
    }
}

#[test]
fn refinement_of_a_shifted_factorisation_gives_up_within_a_few_dozen_steps() {
    // Unscaled features make the entries of K about 1e18, which swallow the ridge.
    let units: Vec<f64> = (0..12).map(|j| 2000.0 * 0.3f64.powi(j)).collect();
    let x = product(&random(200, 12, 1), &diagonal(&units));
    let y = random(200, 1, 2);
    let cubic = KernelRidge::new("polynomial".parse().unwrap()).standardize(false);
    let report = cubic.options(options().method(Direct)).fit(&x, &y).unwrap().report;
    assert!(report.stop == Stop::Stagnated && report.iterations <= 64, "{report:?}");
}

#[test]
fn kernel_entries_stay_exact_far_from_the_origin() {
    let far = Matrix::from_fn(40, 1, |i, _| 1e8 + i as f64);
    for x in [far, Matrix::from_fn(513, 1, |i, _| 500.0 + i as f64 / 512.0)] {
        let n = x.nrows();
        let y = random(x.nrows(), 1, 1);

        for family in [Family::Rbf, Family::Laplacian, Family::Matern12, Family::Matern52] {
            // With unit coefficients, the predictions are columns of K.
            let k = gram(&family, 1.0, &x, &x);
            let picked = selection(n, &[0, n / 2, n - 1]);
            let kernel = Kernel::new(family.clone(), &[1.0]).unwrap();
            let columns =
                Model::new(kernel, x.clone(), picked.clone()).unwrap().predict(&x).unwrap();
            let gaps = sum(&columns, -1.0, &product(&k, &picked));
            assert!(gaps.as_slice().iter().all(|gap| gap.abs() < 1e-12), "{family:?}");

            let raw = KernelRidge::new(family).standardize(false).intercept(false);
            let fit = raw.options(options().method(Cg).rank(16)).fit(&x, &y).unwrap();
            let w = fit.model.coefficients();
            assert_close(&sum(&product(&k, w), 1.0, w), &y, 2e-10);
        }
    }
}

#[test]
fn far_from_the_data_the_prediction_is_the_mean() {
    let x = Matrix::from_fn(100, 1, |i, _| i as f64 * std::f64::consts::TAU / 100.0);
    let y = Matrix::from_fn(100, 1, |i, _| 1000.0 + x[(i, 0)].sin());
    let predictions = rbf(options()).fit(&x, &y).unwrap().model.predict(&[-1e3, 1e300]).unwrap();
    assert_close(&predictions, &Matrix::column(vec![1000.0; 2]), 1e-12);
}

#[test]
fn a_constant_feature_changes_nothing_and_a_constant_target_is_its_own_fit() {
    let (x, y) = data(50);
    let expected = exact(&Family::Rbf, 0.3, 1.0, &x, &y, &x);
    let x = Matrix::from_fn(50, 4, |i, j| if j < 3 { x[(i, j)] } else { 0.1 });
    let constant = Matrix::column(vec![0.7; 50]);

    for options in solvers() {
        let predict = |x: &Matrix, y: &Matrix| {
            let fit = rbf(options.clone()).gamma(0.3).fit(x, y).unwrap();
            assert!(fit.report.converged(), "{:?}", fit.report);
            fit.model.predict(x).unwrap()
        };

        assert_close(&predict(&x, &y), &expected, 1e-8);
        assert_eq!(predict(&x, &constant), constant);
        assert_eq!(predict(&rows(&x, &[0]), &rows(&y, &[0])), rows(&y, &[0]));

        // With nothing but constant features, every prediction is the mean.
        let counting = Matrix::from_fn(50, 1, |i, _| i as f64);
        assert_close(&predict(&constant, &counting), &Matrix::column(vec![24.5; 50]), 1e-8);
    }
}

#[test]
fn default_settings_are_as_close_to_a_direct_solve_as_the_tolerance_implies() {
    // The fitted values are K(K + I)⁻¹y, so their error is at most the residual.
    let (x, y) = data(1000);
    let fit = rbf(options().tolerance(None)).fit(&x, &y).unwrap();
    let expected = exact(&Family::Rbf, 1.0 / 3.0, 1.0, &x, &y, &x);
    assert_close(&fit.model.predict(&x).unwrap(), &expected, 1e-6);
}

#[test]
fn equal_bandwidths_give_the_bits_and_the_passes_of_one() {
    let (x, y) = data(300);
    for options in [options(), options().method(ChainedCd).block_size(64).rank(32)] {
        let [one, each] = [&[0.4][..], &[0.4; 3]]
            .map(|gammas| rbf(options.clone()).gammas(gammas).fit(&x, &y).unwrap());
        assert_eq!(one.model.coefficients(), each.model.coefficients());
        assert_eq!(one.report.passes, each.report.passes);
    }
}

#[test]
fn the_reported_passes_count_the_calls_of_a_users_kernel() {
    let n = 200;
    let calls = Arc::new(AtomicU64::new(0));
    let counter = calls.clone();
    let (x, y) = data(n);
    let family = Family::Custom(Arc::new(move |x: &[f64], y: &[f64]| {
        counter.fetch_add(1, Ordering::Relaxed);
        (-x.iter().zip(y).map(|(x, y)| (x - y).abs()).sum::<f64>()).exp()
    }));

    for options in solvers() {
        // Too little memory to store K, so that every entry touched is a call.
        let options = options.max_memory(390_000).tolerance(1e-4).threads(1);
        let report = KernelRidge::new(family.clone()).options(options).fit(&x, &y).unwrap().report;
        let counted = calls.swap(0, Ordering::Relaxed) as f64 / (n * n) as f64;
        assert!((counted - report.passes).abs() < 0.05 * counted, "{counted} in {report:?}");
    }
}

#[test]
fn a_value_that_is_not_finite_is_an_error() {
    let (x, y) = data(10);
    let spoil = |a: &Matrix| {
        Matrix::from_fn(10, a.ncols(), |i, j| if i == 7 { f64::NAN } else { a[(i, j)] })
    };

    let estimator = rbf(options());
    let weights = spoil(&Matrix::column(vec![1.0; 10]));
    for outcome in [estimator.fit(&spoil(&x), &y), estimator.fit(&x, &spoil(&y))] {
        assert!(matches!(outcome, Err(Error::NotFinite { row: 7, .. })));
    }

    assert!(estimator.fit_with(&x, &y, Some(weights.col(0)), Control::new()).is_err());
    assert!(estimator.fit(&x, &y).unwrap().model.predict(&spoil(&x)).is_err());
    assert!(estimator.ridge(f64::NAN).fit(&x, &y).is_err());
}

#[test]
fn a_hundred_thousand_rows_run_matrix_free_and_a_stored_matrix_is_refused() {
    let x = Matrix::from_fn(100_000, 1, |i, _| i as f64);
    let y = Matrix::from_fn(100_000, 1, |i, _| (i as f64 / 1000.0).sin());
    let estimator = |options: Options| rbf(options.max_memory(64 << 20)).standardize(false);
    let refusal = estimator(options().method(Direct)).fit(&x, &y);
    assert!(matches!(refusal, Err(Error::Memory { needed: 80_000_000_000.., .. })));

    // On a grid, a slow wave is an eigenvector of K, with the eigenvalue Σ exp(−j²).
    let fit = estimator(options().tolerance(1e-4)).intercept(false).fit(&x, &y).unwrap();
    let eigenvalue: f64 = (-9..=9).map(|j| f64::from(-j * j).exp()).sum();
    let expected = y[(1571, 0)] * eigenvalue / (eigenvalue + 1.0);
    assert!(fit.report.converged(), "{:?}", fit.report);
    assert!((fit.model.predict(&[1571.0]).unwrap()[(0, 0)] - expected).abs() < 1e-3);
}
