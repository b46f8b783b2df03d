#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
// Blocks of registers are indexed by constants, in loops that the compiler unrolls.
#![allow(clippy::needless_range_loop)]

mod choice;
mod expanded;
mod fused;
mod hierarchical;
mod kernel;
mod matrix;
mod points;
mod product;
mod profile;
mod rows;
mod scratch;
mod shape;
mod simd;
mod source;
mod sparse;

pub use hierarchical::Hierarchical;
pub use kernel::{Family, Kernel, KernelFunction};
pub use matrix::{KernelMatrix, predict};
pub use product::EntryWork;
pub use rows::{AsRows, Rows};
pub use simd::Level;
pub use sparse::SparseRows;
