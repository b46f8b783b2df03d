//! `sketchmo._core`, the compiled part of the Python package.
//!
//! Each function borrows `f64` arrays, lets go of the GIL and makes one call to the facade. The
//! Python side converts the input, and calls from a thread of its own so that Ctrl-C is heard.

#![forbid(unsafe_code)]

mod call;
mod convert;
mod factorization;
mod frames;
mod gaussian_process;
mod kernel_ridge;
mod operator;
mod settings;
mod solve;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    use pyo3::prelude::*;
    use pyo3::types::PyTuple;
    use sketchmo::SamplerName;

    #[pymodule_export]
    use crate::call::Call;
    #[pymodule_export]
    use crate::factorization::Factors;
    #[pymodule_export]
    use crate::frames::read_frame;
    #[pymodule_export]
    use crate::gaussian_process::{
        available_memory, check_options, deviations, learn, marginal_loss, pick_kernel,
    };
    #[pymodule_export]
    use crate::kernel_ridge::{fit, predict, solve_regularised};
    #[pymodule_export]
    use crate::solve::solve;

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("SAMPLERS", PyTuple::new(module.py(), SamplerName::NAMES)?)?;
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
