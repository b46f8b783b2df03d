//! Kernel ridge regression: from rows and targets to a system, and from its solution to a model.

mod data;
mod estimator;
mod fingerprint;
mod model;
mod noise;
mod prepared;
mod regularised;
mod search;
mod standardise;
mod survey;

pub use estimator::{Fit, KernelRidge};
pub use model::Model;
pub use noise::Noise;
pub use regularised::solve_regularised;
pub use search::{Search, Trial};
pub use standardise::Scaling;
