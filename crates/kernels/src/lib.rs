#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
// Blocks of registers are indexed by constants, in loops that the compiler unrolls.
#![allow(clippy::needless_range_loop)]

mod fused;
mod kernel;
mod matrix;
mod points;
mod product;
mod profile;
mod scratch;
mod shape;
mod simd;

pub use kernel::{Family, Kernel, KernelFunction};
pub use matrix::KernelMatrix;
pub use simd::Level;
