//! What every part of the fused product reads.

use crate::kernel::Kernel;
use crate::points::Points;
use crate::shape::Shape;
use crate::simd::Level;

/// The kernel, the points of its columns, and the instruction set.
pub(super) struct Context {
    pub kernel: Kernel,
    pub shape: Shape,
    pub points: Points,
    pub level: Level,
}

impl Context {
    /// One entry, from the plain kernel function.
    pub fn entry(&self, row: usize, column: usize) -> f64 {
        self.kernel.value(self.points.get(row), self.points.get(column))
    }

    pub fn diagonal_entry(&self, index: usize) -> f64 {
        if self.shape.is_distance() { 1.0 } else { self.entry(index, index) }
    }
}
