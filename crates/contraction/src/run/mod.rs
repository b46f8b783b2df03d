//! The one loop that drives every method: budgets, observers, checkpoints and the report.

mod diagnosis;
mod monitor;
mod report;
mod tally;

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use sketchmo_linalg::{Matrix, Precision, check_finite};

use self::diagnosis::{cause, diagnose};
use self::monitor::Monitor;
pub use self::report::{Progress, Report, ResidualCheck, Solution, Stop};
use self::tally::Tally;
use crate::{Archive, Error, Fault, Method, Problem, Snapshot, Step};

type Observer<'a> = &'a mut dyn FnMut(&Progress<'_>) -> ControlFlow<()>;
type Saver<'a> = &'a mut dyn FnMut(Snapshot) -> ControlFlow<()>;

/// The settings of one run of a [`Method`].
pub struct Run<'a> {
    tolerance: f64,
    max_iterations: Option<u64>,
    max_passes: f64,
    max_seconds: Option<f64>,
    seed: u64,
    precision: Precision,
    start: Option<&'a Matrix>,
    observer: Option<Observer<'a>>,
    checkpoints: Option<Checkpoints<'a>>,
    resume: Option<&'a Snapshot>,
    set_up_passes: f64,
    set_up_seconds: f64,
}

struct Checkpoints<'a> {
    interval: Duration,
    save: Saver<'a>,
}

impl Default for Run<'_> {
    fn default() -> Self {
        Self::new()
    }
}

impl<'a> Run<'a> {
    /// From x = 0 to a tolerance of 1e-6, in at most 100,000 passes, with seed 0.
    pub fn new() -> Self {
        Self {
            tolerance: 1e-6,
            max_iterations: None,
            max_passes: 1e5,
            max_seconds: None,
            seed: 0,
            precision: Precision::Double,
            start: None,
            observer: None,
            checkpoints: None,
            resume: None,
            set_up_passes: 0.0,
            set_up_seconds: 0.0,
        }
    }

    /// Sets the tolerance. [`Problem`] says what it applies to.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Limits the iterations.
    pub fn max_iterations(self, iterations: u64) -> Self {
        Self { max_iterations: Some(iterations), ..self }
    }

    /// Limits the passes over A. The last iteration and the final check may go beyond it.
    pub fn max_passes(self, max_passes: f64) -> Self {
        Self { max_passes, ..self }
    }

    /// Limits the wall time, in the same way.
    pub fn max_seconds(self, seconds: f64) -> Self {
        Self { max_seconds: Some(seconds), ..self }
    }

    /// Sets the seed of all draws.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Lets steps use single precision for as long as the `f64` checks show a gain.
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// Starts from `x` rather than 0. A column whose right-hand side is 0 still starts at 0.
    pub fn start(self, x: &'a Matrix) -> Self {
        Self { start: Some(x), ..self }
    }

