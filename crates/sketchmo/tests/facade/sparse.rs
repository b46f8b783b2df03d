//! The automatic choice on sparse systems of each kind: which method ends up solving them, and how
//! well.

use std::ops::ControlFlow;

use sketchmo::linalg::Operator;
use sketchmo::{
    Control, Factorization, Matrix, Options, Progress, Solution, Sparse, Stop, solve, solve_with,
};
use sketchmo_testing::networks::*;
use sketchmo_testing::{error, random};

fn options() -> Options {
    Options::new().threads(2)
}

/// Fails unless `method` finds a random solution without a part in the null space.
#[track_caller]
fn assert_solves(a: &Sparse, options: &Options, method: &str) {
    let x = transposed_image(a, &random(a.shape().0, 1, 1));
    assert_eq!(method_that_finds(a, &x, options), method);
}

#[track_caller]
fn method_that_finds(a: &Sparse, expected: &Matrix, options: &Options) -> String {
    let Solution { x, report, .. } = solve(a, &image(a, expected), options).unwrap();
    let error = error(&x, expected);
    assert!(report.converged() && error <= 1e-6, "error {error:e} in {report:?}");
    report.description.method
}

fn shifted(a: &Sparse, shift: f64) -> Sparse {
    remade(a.shape().0, a, |i, j, value| [(i, j, if i == j { value + shift } else { value })])
}

#[test]
fn auto_picks_the_method_for_each_kind_of_sparse_matrix() {
    let plate = grid(&[40, 40], 0.0);
    let cube = grid(&[24, 24, 24], 0.0);
    let windy = grid(&[40, 40], 0.4);
    let graph = laplacian(5000, &random_edges(5000, 4, 1), 0.1);
    let star: Vec<_> = (1..5000).map(|i| (0, i, i as f64)).collect();

    let table = [
        (grid(&[5000], 0.0), "band-lu"),
        (grid(&[4, 1000], 0.4), "band-lu"),
        (plate.clone(), "sparse-cholesky"),
        (remade(1600, &plate, |i, j, value| [(i, j, -value)]), "sparse-cholesky"),
        (windy.clone(), "multifrontal-lu"),
        (shifted(&plate, -1.0), "multifrontal-lu"),
        (saddle(1600, &plate), "multifrontal-lu"),
        (remade(1600, &windy, |i, j, value| [(i * 7 % 1600, j, value)]), "sparse-lu"),
        (remade(1600, &windy, |i, j, value| (i >= j).then_some((i, j, value))), "ilu-gmres"),
        (cube.clone(), "multigrid-cg"),
        (grid(&[24, 24, 24], 0.4), "multigrid-gmres"),
        (shifted(&cube, 6.0), "gauss-seidel-cg"),
        (graph.clone(), "gauss-seidel-cg"),
        (
            remade(5000, &graph, |i, j, v| [(i, j, if i < j { v / 2.0 } else { v })]),
            "gauss-seidel-gmres",
        ),
        (laplacian(5000, &star, 1.0), "sparse-cholesky"),
    ];
    let chosen =
        table.each_ref().map(|(a, _)| method_that_finds(a, &random(a.shape().0, 1, 1), &options()));
    assert_eq!(chosen, table.map(|(_, method)| method));
}

#[test]
fn the_units_of_rows_and_columns_do_not_spoil_the_answer() {
    let draws = random(8000, 2, 2);
    let unit = |i: usize, side: usize| (4.0 * draws[(i, side)]).exp();
    for sides in [&[40, 40][..], &[20, 20, 20]] {
        let plain = grid(sides, 0.0);
        let (size, _) = plain.shape();
        let x = random(size, 1, 1);

        for side in [0, 1] {
            let a =
                remade(size, &plain, |i, j, value| [(i, j, unit(i, 0) * value * unit(j, side))]);
            let expected = Matrix::from_fn(size, 1, |i, _| x[(i, 0)] / unit(i, side));
            let solution = solve(&a, &image(&a, &expected), &options()).unwrap();
            let found = Matrix::from_fn(size, 1, |i, _| solution.x[(i, 0)] * unit(i, side));
            assert!(
                solution.report.converged() && error(&found, &x) < 1e-5,
                "{:?}",
                solution.report
            );
        }
    }
}

