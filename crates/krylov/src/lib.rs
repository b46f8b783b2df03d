#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod cg;
mod chunked;
mod dense;
mod direct;
mod grounded;
mod inner;
mod inverse;
mod least_squares;
mod lsmr;
mod normal;
mod null_space;
mod preconditioner;
mod refinement;
mod sparse_direct;

pub use cg::Cg;
pub use dense::DenseFactor;
pub use direct::Direct;
pub use grounded::Grounding;
pub use inner::Iteration;
pub use inverse::{Effort, Halt, Inverse, Singularity};
pub use least_squares::{Cgls, Gram, Orthogonal, Sampled, Sketched};
pub use lsmr::Lsmr;
pub use normal::NormalFactor;
pub use preconditioner::{Incomplete, Jacobi, Multigrid, Multiscale, Preconditioner, Woodbury};
pub use refinement::{Refinement, Refiner, Verdict};
