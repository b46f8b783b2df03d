//! The run loop: what it counts, when it stops and what it returns.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicU64, Ordering};

use sketchmo_contraction::linalg::{Axis, Dense, Operator, Sparse, Symmetric};
use sketchmo_contraction::sketch::Uniform;
use sketchmo_contraction::{CoordinateDescent, Error, Kaczmarz, Problem, Progress, Run, Stop};
use sketchmo_testing::*;

use crate::*;

/// A sparse matrix that counts the entries read from it.
struct Counted {
    matrix: Sparse,
    reads: AtomicU64,
}

impl Operator for Counted {
    fn shape(&self) -> (usize, usize) {
        self.matrix.shape()
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.reads.fetch_add(1, Ordering::Relaxed);
        self.matrix.entry(row, column)
    }

    fn entries(&self) -> u64 {
        self.matrix.entries()
    }

    fn visit(&self, axis: Axis, line: usize, each: &mut dyn FnMut(usize, f64)) -> u64 {
        let touched = self.matrix.visit(axis, line, each);
        self.reads.fetch_add(touched, Ordering::Relaxed);
        touched
    }
}

#[test]
fn a_short_run_on_a_large_sparse_matrix_reads_it_only_to_check_the_result() -> Result<(), Error> {
    let n = 50_000;
    let a = Counted { matrix: tridiagonal(n, 3.0), reads: AtomicU64::new(0) };
    let b = random(n, 1, 1);
    let single = Uniform::new(n, 1)?;
    let symmetric = Symmetric::unchecked(&a);

    for contraction in [
        &Kaczmarz::new(Problem::equations(&a, &b)?, &single)? as &dyn Contraction,
        &CoordinateDescent::new(Problem::symmetric(&symmetric, &b)?, &single)?,
    ] {
        let run = Run::new().max_iterations(500);
        let report = run.solve(&mut Plain::new(contraction, 1)?)?.report;
        let read = a.reads.swap(0, Ordering::Relaxed) as f64 / a.entries() as f64;
        assert!((1.0..1.1).contains(&read) && (report.passes - read).abs() < 0.03, "{read}");
    }
    Ok(())
}

#[test]
fn every_stop_reports_the_residual_of_the_returned_solution() -> Result<(), Error> {
    let a = definite(30, 1);
    let b = random(30, 1, 2);
    let blocks = Uniform::new(30, 3)?;
    let dense = Dense::new(&a);
    let symmetric = Symmetric::new(&dense)?;
    let cd = CoordinateDescent::new(Problem::symmetric(&symmetric, &b)?, &blocks)?;
    let mut stop = |progress: &Progress<'_>| match progress.iterations {
        17 => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };

    for (run, alpha, stop) in [
        (Run::new(), 1.0, Stop::Converged),
        (Run::new().max_passes(3.0), 1.0, Stop::BudgetSpent),
        (Run::new().observer(&mut stop), 1.0, Stop::Interrupted),
        (Run::new().tolerance(0.0), 1.0, Stop::Stagnated),
        (Run::new(), 3.0, Stop::Diverged),
    ] {
        let solution = run.solve(&mut Plain::new(&cd, 1)?.alpha(alpha)?)?;
        let relative = error(&product(&a, &solution.x), &b);
        let report = solution.report;
        assert_eq!((report.stop, report.rows_sampled), (stop, 3 * report.iterations));
        assert!((report.relative_residual - relative).abs() < 1e-15 && relative <= 1.0);
    }
    Ok(())
}

#[test]
fn a_small_right_hand_side_meets_the_tolerance_beside_a_large_one() -> Result<(), Error> {
    // The large one is solved from the start.
    let a = random(30, 5, 1);
    let x = product(&random(5, 2, 2), &diagonal(&[1e9, 1e-9]));
    let b = product(&a, &x);
    let dense = Dense::new(&a);
    let single = Uniform::new(30, 1)?;
    let start = product(&x, &diagonal(&[1.0, 0.0]));
    let kaczmarz = Kaczmarz::new(Problem::equations(&dense, &b)?, &single)?;
    let solution = Run::new().start(&start).solve(&mut Plain::new(&kaczmarz, 1)?)?;
    assert_close(&Matrix::copy_of(solution.x.col(1)), &Matrix::copy_of(x.col(1)), 1e-5);

    let solved = Run::new().start(&x).solve(&mut Plain::new(&kaczmarz, 1)?)?.report;
    assert_eq!((solved.stop, solved.iterations), (Stop::Converged, 0));
    Ok(())
}

#[test]
fn a_sampler_that_leaves_its_range_is_an_error() -> Result<(), Error> {
    struct Beyond;
    impl Sampler for Beyond {
        fn population(&self) -> usize {
            3
        }

        fn block_size(&self) -> usize {
            1
        }
        fn sample(&self, out: &mut Vec<usize>, _: &Draw) {
            out.push(3);
        }
    }

    let a = tridiagonal(3, 3.0);
    let b = random(3, 1, 1);
    let problem = Problem::equations(&a, &b)?;
    let outcome = Run::new().solve(&mut Plain::new(&Kaczmarz::new(problem, &Beyond)?, 2)?);
    assert!(outcome.unwrap_err().to_string().contains("below 3"));
    assert!(Kaczmarz::new(problem, &Uniform::new(4, 1)?).is_err());
    Ok(())
}
