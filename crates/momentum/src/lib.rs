#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod adaptive;
mod beta;
mod line_search;
mod momentum;
mod recursion;

pub use adaptive::Adaptive;
pub use beta::Beta;
pub use line_search::LineSearch;
pub use momentum::Momentum;
pub use recursion::Recursion;
