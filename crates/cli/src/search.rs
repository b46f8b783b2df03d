//! Picking the ridge and γ, on a fifth of the training rows.
//!
//! The rows of `--holdout` play no part in it, so their score is not flattered by the choice.

use std::sync::Mutex;

use serde_json::{Value, json};
use sketchmo::{Control, KernelRidge, Matrix, Progress};

use crate::args::Fit;
use crate::failure::Failure;
use crate::holdout::Rows;
use crate::report::{Account, counted, rounded};
use crate::run::Run;

const SHARE: f64 = 0.2;
/// The arrays in which a checkpoint keeps a finished search, so that resuming does not repeat it.
const GRID: &str = "command.search.grid";
const TRIALS: &str = "command.search.trials";

pub struct Trial {
    /// `None` stands for the estimator's own.
    pub gamma: Option<f64>,
    pub ridge: f64,
    /// The accuracy of a classifier, and otherwise the RMSE.
    score: f64,
    passes: f64,
    converged: bool,
    pub best: bool,
}

impl Trial {
    fn to_numbers(&self) -> [f64; 6] {
        let gamma = self.gamma.unwrap_or(f64::NAN);
        [gamma, self.ridge, self.score, self.passes, self.converged.into(), self.best.into()]
    }

    fn from_numbers(&[gamma, ridge, score, passes, converged, best]: &[f64; 6]) -> Self {
        let gamma = Some(gamma).filter(|gamma| !gamma.is_nan());
        Self { gamma, ridge, score, passes, converged: converged != 0.0, best: best != 0.0 }
    }
}

/// Tries every pair of `--gamma` and `--ridge`. If a signal cuts that short, the best is of those tried.
pub fn search(
    flags: &Fit,
    estimator: &KernelRidge,
    rows: &Rows,
    run: &mut Run<'_>,
) -> Result<Vec<Trial>, Failure> {
    let (gammas, ridges) = (&flags.model.gamma[..], &flags.model.ridge[..]);
    let grid = [&[gammas.len() as f64], gammas, ridges].concat();
    let recalled = run.recall(TRIALS).filter(|_| run.recall(GRID) == Some(&grid));
    let trials = match recalled {
        Some(numbers) => numbers.as_chunks().0.iter().map(Trial::from_numbers).collect(),
        None => try_all(flags, estimator, rows, run)?,
    };
    run.remember(GRID, grid);
    run.remember(TRIALS, trials.iter().flat_map(Trial::to_numbers).collect());
    Ok(trials)
}

fn try_all(
    flags: &Fit,
    estimator: &KernelRidge,
    rows: &Rows,
    run: &Run<'_>,
) -> Result<Vec<Trial>, Failure> {
    let (gammas, ridges) = (&flags.model.gamma[..], &flags.model.ridge[..]);
    let (fitted, held) = rows.split(SHARE, flags.solver.seed, "the search")?;
    let scores = Mutex::new(Vec::new());
    let loss = |outputs: &Matrix| {
        let score = held.score(outputs, flags.columns.classify);
        if let Ok(mut scores) = scores.lock() {
            scores.push(score.accuracy.unwrap_or(score.rmse()));
        }
        // Accuracies often tie, and the error in the ±1 targets then decides.
        score.accuracy.map_or(score.rmse(), |accuracy| 1.0 - accuracy + 1e-10 * score.rmse())
    };
    let label = || {
        let done = scores.lock().map_or(0, |scores| scores.len());
        format!("trial {} of {}: ", done + 1, gammas.len().max(1) * ridges.len())
    };
    let training = (&fitted.features, &fitted.targets, fitted.weights.as_deref());
    let mut watcher = run.watcher();
    let mut observer = |progress: &Progress<'_>| watcher.see(progress, label);
    let control = Control::new().team(crate::ranks::team()).observer(&mut observer);
    let search = estimator.search(training, (gammas, ridges), (&held.features, &loss), control)?;
    let scored = search.trials.iter().zip(scores.into_inner().unwrap_or_default()).enumerate();
    let trials = scored.map(|(place, (trial, score))| Trial {
        gamma: trial.gamma,
        ridge: trial.ridge,
        score,
        passes: trial.report.passes,
        converged: trial.report.converged(),
        best: place == search.best,
    });
    Ok(trials.collect())
}

/// Adds the table of trials. `own_gamma` is the γ of those that did not set one, if it is one number.
pub fn add_to(account: &mut Account, trials: &[Trial], own_gamma: Option<f64>, classify: bool) {
    let (key, heading) = if classify { ("accuracy", "accuracy") } else { ("rmse", "RMSE") };
    account.line(
        "search",
        format_args!("{}, scored on a fifth of the training rows", counted(trials.len(), "trial")),
    );
    account.line("", format_args!("{:>10} {:>10} {heading:>10} {:>8}", "gamma", "ridge", "passes"));
    let mut objects = Vec::new();
    for &Trial { gamma, ridge, score, passes, converged, best } in trials {
        let gamma = gamma.or(own_gamma);
        let shown = if classify { format!("{:.2}%", 100.0 * score) } else { rounded(score) };
        let marks = [(best, "  best"), (!converged, "  not converged")];
        let marks: String = marks.iter().filter(|mark| mark.0).map(|mark| mark.1).collect();
        let (shown_gamma, shown_ridge) =
            (gamma.map_or("given".to_owned(), rounded), rounded(ridge));
        account.line(
            "",
            format_args!("{shown_gamma:>10} {shown_ridge:>10} {shown:>10} {passes:>8.1}{marks}"),
        );
        objects.push(json!({"gamma": gamma, "ridge": ridge, key: score, "passes": passes, "converged": converged, "best": best}));
    }
    account.key("search", Value::Array(objects));
}
