//! The stop rules that look at the residual: when to recompute it, and what it then says.

use sketchmo_linalg::{Axis, Matrix, Precision, vector};
use sketchmo_sketch::Stream;

use crate::diagnosis::ROUNDING;
use crate::problem::ratio;
use crate::{Archive, Method, Problem, Step, Stop, Work};

/// A kept residual is recomputed after it falls by this factor. The error of a product scales with
/// the update, so it is about 1e-4 (`f32`) or 1e-12 (`f64`) of the residual at the last refresh.
const SINGLE_DROP: f64 = 4e-4;
const DOUBLE_DROP: f64 = 1e-11;
/// A residual this far above the first is divergence: a convergent method stays within √cond(A).
const BLOW_UP: f64 = 1e8;
/// Rows in a sampled estimate.
const SAMPLE: usize = 100;

/// The recomputed residuals of one iterate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measure {
    pub relative: f64,
    /// Infinite unless it was needed.
    pub normal: f64,
    /// What the tolerance applies to.
    pub error: f64,
}

/// Follows the residual of a run. Its choices depend on iteration counts, never on time or on the
/// state of a cache, so that a resumed run repeats them.
pub(crate) struct Watch {
    tolerance: f64,
    pub single: bool,
    /// The iterate with the least recomputed error.
    pub best: (Matrix, Measure),
    /// The iterate with the least estimate since the last check.
    candidate: (Matrix, f64),
    pub latest: f64,
    pub measured: bool,
    first: f64,
    /// An estimate at or below this calls for a check.
    trigger: f64,
    checked_at: u64,
    /// Checks in a row that an estimate called for and that showed no gain.
    strikes: u64,
    /// Windows double in length. These are the least error in this one and in all before.
    window_least: [f64; 2],
    window_end: u64,
    idle_windows: u64,
    /// Iterations between estimates, and the fewest between checks when there are no estimates.
    strides: (u64, u64),
    residual: Matrix,
    column_norms: Vec<f64>,
}

impl Watch {
    /// Measures `x` and starts the method from it.
    pub fn start(
        method: &mut dyn Method,
        x: Matrix,
        (tolerance, precision): (f64, Precision),
        work: &mut Work,
    ) -> Self {
        let unknown =
            Measure { relative: f64::INFINITY, normal: f64::INFINITY, error: f64::INFINITY };
        let mut watch = Self {
            tolerance,
            single: precision == Precision::Single,
            best: (x.clone(), unknown),
            candidate: (x.clone(), f64::INFINITY),
            latest: 0.0,
            measured: true,
            first: 0.0,
            trigger: 0.0,
            checked_at: 0,
            strikes: 0,
            window_least: [f64::INFINITY; 2],
            window_end: 0,
            idle_windows: 0,
            strides: (1, 1),
            residual: Matrix::default(),
            column_norms: Vec::new(),
        };
        watch.first = watch.measure(method.problem(), &x, work);
        method.start(&x, &watch.residual, work);
        (watch.latest, watch.window_end) = (watch.first, method.patience().max(1));
        watch.trigger = watch.first * watch.drop();

        let (problem, rows) = (method.problem(), method.describe().rows_per_iteration() as f64);
        let nrows = problem.shape().0 as f64;
        let estimate_rows = match Self::trusts_estimates(method) {
            // Reading a kept residual costs as much as this many rows of A.
            true => 2.0 * nrows * nrows / problem.entries() as f64,
            false => (8.0 * SAMPLE as f64).max(nrows * nrows / problem.entries() as f64),
        };
        watch.strides = ((estimate_rows / rows).ceil() as u64, (2.0 * nrows / rows).ceil() as u64);
        watch
    }

    fn trusts_estimates(method: &dyn Method) -> bool {
        method.residual().is_some() && !method.problem().is_least_squares()
    }

    fn drop(&self) -> f64 {
        if self.single { SINGLE_DROP } else { DOUBLE_DROP }
    }

    pub fn converged(&self) -> bool {
        self.best.1.error <= self.tolerance
    }

