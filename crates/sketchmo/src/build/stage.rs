//! What every builder of a method works with.

use sketchmo_contraction::{Description, LowRank, Method, Problem, Work};
use sketchmo_linalg::SymmetricOperator;

use crate::job::Job;
use crate::plan::{Plan, cost};
use crate::system::System;
use crate::{Error, Matrix, Report, Solution, Stop};

/// One plan's turn in a job.
pub(super) struct Stage<'s, 'a, 'c> {
    pub job: &'s mut Job<'a, 'c>,
    pub system: &'s System<'s>,
    pub plan: &'s Plan,
    pub start: Option<&'s Matrix>,
    /// Turns the method's iterate into the system's variables.
    pub restore: &'s dyn Fn(&Matrix) -> Matrix,
}

impl<'c> Stage<'_, '_, 'c> {
    /// Runs `method` under the job's budgets, observer and checkpoints.
    pub fn drive(&mut self, method: &mut dyn Method) -> Result<Solution, Error> {
        self.job.drive(method, self.plan, self.start, self.restore)
    }

    /// A report with the job's settings and totals, for a plan that does not go through `drive`.
    pub fn report(&self, stop: Stop, description: Description, problem: Problem<'_>) -> Report {
        let mut report = Report::new(stop, description);
        report.passes = self.job.budget.passes;
        report.seconds = self.job.budget.seconds();
        report.backend = problem.backend().name().to_string();
        report.seed = self.job.options.chosen_seed();
        report
    }

    /// The start, as the solution of a plan that has ended before its first step for this `cause`.
    pub fn unstarted(&self, problem: Problem<'_>, stop: Stop, cause: Option<String>) -> Solution {
        let (nrows, ncols) = problem.shape();
        let x = self.start.cloned().unwrap_or_else(|| Matrix::zeros(ncols, problem.rhs().ncols()));
        let mut residual = Matrix::default();
        problem.residual(&mut residual, &x, &mut Work::default());

        let mut report = self.report(stop, Description::new(&self.plan.name, None, nrows), problem);
        report.relative_residual = problem.relative(&residual);
        report.notes.extend(cause);
        Solution::new(x, report)
    }

    /// The rows of a matrix of this size that fall to one process.
    pub fn own_rows(&self, size: usize) -> usize {
        size / self.job.team().size()
    }

    pub fn factor_bytes(&self, size: usize, rank: usize) -> f64 {
        let threads = rayon::current_num_threads();
        cost::factor_bytes(self.own_rows(size), rank, self.plan.precision(), threads)
    }

    /// An empty low-rank factor of `a`, if there is memory to grow it to `rank`.
    pub fn new_factor<'f>(
        &self,
        a: &'f dyn SymmetricOperator,
        rank: usize,
    ) -> Result<LowRank<'f>, Error>
    where
        'c: 'f,
    {
        let what = format_args!("a factor of rank {rank}");
        self.system.memory.afford(what, self.factor_bytes(a.size(), rank))?;

        let options = self.job.options;
        let workers = (options.chosen_backend()?, self.job.team());
        Ok(LowRank::new(a, self.plan.precision(), options.chosen_seed(), workers))
    }
}
