//! Running plans one after another until one converges, as a single run to the caller.

use std::ops::ControlFlow;
use std::time::Instant;

use sketchmo_contraction::{LowRank, Method, Run};
use sketchmo_linalg::{Precision, Team, check_finite, vector};

use crate::identity::Identity;
use crate::system::System;
use crate::{Control, Error, Matrix, Options, Progress, Snapshot, Solution, Stop, assemble};

/// One rung of the ladder.
#[derive(Clone, Debug)]
pub(crate) struct Plan {
    /// With a named method.
    pub options: Options,
    /// Passes after which the next plan takes over.
    pub passes: Option<f64>,
    /// Whether a square system may end at a least-squares solution.
    pub least_squares: bool,
    /// Whether CG goes without a preconditioner, which would lead it out of a singular A's range.
    pub least_norm: bool,
    /// Whether it starts from the best iterate so far, rather than from the caller's start.
    pub warm: bool,
}

impl Plan {
    pub fn new(options: Options) -> Self {
        Self { options, passes: None, least_squares: false, least_norm: false, warm: false }
    }
}

/// What all plans of one solve share: the caller's callbacks, the budgets and the totals.
pub(crate) struct Ladder<'a, 'c> {
    pub options: &'a Options,
    control: &'a mut Control<'c>,
    clock: Instant,
    max_passes: f64,
    /// The power of two by which each column of x is larger than the caller's.
    scales: Vec<f64>,
    /// Zeros in the shape of x.
    origin: Matrix,
    /// Arrays that every checkpoint gets.
    header: Snapshot,
    rung: usize,
    /// Iterations and rows of the plans before this one.
    earlier: [u64; 2],
    pub passes: f64,
    resumed_seconds: f64,
    interrupted: bool,
    pub notes: Vec<String>,
}

impl<'a, 'c> Ladder<'a, 'c> {
    /// `data` is the identity of the problem, if `control` needs it.
    pub fn new(
        (options, control): (&'a Options, &'a mut Control<'c>),
        (clock, default_passes): (Instant, f64),
        (unknowns, scales): (usize, Vec<f64>),
        data: Identity,
    ) -> Result<Self, Error> {
        let mut header = Snapshot::default();
        for (part, identity) in [("data", data), ("settings", Identity::settings(options))] {
            let (name, halves) = (format!("identity.{part}"), identity.halves());
            let same = control.resume.is_none_or(|saved| saved.get(&name) == Some(&halves));
            let also = if part == "data" { ", kernel or ridge" } else { "" };
            let (other, these) = (
                format_args!("of a run with other {part}{also}"),
                "of this run; delete it to start afresh",
            );
            Error::require(same, "the checkpoint", other, these)?;
            let (mut sums, size) = (halves, control.team.size() as f64);
            control.team.sum(&mut sums);
            let mut differ = [f64::from(sums != halves.map(|half| half * size))];
            control.team.sum(&mut differ);
            Error::require(
                differ == [0.0],
                format_args!("the set of {part}"),
                "different between processes",
                "the same on all",
            )?;
            header.insert(name, halves.to_vec());
        }
        let (max_passes, origin) =
            (options.max_passes.unwrap_or(default_passes), Matrix::zeros(unknowns, scales.len()));
        let (rung, earlier, notes) = (0, [0; 2], Vec::new());
        Ok(Self {
            options,
            control,
            clock,
            max_passes,
            scales,
            origin,
            header,
            rung,
            earlier,
            passes: 0.0,
            resumed_seconds: 0.0,
            interrupted: false,
            notes,
        })
    }

    pub fn team(&self) -> &'c dyn Team {
        self.control.team
    }