    /// Recomputes the residual of `x`, keeps `x` if it is the best so far, and returns its error.
    fn measure(&mut self, problem: Problem<'_>, x: &Matrix, work: &mut Work) -> f64 {
        problem.residual(&mut self.residual, x, work);
        let relative = problem.relative(&self.residual);
        let mut measure = Measure { relative, normal: f64::INFINITY, error: relative };
        // A start at 0 is not worth two passes: if it is the solution, the first check finds out.
        let moved = x.as_slice().iter().any(|&value| value != 0.0) || self.first > 0.0;
        if problem.is_least_squares() && relative > self.tolerance && relative.is_finite() && moved
        {
            (measure.normal, measure.error) = self.cosines(problem, work);
        }
        if measure.error < self.best.1.error {
            self.best.0.clone_from(x);
            self.best.1 = measure;
        }
        measure.error
    }

    /// The largest cosine between an unsolved column's residual and a column of A, and the error.
    fn cosines(&mut self, problem: Problem<'_>, work: &mut Work) -> (f64, f64) {
        let Ok(a) = problem.operator() else { return (f64::INFINITY, f64::INFINITY) };
        if self.column_norms.is_empty() {
            self.column_norms = a.squared_norms(Axis::Columns).into_iter().map(f64::sqrt).collect();
            work.entries += a.entries();
        }
        let mut gradient = Matrix::default();
        work.entries += a.multiply(Axis::Columns, &mut gradient, &self.residual);
        let (mut normal, mut error) = (0.0f64, 0.0f64);
        for j in 0..gradient.ncols() {
            let size = vector::norm(self.residual.col(j));
            let relative = ratio(size, vector::norm(problem.rhs().col(j)));
            let pairs = gradient.col(j).iter().zip(&self.column_norms);
            let cosine = pairs.map(|(g, norm)| ratio(g.abs(), norm * size)).fold(0.0, f64::max);
            // The cosine is at most 1, so it would hide divergence.
            error = error.max(if relative > 2.0 { relative } else { relative.min(cosine) });
            normal = if relative > self.tolerance { normal.max(cosine) } else { normal };
        }
        (normal, error)
    }

    /// Recomputes the method's residual and hands it over.
    pub fn check(&mut self, method: &mut dyn Method, iterations: u64, work: &mut Work) {
        self.latest = self.measure(method.problem(), method.solution(), work);
        method.refresh(&self.residual);
        (self.checked_at, self.measured) = (iterations, true);
        self.trigger = self.latest * self.drop();
        if self.latest <= self.candidate.1 || self.best.1.error <= self.candidate.1 {
            self.candidate.1 = f64::INFINITY;
        }
    }

    /// Looks at the method after the iteration `step`.
    pub fn review(&mut self, method: &mut dyn Method, step: Step, work: &mut Work) -> Option<Stop> {
        let (done, trusted) = (step.iteration + 1, Self::trusts_estimates(method));
        let since = done - self.checked_at;
        let due = !trusted && (since >= self.strides.1.max(done / 16) || done == self.window_end);
        self.measured = false;
        let mut estimate = None;
        if !due && (done % self.strides.0 == 0 || done == self.window_end) {
            let problem = method.problem();
            self.latest = match method.residual() {
                Some(residual) => problem.relative(residual),
                None => {
                    let stream = Stream::new(step.seed, "estimate", done);
                    let iterate = (method.solution(), None);
                    2.0 * problem.relative(&problem.sampled_residual(iterate, SAMPLE, stream, work))
                }
            };
            (estimate, self.measured) = (Some(self.latest), !problem.is_least_squares());
            if self.latest < self.candidate.1.min(self.best.1.error) {
                self.candidate.0.clone_from(method.solution());
                self.candidate.1 = self.latest;
            }
        }
        let called = estimate.filter(|&estimate| match trusted {
            true => estimate <= self.tolerance.max(self.trigger),
            // A sample can miss the few rows that are wrong, so back off after each false alarm.
            false => estimate <= self.tolerance && since >= self.strides.0 << self.strikes.min(20),
        });
        if due || called.is_some() {
            let before = self.best.1.error;
            self.candidate.1 = if called.is_some() { f64::INFINITY } else { self.candidate.1 };
            self.check(method, done, work);
            if self.converged() {
                return Some(Stop::Converged);
            }
            if let Some(estimate) = called.filter(|_| self.after_miss(before, trusted)) {
                self.trigger = self.trigger.max(estimate).max(self.latest / 100.0);
                if trusted && self.strikes >= 4 {
                    return Some(Stop::Stagnated);
                }
            }
        }
        if trusted && self.measured || self.checked_at == done {
            self.window_least[0] = self.window_least[0].min(self.latest);
        }
        if self.latest > BLOW_UP * self.first.max(1.0) {
            return Some(Stop::Diverged);
        }
        if done < self.window_end {
            return None;
        }
        // A kept residual goes on falling after the true one has stopped, so such a gain needs proof.
        if self.window_least[0] < ROUNDING.min(self.best.1.error) {
            self.settle(method, done, work);
            self.window_least[0] = self.window_least[0].max(self.best.1.error);
        }
        if self.converged() {
            Some(Stop::Converged)
        } else {
            self.close_window(method.least_gain())
        }
    }

