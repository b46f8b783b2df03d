//! A new contraction under momentum: damped Jacobi steps on a block, which need no factorisation.
//!
//! `cargo run -p sketchmo-examples --example contraction`

use sketchmo::contraction::{
    Contraction, Description, Fault, Method, Plain, Problem, Run, State, Update, Workspace,
};
use sketchmo::linalg::{Axis, Operator, vector};
use sketchmo::momentum::Momentum;
use sketchmo::sketch::{BlockCheck, Draw, Uniform};
use sketchmo::{Error, Matrix, Sparse};

/// `x[i] += r[i] / Σⱼ|A[i, j]|` for each i of a block, where A is positive definite.
///
/// By Gershgorin's theorem the diagonal matrix of those sums is at least A, so no step increases
/// the error in the A-norm.
struct Jacobi<'a> {
    problem: Problem<'a>,
    a: &'a dyn Operator,
    blocks: Uniform,
    block_size: usize,
    row_sums: Vec<f64>,
}

impl<'a> Jacobi<'a> {
    fn new(problem: Problem<'a>, block_size: usize) -> Result<Self, Error> {
        let a = problem.operator()?;
        let mut row_sums = vec![0.0; a.shape().0];
        for (row, sum) in row_sums.iter_mut().enumerate() {
            a.visit(Axis::Rows, row, &mut |_, value| *sum += value.abs());
        }
        let blocks = Uniform::new(row_sums.len(), block_size)?;
        Ok(Self { problem, a, blocks, block_size, row_sums })
    }
}

impl Contraction for Jacobi<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        Description::new("jacobi", Some("uniform"), self.block_size)
    }

    // The default `apply` adds row i of the values to x[indices[i]], which is what this needs.
    fn propose(
        &self,
        out: &mut Update,
        at: &State,
        draw: &Draw,
        workspace: &mut Workspace,
    ) -> Result<(), Fault> {
        workspace.get::<BlockCheck>().sample(&mut out.indices, &self.blocks, draw)?;
        out.work.rows += out.indices.len() as u64;
        out.work.entries += self.a.dot_lines(Axis::Rows, &mut out.values, &out.indices, &at.x);

        // The values hold (Ax)[S] so far.
        let b = self.problem.rhs();
        for j in 0..b.ncols() {
            for (value, &row) in out.values.col_mut(j).iter_mut().zip(&out.indices) {
                let residual = b[(row, j)] - *value;
                out.block_residual += residual * residual;
                *value = residual / self.row_sums[row];
            }
        }
        Ok(())
    }
}

fn main() -> Result<(), Error> {
    // A chain of springs, each also tied weakly to the ground, with a known solution.
    let n = 200;
    let mut entries: Vec<_> = (0..n).map(|i| (i, i, 2.02)).collect();
    entries.extend((1..n).flat_map(|i| [(i, i - 1, -1.0), (i - 1, i, -1.0)]));
    let a = Sparse::from_triplets(n, n, &entries)?;
    let exact = Matrix::from_fn(n, 1, |i, _| (i as f64 / 30.0).sin());
    let mut b = Matrix::default();
    a.multiply(Axis::Rows, &mut b, &exact);
    let jacobi = Jacobi::new(Problem::equations(&a, &b)?, 16)?;

    let run = |name: &str, method: &mut dyn Method| -> Result<u64, Error> {
        let mut solution = Run::new().tolerance(1e-8).solve(method)?;
        solution.x.add_scaled(-1.0, &exact);
        let error = vector::largest(solution.x.col(0));
        let iterations = solution.report.iterations;
        println!("{name:22} {iterations:6} iterations, error {error:.0e}");
        assert!(solution.report.converged() && error < 1e-6);
        Ok(iterations)
    };

    let single = run("plain, batch of 1", &mut Plain::new(&jacobi, 1)?)?;
    let batched = run("plain, batch of 8", &mut Plain::new(&jacobi, 8)?)?;
    let nesterov = run("Nesterov, batch of 8", &mut Momentum::nesterov(&jacobi, 8)?)?;
    assert!(2 * batched > single && 6 * nesterov < single);
    Ok(())
}
