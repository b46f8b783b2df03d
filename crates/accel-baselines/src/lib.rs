#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod cdpp;
mod cg;
mod direct;
mod local;
mod lsmr;
mod mixed;
mod nystrom;

pub use cdpp::Cdpp;
pub use cg::Cg;
pub use direct::Direct;
pub use lsmr::Lsmr;
pub use mixed::Mixed;
