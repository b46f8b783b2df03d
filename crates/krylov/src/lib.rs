#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod cg;
mod direct;
mod lsmr;
mod preconditioner;

pub use cg::Cg;
pub use direct::Direct;
pub use lsmr::Lsmr;
pub use preconditioner::{Jacobi, Preconditioner, Woodbury};