    /// An array of the checkpoint that is being resumed.
    pub fn recall(&self, name: &str) -> Option<&'c [f64]> {
        self.control.resume?.get(name)
    }

    /// Puts an array in every checkpoint.
    pub fn remember(&mut self, name: &str, values: Vec<f64>) {
        self.header.insert(name, values);
    }

    fn seconds(&self) -> f64 {
        self.resumed_seconds + self.clock.elapsed().as_secs_f64()
    }

    /// Grows `factor` to `rank`, unless the observer or the clock stops it. It always pauses at the
    /// same ranks, so the factor does not depend on how many calls built it.
    pub fn grow(&mut self, factor: &mut LowRank<'_>, rank: usize) {
        let mut counted = if factor.rank() == 0 { 0.0 } else { factor.passes() };
        while !self.interrupted
            && factor.grow(rank.min((factor.rank() + 1).next_power_of_two().max(128)))
        {
            self.passes += factor.passes() - std::mem::replace(&mut counted, factor.passes());
            let progress = Progress::setting_up(&self.origin, self.passes, self.seconds());
            let stop = self.control.observer.as_mut().is_some_and(|see| see(&progress).is_break());
            let late = self.options.max_seconds.is_some_and(|most| progress.seconds >= most);
            let mut votes = [f64::from(stop), f64::from(late)];
            self.control.team.sum(&mut votes);
            self.interrupted = votes[0] > 0.0;
            if votes[1] > 0.0 {
                break;
            }
        }
    }

    /// Runs the plans in turn, and returns the best solution in the caller's scale. `factor` is a
    /// low-rank factor of the system's kernel part, to use and to keep.
    pub fn climb(
        mut self,
        system: &System<'_>,
        plans: &[Plan],
        factor: &mut Option<LowRank<'_>>,
    ) -> Result<Solution, Error> {
        let start = self.scaled_start()?;
        if let Some(&[rung, iterations, rows]) = self.recall("ladder") {
            (self.rung, self.earlier) =
                ((rung as usize).min(plans.len() - 1), [iterations as u64, rows as u64]);
        }
        let mut best: Option<Solution> = None;
        loop {
            let plan = &plans[self.rung];
            let from = best.as_ref().filter(|_| plan.warm).map(|best| &best.x).or(start.as_ref());
            let mut solution = assemble::run(&mut self, system, (plan, from), factor)?;
            self.recall_best(&mut solution);
            let report = &mut solution.report;
            self.control.resume = None;
            self.resumed_seconds += (report.seconds - self.seconds()).max(0.0);
            self.earlier =
                [self.earlier[0] + report.iterations, self.earlier[1] + report.rows_sampled];
            self.passes = report.passes;
            let (stop, method) = (report.stop, report.description.method.clone());
            // Least squares cannot improve on a residual that is all rounding error.
            let futile = |next: &Plan| next.least_squares && report.relative_residual < 1e-12;
            let last = plans.get(self.rung + 1).is_none_or(futile) || self.is_final(stop, plan);
            let better =
                |best: &Solution| best.report.relative_residual < solution.report.relative_residual;
            let mut kept =
                best.filter(|best| stop != Stop::Converged && better(best)).unwrap_or(solution);
            if last {
                let report = &mut kept.report;
                if matches!(stop, Stop::Interrupted | Stop::BudgetSpent) {
                    report.stop = stop;
                }
                [report.iterations, report.rows_sampled] = self.earlier;
                (report.passes, report.seconds) = (self.passes, self.seconds());
                report.notes.splice(0..0, self.notes.drain(..));
                kept.x = self.in_callers_scale(&kept.x)?;
                return Ok(kept);
            }
            self.rung += 1;
            let next = match plans[self.rung].options.method {
                Some(next) if !plans[self.rung].least_squares => next.to_string(),
                _ => "least squares".to_string(),
            };
            let why = if stop == Stop::BudgetSpent {
                "was too slow".to_string()
            } else {
                format!("stopped ({stop})")
            };
            self.notes.push(format!(
                "{method} {why} after {:.1} passes, so {next} took over",
                self.passes
            ));
            self.remember(
                "ladder.best",
                [&[kept.report.relative_residual], kept.x.as_slice()].concat(),
            );
            best = Some(kept);
        }
    }

    /// Takes the best iterate of the plans before a checkpoint, if `solution` is worse.
    fn recall_best(&mut self, solution: &mut Solution) {
        let Some(saved @ [residual, x @ ..]) = self.recall("ladder.best") else { return };
        self.remember("ladder.best", saved.to_vec());
        let (own, report) = (solution.x.as_mut_slice(), &mut solution.report);
        if !report.converged() && *residual < report.relative_residual && x.len() == own.len() {
            own.copy_from_slice(x);
            (report.relative_residual, report.normal_residual) = (*residual, None);
        }
    }

    /// Whether the caller's budget or wish, or success, ends the solve here.
    fn is_final(&self, stop: Stop, plan: &Plan) -> bool {
        let late = self.options.max_seconds.is_some_and(|most| self.seconds() >= most);
        let mut late = [f64::from(late)];
        self.control.team.sum(&mut late);
        let spent = late[0] > 0.0
            || plan.passes.is_none()
            || self.passes >= self.max_passes
            || self.options.max_iterations.is_some_and(|most| self.earlier[0] >= most);
        matches!(stop, Stop::Converged | Stop::Interrupted) || (stop == Stop::BudgetSpent && spent)
    }

    /// Undoes the scaling. Fails if digits are lost, since the report would not hold for the result.
    fn in_callers_scale(&self, x: &Matrix) -> Result<Matrix, Error> {
        let result = scaled(x, &self.scales, -1);
        check_finite("the solution, which overflows: x", result.view())?;
        let vanishes = |j| {
            vector::largest(x.col(j)) > 0.0 && vector::largest(result.col(j)) < f64::MIN_POSITIVE
        };
        let needed = "in the range of f64; scale the right-hand side up";
        Error::require(!(0..x.ncols()).any(vanishes), "the solution", "below 1e-308", needed)?;
        Ok(result)
    }

    fn scaled_start(&self) -> Result<Option<Matrix>, Error> {
        let Some(start) = self.control.start else { return Ok(None) };
        let shape = |x: &Matrix| format!("{} × {}", x.nrows(), x.ncols());
        let (given, needed) = (shape(start), shape(&self.origin));
        Error::require(given == needed, "the starting point", &given, &needed)?;
        check_finite("the starting point", start.view())?;
        Ok(Some(scaled(start, &self.scales, 1)))
    }

    /// Runs one method. `restore` turns its iterate into the system's variables, for the observer.
    pub fn drive(
        &mut self,
        method: &mut dyn Method,
        (plan, start): (&Plan, Option<&Matrix>),
        restore: &dyn Fn(&Matrix) -> Matrix,
    ) -> Result<Solution, Error> {
        let (options, earlier, interrupted) = (&plan.options, self.earlier, self.interrupted);
        self.header.insert(
            "ladder",
            [self.rung as u64, earlier[0], earlier[1]].map(|n| n as f64).to_vec(),
        );
        let mut run = Run::new()
            .tolerance(options.tolerance.unwrap_or(1e-6))
            .seed(options.seed.unwrap_or(0))
            .precision(options.precision.unwrap_or(Precision::Double))
            .max_passes(plan.passes.unwrap_or(f64::INFINITY).min(self.max_passes))
            .set_up(self.passes, self.seconds());
        if let Some(most) = options.max_iterations {
            run = run.max_iterations(most.saturating_sub(earlier[0]));
        }
        if let Some(most) = options.max_seconds {
            run = run.max_seconds(most);
        }
        if let Some(start) = start {
            run = run.start(start);
        }
        let (Control { observer, checkpoints, resume, .. }, header) =
            (&mut *self.control, &self.header);
        if let Some(snapshot) = resume {
            run = run.resume(snapshot);
        }
        let show = |x: &Matrix| scaled(&restore(x), &self.scales, -1);
        let mut observe = |progress: &Progress<'_>| match observer {
            _ if interrupted => ControlFlow::Break(()),
            None => ControlFlow::Continue(()),
            Some(observer) => {
                let mut progress = progress.mapped(&show);
                progress.iterations += earlier[0];
                progress.rows_sampled += earlier[1];
                observer(&progress)
            }
        };
        run = run.observer(&mut observe);
        let Some((interval, save)) = checkpoints else { return run.solve(method) };
        run.checkpoints(*interval, &mut |mut snapshot| {
            header.iter().for_each(|(name, values)| snapshot.insert(name, values.to_vec()));
            save(snapshot)
        })
        .solve(method)
    }
}

/// `b` with each column brought near 1 by a power of two, and those powers. No digit changes, and
/// squares and `f32` copies of the residual stay in range.
pub(crate) fn normalised(b: &Matrix) -> (Matrix, Vec<f64>) {
    let scales: Vec<f64> =
        (0..b.ncols()).map(|j| vector::unit_scale(vector::largest(b.col(j)))).collect();
    (scaled(b, &scales, 1), scales)
}

/// `x` with each column multiplied by its scale to the `power`.
fn scaled(x: &Matrix, scales: &[f64], power: i32) -> Matrix {
    let factors: Vec<f64> = scales.iter().map(|scale| scale.powi(power)).collect();
    Matrix::from_fn(x.nrows(), x.ncols(), |i, j| x[(i, j)] * factors[j])
}
