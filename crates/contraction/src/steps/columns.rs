//! Coordinate descent on least squares.

use sketchmo_linalg::{Axis, Operator, Precision};
use sketchmo_sketch::{Draw, Sampler};

use super::block::{Blocks, Scratch, move_coordinates};
use crate::{Contraction, Description, Error, Fault, Keeps, Problem, State, Update, Workspace};

/// Block coordinate descent on ‖Ax − b‖²: sketch-and-project in the AᵀA norm with column blocks.
///
/// - **Problem:** least squares. If A lacks full column rank, x need not have the least norm.
/// - **Update:** `x[S] += A[:, S]⁺ · r`.
/// - **Rate:** 1 − σ⁺min(A)²/‖A‖²_F a step for single columns drawn by their squared norms.
/// - **Cost:** k columns of A and their Gram matrix.
/// - **Storage:** the residual, and factors of repeated blocks.
/// - **Reference:** Leventhal and Lewis, 2010.
///
/// ```
/// use sketchmo_contraction::linalg::{Dense, Matrix};
/// use sketchmo_contraction::{ColumnDescent, Plain, Problem, Run, sketch::Uniform};
///
/// let (a, b) = (Matrix::column(vec![1.0, 1.0]), Matrix::column(vec![0.0, 1.0]));
/// let (a, columns) = (Dense::new(&a), Uniform::new(1, 1)?);
/// let steps = ColumnDescent::new(Problem::least_squares(&a, &b)?, &columns)?;
/// let solution = Run::new().seed(1).solve(&mut Plain::new(&steps, 1)?)?;
/// assert!((solution.x[(0, 0)] - 0.5).abs() < 1e-6);
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct ColumnDescent<'a> {
    problem: Problem<'a>,
    a: &'a dyn Operator,
    blocks: Blocks<'a>,
}

impl<'a> ColumnDescent<'a> {
    /// Descends on the columns that `sampler` draws.
    ///
    /// # Errors
    ///
    /// If the problem is symmetric, or the sampler draws from another number of columns.
    pub fn new(problem: Problem<'a>, sampler: &'a dyn Sampler) -> Result<Self, Error> {
        let blocks = Blocks::new(problem, sampler, Axis::Columns)?;
        Ok(Self { problem, a: problem.operator()?, blocks })
    }

    /// Bounds the memory for the factors of repeated blocks. The default is 256 MiB.
    pub fn cache_bytes(mut self, bytes: usize) -> Self {
        self.blocks.cache_bytes = bytes;
        self
    }
}

impl Contraction for ColumnDescent<'_> {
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
        let scratch: &mut Scratch = workspace.get();
        self.blocks.draw(out, draw, &mut scratch.check)?;
        out.work.entries += self.a.dot_lines(Axis::Columns, &mut out.values, &out.indices, &at.aux);
        self.blocks.solve_gram(out, self.a, Axis::Columns, scratch)
    }

    fn apply(&self, target: &mut State, update: &Update, _: Precision) -> u64 {
        let columns = &update.indices;
        move_coordinates(target, update, |r, u| self.a.add_lines(Axis::Columns, r, columns, u))
    }

    fn keeps(&self) -> Keeps {
        Keeps::Residual
    }
}
