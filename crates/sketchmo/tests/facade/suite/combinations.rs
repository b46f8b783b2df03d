//! Every sampler, contraction and driver together, through `Options`.

use sketchmo::MethodName::*;
use sketchmo::linalg::Precision;
use sketchmo::{BetaRule, MomentumName, SamplerName, solve};

use super::*;

fn drivers() -> Vec<Options> {
    let batch = options().block_size(4).batch_size(4);
    let nag = batch.clone().momentum(MomentumName::Nag);
    vec![
        batch.clone().batch_size(1),
        batch.clone().alpha(1.3),
        batch.momentum(MomentumName::Hbm).beta(BetaRule::Fixed(0.4)),
        nag.clone().beta(BetaRule::Simple),
        nag.clone().beta(BetaRule::Kappa(16.0)).omega(0.5),
        nag.clone().beta(BetaRule::Adaptive).batch_size(8),
        nag.beta(BetaRule::LineSearch),
    ]
}

/// Runs every combination with one of `methods`. Those that cannot exist must be refused.
fn combine(a: &Matrix, b: &Matrix, methods: &[MethodName]) {
    use SamplerName::{Gaussian, Graph, Hadamard, Neighbours, SparseSign};
    let expected = least_squares(a, b, 0.0);
    let tall = a.nrows() > a.ncols();
    let symmetric = *a == transpose(a);

    for &method in methods {
        for sampler in SamplerName::NAMES.iter().map(|name| name.parse().unwrap()) {
            let sketch = matches!(sampler, Gaussian | SparseSign | Hadamard);
            let exists = (!sketch || method == SketchProject)
                && (sampler != Graph || a.nrows() == a.ncols())
                && sampler != Neighbours;
            let keeps_residual = match method {
                Cd | ChainedCd => a.nrows() >= a.ncols(),
                SketchProject => symmetric || tall,
                _ => method == Cdpp,
            };

            for driver in drivers() {
                let searches = driver == driver.clone().beta(BetaRule::LineSearch);
                let outcome = attempt(a, b, &driver.method(method).sampler(sampler));
                if exists && (keeps_residual || !searches) {
                    assert_solved(outcome, &expected, 1e-7);
                } else {
                    assert!(matches!(outcome, Err(Error::Invalid { .. })), "{method}, {sampler}");
                }
            }
        }
    }
}

#[test]
fn every_combination_solves_a_positive_definite_system() {
    let methods = [Cd, ChainedCd, Kaczmarz, ExtendedKaczmarz, SketchProject, Sgd, Cdpp];
    let a = sum(&definite(14, 1), 1.0, &diagonal(&[2.0; 14]));
    combine(&a, &random(14, 2, 2), &methods);
}

#[test]
fn every_combination_solves_a_square_system() {
    let a = sum(&random(14, 14, 1), 1.0, &diagonal(&[12.0; 14]));
    combine(&a, &random(14, 2, 2), &[Cd, Kaczmarz, ExtendedKaczmarz, SketchProject, Sgd, Cdpp]);
}

#[test]
fn every_combination_for_least_squares_solves_an_inconsistent_system() {
    combine(&random(40, 10, 1), &random(40, 2, 2), &[Cd, ExtendedKaczmarz, SketchProject, Cdpp]);
}

#[test]
fn every_combination_finds_the_least_norm_of_a_wide_system() {
    let methods = [Cd, Kaczmarz, ExtendedKaczmarz, SketchProject, Sgd, Cdpp];
    combine(&random(10, 40, 1), &random(10, 2, 2), &methods);
}

#[test]
fn every_method_minimises_the_ridge_objective() {
    for (m, n) in [(30, 8), (12, 12), (8, 30)] {
        let a = random(m, n, 1);
        let b = random(m, 2, 2);

        for method in general_methods() {
            let options = options().method(method).block_size((method != Auto).then_some(4));
            let outcome = solve_with(&sparse(&a), &b, 3.0, &options, Control::new());
            assert_solved(outcome, &least_squares(&a, &b, 3.0), 1e-7);
        }
    }
}

#[test]
fn rank_mixing_and_precision_leave_the_solution_unchanged() {
    let a = definite(90, 1);
    let b = random(90, 2, 2);
    let expected = eliminate(&a, &b);

    for method in [Cd, ChainedCd, Cdpp, Cg] {
        for (rank, mix) in [(0, false), (10, false), (500, false), (0, true), (10, true)] {
            for precision in [Precision::Single, Precision::Double] {
                let options = options().method(method).rank(rank).mix(mix).precision(precision);
                assert_solved(attempt(&a, &b, &options.block_size(64)), &expected, 1e-8);
            }
        }
    }
}

#[test]
fn block_methods_give_the_same_bits_on_any_number_of_threads() {
    let a = definite(120, 1);
    let b = random(120, 2, 2);
    for method in [Cd, Kaczmarz, ExtendedKaczmarz, SketchProject, Sgd, Cdpp] {
        let options = options().method(method).block_size(24).batch_size(7).max_iterations(12);
        let options = options.momentum(MomentumName::Nag);
        let x = |threads, seed| attempt(&a, &b, &options.clone().threads(threads).seed(seed));
        let [one, two, three, other] =
            [(1, 0), (2, 0), (3, 0), (1, 1)].map(|(threads, seed)| x(threads, seed).unwrap().x);
        assert!(one == two && one == three && one != other, "{method}");
    }
}

#[test]
fn a_setting_that_goes_unused_is_noted() {
    let a = definite(6, 1);
    let b = random(6, 1, 2);
    for (options, setting) in [
        (options().method(Cg).batch_size(4), "batch size"),
        (options().method(Kaczmarz).rank(2), "rank"),
        (options().method(SketchProject).rank(2), "rank"),
        (options().method(Cdpp).beta(BetaRule::Simple), "beta"),
        (options().method(Cd).momentum(MomentumName::None).omega(0.5), "omega"),
    ] {
        let notes = attempt(&a, &b, &options).unwrap().report.notes;
        assert!(notes.iter().any(|note| note.contains(setting)), "{setting}: {notes:?}");
    }
}

#[test]
fn a_very_tall_system_takes_less_than_a_pass_of_rows_unless_it_is_inconsistent() {
    let a = random(55_000, 20, 1);
    let x = random(20, 1, 2);
    let by_rows = transpose(&a);
    let b = product(&a, &x);
    let view = by_rows.view().transpose();
    let outcome = solve(&Dense::new(&view), &b, &options());
    assert!(outcome.as_ref().unwrap().report.rows_sampled < 10_000);
    assert_solved(outcome, &x, 1e-9);

    let noisy = sum(&b, 1.0, &random(55_000, 1, 3));
    let outcome = solve(&Dense::new(&view), &noisy, &options());
    assert_solved(outcome, &least_squares(&a, &noisy, 0.0), 1e-8);
}