    /// Calls `observer` before the first iteration and after each. It can stop the run.
    pub fn observer(self, observer: &'a mut dyn FnMut(&Progress<'_>) -> ControlFlow<()>) -> Self {
        Self { observer: Some(observer), ..self }
    }

    /// Hands the run's state to `save` at each interval, and when an observer or a budget stops the
    /// run. `save` can stop the run too.
    pub fn checkpoints(
        self,
        interval: Duration,
        save: &'a mut dyn FnMut(Snapshot) -> ControlFlow<()>,
    ) -> Self {
        Self { checkpoints: Some(Checkpoints { interval, save }), ..self }
    }

    /// Goes on from a checkpoint of the same problem, method and settings.
    pub fn resume(self, snapshot: &'a Snapshot) -> Self {
        Self { resume: Some(snapshot), ..self }
    }

    /// Charges the run for work done before it, such as building a preconditioner.
    pub fn set_up(self, passes: f64, seconds: f64) -> Self {
        Self { set_up_passes: passes, set_up_seconds: seconds, ..self }
    }

    /// Steps `method` until a stop rule fires, and returns the best iterate.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, the start or the checkpoint does not fit the problem, or a step
    /// meets bad input. A run that falls short is no error: its report says why.
    pub fn solve(mut self, method: &mut dyn Method) -> Result<Solution, Error> {
        let mut tally = Tally::start(self.set_up_passes, self.set_up_seconds);
        self.check_settings()?;
        let x = self.first_iterate(method.problem())?;
        let mut monitor =
            Monitor::start(method, &x, self.tolerance, self.precision, &mut tally.work);

        if let Some(snapshot) = self.resume {
            Archive::restore(snapshot, |archive| {
                archive_all(archive, &mut tally, &mut monitor, method);
            })?;
            tally.earlier_seconds += self.set_up_seconds;
        }

        let mut stop = self.iterate(method, &mut monitor, &mut tally)?;
        if stop != Stop::Converged {
            monitor.settle(method, tally.iterations, &mut tally.work);
            stop = if monitor.converged() {
                Stop::Converged
            } else {
                diagnose(stop, method, monitor.best.error(), &mut tally.work)
            };
        }

        let report = self.report(stop, method, &monitor, &tally);
        Ok(Solution { x: monitor.best.x, report })
    }

    fn check_settings(&self) -> Result<(), Error> {
        let Self { tolerance, max_passes, .. } = *self;
        let is_finite = (0.0..f64::INFINITY).contains(&tolerance);
        Error::require(is_finite, "the tolerance", tolerance, "finite and not negative")?;
        Error::require(max_passes > 0.0, "the limit on passes", max_passes, "positive")?;
        let seconds = self.max_seconds.unwrap_or(1.0);
        Error::require(seconds > 0.0, "the limit on seconds", seconds, "positive")
    }

    fn first_iterate(&self, problem: Problem<'_>) -> Result<Matrix, Error> {
        let (_, n) = problem.shape();
        let b = problem.rhs();
        let Some(mut x) = self.start.cloned() else { return Ok(Matrix::zeros(n, b.ncols())) };

        Error::require(
            x.nrows() == n && x.ncols() == b.ncols(),
            "the starting point",
            format_args!("{} × {}", x.nrows(), x.ncols()),
            format_args!("{n} × {}", b.ncols()),
        )?;
        check_finite("the starting point", x.view())?;

        for j in (0..b.ncols()).filter(|&j| b.col(j).iter().all(|&value| value == 0.0)) {
            x.col_mut(j).fill(0.0);
        }
        Ok(x)
    }

    /// The loop: ask the outside, save, step, review.
    fn iterate(
        &mut self,
        method: &mut dyn Method,
        monitor: &mut Monitor,
        tally: &mut Tally,
    ) -> Result<Stop, Error> {
        let resumed_at = tally.iterations;
        let mut saved_at = Instant::now();
        let mut save_failed = false;
        let mut verdict = monitor.converged().then_some(Stop::Converged);

        loop {
            let outside = self.outside_stop(method, monitor, tally, save_failed);
            if let Some(stop) = verdict {
                return Ok(stop);
            }

            if let Some(Checkpoints { interval, save }) = &mut self.checkpoints {
                let is_due = outside.is_some() || saved_at.elapsed() >= *interval;
                let has_news = tally.iterations > resumed_at;
                if is_due && has_news && !save_failed {
                    let snapshot = Archive::save(|archive| {
                        archive_all(archive, &mut tally.paused(), monitor, method);
                    });
                    save_failed = save(snapshot).is_break();
                    saved_at = Instant::now();
                }
            }
            if let Some(stop) = outside {
                return Ok(stop);
            }

            verdict = self.step(method, monitor, tally)?;
        }
    }

    /// Makes one iteration, and returns the monitor's verdict on it.
    fn step(
        &self,
        method: &mut dyn Method,
        monitor: &mut Monitor,
        tally: &mut Tally,
    ) -> Result<Option<Stop>, Error> {
        let precision = monitor.precision();
        let step = Step { seed: self.seed, iteration: tally.iterations, precision };
        let verdict = match method.step(step, &mut tally.work) {
            Ok(()) => {
                tally.iterations += 1;
                monitor.review(method, step, &mut tally.work)
            }
            Err(Fault::NotSemidefinite(_)) => Some(Stop::Breakdown),
            Err(Fault::Invalid(error)) => return Err(error),
        };

        // Rounding in single precision can look like any failure.
        let has_failed = verdict.is_some_and(|stop| stop != Stop::Converged);
        if has_failed && monitor.restart_in_double(method, tally.iterations, &mut tally.work) {
            return Ok(monitor.converged().then_some(Stop::Converged));
        }
        Ok(verdict)
    }

    /// Calls the observer and looks at the budgets. All processes of a team get the same answer.
    fn outside_stop(
        &mut self,
        method: &dyn Method,
        monitor: &Monitor,
        tally: &Tally,
        save_failed: bool,
    ) -> Option<Stop> {
        let problem = method.problem();
        let progress = Progress {
            iterations: tally.iterations,
            rows_sampled: tally.work.rows,
            passes: tally.passes(problem),
            seconds: tally.seconds(),
            residual: monitor.latest,
            measured: monitor.is_fresh,
            x: method.solution(),
            map: None,
        };

        let is_interrupted = self.observer.as_mut().is_some_and(|see| see(&progress).is_break());
        let is_spent = progress.passes >= self.max_passes
            || self.max_iterations.is_some_and(|most| progress.iterations >= most)
            || self.max_seconds.is_some_and(|most| progress.seconds >= most);

        let mut votes = [f64::from(is_interrupted || save_failed), f64::from(is_spent)];
        problem.team().sum(&mut votes);
        match votes.map(|count| count > 0.0) {
            [true, _] => Some(Stop::Interrupted),
            [false, true] => Some(Stop::BudgetSpent),
            [false, false] => None,
        }
    }

    fn report(&self, stop: Stop, method: &dyn Method, monitor: &Monitor, tally: &Tally) -> Report {
        let problem = method.problem();
        let measure = monitor.best.measure;

        let mut notes = Vec::new();
        if self.precision != monitor.precision() {
            notes.push("single precision stopped gaining, so the run went on in double".into());
        }
        if let blocks @ 1.. = tally.work.singular_blocks {
            notes.push(format!("{blocks} singular blocks were solved by a pseudoinverse"));
        }
        notes.extend(cause(stop, problem, measure.error));

        Report {
            stop,
            description: method.describe(),
            iterations: tally.iterations,
            rows_sampled: tally.work.rows,
            passes: tally.passes(problem),
            relative_residual: measure.relative,
            residual_check: ResidualCheck::Exact,
            normal_residual: measure.normal.is_finite().then_some(measure.normal),
            error_estimate: None,
            seconds: tally.seconds(),
            threads: rayon::current_num_threads(),
            backend: problem.backend().name().to_string(),
            seed: self.seed,
            notes,
        }
    }
}

/// Saves or restores the whole state of a run.
fn archive_all(
    archive: &mut Archive,
    tally: &mut Tally,
    monitor: &mut Monitor,
    method: &mut dyn Method,
) {
    tally.archive(archive);
    monitor.archive(archive);
    method.archive(archive);
}
