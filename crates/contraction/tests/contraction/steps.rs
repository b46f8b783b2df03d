//! What one step does, and what it costs.

use sketchmo_contraction::linalg::{Dense, Faer, Operator, Precision, Solo, Symmetric};
use sketchmo_contraction::sketch::{Gaussian, Partition, Sketch, SparseSign, Uniform};
use sketchmo_contraction::{
    ChainedDescent, ColumnDescent, CoordinateDescent, Error, ExtendedKaczmarz, Kaczmarz, LowRank,
    Problem, Sgd, SketchProject,
};
use sketchmo_testing::*;

use crate::*;

/// eᵀBe, summed over the columns.
fn energy(b: &Matrix, e: &Matrix) -> f64 {
    product(b, e).as_slice().iter().zip(e.as_slice()).map(|(be, e)| be * e).sum()
}

/// Step t must take from the error its B-orthogonal projection on the columns of `span(t)`. Then
/// the error cannot grow in the B-norm, and a kept residual must be that of the iterate.
fn assert_projects(
    contraction: &dyn Contraction,
    metric: &Matrix,
    solution: &Matrix,
    span: impl Fn(u64) -> Matrix,
) {
    let mut method = started(contraction, 1, &random(solution.nrows(), 2, 9));
    for t in 0..12 {
        let before = sum(method.solution(), -1.0, solution);
        let v = span(t);
        let vb = product(&transpose(&v), metric);
        let removed = product(&v, &eliminate(&product(&vb, &v), &product(&vb, &before)));
        step(&mut method, t);
        let after = sum(method.solution(), -1.0, solution);
        assert_close(&after, &sum(&before, -1.0, &removed), 1e-9);
        assert!(energy(metric, &after) <= energy(metric, &before) * (1.0 + 1e-12));

        let mut residual = Matrix::default();
        method.problem().residual(&mut residual, method.solution(), &mut Work::default());
        method.residual().into_iter().for_each(|kept| assert_close(kept, &residual, 1e-9));
    }
}

fn drawn(sketch: &dyn Sketch, iteration: u64) -> Matrix {
    let mut out = Matrix::zeros(sketch.population(), sketch.block_size());
    sketch.sketch(&mut out, &Draw::new(SEED, iteration, 0, 1));
    out
}

#[test]
fn row_methods_project_in_the_euclidean_norm() -> Result<(), Error> {
    let a = random(20, 10, 1);
    let x = random(10, 2, 2);
    let identity = diagonal(&[1.0; 10]);
    let b = product(&a, &x);
    let sketch = Gaussian::new(20, 3)?;

    for operator in [&Dense::new(&a) as &dyn Operator, &sparse(&a)] {
        let problem = Problem::equations(operator, &b)?;
        for sampler in [&Uniform::new(20, 1)? as &dyn Sampler, &Partition::shuffled(20, 3, 1)?] {
            let span = |t| transpose(&rows(&a, &block(sampler, t)));
            assert_projects(&Kaczmarz::new(problem, sampler)?, &identity, &x, span);
        }

        let span = |t| product(&transpose(&a), &drawn(&sketch, t));
        assert_projects(&SketchProject::euclidean(problem, &sketch)?, &identity, &x, span);
    }
    Ok(())
}

#[test]
fn descent_projects_in_the_norm_of_a() -> Result<(), Error> {
    let a = definite(16, 1);
    let x = random(16, 2, 2);
    let b = product(&a, &x);
    let sketch = SparseSign::new(16, 3, 2)?;

    for operator in [&Dense::new(&a) as &dyn Operator, &sparse(&a)] {
        let operator = Symmetric::new(operator)?;
        let problem = Problem::symmetric(&operator, &b)?;

        for sampler in [&Uniform::new(16, 1)? as &dyn Sampler, &Partition::shuffled(16, 3, 1)?] {
            let span = |t| selection(16, &block(sampler, t));
            assert_projects(&CoordinateDescent::new(problem, sampler)?, &a, &x, span);
        }

        let span = |t| drawn(&sketch, t);
        assert_projects(&SketchProject::energy(problem, &sketch)?, &a, &x, span);
    }
    Ok(())
}

#[test]
fn column_methods_project_in_the_norm_of_the_normal_matrix() -> Result<(), Error> {
    let a = random(30, 12, 1);
    let b = random(30, 2, 2);
    let normal = product(&transpose(&a), &a);
    let x = least_squares(&a, &b, 0.0);
    let sampler = Uniform::new(12, 3)?;
    let sketch = Gaussian::new(12, 3)?;

    for operator in [&Dense::new(&a) as &dyn Operator, &sparse(&a)] {
        let problem = Problem::least_squares(operator, &b)?;
        let span = |t| selection(12, &block(&sampler, t));
        assert_projects(&ColumnDescent::new(problem, &sampler)?, &normal, &x, span);

        let span = |t| drawn(&sketch, t);
        assert_projects(&SketchProject::normal(problem, &sketch)?, &normal, &x, span);
    }
    Ok(())
}

