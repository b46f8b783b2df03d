//! Systems that have hurt users of other solvers.

use std::ops::ControlFlow;

use sketchmo::MethodName::*;
use sketchmo::{BetaRule, MomentumName, Progress, Report, SamplerName, Sparse, Stop, solve};

use super::*;

fn says(report: &Report, words: &str) -> bool {
    report.notes.iter().any(|note| note.contains(words))
}

/// Fails unless the report's residual is that of the solution.
#[track_caller]
fn assert_honest(a: &Matrix, b: &Matrix, solution: &Solution) {
    let relative = error(&product(a, &solution.x), b);
    let report = &solution.report;
    let gap = (report.relative_residual - relative).abs();
    assert!(gap <= 1e-3 * relative + 2e-15, "{relative:e} against {report:?}");
}

#[test]
fn a_zero_right_hand_side_gives_zero_from_any_start() {
    let a = definite(6, 1);
    let start = random(6, 2, 2);
    let zero = Matrix::zeros(6, 2);
    let mut half = random(6, 2, 3);
    half.col_mut(0).fill(0.0);

    for options in methods().map(|method| options().method(method)) {
        for control in [Control::new(), Control::new().start(&start)] {
            let Solution { x, report, .. } =
                solve_with(&dense(&a), &zero, 0.0, &options, control).unwrap();
            assert!(x == zero && report.converged() && report.relative_residual == 0.0);
        }

        let outcome = solve_with(&dense(&a), &half, 0.0, &options, Control::new().start(&start));
        assert_eq!(outcome.as_ref().unwrap().x.col(0), [0.0; 6]);
        assert_solved(outcome, &eliminate(&a, &half), 1e-8);
    }
}

#[test]
fn zero_rows_columns_and_blocks_are_solved_around() {
    let spread = selection(9, &[1, 2, 5, 8]);
    let core = definite(4, 1);
    let b = random(4, 1, 2);
    let a = product(&product(&spread, &core), &transpose(&spread));
    let expected = product(&spread, &eliminate(&core, &b));

    for method in methods() {
        for block_size in [None, Some(1), Some(3)] {
            let options = options().method(method).block_size(block_size);
            let b = product(&spread, &b);

            for mut outcome in [attempt(&a, &b, &options), solve(&sparse(&a), &b, &options)] {
                if method == SketchProject {
                    // A sketch mixes all coordinates, and the A-norm leaves the unused ones free.
                    let x = &mut outcome.as_mut().unwrap().x;
                    *x = product(&spread, &product(&transpose(&spread), x));
                }
                assert_solved(outcome, &expected, 1e-8);
            }
        }
    }
}

#[test]
fn the_zero_matrix_gives_zero() {
    for (m, n) in [(3, 3), (4, 2), (2, 4)] {
        for method in methods().filter(|&method| m == n || !matches!(method, Cg | ChainedCd)) {
            let a = Matrix::zeros(m, n);
            let b = random(m, 1, 1);
            let solution = attempt(&a, &b, &options().method(method)).unwrap();
            assert_eq!(solution.x, Matrix::zeros(n, 1));
            assert!(method != Auto || solution.report.converged());
        }
    }
}

#[test]
fn an_inconsistent_system_gets_least_squares_and_kaczmarz_says_why_it_stalls() {
    let a = Matrix::column(vec![1.0, 1.0]);
    let b = Matrix::column(vec![0.0, 1.0]);
    assert_solved(attempt(&a, &b, &options()), &Matrix::column(vec![0.5]), 1e-12);

    for (a, b) in [(a, b), (random(60, 5, 1), random(60, 1, 2))] {
        for (method, block_size) in [(Kaczmarz, 1), (Kaczmarz, 32), (Sgd, 1)] {
            let options = options().method(method).block_size(block_size);
            let report = attempt(&a, &b, &options).unwrap().report;
            assert!(report.stop == Stop::Stagnated && says(&report, "inconsistent"), "{report:?}");
            assert!(report.iterations < 20_000, "{report:?}");
        }
    }
}

