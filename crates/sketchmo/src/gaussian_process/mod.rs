//! Gaussian processes: a kernel ridge model whose kernel is learned, and error bars for any model.

mod error_bars;
mod estimator;
mod learned;
mod standardised;
mod unknown_ridge;

pub use error_bars::{Deviations, ErrorBars};
pub use estimator::{GaussianProcess, LearnedFit, LearningProgress};
pub use learned::{Candidate, Learned};
