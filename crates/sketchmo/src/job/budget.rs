//! The limits on iterations, passes and seconds, and what all plans so far have spent of them.

use std::time::Instant;

use sketchmo_contraction::Run;
use sketchmo_linalg::Team;

use crate::{Options, Report};

pub(crate) struct Budget {
    max_iterations: Option<u64>,
    max_passes: f64,
    max_seconds: Option<f64>,
    /// Started when the caller called.
    clock: Instant,
    /// Spent before the checkpoint that this solve resumed.
    resumed_seconds: f64,
    /// Held back from the limit on seconds, for the last step and its check.
    pub reserved_seconds: f64,
    /// Iterations of the plans that have ended.
    pub iterations: u64,
    /// Rows that they drew.
    pub rows: u64,
    /// Their passes, and those of all set-up so far.
    pub passes: f64,
}

impl Budget {
    pub fn new(options: &Options, default_passes: f64, clock: Instant) -> Self {
        Self {
            max_iterations: options.max_iterations,
            max_passes: options.max_passes.unwrap_or(default_passes),
            max_seconds: options.max_seconds,
            clock,
            resumed_seconds: 0.0,
            reserved_seconds: 0.0,
            iterations: 0,
            rows: 0,
            passes: 0.0,
        }
    }

    pub fn seconds(&self) -> f64 {
        self.resumed_seconds + self.clock.elapsed().as_secs_f64()
    }

    /// Whether the time is up by this process's clock.
    pub fn is_late(&self) -> bool {
        self.deadline().is_some_and(|most| self.seconds() >= most)
    }

    /// The seconds after which no more work is begun.
    fn deadline(&self) -> Option<f64> {
        self.max_seconds.map(|most| (most - self.reserved_seconds).max(f64::MIN_POSITIVE))
    }

    /// Whether any limit has been reached on any process. Collective.
    pub fn is_spent(&self, team: &dyn Team) -> bool {
        let mut spent = [f64::from(self.is_spent_after(0))];
        team.sum(&mut spent);
        spent[0] > 0.0
    }

    /// Whether any limit has been reached on this process, by a plan that has made `iterations`.
    pub fn is_spent_after(&self, iterations: u64) -> bool {
        let total = self.iterations + iterations;
        let has_no_iterations = self.max_iterations.is_some_and(|most| total >= most);
        self.is_late() || self.passes >= self.max_passes || has_no_iterations
    }

    /// The passes until the limit, or until `plan_passes` in all if that is sooner.
    pub fn passes_left(&self, plan_passes: Option<f64>) -> f64 {
        plan_passes.map_or(self.max_passes, |most| most.min(self.max_passes)) - self.passes
    }

    /// The seconds until the limit, if there is one.
    pub fn seconds_left(&self) -> Option<f64> {
        self.deadline().map(|most| most - self.seconds())
    }

    /// Gives `run` what is left, but no more than `plan_passes` in all.
    pub fn limit<'r>(&self, run: Run<'r>, plan_passes: Option<f64>) -> Run<'r> {
        let passes = plan_passes.map_or(self.max_passes, |most| most.min(self.max_passes));
        let mut run = run.max_passes(passes).set_up(self.passes, self.seconds());
        if let Some(most) = self.max_iterations {
            run = run.max_iterations(most.saturating_sub(self.iterations));
        }
        if let Some(most) = self.deadline() {
            run = run.max_seconds(most);
        }
        run
    }

    /// Counts a run that has ended. Its passes and seconds include all that came before it.
    pub fn charge(&mut self, report: &Report) {
        self.resumed_seconds += (report.seconds - self.seconds()).max(0.0);
        self.iterations += report.iterations;
        self.rows += report.rows_sampled;
        self.passes = report.passes;
    }

    /// Puts the totals in the report that the caller gets.
    pub fn write_totals(&self, report: &mut Report) {
        report.iterations = self.iterations;
        report.rows_sampled = self.rows;
        report.passes = self.passes;
        report.seconds = self.seconds();
    }
}
