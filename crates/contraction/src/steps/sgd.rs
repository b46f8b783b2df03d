//! Stochastic gradient descent on least squares.

use sketchmo_linalg::{Axis, Operator, Precision, vector};
use sketchmo_sketch::{BlockCheck, Draw, Sampler};

use super::block::row_residuals;
use crate::{Contraction, Description, Error, Fault, Problem, State, Update, Workspace};

/// Mini-batch SGD on ‖Ax − b‖²/2 with a constant step η.
///
/// - **Problem:** a consistent Ax = b. On an inconsistent one it stalls at a distance that grows
///   with η.
/// - **Update:** `x += η/|S| · A[S, :]ᵀ · (b − Ax)[S]`.
/// - **Rate:** 1 − η·σ⁺min(A)²/m a step for uniform blocks of the m rows.
/// - **Cost:** k rows of A, twice. No factorisation.
/// - **Storage:** none.
/// - **Reference:** Needell, Srebro and Ward, 2016.
///
/// ```
/// use sketchmo_contraction::linalg::{Dense, Matrix};
/// use sketchmo_contraction::{Sgd, Plain, Problem, Run, sketch::Uniform};
///
/// let (a, b) = (Matrix::column(vec![1.0, 1.0]), Matrix::column(vec![0.5, 0.5]));
/// let (a, rows) = (Dense::new(&a), Uniform::new(2, 1)?);
/// let steps = Sgd::new(Problem::equations(&a, &b)?, &rows)?;
/// let solution = Run::new().seed(1).solve(&mut Plain::new(&steps, 1)?)?;
/// assert!((solution.x[(0, 0)] - 0.5).abs() < 1e-6);
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct Sgd<'a> {
    problem: Problem<'a>,
    a: &'a dyn Operator,
    sampler: &'a dyn Sampler,
    step: f64,
}

impl<'a> Sgd<'a> {
    /// Uses η = 1/max ‖row‖², with which no step increases the error. Finding it costs one pass.
    /// A driver's α multiplies it.
    ///
    /// # Errors
    ///
    /// If the problem is symmetric, or the sampler draws from another number of rows.
    pub fn new(problem: Problem<'a>, sampler: &'a dyn Sampler) -> Result<Self, Error> {
        problem.check_sampler(sampler, Axis::Rows)?;
        let a = problem.operator()?;
        let largest = vector::largest(&a.squared_norms(Axis::Rows));
        Ok(Self { problem, a, sampler, step: if largest > 0.0 { largest.recip() } else { 0.0 } })
    }
}

impl Contraction for Sgd<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        Description::new("sgd", Some(self.sampler.name()), self.sampler.block_size())
    }

    fn propose(
        &self,
        out: &mut Update,
        at: &State,
        draw: &Draw,
        workspace: &mut Workspace,
    ) -> Result<(), Fault> {
        workspace.get::<BlockCheck>().sample(&mut out.indices, self.sampler, draw)?;
        out.work.rows += out.indices.len() as u64;
        row_residuals(out, self.a, self.problem.rhs(), &at.x);
        out.block_residual = vector::dot(out.values.as_slice(), out.values.as_slice());
        out.values.scale(self.step / out.indices.len() as f64);
        Ok(())
    }

    fn apply(&self, target: &mut State, update: &Update, _: Precision) -> u64 {
        self.a.add_lines(Axis::Rows, &mut target.x, &update.indices, &update.values)
    }
}
