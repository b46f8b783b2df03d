//! Choosing γ and the ridge on held-out rows.

use std::ops::ControlFlow;
use std::time::Instant;

use sketchmo_kernels::AsRows;
use sketchmo_linalg::AsView;

use super::data::Data;
use super::estimator::KernelRidge;
use super::model::with_intercepts;
use super::outcome::{Coefficients, Fit};
use super::points::Points;
use super::prepared::Prepared;
use super::store::Reused;
use super::trials::{Candidate, Trial, Trials};
use super::{divided, fingerprint};
use crate::job::Checkpoint;
use crate::{Control, Error, Kernel, Matrix, Stop};

/// The outcome of [`KernelRidge::search`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Search {
    /// The trials, in the order in which they ran. An interruption cuts them short.
    pub trials: Vec<Trial>,
    /// The place of the trial with the least loss, among those that converged if any did.
    pub best: usize,
    /// That trial's fit, on the training rows.
    pub fit: Fit,
}

/// The loss of the predictions for the held-out rows.
type Loss<'a> = &'a (dyn Fn(&Matrix) -> f64 + Sync);

impl KernelRidge {
    /// Fits the `training` rows (x, y and their weights) with every pair from `grid` (the γs and the
    /// ridges). It keeps the fit that does best on `validation` (held-out rows, and the loss of
    /// predictions for them).
    ///
    /// With no γs it uses the estimator's own. The ridges of one γ share the kernel operator and its
    /// low-rank factor, and each starts from the solution for the next larger. Budgets apply to each
    /// trial. A team divides the held-out rows too.
    ///
    /// If `control` takes checkpoints, it gets one after each finished trial, and a search that resumes
    /// from it goes on with the next. Its starting point is not used.
    ///
    /// # Errors
    ///
    /// Those of [`fit_with`](Self::fit_with), no ridges, held-out rows of another width, or a
    /// checkpoint of another search.
    pub fn search(
        &self,
        training: (&(impl AsRows + ?Sized), &(impl AsView + ?Sized), Option<&[f64]>),
        grid: (&[f64], &[f64]),
        validation: (&(impl AsRows + ?Sized), Loss<'_>),
        control: Control<'_>,
    ) -> Result<Search, Error> {
        let (x, y, weights) = training;
        let (gammas, ridges) = grid;
        let (held_out, loss) = validation;
        let input = self.input(x.as_rows(), y.as_view(), weights);
        let held_out = held_out.as_rows();

        let mut ridges = ridges.to_vec();
        ridges.sort_by(|a, b| b.total_cmp(a));
        if let Some(ridge) = ridges.iter().find(|ridge| !(0.0..f64::INFINITY).contains(*ridge)) {
            return Err(Error::invalid("the ridge", ridge, "finite and not negative"));
        }

        let own = gammas.is_empty().then_some(None);
        let gammas: Vec<Option<f64>> = gammas.iter().copied().map(Some).chain(own).collect();
        let kernels = gammas.iter().map(|&gamma| self.kernel(gamma, input.x.ncols()));
        let kernels: Vec<Kernel> = kernels.collect::<Result<_, Error>>()?;

        let with_each_ridge = |&gamma| ridges.iter().map(move |&ridge| Candidate { gamma, ridge });
        let candidates: Vec<Candidate> = gammas.iter().flat_map(with_each_ridge).collect();
        let no_ridges = || Error::invalid("the number of ridges", 0, "at least 1");
        if ridges.is_empty() {
            return Err(no_ridges());
        }

        self.options.install(|| {
            let data = Data::new(input, &self.options)?;
            let fingerprint = fingerprint::of_search(&input, held_out, &kernels, &ridges, &control);
            let checkpoint =
                Checkpoint::new(control.resume, &fingerprint, &self.options, control.team)?;
            let resumed = control.resume.map(|saved| Trials::restore(saved, &candidates, &data));

            let mut sweep = Sweep {
                estimator: self,
                data: &data,
                queries: Points::queries(held_out, &data.scaling)?,
                loss,
                control,
                checkpoint,
                trials: resumed.transpose()?.unwrap_or_default(),
            };
            while let Some(kernel) = kernels.get(sweep.trials.made.len() / ridges.len()) {
                // The trials that are left for this kernel.
                let next = sweep.trials.made.len();
                let end = (next + 1).next_multiple_of(ridges.len());
                let is_warm = end - next < ridges.len();
                if sweep.try_ridges(kernel, &candidates[next..end], is_warm)?.is_break() {
                    break;
                }
            }

            let Sweep { trials, .. } = sweep;
            let best = trials.best_place();
            let kernel = kernels[best / ridges.len()].clone();
            let found = trials.best.ok_or_else(no_ridges)?;
            let fit = data.into_fit(kernel, candidates[best].ridge, found)?;
            Ok(Search { trials: trials.made, best, fit })
        })
    }
}

/// A search under way.
struct Sweep<'a, 'c> {
    estimator: &'a KernelRidge,
    data: &'a Data<'a>,
    /// The held-out rows, scaled.
    queries: Points<'a>,
    loss: Loss<'a>,
    control: Control<'c>,
    checkpoint: Checkpoint<'c>,
    trials: Trials,
}

impl Sweep<'_, '_> {
    /// Tries one kernel with each of `candidates` in turn. `is_warm` says that the last trial had this
    /// kernel too. Breaks if the caller interrupts. Collective.
    fn try_ridges(
        &mut self,
        kernel: &Kernel,
        candidates: &[Candidate],
        mut is_warm: bool,
    ) -> Result<ControlFlow<()>, Error> {
        let Self { estimator, data, .. } = *self;
        let team = self.control.team;
        let options = &estimator.options;
        let prepared = Prepared::new(data, kernel, estimator.operator(), options, team)?;

        let mut reused = Reused::default();
        for &candidate in candidates {
            let ridge = candidate.ridge;
            let start = self.trials.last.as_ref().filter(|_| is_warm);
            let observer = self.control.observer.as_mut().map(|observer| &mut **observer as _);
            let mut control = Control { start, observer, team, ..Control::new() };
            let clock = Instant::now();
            let found = match estimator.solve_primal(data, kernel, ridge, clock, &mut control)? {
                Some(found) => found,
                None => prepared.solve(ridge, clock, options, &mut control, &mut reused)?,
            };

            let is_interrupted = found.report.stop == Stop::Interrupted;
            let loss = self.loss_of(&found, &prepared)?;
            self.trials.record(candidate, loss, found);
            if is_interrupted || self.save().is_break() {
                return Ok(ControlFlow::Break(()));
            }
            is_warm = true;
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Collective.
    fn loss_of(&self, found: &Coefficients, prepared: &Prepared<'_>) -> Result<f64, Error> {
        let Data { scaling, intercepts, .. } = self.data;
        let sums =
            divided::predict(self.control.team, self.queries.rows(), intercepts.len(), |rows| {
                match &found.feature_weights {
                    Some(weights) => Ok(weights.predict(rows, scaling)),
                    None => prepared.matrix.predict_rows(rows, &found.dual),
                }
            })?;
        Ok((self.loss)(&with_intercepts(sums, intercepts)?))
    }

    /// Hands a checkpoint to a caller who takes them. Breaks if any process's caller does. Collective.
    fn save(&mut self) -> ControlFlow<()> {
        let Self { control, checkpoint, trials, .. } = self;
        let saving = control.checkpoints.as_mut();
        let is_asked_to_stop =
            saving.is_some_and(|to| (to.save)(checkpoint.complete(trials.snapshot())).is_break());

        let mut votes = [f64::from(is_asked_to_stop)];
        control.team.sum(&mut votes);
        if votes == [0.0] { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}
