//! Following the residual of a run. Each rule has its own file and state; this one applies them.
//!
//! Their choices depend on iteration counts, never on time or on the state of a cache, so that a
//! resumed run repeats them.

mod best;
mod divergence;
mod measure;
mod precision;
mod schedule;
mod stagnation;

use sketchmo_linalg::{Matrix, Precision};
use sketchmo_sketch::Stream;

use self::best::Best;
use self::divergence::Divergence;
use self::measure::Gauge;
use self::precision::PrecisionRule;
use self::schedule::{SAMPLE_ROWS, Schedule};
use self::stagnation::Stagnation;
use super::diagnosis::ROUNDING;
use super::report::Stop;
use crate::{Archive, Method, Problem, Step, Work};

/// A sampled estimate is multiplied by this, so that it seldom calls for a check too early.
const SAMPLE_MARGIN: f64 = 2.0;
/// After a first miss, an error within this factor of the tolerance stays in single precision for
/// one more check.
const NEAR: f64 = 2.0;

/// The stop rules that look at the residual.
pub(super) struct Monitor {
    tolerance: f64,
    /// The latest value or estimate of what the tolerance applies to.
    pub latest: f64,
    /// Whether `latest` is from this iteration.
    pub is_fresh: bool,
    pub best: Best,
    gauge: Gauge,
    schedule: Schedule,
    precision: PrecisionRule,
    stagnation: Stagnation,
    divergence: Divergence,
}

impl Monitor {
    /// Measures `x` and starts the method from it.
    pub fn start(
        method: &mut dyn Method,
        x: &Matrix,
        tolerance: f64,
        precision: Precision,
        work: &mut Work,
    ) -> Self {
        // A start at 0 is not worth the cosines' two passes: if it is the solution, the first check
        // finds out.
        let mut gauge = Gauge::new(tolerance);
        let measure = if x.as_slice().iter().all(|&value| value == 0.0) {
            gauge.measure_residual(method.problem(), x, work)
        } else {
            gauge.measure(method.problem(), x, work)
        };
        let mut best = Best::new(x);
        best.offer(x, measure);
        method.start(x, &gauge.residual, work);

        let precision = PrecisionRule::new(precision);
        Self {
            tolerance,
            latest: measure.error,
            is_fresh: true,
            best,
            gauge,
            schedule: Schedule::new(method, precision.reach(measure.error)),
            precision,
            stagnation: Stagnation::new(method.patience()),
            divergence: Divergence { first: measure.error },
        }
    }

    pub fn converged(&self) -> bool {
        self.best.error() <= self.tolerance
    }

    /// The precision of the next step.
    pub fn precision(&self) -> Precision {
        self.precision.current()
    }

    /// Looks at the method after the iteration `step`, and says if the run should stop.
    pub fn review(&mut self, method: &mut dyn Method, step: Step, work: &mut Work) -> Option<Stop> {
        let done = step.iteration + 1;
        if let Some(stop) = self.look(method, step, work) {
            return Some(stop);
        }

        let is_trusted = self.schedule.trusts_estimates && self.is_fresh;
        if is_trusted || self.schedule.checked_at == done {
            self.stagnation.record(self.latest);
        }
        if self.divergence.has_blown_up(self.latest) {
            return Some(Stop::Diverged);
        }
        if done < self.stagnation.window_end {
            return None;
        }
        self.close_window(method, done, work)
    }

    /// Estimates or checks the residual, if the schedule asks for either.
    fn look(&mut self, method: &mut dyn Method, step: Step, work: &mut Work) -> Option<Stop> {
        let done = step.iteration + 1;
        let ends_window = done == self.stagnation.window_end;
        self.is_fresh = false;

        if self.schedule.is_routine_check_due(done, ends_window) {
            self.check(method, done, work);
            return self.converged().then_some(Stop::Converged);
        }
        if !self.schedule.is_estimate_due(done, ends_window) {
            return None;
        }

        let estimate = self.estimate(method, step, work);
        if !self.schedule.calls_for_check(estimate, self.tolerance, done) {
            return None;
        }

        let best_before = self.best.error();
        self.best.drop_candidate();
        self.check(method, done, work);
        if self.converged() {
            return Some(Stop::Converged);
        }
        self.weigh_shortfall(estimate, best_before)
    }

