//! The solvers through the facade. With the feature `openblas`, the suite runs on both backends.
#![allow(clippy::duplicate_mod)]

mod allocation;
#[cfg(all(feature = "openblas", target_os = "linux"))]
mod blas_calls;
mod factorization;
mod gaussian_process;
mod sparse;
mod verdict;

#[path = "."]
mod faer {
    const BACKEND: &str = "faer";
    mod suite;
}

#[cfg(feature = "openblas")]
#[path = "."]
mod blas {
    const BACKEND: &str = "blas";
    mod suite;
}
