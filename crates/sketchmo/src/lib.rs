#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod build;
mod control;
mod doubt;
mod extensions;
mod factorization;
mod fallback;
mod gaussian_process;
mod job;
mod machine;
mod names;
mod options;
mod plan;
mod ridge;
mod solve;
mod survey;
mod system;

pub use control::Control;
pub use extensions::{ContractionMaker, OperatorMaker, PreconditionerMaker, ProblemKind};
pub use factorization::Factorization;
pub use gaussian_process::{
    Candidate, Deviations, ErrorBars, GaussianProcess, Learned, LearnedFit, LearningProgress,
};
pub use machine::{available_memory, threads_that_fit};
pub use names::{BetaRule, MethodName, MomentumName};
pub use options::Options;
pub use ridge::{
    Coefficients, FeatureWeights, Fit, KernelRidge, Model, Noise, Scaling, Search, Trial,
    solve_regularised,
};
pub use sketchmo_accel_baselines as baselines;
pub use sketchmo_contraction as contraction;
pub use sketchmo_contraction::{Progress, Report, ResidualCheck, Snapshot, Solution, Stop};
pub use sketchmo_gp as gp;
pub use sketchmo_kernels as kernels;
pub use sketchmo_kernels::{Family, Kernel, SparseRows};
pub use sketchmo_krylov as krylov;
pub use sketchmo_linalg as linalg;
pub use sketchmo_linalg::{Dense, Error, Matrix, Sparse};
pub use sketchmo_momentum as momentum;
pub use sketchmo_sketch as sketch;
pub use sketchmo_sketch::{SamplerMaker, SamplerName};
pub use solve::{solve, solve_with};
