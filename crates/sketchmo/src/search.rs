//! Choosing γ and the ridge on held-out rows.

use std::time::Instant;

use sketchmo_linalg::AsView;

use crate::kernel_ridge::Prepared;
use crate::model::predict;
use crate::{Control, Error, Fit, Kernel, KernelRidge, Matrix, Report, Solution, Stop};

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

impl KernelRidge {
    /// Fits `(x, y, weights)` with every pair of `gammas` and `ridges`, and keeps the fit whose
    /// predictions for the rows `held_out` have the least `loss`.
    ///
    /// With no `gammas` it uses the estimator's own. The ridges of one γ share the kernel operator
    /// and its low-rank factor, and each starts from the solution for the next larger. Budgets apply
    /// to each trial. Of `control`, it uses the observer and the team.
    pub fn search(
        &self,
        (x, y, weights): (&(impl AsView + ?Sized), &(impl AsView + ?Sized), Option<&[f64]>),
        (gammas, ridges): (&[f64], &[f64]),
        (held_out, loss): (&(impl AsView + ?Sized), &(dyn Fn(&Matrix) -> f64 + Sync)),
        control: Control<'_>,
    ) -> Result<Search, Error> {
        let (x, y, held_out) = (x.as_view(), y.as_view(), held_out.as_view());
        let (mut ridges, Control { mut observer, team, .. }) = (ridges.to_vec(), control);
        ridges.sort_by(|a, b| b.total_cmp(a));
        if let Some(ridge) = ridges.iter().find(|ridge| !(0.0..f64::INFINITY).contains(*ridge)) {
            return Err(Error::invalid("the ridge", ridge, "finite and not negative"));
        }
        let own = gammas.is_empty().then_some(None);
        let gammas = gammas.iter().copied().map(Some).chain(own);
        let kernels = gammas.map(|gamma| Ok((gamma, self.kernel(gamma, x.ncols())?)));
        let kernels: Vec<(Option<f64>, Kernel)> = kernels.collect::<Result<_, Error>>()?;
        self.options.install(|| {
            let data = self.prepare(x, y, weights)?;
            let queries = data.scaling.apply(&held_out)?;
            let (mut trials, mut best) = (Vec::<Trial>::new(), None::<(usize, Kernel, Solution)>);
            'search: for (gamma, kernel) in &kernels {
                let prepared = Prepared::new(&data, kernel, team)?;
                let (mut factor, mut last) = (None, None::<Matrix>);
                for &ridge in &ridges {
                    let observer = observer.as_mut().map(|observer| &mut **observer as _);
                    let mut control =
                        Control { start: last.as_ref(), observer, team, ..Control::new() };
                    let solution = prepared.solve(
                        (ridge, Instant::now()),
                        &self.options,
                        &mut control,
                        &mut factor,
                    )?;
                    let loss = loss(&predict(
                        &prepared.matrix,
                        &queries,
                        (&solution.x, &data.intercepts),
                    )?);
                    let (stop, report) = (solution.report.stop, solution.report.clone());
                    let trial = Trial { gamma: *gamma, ridge, loss, report };
                    let rank = |trial: &Trial| {
                        (!trial.report.converged(), trial.loss.is_nan(), trial.loss)
                    };
                    last = Some(solution.x.clone());
                    if best.as_ref().is_none_or(|best| rank(&trial) < rank(&trials[best.0])) {
                        best = Some((trials.len(), kernel.clone(), solution));
                    }
                    trials.push(trial);
                    if stop == Stop::Interrupted {
                        break 'search;
                    }
                }
            }
            let (best, kernel, solution) =
                best.ok_or(Error::invalid("the number of ridges", 0, "at least 1"))?;
            Ok(Search { trials, best, fit: data.into_fit(kernel, solution)? })
        })
    }
}
