//! What a full product hands over for a hierarchical one.

use crate::points::Points;
use crate::shape::Shape;
use crate::simd::Level;

/// What a hierarchical product is made from.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub shape: &'a Shape,
    pub points: &'a Points,
    pub level: Level,
}
