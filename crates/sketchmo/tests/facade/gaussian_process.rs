//! Learned kernels on awkward data, and deviations against their formula.

use std::ops::ControlFlow;

use sketchmo::gp::Route;
use sketchmo::linalg::{Solo, vector};
use sketchmo::{
    Control, Error, ErrorBars, Family, GaussianProcess, KernelRidge, Learned, Matrix, Options, Stop,
};
use sketchmo_testing::*;

/// sin(2·x₀) + x₁, with noise of this deviation.
fn targets(x: &Matrix, noise: f64) -> Matrix {
    let errors = random(x.nrows(), 1, 9);
    Matrix::from_fn(x.nrows(), 1, |i, _| {
        (2.0 * x[(i, 0)]).sin() + x[(i, 1)] + noise * errors[(i, 0)]
    })
}

fn matern() -> GaussianProcess {
    GaussianProcess::new().family(Family::Matern52)
}

fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_near = |(found, expected): (&f64, &f64)| (found / expected - 1.0).abs() <= tolerance;
    assert!(found.iter().zip(expected).all(is_near), "{found:?} is not {expected:?}");
}

#[test]
fn noise_free_targets_get_a_smooth_kernel_and_a_tiny_ridge() -> Result<(), Error> {
    let x = random(150, 2, 1);
    let fit = GaussianProcess::new().fit(&x, &targets(&x, 0.0))?;
    assert!(fit.report.converged());
    assert!(fit.learned.ridge < 1e-6);
    assert!(matches!(fit.learned.family, Family::Rbf | Family::Matern52));

    let new = scaled(&random(50, 2, 2), 0.5);
    assert_close(&fit.model.predict(&new)?, &targets(&new, 0.0), 2e-3);
    Ok(())
}

#[test]
fn a_smooth_kernel_does_not_take_a_short_wave_for_noise() -> Result<(), Error> {
    let x = Matrix::from_fn(250, 1, |i, _| (i as f64 * 0.618_033_988_7).fract());
    let errors = random(250, 1, 9);
    let y = Matrix::from_fn(250, 1, |i, _| (150.0 * x[(i, 0)]).sin() + 0.1 * errors[(i, 0)]);

    let learned = GaussianProcess::new().family(Family::Rbf).learn(&x, &y)?;
    assert_near(&learned.noise_variances(), &[0.01], 0.3);
    Ok(())
}

#[test]
fn a_code_for_a_missing_value_does_not_turn_the_signal_into_noise() -> Result<(), Error> {
    let mut x = random(250, 2, 1);
    let y = targets(&x, 0.1);
    x[(0, 0)] = 999_999.0;

    let learned = GaussianProcess::new().family(Family::Rbf).learn(&x, &y)?;
    assert_near(&learned.noise_variances(), &[0.01], 0.3);
    Ok(())
}

#[test]
fn error_bars_warn_if_no_training_row_weighs_about_as_much_as_a_new_one() -> Result<(), Error> {
    let x = random(30, 2, 1);
    let notes = |weight: f64| {
        let weights = Vec::from_iter((0..30).map(|row| weight * (1 + row % 2) as f64));
        let estimator = KernelRidge::new(Family::Rbf);
        let fit = estimator.fit_with(&x, &targets(&x, 0.1), Some(&weights), Control::new())?;
        Ok::<_, Error>(ErrorBars::new().compute(&fit.model, &x)?.notes)
    };
    assert!(notes(1.0)?.is_empty());
    assert!(notes(0.01)?[0].contains("weight 1"));
    Ok(())
}

#[test]
fn a_rough_target_gets_the_rough_kernel_and_spares_the_smoothest() -> Result<(), Error> {
    let steps = random(200, 1, 4);
    let x = Matrix::from_fn(200, 1, |i, _| i as f64);
    let walk = Matrix::from_fn(200, 1, |i, _| steps.col(0)[..=i].iter().sum());

    let learned = GaussianProcess::new().learn(&x, &walk)?;
    assert!(matches!(learned.family, Family::Matern12), "{learned:?}");
    assert!(learned.candidates.len() < 4, "{learned:?}");
    Ok(())
}

#[test]
fn units_do_not_change_what_is_learned() -> Result<(), Error> {
    let x = random(60, 2, 1);
    let y = targets(&x, 0.1);
    let plain = matern().learn(&x, &y)?;

    let units = [1e-100, 1e100];
    let rescaled = Matrix::from_fn(60, 2, |i, f| units[f] * (x[(i, f)] + 50.0));
    let fit = matern().fit(&rescaled, &scaled(&y, 1e120))?;
    assert!(fit.report.converged());

    let expected = [0, 1].map(|f| units[f] * plain.length_scales[f]);
    assert_near(&fit.learned.length_scales, &expected, 1e-2);
    assert_near(&fit.learned.signal_deviations, &[1e120 * plain.signal_deviations[0]], 1e-2);
    Ok(())
}

#[test]
fn copies_of_rows_and_a_constant_target_do_not_change_the_kernel() -> Result<(), Error> {
    let x = random(60, 2, 1);
    let y = targets(&x, 0.2);
    let plain = matern().learn(&x, &y)?;

    let twice: Vec<usize> = (0..120).map(|row| row % 60).collect();
    let both = Matrix::from_fn(120, 2, |i, target| if target == 0 { 5.0 } else { y[(i % 60, 0)] });
    let learned = matern().learn(&rows(&x, &twice), &both)?;

    assert_near(&learned.length_scales, &plain.length_scales, 1e-2);
    assert_eq!(learned.noise_variances()[0], 0.0);
    assert_near(&learned.noise_variances()[1..], &plain.noise_variances(), 1e-2);
    Ok(())
}

