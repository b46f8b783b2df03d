//! Vectors of either precision, and the choice of an instruction set at run time.
//!
//! Code gets its instruction set by being inlined into [`dispatch`], so every function that takes
//! an [`Isa`] is `#[inline(always)]` and keeps vectors out of closures.

mod aligned;
mod float;
mod isa;
mod level;

pub(crate) use aligned::{Aligned, BothPrecisions};
pub(crate) use float::Float;
pub(crate) use isa::Isa;
pub use level::Level;
pub(crate) use level::{Token, dispatch};
