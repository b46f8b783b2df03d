//! The search for the least work that gives tight bounds.

use std::ops::ControlFlow::{self, Break, Continue};

use sketchmo_contraction::Stop;
use sketchmo_linalg::Error;
use sketchmo_sketch::Stream;

use super::basis::Basis;
use super::bounds::{Bounds, Route};
use super::cost::{Costs, Effort};
use super::direct;
use super::local::{self, Neighbourhood};
use super::solved::{self, Interval, Solver};
use super::subset;
use super::system::{System, Watch, go_on};

/// Queries that are solved exactly, to check the bounds.
const PROBES: usize = 8;
/// Bounds are accepted when this share of the probes have a deviation within `ACCEPTED_EXCESS` of the
/// exact one. Were the median excess any larger, that would happen less than one time in 28.
const ACCEPTED_SHARE: f64 = 7.0 / 8.0;
const ACCEPTED_EXCESS: f64 = 0.018;
/// A larger basis is tried while it costs less than this share of the best route so far, or twice
/// that share of an exact route. Ranks double, so all tries together cost twice the last.
const SPECULATIVE_SHARE: f64 = 0.2;

pub(super) struct Search<'a> {
    system: &'a System<'a>,
    costs: Costs,
    solver: Solver<'a>,
    watch: Watch<'a>,
    /// The least bound so far on each query's variance, without the noise.
    bounds: Vec<f64>,
    route: Route,
    checked: Vec<Checked>,
}

/// A query that was solved.
struct Checked {
    query: usize,
    exact: Interval,
}

enum Halt {
    Stopped(Stop),
    Failed(Error),
}

impl<'a> Search<'a> {
    pub fn new(system: &'a System<'a>, costs: Costs, solver: Solver<'a>, watch: Watch<'a>) -> Self {
        Self {
            system,
            costs,
            solver,
            watch,
            bounds: system.diagonal[system.size()..].to_vec(),
            route: Route::Bounded { neighbours: 0, rank: 0 },
            checked: Vec::new(),
        }
    }

    pub fn finish(mut self) -> Result<Bounds, Error> {
        let stop = match self.run() {
            Continue(stop) | Break(Halt::Stopped(stop)) => stop,
            Break(Halt::Failed(error)) => return Err(error),
        };

        // The probes stand for the other queries, so their excess is taken before they are made exact.
        let median_excess = match self.route {
            Route::Direct => Some(0.0),
            _ => quantile(self.excesses(), 0.5),
        };
        self.adopt_solved();

        let variances =
            self.bounds.iter().map(|bound| bound.max(0.0) + self.system.noise).collect();
        Ok(Bounds { variances, stop, route: self.route, median_excess })
    }

    fn run(&mut self) -> ControlFlow<Halt, Stop> {
        let watch = self.watch;
        let system = self.system;
        let all: Vec<usize> = (0..self.costs.queries).collect();

        // The cheapest bounds come first, so that a spent budget still leaves useful ones.
        let only_interrupts = || watch().filter(|&stop| stop == Stop::Interrupted);
        self.bound_all(&all, &Basis::empty(system), Effort::LEAST.count, &only_interrupts)?;

        let mut probes = Vec::new();
        Stream::new(self.system.seed, "probes", 0).subset(&mut probes, all.len(), PROBES);
        let check_cost = self.costs.solved(probes.len());
        let mut direct_cost = self.costs.direct();
        let is_factor_cheapest = direct_cost.take_if(|cost| *cost <= check_cost).is_some();
        if all.is_empty() || (is_factor_cheapest && self.factor()?) {
            return Continue(Stop::Converged);
        }

        self.check(&probes)?;
        let is_check_sharp = self.checked.iter().all(|checked| checked.exact.is_narrow());
        let others: Vec<usize> = all.iter().copied().filter(|q| !probes.contains(q)).collect();
        let solved_cost = self.costs.solved(others.len());
        let exact_cost = direct_cost.map_or(solved_cost, |cost| cost.min(solved_cost));

        // Without a sharp check, a factor is the only proof.
        let may_bound = !others.is_empty() && (is_check_sharp || direct_cost.is_none());
        if may_bound && self.bound_within(&all, exact_cost)? {
            return Continue(if is_check_sharp { Stop::Converged } else { Stop::Stagnated });
        }

        let prefers_factor = direct_cost.is_some_and(|cost| cost <= solved_cost || !is_check_sharp);
        if prefers_factor && self.factor()? {
            return Continue(Stop::Converged);
        }

        // Solves that cannot be certified are not worth their great cost.
        if is_check_sharp {
            self.solve(&others)?;
        }
        if self.checked.len() == all.len() {
            self.route = Route::Solved;
            self.adopt_solved();
        }
        let is_tight = self.route == Route::Solved && is_accepted(self.excesses());
        Continue(if is_tight { Stop::Converged } else { Stop::Stagnated })
    }

    /// Finds an effort at which the probes' bounds are tight, and gives it to all queries. Gives
    /// false if that would be more work than `most_work`, or does not fit in memory.
    fn bound_within(&mut self, all: &[usize], most_work: f64) -> ControlFlow<Halt, bool> {
        let mut least_work = most_work;
        let mut best = None;
        let mut basis = Basis::empty(self.system);
        let mut rank = 0;

        loop {
            if let Some(effort) = self.fewest_rows(&basis, rank, least_work)? {
                least_work = self.costs.bounded(effort);
                best = Some((effort, basis));
            } else {
                drop(basis);
            }

            // More rows are tried on the probes alone, but a basis must be built to be tried.
            let trial = Effort::with_next_rank(rank);
            let share = if best.is_some() { SPECULATIVE_SHARE } else { 2.0 * SPECULATIVE_SHARE };
            if !self.costs.fits(trial) || self.costs.bounded(trial) > share * least_work {
                break;
            }
            rank = trial.rank;
            basis = Basis::new(self.system, rank, self.watch).map_break(Halt::Stopped)?;
        }

        let Some((effort, basis)) = best else { return Continue(false) };
        if effort != Effort::LEAST {
            self.bound_all(all, &basis, effort.count, self.watch)?;
        }
        Continue(true)
    }

