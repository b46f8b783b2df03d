#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod cg;
mod chunked;
mod direct;
mod grounded;
mod inner;
mod inverse;
mod lsmr;
mod preconditioner;
mod sparse_direct;

pub use cg::Cg;
pub use direct::Direct;
pub use grounded::Grounding;
pub use inner::Iteration;
pub use inverse::{Effort, Halt, Inverse, Singularity};
pub use lsmr::Lsmr;
pub use preconditioner::{Incomplete, Jacobi, Multigrid, Multiscale, Preconditioner, Woodbury};
