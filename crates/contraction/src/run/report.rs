//! What a run tells its caller, on the way and at the end.

use std::borrow::Cow;
use std::fmt;

use sketchmo_linalg::Matrix;

use crate::Description;

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Stop {
    /// The residual of the returned solution, recomputed in `f64`, meets the tolerance. Where the
    /// report has an [`error_estimate`](Report::error_estimate), so does that; or else the answer is
    /// backward stable, and a note says how many digits the conditioning leaves.
    Converged,
    /// The limit on iterations, passes or seconds was reached.
    BudgetSpent,
    /// The residual stopped falling.
    Stagnated,
    /// The residual grew.
    Diverged,
    /// The matrix is not positive definite, and the method needs it to be.
    Breakdown,
    /// An observer asked for the stop.
    Interrupted,
}

impl fmt::Display for Stop {
    /// Writes the name in snake case, as JSON reports have it.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Converged => "converged",
            Self::BudgetSpent => "budget_spent",
            Self::Stagnated => "stagnated",
            Self::Diverged => "diverged",
            Self::Breakdown => "breakdown",
            Self::Interrupted => "interrupted",
        })
    }
}

/// How the residual in a report was computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum ResidualCheck {
    /// From every entry of the matrix.
    Exact,
    /// By a hierarchical product, whose error was measured on a random sample of exact rows.
    Sampled,
}

impl fmt::Display for ResidualCheck {
    /// Writes the name in lower case, as JSON reports have it.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Exact => "exact",
            Self::Sampled => "sampled",
        })
    }
}

/// The account of a finished run.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Report {
    /// Why it ended.
    pub stop: Stop,
    /// The method, with its settings at the end.
    pub description: Description,
    /// Iterations made.
    pub iterations: u64,
    /// Rows or columns drawn.
    pub rows_sampled: u64,
    /// Entries of A touched, set-up and checks included, over the entries in A.
    pub passes: f64,
    /// ‖b − Ax‖/‖b‖ of the returned solution, recomputed in `f64`: the largest over the columns.
    pub relative_residual: f64,
    /// How that residual was computed.
    pub residual_check: ResidualCheck,
    /// For least squares that leave a residual above the tolerance: the largest cosine between it
    /// and a column of A. The tolerance then applies to this.
    pub normal_residual: Option<f64>,
    /// The estimate of ‖x − x*‖/‖x‖, the largest over the columns, if the method has one.
    pub error_estimate: Option<f64>,
    /// Wall time.
    pub seconds: f64,
    /// Threads in each process.
    pub threads: usize,
    /// The backend's name.
    pub backend: String,
    /// The seed.
    pub seed: u64,
    /// Every fallback that was taken, and for a run that did not converge, the likely cause.
    pub notes: Vec<String>,
}

impl Report {
    /// The report of no work at x = 0, for a loop other than [`Run`](crate::Run) to fill in.
    pub fn new(stop: Stop, description: Description) -> Self {
        Self {
            stop,
            description,
            iterations: 0,
            rows_sampled: 0,
            passes: 0.0,
            relative_residual: 1.0,
            residual_check: ResidualCheck::Exact,
            normal_residual: None,
            error_estimate: None,
            seconds: 0.0,
            threads: rayon::current_num_threads(),
            backend: String::new(),
            seed: 0,
            notes: Vec::new(),
        }
    }

    /// Whether the solution meets the tolerance.
    pub fn converged(&self) -> bool {
        self.stop == Stop::Converged
    }
}

/// The best iterate of a run, and its report.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// A column for each right-hand side.
    pub x: Matrix,
    /// How it was found.
    pub report: Report,
}

impl Solution {
    /// Puts the two together.
    pub fn new(x: Matrix, report: Report) -> Self {
        Self { x, report }
    }
}

/// What an observer sees before the first iteration and after each.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// Iterations made.
    pub iterations: u64,
    /// Rows or columns drawn.
    pub rows_sampled: u64,
    /// Passes over A.
    pub passes: f64,
    /// Wall time.
    pub seconds: f64,
    /// The latest value or estimate of what the tolerance applies to.
    pub residual: f64,
    /// Whether `residual` was measured at this iteration.
    pub measured: bool,
    pub(crate) x: &'a Matrix,
    pub(crate) map: Option<&'a dyn Fn(&Matrix) -> Matrix>,
}

impl<'a> Progress<'a> {
    /// For a caller that reports its own set-up, while the iterate is still `x`.
    pub fn setting_up(x: &'a Matrix, passes: f64, seconds: f64) -> Self {
        Self {
            iterations: 0,
            rows_sampled: 0,
            passes,
            seconds,
            residual: 1.0,
            measured: false,
            x,
            map: None,
        }
    }

    /// The iterate.
    pub fn solution(&self) -> Cow<'a, Matrix> {
        self.map.map_or(Cow::Borrowed(self.x), |map| Cow::Owned(map(self.x)))
    }

    /// For a caller that solves in other variables: shows the method's iterate through `map`.
    pub fn mapped(self, map: &'a dyn Fn(&Matrix) -> Matrix) -> Self {
        Self { map: Some(map), ..self }
    }
}
