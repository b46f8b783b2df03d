//! Factorisations: kept for later, stopped on the way, and held to their memory.

use std::ops::ControlFlow;
use std::sync::Arc;

use sketchmo::linalg::{MatRef, Operator};
use sketchmo::{
    Control, Dense, Error, Factorization, Matrix, MethodName, Options, Progress, Stop, solve,
    solve_with,
};
use sketchmo_testing::*;

#[test]
fn a_kept_factorisation_solves_later_right_hand_sides_in_fewer_passes() {
    for (m, n, ridge) in
        [(300, 300, 0.0), (3000, 60, 0.0), (60, 3000, 0.0), (200, 90, 0.5), (90, 200, 0.5)]
    {
        let stored = random(m, n, 1);
        let a = Dense::new(&stored);
        let options = Options::new().tolerance(1e-10);
        let factors = Factorization::new_with(&a, ridge, &options, Control::new()).unwrap();
        assert!(factors.report().converged(), "{:?}", factors.report());

        for b in [random(m, 1, 2), random(m, 3, 3)] {
            let afresh = solve_with(&a, &b, ridge, &options, Control::new()).unwrap();
            let later = factors.solve(&b).unwrap();
            assert!(later.report.converged() && later.report.error_estimate <= Some(1e-10));
            assert!(later.report.passes < afresh.report.passes, "{:?}", later.report);
            assert_close(&later.x, &afresh.x, 1e-9);
        }
    }
}

#[test]
fn a_factorisation_owns_its_matrix_and_serves_several_threads() {
    let factors = Factorization::new(Arc::new(tridiagonal(500, 4.0)), &Options::new()).unwrap();
    std::thread::scope(|scope| {
        for level in [1.0, 2.0] {
            let factors = &factors;
            scope.spawn(move || {
                let x = factors.solve(&vec![level; 500]).unwrap().x;
                assert!((x[(250, 0)] - level / 2.0).abs() < 1e-6);
            });
        }
    });
    assert!(matches!(factors.solve(&[1.0; 3]), Err(Error::Invalid { .. })));
}

#[test]
fn a_factorisation_refuses_a_named_method_and_names_a_bad_entry() {
    let mut a = definite(4, 1);
    let named = Options::new().method(MethodName::Cg);
    assert!(Factorization::new(&Dense::new(&a), &named).is_err());

    a[(2, 1)] = f64::NAN;
    let refusal = Factorization::new(&Dense::new(&a), &Options::new()).err();
    assert!(matches!(refusal, Some(Error::NotFinite { row: 2, column: 1, .. })));
}

#[test]
fn every_factorisation_stops_when_the_observer_asks() {
    let shapes = [(500, 500), (3000, 60), (300, 200)];
    for a in shapes.map(|(m, n)| random(m, n, 1)).into_iter().chain([definite(500, 1)]) {
        for method in [MethodName::Auto, MethodName::Direct] {
            let mut calls = 0;
            let mut stop_at_second = |_: &Progress<'_>| {
                calls += 1;
                if calls < 2 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            };
            let control = Control::new().observer(&mut stop_at_second);
            let b = random(a.nrows(), 1, 2);
            let solution =
                solve_with(&Dense::new(&a), &b, 0.0, &Options::new().method(method), control)
                    .unwrap();

            assert_eq!((solution.report.stop, solution.report.iterations), (Stop::Interrupted, 0));
            assert_eq!(solution.x, Matrix::zeros(a.ncols(), 1));
        }
    }
}

#[test]
fn a_limit_on_seconds_that_has_passed_starts_no_factorisation() {
    let a = random(300, 300, 1);
    let options = Options::new().max_seconds(1e-9);
    let report = solve(&Dense::new(&a), &random(300, 1, 2), &options).unwrap().report;
    assert_eq!((report.stop, report.iterations), (Stop::BudgetSpent, 0));
}

#[test]
fn a_direct_solve_counts_the_workspace_of_the_factorisation_that_it_falls_back_on() {
    let n = 200;
    let singular = product(&random(n, n - 1, 1), &random(n - 1, n, 2));
    let within =
        |copies: u64| Options::new().method(MethodName::Direct).max_memory(copies * 8 * 200 * 200);
    let b = product(&singular, &random(n, 1, 3));

    assert!(solve(&Dense::new(&random(n, n, 1)), &b, &within(2)).unwrap().report.converged());
    assert!(matches!(solve(&Dense::new(&singular), &b, &within(2)), Err(Error::Memory { .. })));
    assert!(solve(&Dense::new(&singular), &b, &within(6)).unwrap().report.converged());
}

/// An operator that has only its entries.
struct OnDemand<'a>(MatRef<'a, f64>);

impl Operator for OnDemand<'_> {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.0[(row, column)]
    }
}

#[test]
fn every_storage_gives_the_same_solution() {
    for (m, n) in [(450, 450), (6000, 50), (50, 6000)] {
        let mut by_columns = random(m, n, 1);
        // Two nearly equal lines, which the Gram matrix cannot tell apart.
        if m > n {
            (0..m)
                .for_each(|i| by_columns[(i, 1)] = by_columns[(i, 0)] + 1e-8 * by_columns[(i, 1)]);
        }
        let transposed = transpose(&by_columns);
        let by_rows = transposed.view().transpose();
        let b = product(&by_columns, &random(n, 2, 2));

        let expected = solve(&Dense::new(&by_columns), &b, &Options::new()).unwrap().x;
        let others: [&dyn Operator; 3] =
            [&Dense::new(&by_rows), &OnDemand(by_rows), &sparse(&by_columns)];
        for a in others {
            let solution = solve(a, &b, &Options::new()).unwrap();
            assert!(solution.report.converged(), "{:?}", solution.report);
            assert_close(&solution.x, &expected, 3e-6);
        }
    }
}
