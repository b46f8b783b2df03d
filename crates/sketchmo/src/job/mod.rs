//! What all plans of one solve share: the caller's callbacks, the budgets, the scaling and the
//! checkpoints. To the caller they are a single run.

mod budget;
mod checkpoint;
mod identity;
mod keep;
mod memory;
mod reserve;
mod scaling;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use sketchmo_contraction::{LowRank, Method, Run};
use sketchmo_linalg::{Equilibration, Team};

pub(crate) use self::budget::Budget;
pub(crate) use self::checkpoint::{Checkpoint, Earlier, Fingerprint, has_plans};
pub(crate) use self::identity::Identity;
pub(crate) use self::keep::{Findings, Keep};
pub(crate) use self::memory::{Memory, Needs};
pub(crate) use self::scaling::ColumnScales;
use crate::control::Saving;
use crate::plan::Plan;
use crate::{Control, Error, Matrix, Options, Progress, Snapshot, Solution, Stop};

/// No round of a factor's pivots crosses this rank, or a power of two above it.
const FIRST_ROUND_LIMIT: usize = 128;

/// One solve, from its checked input to its report.
pub(crate) struct Job<'a, 'c> {
    pub options: &'a Options,
    /// What runs aim at: the caller's tolerance, unless a method needs room for its check's error.
    pub tolerance: f64,
    pub budget: Budget,
    pub scales: ColumnScales,
    pub checkpoint: Checkpoint<'c>,
    /// What goes before the notes of the last run.
    pub notes: Vec<String>,
    /// Where the inverse that works is to be left, or has been.
    pub keep: Option<&'a Keep>,
    /// The scales of a general matrix, once a plan has needed them.
    pub equilibration: Option<Arc<Equilibration>>,
    /// Whether a plan that fell short has shown that no other would do better.
    pub is_settled: bool,
    control: &'a mut Control<'c>,
    /// Zeros in the shape of x.
    origin: Matrix,
    /// Whether the observer asked for a stop during set-up.
    is_interrupted: bool,
}

impl<'a, 'c> Job<'a, 'c> {
    /// `fingerprint` is that of the problem, if `control` needs it. Collective.
    ///
    /// # Errors
    ///
    /// If the checkpoint to resume, or another process, has other data or settings.
    pub fn new(
        options: &'a Options,
        control: &'a mut Control<'c>,
        budget: Budget,
        scales: ColumnScales,
        unknowns: usize,
        fingerprint: &Fingerprint,
    ) -> Result<Self, Error> {
        let checkpoint = Checkpoint::new(control.resume, fingerprint, options, control.team)?;
        let origin = Matrix::zeros(unknowns, scales.len());
        Ok(Self {
            options,
            tolerance: options.chosen_tolerance(),
            budget,
            scales,
            checkpoint,
            notes: Vec::new(),
            keep: None,
            equilibration: None,
            is_settled: false,
            control,
            origin,
            is_interrupted: false,
        })
    }

