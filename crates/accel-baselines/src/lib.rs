#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod cdpp;
mod mixed;

pub use cdpp::Cdpp;
pub use mixed::Mixed;
pub use sketchmo_krylov::{Cg, Direct, Lsmr};
