#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod assemble;
mod control;
mod identity;
mod kernel_ridge;
mod ladder;
mod model;
mod names;
mod options;
mod regularised;
mod scaling;
mod search;
mod solve;
mod system;
mod tuning;

pub use control::Control;
pub use kernel_ridge::{Fit, KernelRidge};
pub use model::Model;
pub use names::{BetaRule, MethodName, MomentumName, SamplerName};
pub use options::Options;
pub use regularised::solve_regularised;
pub use scaling::Scaling;
pub use search::{Search, Trial};
pub use sketchmo_accel_baselines as baselines;
pub use sketchmo_contraction as contraction;
pub use sketchmo_contraction::{Progress, Report, Snapshot, Solution, Stop};
pub use sketchmo_kernels as kernels;
pub use sketchmo_kernels::{Family, Kernel};
pub use sketchmo_linalg as linalg;
pub use sketchmo_linalg::{Dense, Error, Matrix, Sparse};
pub use sketchmo_momentum as momentum;
pub use sketchmo_sketch as sketch;
pub use solve::{solve, solve_with};
