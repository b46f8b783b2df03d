//! Choosing γ and the ridge on held-out rows.

use std::ops::ControlFlow;
use std::time::Instant;

use sketchmo_kernels::AsRows;
use sketchmo_linalg::AsView;

use super::data::Data;
use super::estimator::{Coefficients, Fit, KernelRidge};
use super::model::with_intercepts;
use super::points::Points;
use super::prepared::Prepared;
use super::store::Reused;
use crate::{Control, Error, Kernel, Matrix, Report, Stop};

/// One pair of settings that a search tried.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// γ, or `None` where the estimator's own was used.
    pub gamma: Option<f64>,
    /// The ridge.
    pub ridge: f64,
    /// The loss on the held-out rows.
    pub loss: f64,
    /// The report of its solve.
    pub report: Report,
}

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

impl Trial {
    /// Convergence counts first, then a loss that is a number, then the smaller loss.
    fn beats(&self, other: &Self) -> bool {
        let key = |trial: &Self| (!trial.report.converged(), trial.loss.is_nan(), trial.loss);
        key(self) < key(other)
    }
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
    /// trial. Of `control`, it uses the observer and the team.
    ///
    /// # Errors
    ///
    /// Those of [`fit_with`](Self::fit_with), no ridges, or held-out rows of another width.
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

        self.options.install(|| {
            let data = Data::new(input, &self.options)?;
            let mut sweep = Sweep {
                estimator: self,
                data: &data,
                queries: Points::queries(held_out, &data.scaling)?,
                loss,
                control,
                trials: Vec::new(),
                leader: None,
            };
            for (&gamma, kernel) in gammas.iter().zip(&kernels) {
                if sweep.try_ridges(gamma, kernel, &ridges)?.is_break() {
                    break;
                }
            }

            let Sweep { trials, leader, .. } = sweep;
            let none = || Error::invalid("the number of ridges", 0, "at least 1");
            let Leader { place, kernel, found } = leader.ok_or_else(none)?;
            let fit = data.into_fit(kernel, trials[place].ridge, found)?;
            Ok(Search { trials, best: place, fit })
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
    trials: Vec<Trial>,
    leader: Option<Leader>,
}

/// The best trial so far.
struct Leader {
    place: usize,
    kernel: Kernel,
    found: Coefficients,
}

impl Sweep<'_, '_> {
    /// Tries one kernel with each of `ridges` in turn. Breaks if the observer interrupts.
    fn try_ridges(
        &mut self,
        gamma: Option<f64>,
        kernel: &Kernel,
        ridges: &[f64],
    ) -> Result<ControlFlow<()>, Error> {
        let Self { estimator, data, .. } = *self;
        let team = self.control.team;
        let options = &estimator.options;
        let prepared = Prepared::new(data, kernel, estimator.operator(), options, team)?;

        let mut reused = Reused::default();
        let mut last: Option<Matrix> = None;
        for &ridge in ridges {
            let observer = self.control.observer.as_mut().map(|observer| &mut **observer as _);
            let mut control = Control { start: last.as_ref(), observer, team, ..Control::new() };
            let clock = Instant::now();
            let found = match estimator.solve_primal(data, kernel, ridge, clock, &mut control)? {
                Some(found) => found,
                None => prepared.solve(ridge, clock, options, &mut control, &mut reused)?,
            };

            let sums = match &found.feature_weights {
                Some(weights) => weights.predict(self.queries.rows(), &data.scaling),
                None => prepared.matrix.predict_rows(self.queries.rows(), &found.dual)?,
            };
            let loss = (self.loss)(&with_intercepts(sums, &data.intercepts)?);
            self.record(Trial { gamma, ridge, loss, report: found.report.clone() }, kernel, &found);
            if found.report.stop == Stop::Interrupted {
                return Ok(ControlFlow::Break(()));
            }
            last = Some(found.dual);
        }
        Ok(ControlFlow::Continue(()))
    }

    fn record(&mut self, trial: Trial, kernel: &Kernel, found: &Coefficients) {
        if self.leader.as_ref().is_none_or(|leader| trial.beats(&self.trials[leader.place])) {
            self.leader = Some(Leader {
                place: self.trials.len(),
                kernel: kernel.clone(),
                found: found.clone(),
            });
        }
        self.trials.push(trial);
    }
}
