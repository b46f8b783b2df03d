//! Picking the ridge and γ, on a fifth of the training rows.
//!
//! The rows of `--holdout` play no part in it, so their score is not flattered by the choice.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::time::Duration;

use serde_json::json;
use sketchmo::{Control, KernelRidge, Matrix, Progress, Snapshot, Stop};

use crate::args::Fit;
use crate::failure::Failure;
use crate::holdout::{Rows, Score, Split};
use crate::ranks;
use crate::report::{Account, counted, rounded};
use crate::run::Run;

/// The share of the training rows on which the trials are scored.
const SHARE: f64 = 0.2;
/// The weight of the RMSE in a classifier's loss, small enough only to break ties in accuracy.
const TIE_BREAK: f64 = 1e-10;
/// The arrays in which a checkpoint keeps a finished search, so that resuming does not repeat it.
const GRID: &str = "command.search.grid";
const TRIALS: &str = "command.search.trials";
/// The array in which the checkpoint of a search under way keeps the score of each finished trial.
const SCORES: &str = "command.search.scores";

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
    /// The order, and NaN for no γ, are part of the checkpoint format.
    fn to_numbers(&self) -> [f64; 6] {
        let gamma = self.gamma.unwrap_or(f64::NAN);
        [gamma, self.ridge, self.score, self.passes, self.converged.into(), self.best.into()]
    }

    fn from_numbers(numbers: &[f64; 6]) -> Self {
        let [gamma, ridge, score, passes, converged, best] = *numbers;
        let gamma = Some(gamma).filter(|gamma| !gamma.is_nan());
        Self { gamma, ridge, score, passes, converged: converged != 0.0, best: best != 0.0 }
    }
}

/// Tries every pair of `--gamma` and `--ridge`. If a signal cuts that short, the best is of those
/// tried.
pub fn search(
    flags: &Fit,
    estimator: &KernelRidge,
    rows: &Rows,
    classify: bool,
    run: &mut Run<'_>,
) -> Result<Vec<Trial>, Failure> {
    let gammas = flags.model.gamma.as_slice();
    let ridges = flags.model.ridge.as_slice();
    let grid = [&[gammas.len() as f64], gammas, ridges].concat();

    let recalled = run.recall(TRIALS).filter(|_| run.recall(GRID) == Some(&grid));
    let trials = match recalled {
        Some(numbers) => numbers.as_chunks().0.iter().map(Trial::from_numbers).collect(),
        None => try_all(flags, estimator, rows, classify, run)?,
    };

    run.remember(GRID, grid);
    run.remember(TRIALS, trials.iter().flat_map(Trial::to_numbers).collect());
    Ok(trials)
}

fn try_all(
    flags: &Fit,
    estimator: &KernelRidge,
    rows: &Rows,
    classify: bool,
    run: &mut Run<'_>,
) -> Result<Vec<Trial>, Failure> {
    let gammas = flags.model.gamma.as_slice();
    let ridges = flags.model.ridge.as_slice();
    let Split { fitted, held } = rows.split(SHARE, flags.solver.seed, "the search")?;

    // The estimator keeps only each trial's loss, so the scores to show are collected here.
    let resumed = run.take_checkpoint_with(SCORES);
    let earlier = resumed.as_ref().and_then(|resumed| resumed.get(SCORES)).unwrap_or_default();
    let scores = Mutex::new(earlier.to_vec());
    let score_and_keep = |outputs: &Matrix| {
        let score = held.score(outputs, classify);
        if let Ok(mut scores) = scores.lock() {
            scores.push(score.accuracy.unwrap_or(score.rmse()));
        }
        loss(&score)
    };

    let label = || {
        let done = scores.lock().map_or(0, |scores| scores.len());
        format!("trial {} of {}: ", done + 1, gammas.len().max(1) * ridges.len())
    };
    let mut watcher = run.watcher();
    let mut unannounced = flags.solver.checkpoint.as_deref().filter(|_| resumed.is_some());
    let mut observer = |progress: &Progress<'_>| {
        if let Some(path) = unannounced.take() {
            run.announce_resumption(&watcher, path, &format!("trial {}", earlier.len() + 1));
        }
        watcher.see(progress, label)
    };

    let mut saving = Ok(());
    let mut save = |mut snapshot: Snapshot| {
        snapshot.insert(SCORES, scores.lock().map(|scores| scores.clone()).unwrap_or_default());
        saving = run.write_checkpoint(snapshot, Vec::new());
        if saving.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };

    let mut control = Control::new().team(ranks::team()).observer(&mut observer);
    if let Some(snapshot) = &resumed {
        control = control.resume(snapshot);
    }
    if run.saves_preparation() {
        control = control.checkpoints(Duration::ZERO, &mut save);
    }

    let training = (&fitted, &fitted.targets, fitted.weights.as_deref());
    let grid = (gammas, ridges);
    let search = estimator.search(training, grid, (&held, &score_and_keep), control)?;
    saving?;
    if search.trials.iter().any(|trial| trial.report.stop == Stop::Interrupted) {
        run.freeze_checkpoint();
    }

    let scores = scores.into_inner().unwrap_or_default();
    let mut trials = Vec::new();
    for (place, (trial, score)) in search.trials.iter().zip(scores).enumerate() {
        trials.push(Trial {
            gamma: trial.gamma,
            ridge: trial.ridge,
            score,
            passes: trial.report.passes,
            converged: trial.report.converged(),
            best: place == search.best,
        });
    }
    Ok(trials)
}

/// What the search minimises. Accuracies often tie, and the error in the ±1 targets then decides.
fn loss(score: &Score) -> f64 {
    match score.accuracy {
        Some(accuracy) => 1.0 - accuracy + TIE_BREAK * score.rmse(),
        None => score.rmse(),
    }
}

/// Adds the table of trials. `own_gamma` is the γ of those that set none, if it is one number.
pub fn add_to(account: &mut Account, trials: &[Trial], own_gamma: Option<f64>, classify: bool) {
    let heading = if classify { "accuracy" } else { "RMSE" };
    let score_key = heading.to_lowercase();
    account.line(
        "search",
        format_args!("{}, scored on a fifth of the training rows", counted(trials.len(), "trial")),
    );
    account.line("", format_args!("{:>10} {:>10} {heading:>10} {:>8}", "gamma", "ridge", "passes"));

    let mut objects = Vec::new();
    for trial in trials {
        let gamma = trial.gamma.or(own_gamma);
        account.line("", table_row(trial, gamma, classify));
        objects.push(json!({
            "gamma": gamma,
            "ridge": trial.ridge,
            &score_key: trial.score,
            "passes": trial.passes,
            "converged": trial.converged,
            "best": trial.best,
        }));
    }
    account.key("search", objects);
}

fn table_row(trial: &Trial, gamma: Option<f64>, classify: bool) -> String {
    let gamma = gamma.map_or("given".to_owned(), rounded);
    let ridge = rounded(trial.ridge);
    let score =
        if classify { format!("{:.2}%", 100.0 * trial.score) } else { rounded(trial.score) };

    let mut row = format!("{gamma:>10} {ridge:>10} {score:>10} {:>8.1}", trial.passes);
    if trial.best {
        row += "  best";
    }
    if !trial.converged {
        row += "  not converged";
    }
    row
}
