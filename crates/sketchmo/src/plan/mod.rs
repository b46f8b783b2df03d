//! Choosing how to solve. A planner is a pure function from what is known of a problem, and the
//! options, to a list of [`Plan`]s: the likely fastest first, then what takes over if it stalls.
//!
//! No planner reads a clock or touches the matrix.

pub(crate) mod cost;
pub(crate) mod few_dimensions;
pub(crate) mod kernel;
#[cfg(test)]
mod kernel_choices;
mod kernel_profile;
pub(crate) mod linear;
pub(crate) mod named;
pub(crate) mod released;
pub(crate) mod sparse;
mod spec;
mod storage;
pub(crate) mod structure;
pub(crate) mod system;
#[cfg(test)]
mod system_choices;
mod system_cost;

pub(crate) use spec::{
    BlockSpec, DriverSpec, FewDimensionsSpec, Form, InverseSpec, MethodSpec, Plan,
    PreconditionerSpec, SamplerSpec, StepSpec, Storage,
};
