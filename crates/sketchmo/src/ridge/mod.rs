//! Kernel ridge regression: from rows and targets to a system, and from its solution to a model.
//!
//! A default fit reads in this order:
//!
//! 1. [`estimator`] takes the call, and [`data`] checks, standardises and centres the rows.
//! 2. [`prepared`] makes the kernel matrix K as an operator, and the ridge as a diagonal D.
//! 3. [`regularised`] solves (K + D)·w = y. It has [`survey`] grow a low-rank factor, FFᵀ ≈ K, in
//!    stages, until [`plan::kernel`](crate::plan::kernel) can tell which method will be fastest.
//! 4. [`fallback`](crate::fallback) runs the plans in turn. On a large problem the first is CG, which
//!    [`build`](crate::build) preconditions with FFᵀ + D, or with FFᵀ and blocks of neighbours.
//! 5. The solution becomes the coefficients of a [`Model`].

mod columns;
mod copies;
mod data;
mod design;
mod divided;
mod estimator;
mod feature_weights;
mod fingerprint;
mod model;
mod noise;
mod outcome;
pub(crate) mod points;
mod prepared;
mod primal;
mod regularised;
mod search;
mod standardise;
mod store;
mod survey;
mod trials;

pub use estimator::KernelRidge;
pub use feature_weights::FeatureWeights;
pub use model::Model;
pub use noise::Noise;
pub use outcome::{Coefficients, Fit};
pub use regularised::solve_regularised;
pub use search::Search;
pub use standardise::Scaling;
pub use trials::Trial;
