//! That `converged` and the error estimate can be trusted, over a seeded family of hard systems.

use sketchmo::linalg::{Operator, vector};
use sketchmo::{Dense, Matrix, MethodName, Options, Report, Solution, Stop, solve};
use sketchmo_testing::networks::{grid, image, remade};
use sketchmo_testing::*;

const TOLERANCE: f64 = 1e-6;
const CONDITIONS: [f64; 6] = [1.0, 1e3, 1e6, 1e9, 1e12, 1e14];
/// Small ones take QR or `f64` at once. The others reach `f32`, the Gram matrix and the sketch.
const SHAPES: [(usize, usize); 8] =
    [(7, 7), (30, 5), (5, 30), (420, 420), (400, 260), (260, 400), (9000, 60), (60, 9000)];

/// A system with its solution of least norm, and the condition of its unscaled matrix.
#[derive(Clone)]
struct Case {
    a: Matrix,
    b: Matrix,
    x: Matrix,
    condition: f64,
}

/// Q·`x`, for an orthogonal Q that is a product of a few random reflections.
fn turned(mut x: Matrix, seed: u64) -> Matrix {
    let normals = random(x.nrows(), 4, seed);
    for normal in (0..normals.ncols()).map(|k| normals.col(k)) {
        for j in 0..x.ncols() {
            let weight = 2.0 * vector::dot(normal, x.col(j)) / vector::dot(normal, normal);
            vector::add_scaled(x.col_mut(j), -weight, normal);
        }
    }
    x
}

/// `count` values that fall evenly from 1 to 1/`range` on a logarithmic scale.
fn graded(count: usize, range: f64) -> Vec<f64> {
    (0..count).map(|i| range.powf(-(i as f64) / (count - 1) as f64)).collect()
}

/// Powers of ten from 1/`range` to `range`, in no order.
fn units(count: usize, range: f64, seed: u64) -> Vec<f64> {
    random(count, 1, seed).col(0).iter().map(|draw| range.powf((9.0 * draw).sin())).collect()
}

impl Case {
    /// A = U·Σ·Vᵀ with the nonzero singular values `values`, and a residual of the relative size
    /// `misfit` if there is room for one. Equal seeds make U = V.
    fn new(shape: (usize, usize), values: &[f64], misfit: f64, seeds: [u64; 2]) -> Self {
        let (m, n) = shape;
        let [left, right] = seeds;
        let rank = values.len();
        let core = Matrix::from_fn(n, m, |i, j| if i == j && i < rank { values[i] } else { 0.0 });
        let a = turned(transpose(&turned(core, right)), left);

        let draws = random(m.max(n), 1, left + right);
        let x = Matrix::from_fn(n, 1, |i, _| if i < rank { draws[(i, 0)] } else { 0.0 });
        let weight = |i: usize| values.get(i).copied().unwrap_or(misfit / (m as f64).sqrt());
        let b = Matrix::from_fn(m, 1, |i, _| weight(i) * draws[(i, 0)]);
        let condition = (values[0] / values[rank - 1]).abs();
        Self { a, b: turned(b, left), x: turned(x, right), condition }
    }

    fn with_row_units(self, units: &[f64]) -> Self {
        Self { a: self.a.scaled_rows(units), b: self.b.scaled_rows(units), ..self }
    }

    fn with_column_units(self, units: &[f64]) -> Self {
        let inverses: Vec<f64> = units.iter().map(|unit| unit.recip()).collect();
        let a = transpose(&transpose(&self.a).scaled_rows(units));
        Self { a, x: self.x.scaled_rows(&inverses), ..self }
    }

    /// Solves it, and fails if a converged answer is further off than its report admits.
    #[track_caller]
    fn solve_honestly(&self, a: &dyn Operator) -> Report {
        let Solution { x, report, .. } = solve(a, &self.b, &Options::new()).unwrap();
        let error = error(&x, &self.x);
        let context = format!(
            "{:?}, condition {:e}: error {error:e} in {report:?}",
            a.shape(),
            self.condition
        );

        if report.converged() {
            let estimate = report.error_estimate.expect(&context);
            assert!(error <= 10.0 * estimate.max(TOLERANCE), "{context}");
            assert!(estimate <= TOLERANCE || says(&report, "correct digit"), "{context}");
        } else {
            assert!(!report.notes.is_empty(), "{context}");
        }
        report
    }

