#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod axis;
mod bench;
mod cell;
mod data;
mod document;
mod figure;
mod journal;
mod learning;
mod machine;
mod page;
mod parts;
mod peers;
mod plan;
mod plot;
mod ratio;
mod report;
mod results;
mod runner;
mod samplers;
mod sources;
mod stored;
mod system;
mod tables;
mod tune;
mod variant;
mod verdict;
mod workers;

pub use bench::Bench;
pub use cell::Filter;
pub use learning::LearningReport;
pub use peers::Peers;
pub use plan::Plan;
pub use report::Report;