    /// The relative residual, from the one that the method keeps or from a sample of rows.
    fn estimate(&mut self, method: &dyn Method, step: Step, work: &mut Work) -> f64 {
        let problem = method.problem();
        self.latest = match method.residual() {
            Some(residual) => problem.relative(residual),
            None => {
                let stream = Stream::new(step.seed, "estimate", step.iteration + 1);
                let iterate = (method.solution(), None);
                let sample = problem.sampled_residual(iterate, SAMPLE_ROWS, stream, work);
                SAMPLE_MARGIN * problem.relative(&sample)
            }
        };
        self.is_fresh = !problem.is_least_squares();
        self.best.offer_candidate(method.solution(), self.latest);
        self.latest
    }

    /// Recomputes the method's residual and hands it over.
    fn check(&mut self, method: &mut dyn Method, done: u64, work: &mut Work) {
        self.latest = self.measure(method.problem(), method.solution(), work);
        self.is_fresh = true;
        method.refresh(&self.gauge.residual);

        self.schedule.record_check(done, self.precision.reach(self.latest));
        if self.best.candidate().is_none() {
            self.best.drop_candidate();
        }
    }

    /// Recomputes the residual of `x`, keeps `x` if it is the best so far, and returns its error.
    fn measure(&mut self, problem: Problem<'_>, x: &Matrix, work: &mut Work) -> f64 {
        let measure = self.gauge.measure(problem, x, work);
        self.best.offer(x, measure);
        measure.error
    }

    /// Acts on a check that `estimate` called for and that fell short of the tolerance.
    fn weigh_shortfall(&mut self, estimate: f64, best_before: f64) -> Option<Stop> {
        let is_trusted = self.schedule.trusts_estimates;
        if is_trusted && !self.precision.gains_little(self.latest, best_before) {
            self.schedule.misses = 0;
            return None;
        }

        self.schedule.record_miss(estimate, self.latest);
        let gets_second_try = self.latest < NEAR * self.tolerance && self.schedule.misses == 1;
        if is_trusted && !gets_second_try && self.precision.raise() {
            self.schedule.misses = 0;
        }
        self.schedule.has_given_up().then_some(Stop::Stagnated)
    }

    fn close_window(&mut self, method: &dyn Method, done: u64, work: &mut Work) -> Option<Stop> {
        // A kept residual goes on falling after the true one has stopped, so such a gain needs proof.
        if self.stagnation.least < ROUNDING.min(self.best.error()) {
            self.settle(method, done, work);
            self.stagnation.least = self.stagnation.least.max(self.best.error());
        }
        if self.converged() {
            return Some(Stop::Converged);
        }

        let window = self.stagnation.close_window(method.least_gain(), self.best.error());
        if self.divergence.shows_in(&window) {
            return Some(Stop::Diverged);
        }
        window.has_stagnated().then_some(Stop::Stagnated)
    }

    /// Starts the method anew from the best iterate in double precision. Returns false, and does
    /// nothing, if it was in double already.
    pub fn restart_in_double(
        &mut self,
        method: &mut dyn Method,
        done: u64,
        work: &mut Work,
    ) -> bool {
        if !self.precision.raise() {
            return false;
        }

        self.settle(method, done, work);
        let x = self.best.x.clone();
        self.latest = self.measure(method.problem(), &x, work);
        method.start(&x, &self.gauge.residual, work);

        self.schedule.record_check(done, self.precision.reach(self.latest));
        self.schedule.misses = 0;
        self.stagnation.forget();
        true
    }

    /// Measures the iterates that may be better than the best.
    pub fn settle(&mut self, method: &dyn Method, done: u64, work: &mut Work) {
        let problem = method.problem();
        let x = method.solution();
        if self.schedule.checked_at != done {
            self.measure(problem, x, work);
        }

        if let Some(candidate) = self.best.candidate().filter(|&other| other != x).cloned() {
            self.measure(problem, &candidate, work);
        }
        self.best.drop_candidate();
    }

    pub fn archive(&mut self, archive: &mut Archive) {
        archive.number("run.latest", &mut self.latest);
        self.best.archive(archive);
        self.schedule.archive(archive);
        self.precision.archive(archive);
        self.stagnation.archive(archive);
        self.divergence.archive(archive);
    }
}
