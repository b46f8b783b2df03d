#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod cg;
mod direct;
mod inverse;
mod lsmr;
mod preconditioner;

pub use cg::Cg;
pub use direct::Direct;
pub use inverse::{Effort, Halt, Inverse, Singularity};
pub use lsmr::Lsmr;
pub use preconditioner::{Jacobi, Multiscale, Preconditioner, Woodbury};
