//! What to tell a person whose run fell short: why it did, and what to try.

use std::path::Path;

use sketchmo::{Report, Stop};

use crate::args::Solver;
use crate::console::is_stream;
use crate::history::Point;

/// What became of the result of a run.
#[derive(Clone, Copy)]
pub enum Delivery<'a> {
    /// No output was asked for.
    NotAsked,
    Written(&'a Path),
    /// The run was interrupted, and the file or the stream was left alone.
    Withheld(&'a Path),
}

/// The message for a run that did not converge.
pub fn advice(flags: &Solver, report: &Report, delivery: Delivery<'_>) -> String {
    let verdict = match report.stop {
        Stop::Interrupted => report.stop.to_string(),
        stop => format!("not converged ({stop})"),
    };
    let residual = Point::after(report).residual;
    let tolerance = flags.tol;

    let mut lines =
        vec![format!("{verdict}: the residual is {residual:.2e}, and --tol is {tolerance:e}")];
    lines.extend(report.notes.iter().cloned());
    lines.extend(next_step(report.stop, flags.checkpoint.as_deref()));
    lines.extend(fate_of_output(delivery));
    lines.join("\n  ")
}

fn next_step(stop: Stop, checkpoint: Option<&Path>) -> Option<String> {
    Some(match stop {
        Stop::Interrupted => match checkpoint {
            Some(path) if path.exists() => {
                format!("the same command resumes from {}", path.display())
            }
            Some(_) => "no iteration was made, so there is no checkpoint yet".to_owned(),
            None => "--checkpoint FILE lets a run resume".to_owned(),
        },
        Stop::BudgetSpent => {
            "the budgets are --max-passes, --max-iterations and --max-seconds".to_owned()
        }
        _ => return None,
    })
}

fn fate_of_output(delivery: Delivery<'_>) -> Option<String> {
    match delivery {
        Delivery::Written(_) => Some("the best iterate was written".to_owned()),
        Delivery::Withheld(path) if !is_stream(path) => {
            Some(format!("{} was left as it was", path.display()))
        }
        Delivery::Withheld(_) | Delivery::NotAsked => None,
    }
}
