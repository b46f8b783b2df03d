//! When to estimate the residual cheaply, and when to pay a pass for the true one.

use crate::{Archive, Method};

/// Rows in a sampled estimate.
pub(super) const SAMPLE_ROWS: usize = 100;
/// Between sampled estimates, steps read this many times the rows of a sample.
const ROWS_BETWEEN_SAMPLES: f64 = 8.0;
/// Routine checks are at least this many sweeps over the rows apart.
const SWEEPS_BETWEEN_CHECKS: f64 = 2.0;
/// They are also apart by the iterations so far over this, which bounds the overshoot.
const CHECKS_PER_DOUBLING: u64 = 16;
/// After a check that gained little, the next is called for no later than at this fall.
const FALL_AFTER_MISS: f64 = 100.0;
/// A kept residual that misleads this often in a row has reached what rounding allows.
const MOST_MISSES: u64 = 4;

/// The rule for checks. It counts iterations and reads no clock, so a resumed run repeats it.
#[derive(Default)]
pub(super) struct Schedule {
    /// Whether the method keeps a residual that the tolerance applies to. If not, estimates come from
    /// samples of rows, and checks are also made by routine.
    pub trusts_estimates: bool,
    /// Iterations between estimates.
    estimate_stride: u64,
    /// The fewest iterations between routine checks.
    check_stride: u64,
    /// A trusted estimate at or below this calls for a check.
    trigger: f64,
    pub checked_at: u64,
    /// Checks in a row that an estimate called for and that showed little gain.
    pub misses: u64,
}

impl Schedule {
    /// For a method that has been started, with the first check called for at `trigger`.
    pub fn new(method: &dyn Method, trigger: f64) -> Self {
        let problem = method.problem();
        let trusts_estimates = method.residual().is_some() && !problem.is_least_squares();
        let (nrows, _) = problem.shape();
        let nrows = nrows as f64;

        // Reading a whole vector costs as much as this many rows of A.
        let vector_rows = nrows * nrows / problem.entries() as f64;
        let estimate_rows = if trusts_estimates {
            2.0 * vector_rows
        } else {
            vector_rows.max(ROWS_BETWEEN_SAMPLES * SAMPLE_ROWS as f64)
        };

        let step_rows = method.describe().rows_per_iteration() as f64;
        Self {
            trusts_estimates,
            estimate_stride: (estimate_rows / step_rows).ceil() as u64,
            check_stride: (SWEEPS_BETWEEN_CHECKS * nrows / step_rows).ceil() as u64,
            trigger,
            checked_at: 0,
            misses: 0,
        }
    }

    pub fn is_routine_check_due(&self, done: u64, ends_window: bool) -> bool {
        let is_overdue =
            done - self.checked_at >= self.check_stride.max(done / CHECKS_PER_DOUBLING);
        !self.trusts_estimates && (is_overdue || ends_window)
    }

    pub fn is_estimate_due(&self, done: u64, ends_window: bool) -> bool {
        done.is_multiple_of(self.estimate_stride) || ends_window
    }

    /// Whether `estimate` is low enough to be worth a check.
    pub fn calls_for_check(&self, estimate: f64, tolerance: f64, done: u64) -> bool {
        if self.trusts_estimates {
            return estimate <= tolerance.max(self.trigger);
        }
        // A sample can miss the few rows that are wrong, so back off after each false alarm.
        let has_waited = done - self.checked_at >= self.estimate_stride << self.misses.min(20);
        estimate <= tolerance && has_waited
    }

    /// Notes a check after `done` iterations, and calls for the next at `trigger`.
    pub fn record_check(&mut self, done: u64, trigger: f64) {
        self.checked_at = done;
        self.trigger = trigger;
    }

    /// Notes that `estimate` called for a check that found `error` and little gain.
    pub fn record_miss(&mut self, estimate: f64, error: f64) {
        self.misses += 1;
        self.trigger = self.trigger.max(estimate).max(error / FALL_AFTER_MISS);
    }

    pub fn has_given_up(&self) -> bool {
        self.trusts_estimates && self.misses >= MOST_MISSES
    }

    pub fn archive(&mut self, archive: &mut Archive) {
        archive.number("run.trigger", &mut self.trigger);
        archive.count("run.checked_at", &mut self.checked_at);
        archive.count("run.strikes", &mut self.misses);
    }
}
