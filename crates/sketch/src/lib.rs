#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod cells;
mod draw;
mod graph;
mod hadamard;
mod memoised;
mod neighbours;
mod partition;
mod sampler;
mod sketches;
mod uniform;
mod weighted;

pub use cells::Cells;
pub use draw::{Draw, Stream};
pub use graph::GraphBlocks;
pub use hadamard::Hadamard;
pub use memoised::Memoised;
pub use neighbours::Neighbours;
pub use partition::{Partition, Sweeps};
pub use sampler::{BlockCheck, Sampler, check_sampler};
pub use sketches::{Gaussian, Sketch, SparseSign, SubsampledHadamard};
pub use sketchmo_linalg::Error;
pub use uniform::Uniform;
pub use weighted::Weighted;