#[test]
fn a_rank_deficient_system_gets_the_least_squares_solution_of_least_norm() {
    // With B and C of full rank, (BC)⁺ = C⁺B⁺.
    let repeated = transpose(&selection(3, &[0, 1, 0, 2, 1]));
    let factors = [(30, 4, 12), (12, 4, 12), (8, 4, 30), (400, 30, 200), (500, 30, 500)]
        .map(|(m, rank, n)| (random(m, rank, 1), random(rank, n, 2)));
    for (left, right) in factors.into_iter().chain([(repeated, random(3, 20, 2))]) {
        let a = product(&left, &right);
        let b = random(left.nrows(), 1, 3);
        let expected = least_squares(&right, &least_squares(&left, &b, 0.0), 0.0);
        assert_solved(attempt(&a, &b, &options()), &expected, 1e-7);

        // With no room for a factorisation.
        let tight = options().max_memory(100 * (a.nrows() + a.ncols()) as u64);
        assert_solved(attempt(&a, &b, &tight), &expected, 1e-7);
        assert_solved(attempt(&a, &b, &options().method(ExtendedKaczmarz)), &expected, 1e-7);
    }
}

#[test]
fn a_large_singular_laplacian_gets_the_solution_of_least_norm() {
    // A wheel. Its null space is the constants, and its hub has a far larger degree than the rest.
    let n = 800;
    let edges = (1..n).flat_map(|i| [(0, i), (i, i % (n - 1) + 1)]);
    let entries = edges.flat_map(|(i, j)| [(i, i, 1.0), (j, j, 1.0), (i, j, -1.0), (j, i, -1.0)]);
    let a = Sparse::from_triplets(n, n, &entries.collect::<Vec<_>>()).unwrap();
    let x = Matrix::from_fn(n, 1, |i, _| i as f64 - (n - 1) as f64 / 2.0);
    let mut b = Matrix::zeros(n, 1);
    a.triplets().for_each(|(i, j, value)| b[(i, 0)] += value * x[(j, 0)]);
    assert_solved(solve(&a, &b, &options()), &x, 1e-6);
}

#[test]
fn blocks_and_batches_of_any_size_fit_any_matrix() {
    for (n, k, m) in [(1, 1, 1), (1, 8, 4), (5, 99, 1), (5, 3, 8), (10, 3, 1)] {
        let a = definite(n, 1);
        let b = random(n, 1, 2);

        for method in methods() {
            for sampler in [None, Some(SamplerName::Sweeps), Some(SamplerName::Partition)] {
                let options = options().method(method).sampler(sampler).block_size(k).batch_size(m);
                assert_solved(attempt(&a, &b, &options), &eliminate(&a, &b), 1e-8);
                let options = options.momentum(MomentumName::Nag);
                assert_solved(attempt(&a, &b, &options), &eliminate(&a, &b), 1e-8);
            }
        }
    }
}

#[test]
fn a_budget_of_one_iteration_makes_exactly_one_update() {
    let a = diagonal(&[2.0; 8]);
    let b = Matrix::column(vec![1.0; 8]);
    for method in [Cd, Kaczmarz, Sgd, Cdpp, ChainedCd] {
        let options = options().method(method).block_size(1).max_iterations(1);
        let Solution { x, report, .. } = attempt(&a, &b, &options).unwrap();
        let moved: Vec<f64> = x.into_vec().into_iter().filter(|&x| x != 0.0).collect();
        assert!(moved.len() == 1 && (moved[0] - 0.5).abs() < 1e-15, "{method}: {moved:?}");
        assert_eq!((report.stop, report.iterations), (Stop::BudgetSpent, 1));
    }

    for method in methods() {
        let options = options().method(method).max_iterations(1);
        assert_eq!(
            attempt(&definite(40, 1), &random(40, 1, 2), &options).unwrap().report.iterations,
            1
        );
    }
}

