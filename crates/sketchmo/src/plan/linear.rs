//! Choosing between the two forms of ridge regression with a linear kernel.

use sketchmo_linalg::Precision;

use super::cost::{self, DesignShape};
use super::named::{self, Outline};
use super::spec::Plan;
use crate::{Error, MethodName, Options};

/// The iterations that CG is expected to take on the dual form. The primal form may cost as much.
const LIKELY_ITERATIONS: f64 = 300.0;

/// The bytes of XᵀX and of its factor.
pub(crate) fn primal_bytes(features: usize) -> f64 {
    cost::dense_bytes(features, features) + cost::cholesky_bytes(features, Precision::Double)
}

/// Whether to factor XᵀX, which has a row for each feature, and not to solve with XXᵀ.
pub(crate) fn prefers_primal(shape: DesignShape, memory: f64) -> bool {
    let is_smaller = (1..shape.rows).contains(&shape.features);
    let is_faster = shape.primal() <= LIKELY_ITERATIONS * shape.dual_iteration();
    is_smaller && is_faster && primal_bytes(shape.features) <= memory
}

/// The plan for the primal form, which is a small symmetric system.
pub(crate) fn primal_plan(features: usize, options: &Options) -> Result<Plan, Error> {
    let outline = Outline {
        nrows: features,
        ncols: features,
        symmetry: Ok(()),
        has_ridge: false,
        is_kernel: true,
        has_points: false,
        processes: 1,
    };
    let options = options.only(MethodName::Direct).precision(Precision::Double);
    Ok(Plan { name: "primal".to_string(), ..named::plan(MethodName::Direct, &options, &outline)? })
}
