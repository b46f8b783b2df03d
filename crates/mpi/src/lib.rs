#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

#[cfg(feature = "mpi")]
mod world;

#[cfg(feature = "mpi")]
pub use world::{Session, Traffic, World};
