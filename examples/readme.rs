//! Runs the README's Rust example as a test. The README lies outside this package, so only the
//! test reads it, and `cargo package` can build the rest.
#![cfg_attr(doctest, doc = include_str!("../README.md"))]
