#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod contraction;
mod description;
mod driver;
mod low_rank;
mod method;
mod problem;
mod run;
mod snapshot;
mod steps;
mod work;

pub use contraction::{Contraction, Keeps, State, Update, Workspace};
pub use description::Description;
pub use driver::{Conditioning, MiniBatch, Plain};
pub use low_rank::{Deflated, Fetched, LowRank};
pub use method::Method;
pub use problem::Problem;
pub use run::{Progress, Report, ResidualCheck, Run, Solution, Stop};
pub use sketchmo_linalg as linalg;
pub use sketchmo_linalg::Error;
pub use sketchmo_sketch as sketch;
pub use snapshot::{Archive, Snapshot};
pub use steps::{
    ChainedDescent, ColumnDescent, CoordinateDescent, ExtendedKaczmarz, Kaczmarz, Sgd,
    SketchProject,
};
pub use work::{Fault, Step, Work};
