//! Choosing γ and the ridge on held-out rows.

use std::ops::ControlFlow;
use std::time::Instant;

use sketchmo_linalg::AsView;

use super::data::Data;
use super::estimator::{Fit, KernelRidge};
use super::model::predict;
use super::prepared::Prepared;
use crate::{Control, Error, Kernel, Matrix, Report, Solution, Stop};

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
        training: (&(impl AsView + ?Sized), &(impl AsView + ?Sized), Option<&[f64]>),
        grid: (&[f64], &[f64]),
        validation: (&(impl AsView + ?Sized), Loss<'_>),
        control: Control<'_>,
    ) -> Result<Search, Error> {
        let (x, y, weights) = training;
        let (gammas, ridges) = grid;
        let (held_out, loss) = validation;
        let input = self.input(x.as_view(), y.as_view(), weights);
        let held_out = held_out.as_view();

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
                queries: data.scaling.apply(&held_out)?,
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
            let Leader { place, kernel, coefficients } = leader.ok_or_else(none)?;
            let report = trials[place].report.clone();
            let fit =
                Fit { model: data.into_model(kernel, trials[place].ridge, coefficients)?, report };
            Ok(Search { trials, best: place, fit })
        })
    }
}

/// A search under way.
struct Sweep<'a, 'c> {
    estimator: &'a KernelRidge,
    data: &'a Data<'a>,
    /// The held-out rows, scaled.
    queries: Matrix,
    loss: Loss<'a>,
    control: Control<'c>,
    trials: Vec<Trial>,
    leader: Option<Leader>,
}

/// The best trial so far.
struct Leader {
    place: usize,
    kernel: Kernel,
    coefficients: Matrix,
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
        let prepared = Prepared::new(data, kernel, estimator.operator(), team)?;

        let mut factor = None;
        let mut last: Option<Matrix> = None;
        for &ridge in ridges {
            let observer = self.control.observer.as_mut().map(|observer| &mut **observer as _);
            let mut control = Control { start: last.as_ref(), observer, team, ..Control::new() };
            let options = &estimator.options;
            let Solution { x, report, .. } =
                prepared.solve(ridge, Instant::now(), options, &mut control, &mut factor)?;

            let predictions = predict(&prepared.matrix, &self.queries, &x, &data.intercepts)?;
            let is_interrupted = report.stop == Stop::Interrupted;
            let trial = Trial { gamma, ridge, loss: (self.loss)(&predictions), report };
            self.record(trial, kernel, &x);
            if is_interrupted {
                return Ok(ControlFlow::Break(()));
            }
            last = Some(x);
        }
        Ok(ControlFlow::Continue(()))
    }

    fn record(&mut self, trial: Trial, kernel: &Kernel, coefficients: &Matrix) {
        if self.leader.as_ref().is_none_or(|leader| trial.beats(&self.trials[leader.place])) {
            self.leader = Some(Leader {
                place: self.trials.len(),
                kernel: kernel.clone(),
                coefficients: coefficients.clone(),
            });
        }
        self.trials.push(trial);
    }
}