#[test]
fn a_tolerance_below_rounding_stagnates_soon_with_the_best_residual() {
    let hilbert = Matrix::from_fn(12, 12, |i, j| 1.0 / (i + j + 1) as f64);
    for (a, reachable) in [(hilbert, 1e-7), (definite(12, 1), 1e-13)] {
        let b = product(&a, &random(12, 1, 2));

        for method in methods().filter(|&method| method != Sgd) {
            let solution = attempt(&a, &b, &options().method(method).tolerance(1e-20)).unwrap();
            let report = &solution.report;

            // Rounding may happen to leave no residual at all.
            assert!(
                report.stop == Stop::Stagnated || report.relative_residual == 0.0,
                "{report:?}"
            );
            assert!(report.iterations < 5000 && report.relative_residual < reachable, "{report:?}");
            assert_honest(&a, &b, &solution);
        }
    }
}

#[test]
fn too_much_momentum_diverges_soon_unless_the_method_is_automatic() {
    let a = definite(40, 1);
    let b = random(40, 1, 2);
    let reckless = options().block_size(2).batch_size(1).beta(BetaRule::Fixed(0.999));

    for method in [Cd, Kaczmarz, SketchProject, ExtendedKaczmarz] {
        let solution = attempt(&a, &b, &reckless.clone().method(method)).unwrap();
        let report = &solution.report;
        assert!(report.stop == Stop::Diverged && says(report, "beta"), "{report:?}");
        assert!(report.iterations < 2000 && report.relative_residual <= 1.0, "{report:?}");
        assert_honest(&a, &b, &solution);
    }

    let recovered = attempt(&a, &b, &reckless);
    assert!(says(&recovered.as_ref().unwrap().report, "diverged"));
    assert_solved(recovered, &eliminate(&a, &b), 1e-8);
}

#[test]
fn a_graded_diagonal_reports_its_true_residual() {
    let a = diagonal(&(0..13).map(|power| 10f64.powi(power)).collect::<Vec<_>>());
    let b = Matrix::column(vec![1.0; 13]);
    for method in methods() {
        let solution = attempt(&a, &b, &options().method(method).max_passes(2000.0)).unwrap();
        assert_honest(&a, &b, &solution);

        let ignores_scales = !matches!(method, Sgd | Lsmr | SketchProject);
        assert!(solution.report.converged() || !ignores_scales, "{:?}", solution.report);
    }
}

#[test]
fn scaling_a_system_scales_its_solution() {
    let a = definite(10, 1);
    let b = random(10, 1, 2);
    let scales = [1e-300, 1e-150, 1e-49, 1e49, 1e150, 1e300];
    let pairs = scales.into_iter().flat_map(|scale| [(scale, scale), (scale, 1.0), (1.0, scale)]);

    for (of_a, of_b) in pairs {
        let expected = scaled(&eliminate(&a, &b), of_b / of_a);
        let a = scaled(&a, of_a);
        let b = scaled(&b, of_b);

        for method in methods() {
            let options = options().method(method).block_size((method != Auto).then_some(4));
            let outcome = attempt(&a, &b, &options);
            assert_honest(&a, &b, outcome.as_ref().unwrap());
            assert_solved(outcome, &expected, 1e-8);
        }
    }
}

#[test]
fn a_solution_beyond_the_range_of_f64_is_an_error() {
    for (a, b) in [(1e-200, 1e200), (1e200, 1e-200), (1e160, 1e-160)] {
        assert!(attempt(&diagonal(&[a]), &Matrix::column(vec![b]), &options()).is_err());
    }
}

