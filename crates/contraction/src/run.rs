//! The one loop that drives every method: budgets, observers, checkpoints and the report.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use sketchmo_linalg::{Matrix, Precision, check_finite};

use crate::diagnosis::{cause, diagnose};
use crate::watch::Watch;
use crate::{
    Archive, Error, Fault, Method, Problem, Progress, Report, Snapshot, Solution, Step, Stop, Work,
};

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
    checkpoints: Option<(Duration, Saver<'a>)>,
    resume: Option<&'a Snapshot>,
    set_up: (f64, f64),
}

/// How far a run has come.
#[derive(Default)]
struct Tally {
    iterations: u64,
    work: Work,
    /// Passes and seconds from before this call.
    earlier: [f64; 2],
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
            set_up: (0.0, 0.0),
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
        Self { checkpoints: Some((interval, save)), ..self }
    }

    /// Goes on from a checkpoint of the same problem, method and settings.
    pub fn resume(self, snapshot: &'a Snapshot) -> Self {
        Self { resume: Some(snapshot), ..self }
    }

    /// Charges the run for work done before it, such as building a preconditioner.
    pub fn set_up(self, passes: f64, seconds: f64) -> Self {
        Self { set_up: (passes, seconds), ..self }
    }

    /// Steps `method` until a stop rule fires, and returns the best iterate.
    pub fn solve(mut self, method: &mut dyn Method) -> Result<Solution, Error> {
        let clock = Instant::now();
        let x = self.first_iterate(method.problem())?;
        let mut tally = Tally { earlier: self.set_up.into(), ..Tally::default() };
        let mut watch = Watch::start(method, x, (self.tolerance, self.precision), &mut tally.work);
        if let Some(snapshot) = self.resume {
            Archive::restore(snapshot, |archive| tally.archive(archive, &mut watch, method))?;
            tally.earlier[1] += self.set_up.1;
        }
        let mut stop = self.iterate(method, (&mut watch, &mut tally), clock)?;
        if stop != Stop::Converged {
            watch.settle(method, tally.iterations, &mut tally.work);
            stop = match watch.converged() {
                true => Stop::Converged,
                false => diagnose(stop, method, watch.best.1.error, &mut tally.work),
            };
        }
        let (problem, mut notes) = (method.problem(), Vec::new());
        if self.precision == Precision::Single && !watch.single {
            notes.push("single precision stopped gaining, so the run went on in double".into());
        }
        if let blocks @ 1.. = tally.work.singular_blocks {
            notes.push(format!("{blocks} singular blocks were solved by a pseudoinverse"));
        }
        let (x, measure) = watch.best;
        notes.extend(cause(stop, problem, measure.error));
        let report = Report {
            stop,
            description: method.describe(),
            iterations: tally.iterations,
            rows_sampled: tally.work.rows,
            passes: tally.passes(problem),
            relative_residual: measure.relative,
            normal_residual: Some(measure.normal).filter(|normal| normal.is_finite()),
            seconds: tally.earlier[1] + clock.elapsed().as_secs_f64(),
            threads: rayon::current_num_threads(),
            backend: problem.backend().name().to_string(),
            seed: self.seed,
            notes,
        };
        Ok(Solution { x, report })
    }

    fn first_iterate(&self, problem: Problem<'_>) -> Result<Matrix, Error> {
        let Self { tolerance, max_passes, .. } = *self;
        let finite = (0.0..f64::INFINITY).contains(&tolerance);
        Error::require(finite, "the tolerance", tolerance, "finite and not negative")?;
        Error::require(max_passes > 0.0, "the limit on passes", max_passes, "positive")?;
        let seconds = self.max_seconds.unwrap_or(1.0);
        Error::require(seconds > 0.0, "the limit on seconds", seconds, "positive")?;

        let (n, b) = (problem.shape().1, problem.rhs());
        let Some(mut x) = self.start.cloned() else { return Ok(Matrix::zeros(n, b.ncols())) };
        Error::require(
            (x.nrows(), x.ncols()) == (n, b.ncols()),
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

    fn iterate(
        &mut self,
        method: &mut dyn Method,
        (watch, tally): (&mut Watch, &mut Tally),
        clock: Instant,
    ) -> Result<Stop, Error> {
        let (mut saved, resumed) = (Instant::now(), tally.iterations);
        let mut verdict = watch.converged().then_some(Stop::Converged);
        let mut save_failed = false;
        loop {
            let seconds = tally.earlier[1] + clock.elapsed().as_secs_f64();
            let outside = self.outside_stop(method, (watch, tally), seconds, save_failed);
            if let Some(stop) = verdict {
                return Ok(stop);
            }
            if let Some((interval, save)) = &mut self.checkpoints
                && (outside.is_some() || saved.elapsed() >= *interval)
                && tally.iterations > resumed
                && !save_failed
            {
                let mut now = Tally { earlier: [tally.earlier[0], seconds], ..*tally };
                save_failed = save(Archive::save(|to| now.archive(to, watch, method))).is_break();
                saved = Instant::now();
            }
            if let Some(stop) = outside {
                return Ok(stop);
            }

            let precision = if watch.single { Precision::Single } else { Precision::Double };
            let step = Step { seed: self.seed, iteration: tally.iterations, precision };
            verdict = match method.step(step, &mut tally.work) {
                Ok(()) => {
                    tally.iterations += 1;
                    watch.review(method, step, &mut tally.work)
                }
                Err(Fault::NotSemidefinite(_)) => Some(Stop::Breakdown),
                Err(Fault::Invalid(error)) => return Err(error),
            };
            // Rounding in single precision can look like any failure.
            let failed = verdict.is_some_and(|stop| stop != Stop::Converged);
            if failed && watch.sharpen(method, tally.iterations, &mut tally.work) {
                verdict = watch.converged().then_some(Stop::Converged);
            }
        }
    }

    /// Calls the observer and looks at the budgets. All processes of a team get the same answer.
    fn outside_stop(
        &mut self,
        method: &dyn Method,
        (watch, tally): (&Watch, &Tally),
        seconds: f64,
        save_failed: bool,
    ) -> Option<Stop> {
        let problem = method.problem();
        let progress = Progress {
            iterations: tally.iterations,
            rows_sampled: tally.work.rows,
            passes: tally.passes(problem),
            seconds,
            residual: watch.latest,
            measured: watch.measured,
            x: method.solution(),
            map: None,
        };
        let interrupted = self.observer.as_mut().is_some_and(|see| see(&progress).is_break());
        let spent = progress.passes >= self.max_passes
            || self.max_iterations.is_some_and(|most| tally.iterations >= most)
            || self.max_seconds.is_some_and(|most| seconds >= most);
        let mut votes = [interrupted || save_failed, spent].map(|vote| f64::from(u8::from(vote)));
        problem.team().sum(&mut votes);
        let stops = votes.into_iter().zip([Stop::Interrupted, Stop::BudgetSpent]);
        stops.filter(|(votes, _)| *votes > 0.0).map(|(_, stop)| stop).next()
    }
}

impl Tally {
    fn passes(&self, problem: Problem<'_>) -> f64 {
        self.earlier[0] + self.work.entries as f64 / problem.entries() as f64
    }

    fn archive(&mut self, archive: &mut Archive, watch: &mut Watch, method: &mut dyn Method) {
        archive.count("run.iterations", &mut self.iterations);
        archive.count("run.rows", &mut self.work.rows);
        archive.count("run.entries", &mut self.work.entries);
        archive.count("run.singular_blocks", &mut self.work.singular_blocks);
        archive.values("run.earlier", &mut self.earlier);
        watch.archive(archive);
        method.archive(archive);
    }
}
