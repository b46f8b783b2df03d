//! Kernel ridge regression: from rows and targets to a system, and from its solution to a model.

mod columns;
mod data;
mod design;
mod divided;
mod estimator;
mod feature_weights;
mod fingerprint;
mod model;
mod noise;
pub(crate) mod points;
mod prepared;
mod primal;
mod regularised;
mod search;
mod standardise;
mod store;
mod survey;
mod trials;

pub use estimator::{Coefficients, Fit, KernelRidge};
pub use feature_weights::FeatureWeights;
pub use model::Model;
pub use noise::Noise;
pub use regularised::solve_regularised;
pub use search::Search;
pub use standardise::Scaling;
pub use trials::Trial;