    pub fn team(&self) -> &'c dyn Team {
        self.control.team
    }

    /// The caller's starting point, in the scale of the solve.
    pub fn start(&self) -> Result<Option<Matrix>, Error> {
        let scale = |start| self.scales.scale_start(start, self.origin.nrows());
        self.control.start.map(scale).transpose()
    }

    /// Shows the observer that set-up is going on. Breaks if it asks for a stop or the time is up,
    /// on all processes alike. Collective.
    pub fn pause(&mut self) -> ControlFlow<()> {
        let progress =
            Progress::setting_up(&self.origin, self.budget.passes, self.budget.seconds());
        let observer = self.control.observer.as_mut();
        let is_asked = observer.is_some_and(|see| see(&progress).is_break());

        let mut votes = [f64::from(is_asked), f64::from(self.budget.is_late())];
        self.control.team.sum(&mut votes);
        let [is_asked, is_late] = votes.map(|count| count > 0.0);
        self.is_interrupted |= is_asked;
        if self.is_interrupted || is_late {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }

    /// Shows the observer the `progress` of a plan that runs its own loop, on one process. `restore`
    /// turns its iterate into the system's variables. Breaks as [`pause`](Self::pause) does.
    pub fn show(
        &mut self,
        progress: Progress<'_>,
        restore: &dyn Fn(&Matrix) -> Matrix,
    ) -> ControlFlow<()> {
        if let Some(see) = self.control.observer.as_mut().filter(|_| !self.is_interrupted) {
            let in_callers_scale = |x: &Matrix| self.scales.unscale(&restore(x));
            let mut progress = progress.mapped(&in_callers_scale);
            progress.iterations += self.budget.iterations;
            progress.rows_sampled += self.budget.rows;
            progress.passes = self.budget.passes;
            progress.seconds = self.budget.seconds();
            self.is_interrupted = see(&progress).is_break();
        }

        let must_stop = self.is_interrupted || self.budget.is_late();
        if must_stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// The time between checkpoints, if the caller wants any.
    pub fn checkpoint_interval(&self) -> Option<Duration> {
        self.control.checkpoints.as_ref().map(|saving| saving.interval)
    }

    /// Hands the `state` of such a plan to the caller, who may ask for a stop.
    pub fn save(&mut self, state: Snapshot) {
        if let Some(Saving { save, .. }) = &mut self.control.checkpoints {
            self.is_interrupted |= save(self.checkpoint.complete(state)).is_break();
        }
    }

    /// Why a [`pause`](Self::pause) has broken.
    pub fn reason_for_pause(&self) -> Stop {
        if self.is_interrupted { Stop::Interrupted } else { Stop::BudgetSpent }
    }

    /// Grows `factor` to `rank`, with a pause for the observer and the clock after each round. A round
    /// also ends at `rank`, so only the same sequence of calls gives the same factor. Collective.
    pub fn grow(&mut self, factor: &mut LowRank<'_>, rank: usize) {
        let mut counted = if factor.rank() == 0 { 0.0 } else { factor.passes() };
        while !self.is_interrupted {
            let round_limit = (factor.rank() + 1).next_power_of_two().max(FIRST_ROUND_LIMIT);
            if !factor.grow(rank.min(round_limit)) {
                break;
            }
            self.budget.passes += factor.passes() - counted;
            counted = factor.passes();
            if self.pause().is_break() {
                break;
            }
        }
    }

    /// Runs the method of `plan` from `start`. `restore` turns its iterate into the system's
    /// variables, for the observer.
    pub fn drive(
        &mut self,
        method: &mut dyn Method,
        plan: &Plan,
        start: Option<&Matrix>,
        restore: &dyn Fn(&Matrix) -> Matrix,
    ) -> Result<Solution, Error> {
        let mut run = Run::new()
            .tolerance(self.tolerance)
            .seed(self.options.chosen_seed())
            .precision(plan.precision());
        run = self.budget.limit(run, plan.passes);
        if let Some(start) = start {
            run = run.start(start);
        }
        if let Some(snapshot) = self.checkpoint.resumed() {
            run = run.resume(snapshot);
        }

        // The caller sees its own scale, and counts that go on from the earlier plans.
        let Self { control, budget, scales, checkpoint, is_interrupted, .. } = self;
        let Control { observer, checkpoints, .. } = &mut **control;
        let show = |x: &Matrix| scales.unscale(&restore(x));
        let mut observe = |progress: &Progress<'_>| match observer {
            _ if *is_interrupted => ControlFlow::Break(()),
            None => ControlFlow::Continue(()),
            Some(observer) => {
                let mut progress = progress.mapped(&show);
                progress.iterations += budget.iterations;
                progress.rows_sampled += budget.rows;
                observer(&progress)
            }
        };
        run = run.observer(&mut observe);

        let Some(Saving { interval, save }) = checkpoints else { return run.solve(method) };
        run.checkpoints(*interval, &mut |state| save(checkpoint.complete(state))).solve(method)
    }
}
