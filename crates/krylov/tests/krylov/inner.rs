//! The inner iterations and their preconditioners, by the steps that they take.

use sketchmo_contraction::linalg::{Equilibration, Matrix, Operator, Sparse};
use sketchmo_krylov::{Effort, Grounding, Halt, Incomplete, Inverse, Iteration, Multigrid};
use sketchmo_testing::networks::*;
use sketchmo_testing::{assert_close, random};

use crate::never;

fn plain(a: &Sparse) -> Iteration<'static> {
    let size = a.shape().0;
    let iteration = if a.is_symmetric() { Iteration::cg(size) } else { Iteration::gmres(size, 80) };
    iteration.weights(Equilibration::new(a).rows)
}

fn multigrid(a: &Sparse) -> Iteration<'static> {
    plain(a).preconditioner(Box::new(Multigrid::new(a, &mut never).unwrap()))
}

fn incomplete(a: &Sparse) -> Iteration<'static> {
    plain(a).preconditioner(Box::new(Incomplete::new(a, &mut never).unwrap()))
}

/// The steps in which `inverse` finds a known solution.
#[track_caller]
fn steps(a: &Sparse, inverse: &dyn Inverse, x: &Matrix) -> u64 {
    let mut poll = never;
    let mut effort = Effort::new(1e-10, &mut poll);
    assert_close(&inverse.apply(a, &image(a, x), &mut effort).unwrap(), x, 1e-6);
    effort.entries / a.entries()
}

#[test]
fn multigrid_takes_few_steps_at_any_size_sign_and_coefficient() {
    let plate = grid(&[100, 100], 0.0);
    let stiffen = |(i, j, _)| (i, j, if i % 100 / 20 == i / 2000 { 1e4 } else { 1.0 });
    let jumping: Vec<_> = grid_edges(&[100, 100]).into_iter().map(stiffen).collect();
    let flatten = |(i, j, _)| (i, j, if j == i + 1 { 1e-3 } else { 1.0 });
    let layered: Vec<_> = grid_edges(&[100, 100]).into_iter().map(flatten).collect();
    let units = random(10_000, 1, 1);
    let unit = |i: usize| units[(i, 0)].exp();

    for a in [
        grid(&[40, 40], 0.0),
        grid(&[200, 200], 0.0),
        grid(&[25, 25, 25], 0.0),
        grid(&[100, 100], 0.4),
        laplacian(10_000, &jumping, 1e-3),
        laplacian(10_000, &layered, 1e-6),
        remade(10_000, &plate, |i, j, value| [(i, j, -value)]),
        remade(10_000, &plate, |i, j, value| [(i, j, unit(i) * unit(j) * value)]),
        remade(10_000, &plate, |i, j, value| [(i, j, unit(i).powi(9) * value)]),
    ] {
        let steps = steps(&a, &multigrid(&a), &random(a.shape().0, 1, 2));
        assert!(steps <= 60, "{steps} steps for {:?}", a.triplets().take(3).collect::<Vec<_>>());
    }
}

#[test]
fn an_incomplete_factor_is_exact_without_fill_and_saves_steps_with_it() {
    let windy = grid(&[30, 30], 0.4);
    let x = random(900, 1, 1);
    let triangular = remade(900, &windy, |i, j, value| (i <= j).then_some((i, j, value)));
    for a in [grid(&[900], 0.4), triangular] {
        assert_eq!(steps(&a, &incomplete(&a), &x), 1);
    }
    for a in [grid(&[30, 30], 0.0), windy] {
        assert!(2 * steps(&a, &incomplete(&a), &x) < steps(&a, &plain(&a), &x));
    }
}

#[test]
fn a_slow_iteration_gives_up_long_before_its_limit() {
    let a = grid(&[5000], 0.0);
    let mut poll = never;
    let mut effort = Effort::new(1e-8, &mut poll);
    let ones = Matrix::column(vec![1.0; 5000]);
    let outcome = plain(&a).max_steps(Some(400.0)).apply(&a, &ones, &mut effort);
    assert!(matches!(outcome, Err(Halt::Unsuited(_))));
    assert!(effort.entries <= 100 * a.entries());
}

#[test]
fn grounding_gives_the_least_norm_on_each_floating_part() {
    assert!(Grounding::of(&grid(&[9, 9], 0.0)).is_none());

    // Twenty strips, and ten nodes without edges.
    let mut edges = grid_edges(&[10, 100]);
    edges.retain(|&(i, j, _)| i / 50 == j / 50);
    let a = laplacian(1010, &edges, 0.0);
    let grounding = Grounding::of(&a).unwrap();
    let inner = Box::new(multigrid(grounding.matrix()));
    assert!(steps(&a, &*grounding.around(inner), &image(&a, &random(1010, 1, 1))) <= 50);
}
