//! Runs the Rust code of the README and of the manual as tests. Those files lie outside this
//! package, so only the tests read them, and `cargo package` can build the rest.
#![cfg_attr(doctest, doc = include_str!("../README.md"))]

#[cfg(doctest)]
#[doc = include_str!("../docs/extending.md")]
pub struct Extending;