#[test]
fn the_units_of_the_columns_do_not_change_a_least_squares_fit() {
    let plain = random(30, 3, 1);
    let b = random(30, 1, 2);
    let units = diagonal(&[1e-12, 1.0, 1e12]);
    let mut outcome = attempt(&product(&plain, &units), &b, &options());
    let x = &mut outcome.as_mut().unwrap().x;
    *x = product(&units, x);
    assert_solved(outcome, &least_squares(&plain, &b, 0.0), 1e-9);
}

#[test]
fn an_indefinite_matrix_breaks_cd_and_cg_down_but_not_the_default() {
    let pair = |entries: [f64; 4]| Matrix::from_vec(2, 2, entries.to_vec()).unwrap();
    for a in [
        diagonal(&[1.0, -1.0]),
        pair([0.0, 1.0, 1.0, 0.0]),
        pair([1.0, 1.0, 1.0, 0.0]),
        pair([1.0, 2.0, 2.0, 1.0]),
        sum(&definite(40, 1), -0.7, &diagonal(&[1.0; 40])),
    ] {
        // For the first two, the curvature along b is exactly 0.
        let b = Matrix::from_fn(a.nrows(), 1, |i, _| f64::from(i == 0 || a[(i, i)] < 0.0));

        for (method, k) in
            [(Cg, 1), (Cd, 1), (Cd, 8), (Cdpp, 1), (ChainedCd, 1), (SketchProject, 2)]
        {
            let report = attempt(&a, &b, &options().method(method).block_size(k)).unwrap().report;
            let told = report.stop == Stop::Breakdown && says(&report, "not positive definite");
            assert!(told, "{:?}: {report:?}", &a.as_slice()[..4]);
        }

        assert_solved(attempt(&a, &b, &options()), &eliminate(&a, &b), 1e-8);
    }
}

#[test]
fn an_entry_that_is_not_finite_is_an_error_with_its_place() {
    for bad in [f64::NAN, f64::INFINITY] {
        let a = definite(4, 1);
        let b = random(4, 2, 2);
        let [bad_a, bad_b] = [&a, &b].map(|good| {
            Matrix::from_fn(
                4,
                good.ncols(),
                |i, j| if (i, j) == (2, 1) { bad } else { good[(i, j)] },
            )
        });

        for outcome in [
            attempt(&bad_a, &b, &options()),
            attempt(&a, &bad_b, &options()),
            solve_with(&dense(&a), &b, 0.0, &options(), Control::new().start(&bad_b)),
        ] {
            assert!(matches!(outcome, Err(Error::NotFinite { row: 2, column: 1, .. })));
        }

        assert!(solve_with(&dense(&a), &b, bad, &options(), Control::new()).is_err());
        assert!(attempt(&a, &b, &options().tolerance(bad)).is_err());
    }
}

#[test]
fn a_factorisation_too_large_for_memory_is_refused_and_the_default_avoids_it() {
    let a = tridiagonal(100_000, 4.0);
    let b = vec![1.0; 100_000];
    let refusal = solve(&a, &b, &options().method(Direct));
    assert!(matches!(refusal, Err(Error::Memory { needed: 80_000_000_000.., .. })));

    // Far from the ends, 4x − x − x = 1.
    assert!((solve(&a, &b, &options()).unwrap().x[(50_000, 0)] - 0.5).abs() < 1e-9);
}

#[test]
fn an_observer_sees_the_iterate_in_the_callers_units() {
    let a = scaled(&random(8, 20, 1), 1e80);
    let b = scaled(&random(8, 1, 2), 1e-30);
    for method in general_methods() {
        let mut last = Matrix::default();
        let mut keep = |progress: &Progress<'_>| {
            last = progress.solution().into_owned();
            ControlFlow::Continue(())
        };

        let control = Control::new().observer(&mut keep);
        let solution =
            solve_with(&dense(&a), &b, 1e160, &options().method(method), control).unwrap();
        assert!(solution.report.converged(), "{:?}", solution.report);
        assert_eq!(last, solution.x);
    }
}
