//! Sketches: a few random combinations of all indices, where a sampler picks a few indices.

use sketchmo_linalg::Matrix;

use crate::Draw;

/// A distribution over matrices S of `population` rows and `block_size` columns.
///
/// Those in this crate are scaled so that the mean of S·Sᵀ is the identity.
pub trait Sketch: Sync {
    /// The number of rows of S.
    fn population(&self) -> usize;

    /// The number of columns of S.
    fn block_size(&self) -> usize;

    /// Writes S to `out`, which arrives as zeros of that shape. It must depend on `draw` alone.
    fn sketch(&self, out: &mut Matrix, draw: &Draw);

    /// The name that reports show.
    fn name(&self) -> &str {
        "custom"
    }
}