    /// Doubles the neighbourhood until the probes' bounds are tight, within `most_work` for all
    /// queries. `basis` was asked to have `rank`.
    fn fewest_rows(
        &self,
        basis: &Basis,
        rank: usize,
        most_work: f64,
    ) -> ControlFlow<Halt, Option<Effort>> {
        let probes: Vec<usize> = self.checked.iter().map(|checked| checked.query).collect();
        let mut effort = Effort { rank, ..Effort::LEAST };

        while self.costs.fits(effort) && self.costs.bounded(effort) < most_work {
            let mut bounds: Vec<f64> = probes.iter().map(|&query| self.bounds[query]).collect();
            let neighbourhood = Neighbourhood { basis, count: effort.count };
            local::tighten(&mut bounds, self.system, &probes, neighbourhood, self.watch)
                .map_break(Halt::Stopped)?;

            if is_accepted(self.excesses_over_best_known(&bounds)) {
                return Continue(Some(effort));
            }
            effort.count *= 2;
        }
        Continue(None)
    }

    fn bound_all(
        &mut self,
        all: &[usize],
        basis: &Basis,
        count: usize,
        watch: Watch<'_>,
    ) -> ControlFlow<Halt> {
        let system = self.system;
        local::tighten(&mut self.bounds, system, all, Neighbourhood { basis, count }, watch)
            .map_break(Halt::Stopped)?;
        self.route = Route::Bounded { neighbours: count.min(system.size()), rank: basis.rank() };
        Continue(())
    }

    /// Makes all bounds exact, unless the matrix is not definite to rounding.
    fn factor(&mut self) -> ControlFlow<Halt, bool> {
        let is_exact =
            direct::tighten(&mut self.bounds, self.system, self.watch).map_break(Halt::Stopped)?;
        if is_exact {
            self.route = Route::Direct;
        }
        Continue(is_exact)
    }

    /// Finds the exact variances of the probes: on subsets of the rows, if that will do.
    fn check(&mut self, probes: &[usize]) -> ControlFlow<Halt> {
        let most_rows = self.costs.largest_subset(probes.len());
        let found = subset::intervals(self.system, probes, most_rows, self.watch);
        let Some(intervals) = found.map_break(Halt::Stopped)? else { return self.solve(probes) };

        let solved = probes.iter().zip(intervals);
        self.checked.extend(solved.map(|(&query, exact)| Checked { query, exact }));
        Continue(())
    }

    /// Adds these queries to the checked ones.
    fn solve(&mut self, queries: &[usize]) -> ControlFlow<Halt> {
        let system = self.system;
        for queries in queries.chunks(self.costs.solve_width()) {
            go_on(self.watch).map_break(Halt::Stopped)?;
            let guesses: Vec<f64> =
                queries.iter().map(|&q| self.bounds[q] + system.noise).collect();
            let intervals = match solved::intervals(system, self.solver, queries, &guesses) {
                Ok(intervals) => intervals,
                Err(error) => return Break(Halt::Failed(error)),
            };

            // A solve that was cut short is no check.
            go_on(self.watch).map_break(Halt::Stopped)?;
            let solved = queries.iter().zip(intervals);
            self.checked.extend(solved.map(|(&query, exact)| Checked { query, exact }));
        }
        Continue(())
    }

    fn adopt_solved(&mut self) {
        for checked in &self.checked {
            let bound = &mut self.bounds[checked.query];
            *bound = bound.min(checked.exact.high - self.system.noise);
        }
    }

    /// For each checked query, the most by which the deviation from its bound is too large.
    fn excesses(&self) -> Vec<f64> {
        let each = |checked: &Checked| self.excess(self.bounds[checked.query], checked.exact.low);
        self.checked.iter().map(each).collect()
    }

    /// As [`excesses`](Self::excesses) for a bound on each checked query, but against the upper end
    /// of an interval that stayed wide, which no effort could otherwise match.
    fn excesses_over_best_known(&self, bounds: &[f64]) -> Vec<f64> {
        let each = |(Checked { exact, .. }, &bound): (&Checked, &f64)| {
            self.excess(bound, if exact.is_narrow() { exact.low } else { exact.high })
        };
        self.checked.iter().zip(bounds).map(each).collect()
    }

    fn excess(&self, bound: f64, exact: f64) -> f64 {
        let variance = bound.max(0.0) + self.system.noise;
        if variance <= exact { 0.0 } else { (variance / exact).sqrt() - 1.0 }
    }
}

fn is_accepted(excesses: Vec<f64>) -> bool {
    quantile(excesses, ACCEPTED_SHARE).is_some_and(|excess| excess <= ACCEPTED_EXCESS)
}

/// The least of `values` that at least this share of them do not exceed.
fn quantile(mut values: Vec<f64>, share: f64) -> Option<f64> {
    values.sort_unstable_by(f64::total_cmp);
    let count = (share * values.len() as f64).ceil() as usize;
    values.get(count.checked_sub(1)?).copied()
}