    /// Counts a check that fell short of its estimate, and says whether it showed little gain.
    fn after_miss(&mut self, before: f64, trusted: bool) -> bool {
        let little = !trusted || self.latest > before * if self.single { 0.25 } else { 0.9 };
        let near = self.latest < 2.0 * self.tolerance;
        self.strikes = if little { self.strikes + 1 } else { 0 };
        if trusted && little && self.single && (!near || self.strikes > 1) {
            (self.single, self.strikes) = (false, 0);
        }
        little
    }

    fn close_window(&mut self, least_gain: f64) -> Option<Stop> {
        let [now, before] = self.window_least;
        // Rounding noise sets small records for ever, so at its level only a halving counts.
        let gain = if now.min(self.best.1.error) < ROUNDING { 0.5 } else { least_gain };
        self.idle_windows = if now < (1.0 - gain) * before { 0 } else { self.idle_windows + 1 };
        self.window_least = [f64::INFINITY, now.min(before)];
        self.window_end = self.window_end.saturating_mul(2);
        match self.idle_windows {
            1.. if now > 100.0 * before => Some(Stop::Diverged),
            2.. if now > 4.0 * before => Some(Stop::Diverged),
            2.. => Some(Stop::Stagnated),
            _ => None,
        }
    }

    /// Gives the method a fresh start in double precision, if it was in single.
    pub fn sharpen(&mut self, method: &mut dyn Method, iterations: u64, work: &mut Work) -> bool {
        let was_single = std::mem::take(&mut self.single);
        if was_single {
            self.settle(method, iterations, work);
            let x = self.best.0.clone();
            self.latest = self.measure(method.problem(), &x, work);
            method.start(&x, &self.residual, work);
            (self.trigger, self.strikes, self.idle_windows) = (self.latest * DOUBLE_DROP, 0, 0);
            (self.checked_at, self.window_least) = (iterations, [f64::INFINITY; 2]);
        }
        was_single
    }

    /// Measures the iterates that may be better than the best.
    pub fn settle(&mut self, method: &dyn Method, iterations: u64, work: &mut Work) {
        let (problem, x) = (method.problem(), method.solution());
        if self.checked_at != iterations {
            self.measure(problem, x, work);
        }
        if self.candidate.1 < self.best.1.error && self.candidate.0 != *x {
            let candidate = self.candidate.0.clone();
            self.measure(problem, &candidate, work);
        }
        self.candidate.1 = f64::INFINITY;
    }

    pub fn archive(&mut self, archive: &mut Archive) {
        archive.values("run.best", self.best.0.as_mut_slice());
        archive.values("run.candidate", self.candidate.0.as_mut_slice());
        archive.values("run.window_least", &mut self.window_least);
        archive.number("run.best_relative", &mut self.best.1.relative);
        archive.number("run.best_normal", &mut self.best.1.normal);
        archive.number("run.best_error", &mut self.best.1.error);
        archive.number("run.candidate_error", &mut self.candidate.1);
        archive.number("run.latest", &mut self.latest);
        archive.number("run.first", &mut self.first);
        archive.number("run.trigger", &mut self.trigger);
        archive.count("run.checked_at", &mut self.checked_at);
        archive.count("run.strikes", &mut self.strikes);
        archive.count("run.window_end", &mut self.window_end);
        archive.count("run.idle_windows", &mut self.idle_windows);
        archive.flag("run.single", &mut self.single);
    }
}
