//! The trials that a search has made, and their form in a checkpoint.

use super::data::Data;
use super::feature_weights::FeatureWeights;
use super::outcome::Coefficients;
use crate::{Error, Matrix, Report, Snapshot};

// The names of these arrays are part of the format.
const LOSSES: &str = "search.losses";
/// JSON, with one byte in each number.
const REPORTS: &str = "search.reports";
const BEST_DUAL: &str = "search.best.dual";
const BEST_WEIGHTS: &str = "search.best.weights";
const LAST_DUAL: &str = "search.last.dual";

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

impl Trial {
    /// Convergence counts first, then a loss that is a number, then the smaller loss.
    fn beats(&self, other: &Self) -> bool {
        let key = |trial: &Self| (!trial.report.converged(), trial.loss.is_nan(), trial.loss);
        key(self) < key(other)
    }
}

/// The settings of a trial.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub gamma: Option<f64>,
    pub ridge: f64,
}

/// The trials so far, in their order.
#[derive(Default)]
pub(super) struct Trials {
    pub made: Vec<Trial>,
    /// What the best of them found.
    pub best: Option<Coefficients>,
    /// The dual coefficients of the last.
    pub last: Option<Matrix>,
}

impl Trials {
    pub fn record(&mut self, candidate: Candidate, loss: f64, found: Coefficients) {
        let Candidate { gamma, ridge } = candidate;
        self.made.push(Trial { gamma, ridge, loss, report: found.report.clone() });
        self.last = Some(found.dual.clone());
        if self.best_place() == self.made.len() - 1 {
            self.best = Some(found);
        }
    }

    /// The place of the first trial that no other beats.
    pub fn best_place(&self) -> usize {
        let better = |best: usize, next: usize| {
            if self.made[next].beats(&self.made[best]) { next } else { best }
        };
        (0..self.made.len()).fold(0, better)
    }

    pub fn snapshot(&self) -> Snapshot {
        let mut snapshot = Snapshot::default();
        snapshot.insert(LOSSES, self.made.iter().map(|trial| trial.loss).collect());

        // JSON has no infinity, and no NaN.
        let storable = |trial: &Trial| {
            let mut report = trial.report.clone();
            report.relative_residual = report.relative_residual.min(f64::MAX);
            report
        };
        let reports: Vec<Report> = self.made.iter().map(storable).collect();
        let json = serde_json::to_vec(&reports).expect("a report is plain data");
        snapshot.insert(REPORTS, json.into_iter().map(f64::from).collect());

        let best = self.best.as_ref();
        let weights = best.and_then(|best| best.feature_weights.as_ref());
        let matrices = [
            (BEST_DUAL, best.map(|best| &best.dual)),
            (BEST_WEIGHTS, weights.map(FeatureWeights::values)),
            (LAST_DUAL, self.last.as_ref()),
        ];
        for (name, matrix) in matrices {
            if let Some(matrix) = matrix {
                snapshot.insert(name, matrix.as_slice().to_vec());
            }
        }
        snapshot
    }

    /// Reads back the [`snapshot`](Self::snapshot) of a search among `candidates` on `data`.
    pub fn restore(
        saved: &Snapshot,
        candidates: &[Candidate],
        data: &Data<'_>,
    ) -> Result<Self, Error> {
        let unreadable = || {
            let needed = "one that this version has; resume with the version that wrote it";
            Error::invalid("the checkpoint's search", "in an unknown form", needed)
        };
        let array = |name| saved.get(name).ok_or_else(unreadable);
        let targets = data.targets.ncols();
        let matrix =
            |name| Matrix::from_vec(array(name)?.len() / targets, targets, array(name)?.to_vec());

        let json: Vec<u8> = array(REPORTS)?.iter().map(|&byte| byte as u8).collect();
        let reports: Vec<Report> = serde_json::from_slice(&json).map_err(|_| unreadable())?;
        let mut trials = Self { last: Some(matrix(LAST_DUAL)?), ..Self::default() };
        for ((candidate, &loss), report) in candidates.iter().zip(array(LOSSES)?).zip(reports) {
            let Candidate { gamma, ridge } = *candidate;
            trials.made.push(Trial { gamma, ridge, loss, report });
        }

        let best = trials.made.get(trials.best_place()).ok_or_else(unreadable)?;
        let weights =
            || FeatureWeights::checked(data.points.rows(), targets, matrix(BEST_WEIGHTS)?);
        trials.best = Some(Coefficients {
            dual: matrix(BEST_DUAL)?,
            feature_weights: saved.get(BEST_WEIGHTS).map(|_| weights()).transpose()?,
            report: best.report.clone(),
        });
        Ok(trials)
    }
}
