//! A run that is stopped and resumed has the bits of an unbroken one.

use std::ops::ControlFlow;
use std::time::Duration;

use sketchmo::MethodName::*;
use sketchmo::linalg::Precision;
use sketchmo::{
    BetaRule, Family, KernelRidge, Progress, Report, SamplerName, Search, Snapshot, Stop,
};

use super::*;

type Run<'a> = &'a dyn Fn(Control<'_>) -> Result<(Matrix, Report), Error>;

fn interrupt(run: Run<'_>, iterations: u64) -> Snapshot {
    let mut saved = None;
    let mut stop = |progress: &Progress<'_>| match progress.iterations >= iterations {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    };

    let mut save = |snapshot| {
        saved = Some(snapshot);
        ControlFlow::Continue(())
    };

    let control = Control::new().observer(&mut stop).checkpoints(Duration::MAX, &mut save);
    let report = run(control).unwrap().1;
    // The last check may find the iterate good enough.
    assert!(matches!(report.stop, Stop::Interrupted | Stop::Converged), "{report:?}");
    saved.unwrap_or_else(|| panic!("no checkpoint from {report:?}"))
}

pub(super) fn assert_resumes(run: Run<'_>) {
    let (expected, whole) = run(Control::new()).unwrap();
    assert!(whole.iterations > 1, "{whole:?}");
    for iterations in [1, whole.iterations.div_ceil(3), whole.iterations - 1] {
        let (x, report) = run(Control::new().resume(&interrupt(run, iterations))).unwrap();
        assert!(x == expected, "after {iterations}: {report:?} against {whole:?}");

        let counts = |report: &Report| (report.stop, report.iterations, report.rows_sampled);
        assert_eq!(counts(&report), counts(&whole));
    }
}

fn solver(a: &Matrix, options: Options) -> impl Fn(Control<'_>) -> Result<(Matrix, Report), Error> {
    move |control| {
        let solution = solve_with(&dense(a), &random(a.nrows(), 2, 2), 0.0, &options, control)?;
        Ok((solution.x, solution.report))
    }
}

#[test]
fn every_method_resumes_to_the_same_bits() {
    let square = definite(24, 1);
    let tall = random(40, 10, 1);
    for method in methods() {
        // A direct solve makes a second step only for a tolerance that it cannot reach.
        let tolerance = if matches!(method, Auto | Direct) { 1e-20 } else { 1e-8 };
        let options = options().method(method).tolerance(tolerance);
        let options = options.block_size((method != Auto).then_some(5));
        assert_resumes(&solver(&square, options.clone()));
        if !matches!(method, Cg | ChainedCd) {
            assert_resumes(&solver(&tall, options));
        }
    }
}

#[test]
fn every_driver_and_sampler_resumes_to_the_same_bits() {
    let a = definite(40, 1);
    let cd = options().method(Cd).block_size(3).batch_size(16);
    for options in [
        cd.clone().beta(BetaRule::Simple).sampler(SamplerName::Sweeps),
        cd.clone().beta(BetaRule::Adaptive).sampler(SamplerName::Partition),
        cd.clone().beta(BetaRule::Adaptive).method(Kaczmarz),
        cd.clone().beta(BetaRule::LineSearch).sampler(SamplerName::Weighted),
        cd.clone().method(Cdpp).mu_nu((0.01, 26.0)),
        cd.clone().method(Cdpp).mix(true),
        cd.rank(8),
    ] {
        assert_resumes(&solver(&a, options));
    }
}

#[test]
fn an_automatic_run_resumes_across_a_change_of_method() {
    // Neither descent nor the direct solve that takes over can reach this tolerance.
    assert_resumes(&solver(&definite(24, 1), options().block_size(24).tolerance(1e-20)));
}

#[test]
fn a_fit_resumes_to_the_same_bits_in_either_precision() {
    let (x, y) = data(300);
    let blocks = |method| options().method(method).block_size(64).batch_size(2);
    let factored = [options().method(Cg), blocks(NeighbourCg), blocks(ChainedCd)]
        .map(|options| options.rank(16));
    for options in factored.into_iter().chain([blocks(Cd), blocks(Cdpp)]) {
        for precision in [Precision::Single, Precision::Double] {
            let options = options.clone().precision(precision);
            assert_resumes(&|control| {
                let estimator = KernelRidge::new(Family::Rbf).options(options.clone());
                let fit = estimator.fit_with(&x, &y, None, control)?;
                Ok((fit.model.coefficients().clone(), fit.report))
            });
        }
    }
}

#[test]
fn a_checkpoint_of_other_data_or_settings_is_refused() {
    let a = definite(24, 1);
    let other = definite(24, 2);
    let cd = options().method(Cd).block_size(2);
    let snapshot = interrupt(&solver(&a, cd.clone()), 3);
    let resume = |a, options| solver(a, options)(Control::new().resume(&snapshot));
    assert!(resume(&other, cd.clone()).unwrap_err().to_string().contains("other data"));
    assert!(resume(&a, cd.clone().seed(1)).unwrap_err().to_string().contains("other settings"));
    assert!(resume(&a, cd.threads(1).max_passes(1e4)).unwrap().1.converged());
}

#[test]
fn a_search_that_is_stopped_after_each_trial_ends_as_an_unbroken_one() {
    let (x, y) = data(60);
    let held_out = random(10, 3, 7);
    let losses = |search: &Search| Matrix::column(search.trials.iter().map(|t| t.loss).collect());

    for family in [Family::Rbf, Family::Linear] {
        let estimator = KernelRidge::new(family).options(options());
        let search = |control: Control<'_>| {
            let grid = (&[0.2, 2.0][..], &[10.0, 0.1][..]);
            estimator.search((&x, &y, None), grid, (&held_out, &norm), control).unwrap()
        };

        let whole = search(Control::new());

        let mut saved = None;
        for count in 1..=4 {
            let resumed = saved.take();
            let mut save_and_stop = |snapshot| {
                saved = Some(snapshot);
                ControlFlow::Break(())
            };

            let mut control = Control::new().checkpoints(Duration::MAX, &mut save_and_stop);
            if let Some(resumed) = &resumed {
                control = control.resume(resumed);
            }

            assert_eq!(search(control).trials.len(), count);
        }

        let restored = search(Control::new().resume(&saved.unwrap()));
        assert_close(&losses(&restored), &losses(&whole), 1e-8);
        let [found, expected] =
            [restored, whole].map(|search| search.fit.model.predict(&x).unwrap());
        assert_close(&found, &expected, 1e-8);
    }
}