    /// The same, and it must converge with an estimate near what the conditioning allows.
    #[track_caller]
    fn solve_well(&self, sensitivity: f64) -> Report {
        let report = self.solve_honestly(&Dense::new(&self.a));
        let useful = TOLERANCE.max(100.0 * f64::EPSILON * sensitivity);
        let is_useful = report.converged() && report.error_estimate <= Some(useful);
        assert!(
            is_useful || useful > 0.1,
            "{:?}, sensitivity {sensitivity:e}: {report:?}",
            self.a.view().shape()
        );
        report
    }
}

fn says(report: &Report, words: &str) -> bool {
    report.notes.iter().any(|note| note.contains(words))
}

#[test]
fn graded_systems_of_every_shape_get_the_digits_that_their_condition_leaves() {
    let mut methods = Vec::new();
    for (seed, (m, n)) in (1..).zip(SHAPES) {
        for condition in CONDITIONS {
            let case = Case::new((m, n), &graded(m.min(n), condition), 0.0, [seed, seed + 50]);
            methods.push(case.solve_well(condition).description.method);
        }
    }
    for method in ["lu", "qr", "gram", "sketch-heavy-ball"] {
        assert!(methods.iter().any(|used| used == method), "{method} is not in {methods:?}");
    }
}

#[test]
fn a_residual_that_has_to_stay_costs_the_square_of_the_condition() {
    for (seed, (m, n)) in (1..).zip(SHAPES).filter(|(_, (m, n))| m > n) {
        for condition in [1.0, 1e3, 1e5, 1e7, 1e9] {
            let case = Case::new((m, n), &graded(n, condition), 0.1, [seed, seed + 50]);
            let report = case.solve_well(condition * condition);
            assert!(!report.converged() || report.normal_residual <= Some(TOLERANCE), "{report:?}");
        }
    }
}

#[test]
fn a_sample_of_rows_is_believed_only_as_far_as_the_other_rows_agree() {
    let consistent = Case::new((9000, 60), &graded(60, 1e3), 0.0, [1, 2]);
    let Case { mut a, x, .. } = consistent.clone();
    a.add_scaled(1e-4, &random(9000, 60, 3));
    let mut b = product(&a, &x);
    let report = Case { a: a.clone(), b: b.clone(), ..consistent }.solve_well(1e3);
    assert_eq!(report.description.method, "sampled-rows");

    // Row 1 is not in the sample.
    b[(1, 0)] += 1.0;
    let x = least_squares(&a, &b, 0.0);
    let report = Case { a, b, x, condition: 1e3 }.solve_well(1e6);
    assert_ne!(report.description.method, "sampled-rows");
}

#[test]
fn symmetric_systems_are_judged_alike_whether_definite_or_not() {
    for n in [9, 420] {
        for condition in CONDITIONS {
            let mut values = graded(n, condition);
            let report = Case::new((n, n), &values, 0.0, [3, 3]).solve_well(condition);
            assert!(report.description.method == "cholesky" || condition > 1e12, "{report:?}");

            values.iter_mut().skip(1).step_by(2).for_each(|value| *value = -*value);
            Case::new((n, n), &values, 0.0, [4, 4]).solve_well(condition);
        }
    }
}

#[test]
fn one_small_singular_value_is_not_overlooked() {
    for (seed, (m, n)) in (1..).zip(SHAPES) {
        for condition in [1e7, 1e10, 1e13] {
            let mut values = vec![1.0; m.min(n)];
            values[m.min(n) - 1] = 1.0 / condition;
            Case::new((m, n), &values, 0.0, [seed, seed + 50]).solve_well(condition);
        }
    }
}

#[test]
fn deficient_ranks_get_the_least_norm_with_or_without_a_residual() {
    for (seed, (m, n)) in (1..).zip(SHAPES) {
        for (rank, condition, misfit) in [(m.min(n) - 1, 1e6, 0.0), (m.min(n) / 2, 1e2, 0.1)] {
            let case = Case::new((m, n), &graded(rank, condition), misfit, [seed, seed + 50]);
            let report = case.solve_well(1e6);
            assert!(says(&report, &format!("rank {rank} ")), "{m} × {n}: {report:?}");
        }
    }
}

