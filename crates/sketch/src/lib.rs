#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod box_tree;
mod cells;
mod check;
mod draw;
mod embedding;
mod hadamard;
mod kd_tree;
mod maker;
mod name;
mod nearest;
mod sampler;
mod samplers;
mod sketch;
mod two_means;

pub use cells::Cells;
pub use check::{BlockCheck, check_sampler};
pub use draw::{Draw, Stream};
pub use embedding::Embedding;
pub use hadamard::Hadamard;
pub use maker::{SamplerMaker, SamplerRequest};
pub use nearest::Nearest;
pub use sampler::Sampler;
pub use samplers::*;
pub use sketch::Sketch;
pub use sketchmo_linalg::Error;