#[test]
fn a_row_of_weight_w_has_that_much_less_noise() -> Result<(), Error> {
    let x = random(200, 2, 1);
    let weights: Vec<f64> = (0..200).map(|row| [0.0, 4.0, 100.0, 100.0][row % 4]).collect();
    let errors = random(200, 1, 3);
    let clean = targets(&x, 0.0);
    let noisy = |i: usize, _| clean[(i, 0)] + errors[(i, 0)] / weights[i].max(1e-6).sqrt();
    let y = Matrix::from_fn(200, 1, noisy);

    let mut go_on = |_: &sketchmo::LearningProgress<'_>| ControlFlow::Continue(());
    let learned = matern().learn_with(&x, &y, Some(&weights), &Solo, &mut go_on)?;
    assert_near(&learned.noise_variances(), &[1.0], 0.3);
    Ok(())
}

#[test]
fn very_few_rows_give_a_model_and_honest_deviations() -> Result<(), Error> {
    let new = random(200, 4, 2);
    let truth = targets(&new, 0.1);
    for count in [1, 2, 10] {
        let x = random(count, 4, 1);
        let fit = GaussianProcess::new().fit(&x, &targets(&x, 0.1))?;
        assert!(fit.report.converged());

        let errors = sum(&fit.model.predict(&new)?, -1.0, &truth);
        let deviations = ErrorBars::new().compute(&fit.model, &new)?.values;
        assert!(deviations.as_slice().iter().all(|deviation| deviation.is_finite()));
        if count == 10 {
            let is_covered = |&i: &usize| errors[(i, 0)].abs() < 2.0 * deviations[(i, 0)];
            assert!((0..200).filter(is_covered).count() > 140);
        }
    }
    Ok(())
}

#[test]
fn an_observer_interrupts_and_the_outcome_survives_an_archive() -> Result<(), Error> {
    let x = random(40, 2, 1);
    let mut observer = |progress: &sketchmo::LearningProgress<'_>| {
        if progress.done < 0.6 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    let learned =
        GaussianProcess::new().learn_with(&x, &targets(&x, 0.1), None, &Solo, &mut observer)?;
    assert_eq!(learned.stop, Stop::Interrupted);
    assert_eq!(learned.candidates.len(), 2);

    let numbers = learned.archive();
    let restored = Learned::restore(&numbers).unwrap();
    assert_eq!(restored.family.name(), learned.family.name());
    assert_eq!(restored.length_scales, learned.length_scales);
    assert_eq!(restored.archive(), numbers);
    assert!(Learned::restore(&numbers[..numbers.len() - 1]).is_none());
    Ok(())
}

#[test]
fn the_deviations_of_a_ridge_model_follow_their_formula() -> Result<(), Error> {
    const RIDGE: f64 = 0.3;
    let x = random(30, 1, 1);
    let y = random(30, 1, 2);
    let weights: Vec<f64> = (0..30).map(|row| 1.0 + (row % 3) as f64).collect();
    let estimator = KernelRidge::new(Family::Rbf).gamma(1.0).ridge(RIDGE);
    let estimator = estimator.standardize(false).intercept(false);
    let model = estimator.fit_with(&x, &y, Some(&weights), Control::new())?.model;

    let kernel = |a: f64, b: f64| (-(a - b) * (a - b)).exp();
    let shift = |i: usize, j: usize| if i == j { RIDGE / weights[i] } else { 0.0 };
    let a = Matrix::from_fn(30, 30, |i, j| kernel(x[(i, 0)], x[(j, 0)]) + shift(i, j));
    let k = Matrix::from_fn(30, 1, |i, _| kernel(x[(i, 0)], 0.4));
    let signal = vector::dot(y.col(0), eliminate(&a, &y).col(0)) / 30.0;
    let left = 1.0 - vector::dot(k.col(0), eliminate(&a, &k).col(0));

    let observed = ErrorBars::new().compute(&model, &[0.4])?;
    assert_near(observed.values.col(0), &[(signal * (left + RIDGE)).sqrt()], 1e-6);
    let latent = ErrorBars::new().new_noise(0.0).compute(&model, &[0.4])?;
    assert_near(latent.values.col(0), &[(signal * left).sqrt()], 1e-6);
    Ok(())
}

#[test]
fn without_room_for_a_factor_deviations_are_safe_and_tight_or_say_otherwise() -> Result<(), Error> {
    let x = random(1400, 4, 1);
    let new = random(100, 4, 2);
    let estimator = KernelRidge::new(Family::Rbf).gamma(0.05).ridge(1e-4);
    let model = estimator.fit(&x, &targets(&x, 0.01))?.model;
    let exact = ErrorBars::new().compute(&model, &new)?;
    assert_eq!(exact.route, Route::Direct);

    let tight = Options::new().max_memory(12 << 20).threads(2);
    let sorted_ratios = |found: &Matrix| {
        let mut ratios = Vec::from_iter((0..100).map(|i| found[(i, 0)] / exact.values[(i, 0)]));
        ratios.sort_by(f64::total_cmp);
        assert!(ratios[0] > 1.0 - 1e-6);
        ratios
    };

    let bounded = ErrorBars::new().options(tight.clone()).compute(&model, &new)?;
    assert_eq!(bounded.stop, Stop::Converged);
    assert!(bounded.notes.is_empty() && sorted_ratios(&bounded.values)[50] < 1.02);

    let hurried = ErrorBars::new().options(tight.max_seconds(1e-9)).compute(&model, &new)?;
    assert_eq!(hurried.stop, Stop::BudgetSpent);
    assert!(hurried.notes[0].contains("too large") && sorted_ratios(&hurried.values)[50] > 1.02);
    Ok(())
}