#[test]
fn the_units_of_the_rows_do_not_change_the_verdict() {
    for (seed, (m, n)) in (1..).zip(SHAPES) {
        let mut full = Case::new((m, n), &graded(m.min(n), 1e3), 0.0, [seed, seed + 50]);
        if m > n {
            // The n heaviest rows decide least squares, so any n rows have to be independent.
            full.a = random(m, n, seed);
            full.b = product(&full.a, &full.x);
        }

        let mut heavy = vec![1.0; m];
        heavy[..2].fill(1e13);
        full.clone().with_row_units(&heavy).solve_well(1e3);
        full.with_row_units(&units(m, 1e10, seed)).solve_well(1e3);
    }

    let singular = Case::new((40, 40), &graded(37, 1e2), 0.0, [1, 2]);
    singular.with_row_units(&units(40, 1e8, 1)).solve_well(1e6);
}

#[test]
fn the_units_of_the_columns_do_not_change_the_verdict() {
    for (seed, (m, n)) in (1..).zip(SHAPES).filter(|(_, (m, n))| m >= n) {
        let case = Case::new((m, n), &graded(n, 1e3), 0.1, [seed, seed + 50]);
        case.with_column_units(&units(n, 1e10, seed)).solve_well(1e6);
    }
}

#[test]
fn sparse_storage_gets_as_honest_a_verdict() {
    for (seed, (m, n)) in (1..).zip([(40, 40), (200, 30), (30, 200)]) {
        for condition in CONDITIONS {
            for rank in [m.min(n), m.min(n) - 2]
                .into_iter()
                .filter(|&rank| rank == m.min(n) || condition < 1e9)
            {
                let case = Case::new((m, n), &graded(rank, condition), 0.0, [seed, seed + 50]);
                let report = case.solve_honestly(&sparse(&case.a));
                assert!(report.converged() || condition > 1e12, "{report:?}");
            }
        }
    }
}

#[test]
fn a_matrix_that_is_singular_to_rounding_without_a_rank_is_not_converged() {
    let hilbert = Matrix::from_fn(16, 16, |i, j| 1.0 / (i + j + 1) as f64);
    let b = product(&hilbert, &random(16, 1, 1));
    let report = solve(&Dense::new(&hilbert), &b, &Options::new()).unwrap().report;
    assert!(report.stop == Stop::Stagnated && says(&report, "no digit"), "{report:?}");
    assert!(report.relative_residual < 1e-13, "{report:?}");
}

#[test]
fn a_right_hand_side_outside_the_range_gives_zero() {
    let Case { a, b, x, .. } = Case::new((30, 5), &graded(5, 10.0), 1.0, [1, 2]);
    let outside = sum(&b, -1.0, &product(&a, &x));
    let Solution { x, report, .. } = solve(&Dense::new(&a), &outside, &Options::new()).unwrap();
    assert!(report.converged() && norm(&x) < 1e-13, "{report:?}");
}

/// A plate whose edge is held by a penalty, so that the edge's equations drown the others.
fn penalised_plate() -> (sketchmo::Sparse, Matrix, Matrix) {
    let side = 20;
    let is_edge = |node: usize| [node / side, node % side].iter().any(|at| at % (side - 1) == 0);
    let penalty = |i: usize, j: usize| if i == j && is_edge(i) { 1e10 } else { 0.0 };
    let a = remade(side * side, &grid(&[side, side], 0.0), |i, j, value| {
        [(i, j, value + penalty(i, j))]
    });
    let x = Matrix::from_fn(side * side, 1, |i, _| 20.0 + (i / side) as f64);
    let b = image(&a, &x);
    (a, b, x)
}

#[test]
fn a_named_method_keeps_its_stop_rule_and_warns_of_a_wrong_answer() {
    let (a, b, expected) = penalised_plate();
    for method in [MethodName::Cg, MethodName::Lsmr] {
        let Solution { x, report, .. } = solve(&a, &b, &Options::new().method(method)).unwrap();
        assert!(report.converged() && error(&x, &expected) > 0.1, "{report:?}");
        assert!(says(&report, "x may be wrong") && report.error_estimate.is_none(), "{report:?}");

        let plain = solve(&tridiagonal(400, 4.0), &b, &Options::new().method(method)).unwrap();
        assert!(plain.report.converged() && plain.report.notes.is_empty(), "{:?}", plain.report);
    }
}

#[test]
fn block_settings_without_a_method_are_still_checked() {
    let (a, b, expected) = penalised_plate();
    for options in [Options::new(), Options::new().block_size(8)] {
        let Solution { x, report, .. } = solve(&a, &b, &options).unwrap();
        assert!(report.converged() && error(&x, &expected) <= TOLERANCE, "{report:?}");
        assert_eq!(report.description.block_size == 8, options != Options::new());
    }
}
