#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod blocks;
mod learner;
mod left_out;
mod likelihood;
mod observations;
mod parameters;
mod profile;
mod variance;

pub use learner::{Learner, Outcome};
pub use left_out::Score;
pub use likelihood::Loss;
pub use observations::Observations;
pub use parameters::Parameters;
pub use profile::gamma_of_length_scale;
pub use variance::{Bounds, Route, Solver, Variances};
