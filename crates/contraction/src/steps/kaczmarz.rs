//! Randomized block Kaczmarz.

use sketchmo_linalg::{Axis, Operator, Precision};
use sketchmo_sketch::{Draw, Sampler};

use super::block::{Blocks, Scratch, row_residuals};
use crate::{Contraction, Description, Error, Fault, Problem, State, Update, Workspace};

/// Randomized Kaczmarz, on single rows or blocks.
///
/// - **Problem:** a consistent Ax = b of any shape. It finds the solution nearest to the start. On
///   an inconsistent system it stalls; use [`ExtendedKaczmarz`](crate::ExtendedKaczmarz).
/// - **Update:** `x += A[S, :]⁺ · (b − Ax)[S]`, a Euclidean projection.
/// - **Rate:** 1 − σ⁺min(A)²/‖A‖²_F a step for single rows drawn by their squared norms.
/// - **Cost:** k rows of A and their Gram matrix.
/// - **Storage:** factors of repeated blocks.
/// - **Reference:** Strohmer and Vershynin, 2009; Needell and Tropp, 2014.
///
/// The crate's front page has an example.
pub struct Kaczmarz<'a> {
    problem: Problem<'a>,
    a: &'a dyn Operator,
    blocks: Blocks<'a>,
}

impl<'a> Kaczmarz<'a> {
    /// Projects onto the rows that `sampler` draws.
    ///
    /// # Errors
    ///
    /// If the problem is symmetric, or the sampler draws from another number of rows.
    pub fn new(problem: Problem<'a>, sampler: &'a dyn Sampler) -> Result<Self, Error> {
        let blocks = Blocks::new(problem, sampler, Axis::Rows)?;
        Ok(Self { problem, a: problem.operator()?, blocks })
    }

    /// Bounds the memory for the factors of repeated blocks. The default is 256 MiB.
    pub fn cache_bytes(mut self, bytes: usize) -> Self {
        self.blocks.cache_bytes = bytes;
        self
    }
}

impl Contraction for Kaczmarz<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        let sampler = self.blocks.sampler;
        Description::new("kaczmarz", Some(sampler.name()), sampler.block_size())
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
        row_residuals(out, self.a, self.problem.rhs(), &at.x);
        self.blocks.solve_gram(out, self.a, Axis::Rows, scratch)
    }

    fn apply(&self, target: &mut State, update: &Update, _: Precision) -> u64 {
        self.a.add_lines(Axis::Rows, &mut target.x, &update.indices, &update.values)
    }
}
