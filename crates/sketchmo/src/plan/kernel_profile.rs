//! What the planners for a kernel system go by.

use super::cost::EntryCost;
use super::named::Outline;

/// What is known of a kernel system before any of it is solved.
#[derive(Clone, Debug)]
pub(crate) struct Profile {
    pub outline: Outline,
    pub targets: usize,
    pub entry: EntryCost,
    /// The features that tell two points apart, or 0 if there are no points.
    pub features: f64,
    /// trace(D⁻¹K), which bounds the condition number.
    pub condition: f64,
    /// Whether the diagonal of K + D lies well within the range of `f32`.
    pub fits_single: bool,
    /// Bytes for factors and stored matrices.
    pub memory: f64,
    /// On each process.
    pub threads: usize,
}
