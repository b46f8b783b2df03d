#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod batch;
mod block;
mod chained;
mod columns;
mod conditioning;
mod contraction;
mod deflated;
mod descent;
mod diagnosis;
mod extended;
mod kaczmarz;
mod low_rank;
mod method;
mod plain;
mod problem;
mod report;
mod run;
mod sgd;
mod sketch_project;
mod snapshot;
mod state;
mod watch;

pub use batch::MiniBatch;
pub use chained::ChainedDescent;
pub use columns::ColumnDescent;
pub use conditioning::Conditioning;
pub use contraction::{Contraction, Fault, Keeps, Step, Update, Work, Workspace};
pub use deflated::Deflated;
pub use descent::CoordinateDescent;
pub use extended::ExtendedKaczmarz;
pub use kaczmarz::Kaczmarz;
pub use low_rank::LowRank;
pub use method::{Description, Method};
pub use plain::Plain;
pub use problem::Problem;
pub use report::{Progress, Report, Solution, Stop};
pub use run::Run;
pub use sgd::Sgd;
pub use sketch_project::SketchProject;
pub use sketchmo_linalg as linalg;
pub use sketchmo_linalg::Error;
pub use sketchmo_sketch as sketch;
pub use snapshot::{Archive, Snapshot};
pub use state::State;
