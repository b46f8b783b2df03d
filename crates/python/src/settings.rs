//! Python's keyword arguments, as the facade's options and kernels.

use std::str::FromStr;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sketchmo::linalg::{Backend, Precision, backend_named};
use sketchmo::{BetaRule, Error, Family, Kernel, MethodName, MomentumName, Options, SamplerName};

use crate::convert::value_error;

const WHOLE: &str = "a whole number from 0 to below 2^64";
const NUMBER: &str = "a number";

/// A matrix-free kernel: the fields of `_kernels.KernelParts`.
#[derive(FromPyObject)]
pub struct KernelParts {
    name: String,
    gammas: Vec<f64>,
    degree: f64,
    coef0: f64,
}

impl KernelParts {
    pub fn kernel(&self) -> Result<Kernel, Error> {
        let polynomial = Family::Polynomial { degree: self.degree, coef0: self.coef0 };
        let family = match self.name.parse()? {
            Family::Polynomial { .. } => polynomial,
            family => family,
        };
        Kernel::new(family, &self.gammas)
    }
}

/// The backend for products with a borrowed array.
pub fn backend(given: &Bound<'_, PyDict>) -> PyResult<&'static dyn Backend> {
    let name = given.get_item("backend")?.filter(|name| !name.is_none());
    let name = name.map_or("faer".to_string(), |name| name.to_string());
    backend_named(&name).map_err(value_error)
}

/// Reads the keys of `sketchmo.SolverOptions`. `None` leaves a setting to the solver.
pub fn options(given: &Bound<'_, PyDict>) -> PyResult<Options> {
    let mut options = Options::new();
    for (name, value) in given.iter() {
        let given = Setting { name: name.to_string(), value };
        options = match given.name.as_str() {
            "method" => options.method(given.parse::<MethodName>()?),
            "sampler" => options.sampler(given.parse::<SamplerName>()?),
            "block_size" => options.block_size(given.get::<usize>(WHOLE)?),
            "batch_size" => options.batch_size(given.get::<usize>(WHOLE)?),
            "momentum" => options.momentum(given.parse::<MomentumName>()?),
            "omega" => options.omega(given.get::<f64>(NUMBER)?),
            "alpha" => options.alpha(given.get::<f64>(NUMBER)?),
            "beta" => options.beta(given.parse::<BetaRule>()?),
            "rank" => options.rank(given.get::<usize>(WHOLE)?),
            "mu_nu" => options.mu_nu(given.get::<(f64, f64)>("a tuple of two numbers")?),
            "mix" => options.mix(given.get::<bool>("True or False")?),
            "full_product" => options.full_product(given.get::<bool>("True or False")?),
            "full_check" => options.full_check(given.get::<bool>("True or False")?),
            "precision" => options.precision(given.precision()?),

            "tol" => options.tolerance(given.get::<f64>(NUMBER)?),
            "max_iterations" => options.max_iterations(given.get::<u64>(WHOLE)?),
            "max_passes" => options.max_passes(given.get::<f64>(NUMBER)?),
            "max_seconds" => options.max_seconds(given.get::<f64>(NUMBER)?),
            "max_memory" => options.max_memory(given.get::<u64>("a whole number of bytes")?),
            "seed" => options.seed(given.get::<u64>(WHOLE)?),
            "backend" => options.backend(given.get::<String>("a name")?),

            name => {
                let message = format!("there is no option {name:?}; see sketchmo.SolverOptions");
                return Err(PyValueError::new_err(message));
            }
        };
    }

    options.check().map_err(value_error)?;
    Ok(options)
}

/// One keyword argument.
struct Setting<'py> {
    name: String,
    value: Bound<'py, PyAny>,
}

impl<'py> Setting<'py> {
    fn get<T: FromPyObjectOwned<'py>>(&self, requirement: &str) -> PyResult<Option<T>> {
        self.value.extract::<Option<T>>().map_err(|_| self.refuse(requirement))
    }

    /// Reads the value's text, as the command line would.
    fn parse<T: FromStr<Err = Error>>(&self) -> PyResult<Option<T>> {
        let text = (!self.value.is_none()).then(|| self.value.to_string());
        text.map(|text| text.parse()).transpose().map_err(value_error)
    }

    fn precision(&self) -> PyResult<Option<Precision>> {
        const NAMES: &str = "single or double";
        match self.get::<String>(NAMES)?.as_deref() {
            None => Ok(None),
            Some("single") => Ok(Some(Precision::Single)),
            Some("double") => Ok(Some(Precision::Double)),
            Some(_) => Err(self.refuse(NAMES)),
        }
    }

    fn refuse(&self, requirement: &str) -> PyErr {
        value_error(Error::invalid(&self.name, format_args!("{:?}", self.value), requirement))
    }
}
