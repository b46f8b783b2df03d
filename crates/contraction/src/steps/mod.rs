//! The contractions: one randomized block step in each file.

mod block;
mod chained;
mod columns;
mod descent;
mod extended;
mod kaczmarz;
mod sgd;
mod sketch_project;

pub use chained::ChainedDescent;
pub use columns::ColumnDescent;
pub use descent::CoordinateDescent;
pub use extended::ExtendedKaczmarz;
pub use kaczmarz::Kaczmarz;
pub use sgd::Sgd;
pub use sketch_project::SketchProject;
