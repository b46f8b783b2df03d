//! What a computation of variances returns.

use std::fmt;

use sketchmo_contraction::Stop;

/// How variances were found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Route {
    /// Each query was conditioned on some of the data.
    Bounded {
        /// Its nearest training rows.
        neighbours: usize,
        /// The rank of the basis.
        rank: usize,
    },
    /// By a Cholesky factor of the whole matrix.
    Direct,
    /// By an iterative solve for each query.
    Solved,
}

/// The result of [`Variances::compute`](crate::Variances::compute).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bounds {
    /// For each query, a variance that is not below the exact one, however the work ended.
    pub variances: Vec<f64>,
    /// `Converged` if the bounds were shown to be tight, `Stagnated` if rounding or the solver
    /// prevented that, or what the watch gave.
    pub stop: Stop,
    /// The last route that was completed for all queries.
    pub route: Route,
    /// The most by which the median deviation exceeds the exact one, as a share of it, on the
    /// queries that were checked. `None` if the work ended before the check.
    pub median_excess: Option<f64>,
}

impl fmt::Display for Route {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bounded { neighbours, rank: 0 } => write!(out, "{neighbours} neighbours"),
            Self::Bounded { neighbours, rank } => {
                write!(out, "{neighbours} neighbours and a basis of rank {rank}")
            }
            Self::Direct => out.write_str("a Cholesky factor"),
            Self::Solved => out.write_str("a solve for each row"),
        }
    }
}