#[test]
fn a_chain_of_deflated_blocks_never_increases_the_error_in_the_norm_of_a() -> Result<(), Error> {
    let a = definite(40, 1);
    let x = random(40, 2, 2);
    let b = product(&a, &x);
    let dense = Dense::new(&a);
    let sampler = Uniform::new(40, 4)?;
    let operator = Symmetric::new(&dense)?;
    let mut factor = LowRank::new(&operator, Precision::Double, 0, (&Faer, &Solo));

    while factor.grow(6) {}
    let chain = ChainedDescent::new(Problem::symmetric(&operator, &b)?, &factor, &sampler, 3)?;
    let mut method = started(&chain, 1, &Matrix::zeros(40, 2));
    let mut last = energy(&a, &x);

    for t in 0..20 {
        step(&mut method, t);
        let now = energy(&a, &sum(method.solution(), -1.0, &x));
        assert!(now < last);
        last = now;
    }
    Ok(())
}

#[test]
fn sgd_follows_the_mean_gradient_and_never_increases_the_error() -> Result<(), Error> {
    let a = random(20, 6, 1);
    let x = random(6, 2, 2);
    let sampler = Uniform::new(20, 3)?;
    let b = product(&a, &x);
    let dense = Dense::new(&a);
    let eta = 1.0 / (0..20).map(|i| norm(&rows(&a, &[i])).powi(2)).fold(0.0, f64::max);
    let sgd = Sgd::new(Problem::equations(&dense, &b)?, &sampler)?;
    let mut method = started(&sgd, 1, &Matrix::zeros(6, 2));

    for t in 0..20 {
        let before = sum(method.solution(), -1.0, &x);
        let own = rows(&a, &block(&sampler, t));
        step(&mut method, t);
        let after = sum(method.solution(), -1.0, &x);
        let gradient = product(&transpose(&own), &product(&own, &before));
        assert_close(&after, &sum(&before, -eta / 3.0, &gradient), 1e-12);
        assert!(norm(&after) < norm(&before));
    }
    Ok(())
}

#[test]
fn extended_kaczmarz_on_whole_blocks_finds_least_squares_in_two_steps() -> Result<(), Error> {
    // The first step leaves z outside A's range, and the second solves for b − z.
    let a = random(9, 4, 1);
    let b = random(9, 2, 2);
    let dense = Dense::new(&a);
    let rows = Uniform::new(9, 9)?;
    let columns = Uniform::new(4, 4)?;
    let extended = ExtendedKaczmarz::new(Problem::least_squares(&dense, &b)?, &rows, &columns)?;
    let mut method = started(&extended, 1, &Matrix::zeros(4, 2));
    step(&mut method, 0);
    assert_eq!(norm(method.solution()), 0.0);
    step(&mut method, 1);
    assert_close(method.solution(), &least_squares(&a, &b, 0.0), 1e-10);
    Ok(())
}

#[test]
fn a_block_of_equal_rows_moves_to_their_mean_equation() -> Result<(), Error> {
    let a = Matrix::from_fn(2, 2, |_, _| 1.0);
    let b = Matrix::column(vec![1.0, 3.0]);
    let dense = Dense::new(&a);
    let both = Uniform::new(2, 2)?;
    let kaczmarz = Kaczmarz::new(Problem::equations(&dense, &b)?, &both)?;
    let mut method = started(&kaczmarz, 1, &Matrix::zeros(2, 1));
    assert_eq!(step(&mut method, 0).singular_blocks, 1);
    assert_close(method.solution(), &Matrix::column(vec![1.0, 1.0]), 1e-14);
    Ok(())
}

#[test]
fn a_sparse_step_touches_only_the_entries_of_its_lines() -> Result<(), Error> {
    for n in [100, 100_000] {
        let a = tridiagonal(n, 3.0);
        let b = random(n, 1, 1);
        let four = Uniform::new(n, 4)?;
        let symmetric = Symmetric::new(&a)?;
        let general = Problem::equations(&a, &b)?;
        let definite = Problem::symmetric(&symmetric, &b)?;

        // How often a step reads its lines, of 2 or 3 entries each.
        for (contraction, reads) in [
            (&CoordinateDescent::new(definite, &four)? as &dyn Contraction, 1..=2),
            (&Sgd::new(general, &four)?, 2..=2),
            (&Kaczmarz::new(general, &four)?, 3..=3),
            (&ColumnDescent::new(general, &four)?, 3..=3),
            (&ExtendedKaczmarz::new(general, &four, &four)?, 6..=6),
        ] {
            let mut method = started(contraction, 1, &Matrix::zeros(n, 1));

            for t in 0..10 {
                let entries = step(&mut method, t).entries;
                assert!((10 * reads.start()..=12 * reads.end()).contains(&entries), "{entries}");
            }
        }
    }
    Ok(())
}

#[test]
fn a_repeated_block_is_factored_once_if_the_cache_has_room() -> Result<(), Error> {
    let a = definite(8, 1);
    let b = random(8, 1, 2);
    let blocks = Partition::shuffled(8, 4, 1)?;
    let dense = Dense::new(&a);
    let a = Symmetric::new(&dense)?;

    // A step reads 4 columns of 8, and a factorisation a triangle of 10.
    for (bytes, factorisations) in [(1 << 20, 2), (0, 20)] {
        let cd = CoordinateDescent::new(Problem::symmetric(&a, &b)?, &blocks)?.cache_bytes(bytes);
        let mut method = started(&cd, 1, &Matrix::zeros(8, 1));
        let entries: u64 = (0..20).map(|t| step(&mut method, t).entries).sum();
        assert_eq!(entries, 20 * 32 + 10 * factorisations);
    }
    Ok(())
}
