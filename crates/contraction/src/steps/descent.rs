//! Block coordinate descent.

use sketchmo_linalg::{Axis, Precision, SymmetricOperator};
use sketchmo_sketch::{Draw, Sampler};

use super::block::{Blocks, Scratch, descend, residual_weights};
use crate::{Contraction, Description, Error, Fault, Keeps, Problem, State, Update, Workspace};

/// Randomized block coordinate descent, or block Gauss–Seidel: the paper's CD.
///
/// - **Problem:** Ax = b with A positive semidefinite.
/// - **Update:** `x[S] += A[S, S]⁺ · r[S]`, a projection in the A-norm.
/// - **Rate:** the mean squared error falls by 1 − λ⁺min(Π̄) a step, where Π̄ is the mean projection.
/// - **Cost:** k columns of A, and k³/3 operations for a block of k.
/// - **Storage:** the residual, and factors of repeated blocks.
/// - **Reference:** Leventhal and Lewis, 2010. It departs in keeping the residual, which costs the
///   same as reading the block's rows.
///
/// ```
/// use sketchmo_contraction::linalg::{Dense, Matrix, Symmetric};
/// use sketchmo_contraction::{CoordinateDescent, Plain, Problem, Run, sketch::Uniform};
///
/// let a = Matrix::from_fn(30, 30, |i, j| 0.5f64.powi(i.abs_diff(j) as i32));
/// let (a, b, blocks) = (Dense::new(&a), Matrix::column(vec![1.0; 30]), Uniform::new(30, 4)?);
/// let a = Symmetric::new(&a)?;
/// let cd = CoordinateDescent::new(Problem::symmetric(&a, &b)?, &blocks)?;
/// assert!(Run::new().seed(1).solve(&mut Plain::new(&cd, 1)?)?.report.converged());
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct CoordinateDescent<'a> {
    problem: Problem<'a>,
    a: &'a dyn SymmetricOperator,
    blocks: Blocks<'a>,
}

impl<'a> CoordinateDescent<'a> {
    /// Descends on the coordinates that `sampler` draws.
    ///
    /// # Errors
    ///
    /// If the problem is not symmetric, or the sampler draws from another number of rows.
    pub fn new(problem: Problem<'a>, sampler: &'a dyn Sampler) -> Result<Self, Error> {
        let blocks = Blocks::new(problem, sampler, Axis::Rows)?;
        Ok(Self { problem, a: problem.symmetric_operator()?, blocks })
    }

    /// Bounds the memory for the factors of repeated blocks. The default is 256 MiB.
    pub fn cache_bytes(mut self, bytes: usize) -> Self {
        self.blocks.cache_bytes = bytes;
        self
    }
}

impl Contraction for CoordinateDescent<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        Description::new("cd", Some(self.blocks.sampler.name()), self.blocks.sampler.block_size())
    }

    fn propose(
        &self,
        out: &mut Update,
        at: &State,
        draw: &Draw,
        workspace: &mut Workspace,
    ) -> Result<(), Fault> {
        let precision = workspace.precision();
        let Scratch { check, factor, spare, weights, .. } = workspace.get();
        if self.blocks.sampler.reads_residual() {
            residual_weights(weights, &at.aux, self.problem.rhs());
            self.blocks.draw(out, &draw.with_residual(weights), check)?;
        } else {
            self.blocks.draw(out, draw, check)?;
        }

        // u = A[S, S]⁺ · r[S].
        out.values.gather(&at.aux, &out.indices);
        self.blocks.solve(out, precision, factor, spare, &mut |block, indices| {
            self.a.principal(block, indices)
        })
    }

    fn apply(&self, target: &mut State, update: &Update, precision: Precision) -> u64 {
        descend(self.a, target, update, precision)
    }

    fn keeps(&self) -> Keeps {
        Keeps::Residual
    }
}
