#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod blocks;
mod kernel;
mod matrix;
mod order;
mod points;
mod products;
mod shape;
mod simd;
mod sources;
mod sweep;
mod tile;

pub use kernel::{Family, Kernel, KernelFunction};
pub use matrix::KernelMatrix;
pub use simd::Level;