#[test]
fn a_singular_sparse_system_gets_the_solution_of_least_norm() {
    let mut strips = grid_edges(&[40, 60]);
    strips.retain(|&(i, j, _)| i / 200 == j / 200);
    assert_solves(&laplacian(2410, &grid_edges(&[40, 60]), 0.0), &options(), "sparse-cholesky");
    assert_solves(&laplacian(2400, &strips, 0.0), &options(), "sparse-cholesky");
    assert_solves(&laplacian(8000, &grid_edges(&[20; 3]), 0.0), &options(), "multigrid-cg");

    let windy = grid(&[50, 50], 0.4);
    let without_rows = |period: usize| {
        remade(2500, &windy, |i, j, value| (i % period != 1).then_some((i, j, value)))
    };
    assert_solves(&without_rows(100), &options(), "multifrontal-lu");
    assert_solves(&without_rows(3), &options(), "sparse-qr");
}

#[test]
fn an_iteration_takes_over_where_the_factor_does_not_fit() {
    let a = grid(&[100, 100], 0.0);
    assert_solves(&a, &options(), "sparse-cholesky");
    assert_solves(&a, &options().max_memory(5 << 20), "multigrid-cg");
}

#[test]
fn many_right_hand_sides_make_a_factor_worth_its_cost() {
    let a = grid(&[20, 20, 20], 0.0);
    assert_solves(&a, &options(), "multigrid-cg");
    assert_eq!(method_that_finds(&a, &random(8000, 40, 1), &options()), "sparse-cholesky");
    let kept = Factorization::new(&a, &options()).unwrap();
    assert_eq!(kept.report().description.method, "sparse-cholesky");
}

#[test]
fn an_observer_can_stop_a_sparse_solve_at_any_poll() {
    for a in [grid(&[40, 40], 0.4), grid(&[20, 20, 20], 0.0)] {
        let b = random(a.shape().0, 1, 1);
        for allowed in 0..6 {
            let mut polls = 0;
            let mut observer = |_: &Progress<'_>| {
                polls += 1;
                if polls > allowed { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            let control = Control::new().observer(&mut observer);
            let report = solve_with(&a, &b, 0.0, &options(), control).unwrap().report;
            assert_eq!(report.stop, Stop::Interrupted, "{report:?}");
        }
    }
}

#[test]
fn the_incidence_matrix_of_a_graph_in_many_parts_is_solved_without_a_dense_factor() {
    let mut edges = random_edges(3000, 2, 1);
    edges.retain(|&(i, j, _)| i != j && i % 10 != 0 && j % 10 != 0);
    let ends = |(edge, &(i, j, _))| [(edge, i, 1.0), (edge, j, -1.0)];
    let entries: Vec<_> = edges.iter().enumerate().flat_map(ends).collect();
    let tall = Sparse::from_triplets(edges.len(), 3000, &entries).unwrap();
    assert_solves(&tall, &options(), "cgls");

    // Node 0 has no edge, so its equation cannot be met.
    let turned: Vec<_> = entries.iter().map(|&(edge, node, value)| (node, edge, value)).collect();
    let wide = Sparse::from_triplets(3000, edges.len(), &turned).unwrap();
    let flows = image(&tall, &random(3000, 1, 2));
    let mut b = image(&wide, &flows);
    b[(0, 0)] = 1.0;
    let Solution { x, report, .. } = solve(&wide, &b, &options()).unwrap();
    assert!(report.converged() && report.description.method == "cgls", "{report:?}");
    assert!(error(&x, &flows) <= 1e-6);
}

#[test]
fn a_tall_sparse_system_that_iterates_slowly_gets_a_sparse_factor() {
    // Differences along a chain, twice over, and one anchor.
    let size = 20_000;
    let difference = |row: usize| [(row, row / 2, -1.0), (row, row / 2 + 1, 1.0)];
    let rows = 2 * (size - 1);
    let entries: Vec<_> = (0..rows).flat_map(difference).chain([(rows, 0, 1.0)]).collect();
    let a = Sparse::from_triplets(rows + 1, size, &entries).unwrap();

    // The two measurements of each difference are 0 and 2.
    let b = Matrix::from_fn(rows + 1, 1, |row, _| 2.0 * (row % 2) as f64);
    let Solution { x, report, .. } = solve(&a, &b, &options()).unwrap();
    assert!(report.converged() && report.description.method == "sparse-qr", "{report:?}");
    assert!(error(&x, &Matrix::from_fn(size, 1, |i, _| i as f64)) <= 1e-6);
}
