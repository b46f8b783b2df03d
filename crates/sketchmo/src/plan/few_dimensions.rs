//! Choosing how to solve with a stationary kernel on one to three features.
//!
//! Costs are counted here as the kernels' crate counts them: in entries of a full `f64` product.

use sketchmo_kernels::{Hierarchical, KernelMatrix};
use sketchmo_krylov::Multiscale;
use sketchmo_linalg::{Precision, SymmetricOperator};

use super::kernel::{Planner, Profile};
use super::named;
use super::spec::{FewDimensionsSpec, MethodSpec, Plan};
use crate::{Error, Family, MethodName, Options};

/// With fewer rows, a tree takes a noticeable share of the time of the other methods.
const FEWEST_ROWS: usize = 1500;
/// The error of the steps' products, as a share of the residual that they start from.
const STEP_ERROR: f64 = 1e-3;
/// The products of the checks are at least this many times finer than those of the steps.
pub(crate) const CHECK_REFINEMENT: f64 = 10.0;
/// A check typically costs as much as this many steps.
pub(crate) const CHECK_COST: f64 = 3.0;
/// The unit of cost on one AVX2 core, for Matérn 3/2 in a plane.
const ENTRY_NANOSECONDS: f64 = 1.5;
/// An entry of a full product in `f32`.
const SINGLE_ENTRY: f64 = 0.45;

/// The steps and checks of a run to 1e-6, counted as steps. Most Matérn fits take 8 to 12 steps.
const STEPS: f64 = 16.0;
/// Making the preconditioner, for each row and each row of its block.
const SET_UP: f64 = 60.0;
/// Applying it to one target, likewise.
const PRECONDITIONING: f64 = 0.3;
/// The rows of a block on a line, in a plane and in space, from a grid of sizes on uniform points.
const BLOCK_SIZES: [usize; 3] = [48, 128, 256];
/// The RBF and Laplacian kernels screen less well, and get blocks that are this many times larger.
const WEAK_SCREENING: usize = 2;
/// In three dimensions a low-rank factor often takes this many times fewer steps, which the product
/// has to make up for.
const GAIN_IN_SPACE: f64 = 2.0;
/// Blocks are halved to fit the memory, but not below this.
const SMALLEST_BLOCK: usize = 32;
/// CG may spend what a direct solve costs, and this many passes more, before that takes over.
const GRACE_PASSES: f64 = 40.0;

impl FewDimensionsSpec {
    /// The memory for so many rows, where the steps' product takes `product_bytes`.
    pub fn bytes(self, rows: usize, product_bytes: u64) -> f64 {
        // A check holds a second, finer product.
        (Multiscale::bytes(rows, self.block_size) + 3 * product_bytes) as f64
    }
}

/// What is known of the kernel beside its [`Profile`].
pub(crate) struct Geometry {
    dimensions: usize,
    screens_well: bool,
    /// Of the hierarchical product that the steps would take.
    accuracy: f64,
    cost: f64,
    bytes: u64,
    full_cost: f64,
}

impl Geometry {
    /// `None` unless the kernel is stationary and at most three features vary.
    pub fn new(matrix: &KernelMatrix<'_>, shifts: &[f64], targets: usize) -> Option<Self> {
        let product = matrix.hierarchical(step_accuracy(matrix.size(), shifts))?;
        Some(Self {
            dimensions: product.dimensions(),
            screens_well: !matches!(matrix.kernel().family(), Family::Rbf | Family::Laplacian),
            accuracy: product.accuracy(),
            cost: product.cost(targets),
            bytes: product.bytes(targets),
            full_cost: product.full_cost(targets),
        })
    }
}

/// A residual r calls for weights of up to ‖r‖/λ, on which errors of ε in the entries add up to
/// √n·ε·‖r‖/λ. And errors of one sign add up to n·ε, which must leave K + λI definite.
fn step_accuracy(rows: usize, shifts: &[f64]) -> f64 {
    let rows = rows as f64;
    let ridge = shifts.iter().copied().fold(f64::INFINITY, f64::min);
    let accuracy = ridge * (STEP_ERROR / rows.sqrt()).min(rows.recip());
    accuracy.max(Hierarchical::FINEST)
}

/// Whether the problem is large enough, and `options` leave its method wholly to the planner.
pub(crate) fn may_apply(profile: &Profile, options: &Options) -> bool {
    let has_settings = options.rank.is_some() || !options.block_settings().is_empty();
    let has_preconditioner = options.custom.preconditioner.is_some();
    let is_free = options.named().is_none() && !has_settings && !has_preconditioner;
    is_free && options.mix != Some(true) && profile.outline.nrows >= FEWEST_ROWS
}

/// The plans, unless the general planner has a faster one or this does not fit the memory.
///
/// # Errors
///
/// If the problem is not symmetric.
pub(crate) fn plans(
    geometry: &Geometry,
    profile: &Profile,
    planner: &Planner<'_>,
    options: &Options,
) -> Result<Option<Vec<Plan>>, Error> {
    let rows = profile.outline.nrows;

    // The product.
    let full_is_single = planner.precision() == Precision::Single;
    let full_cost = geometry.full_cost * if full_is_single { SINGLE_ENTRY } else { 1.0 };
    let is_hierarchical = geometry.cost < full_cost && options.full_product != Some(true);
    let product_cost = if is_hierarchical { geometry.cost } else { full_cost };
    if geometry.dimensions == BLOCK_SIZES.len() && GAIN_IN_SPACE * product_cost > full_cost {
        return Ok(None);
    }

    // The preconditioner.
    let Some(spec) = fitting_spec(geometry, profile, is_hierarchical) else { return Ok(None) };
    let block_entries = (rows * spec.block_size) as f64;
    let step = product_cost + PRECONDITIONING * block_entries * profile.targets as f64;
    let cost = SET_UP * block_entries + STEPS * step;

    let direct_cost = planner.direct_time().map(|time| time / ENTRY_NANOSECONDS);
    if direct_cost.is_some_and(|direct| direct < cost) {
        return Ok(None);
    }

    let is_coarse = is_hierarchical && options.precision != Some(Precision::Double);
    let first = Plan {
        name: "multiscale-cg".to_string(),
        method: MethodSpec::FewDimensions(spec),
        single: is_coarse || full_is_single,
        ..named::plan(MethodName::Cg, options, &profile.outline)?
    };
    Ok(Some(match direct_cost {
        Some(direct) => planner.then_factoring(first, GRACE_PASSES + direct / step)?,
        None => vec![first],
    }))
}

/// The best blocks that fit the memory, if any do.
fn fitting_spec(
    geometry: &Geometry,
    profile: &Profile,
    is_hierarchical: bool,
) -> Option<FewDimensionsSpec> {
    let screens_well = geometry.screens_well || geometry.dimensions == 1;
    let best = BLOCK_SIZES[geometry.dimensions - 1] * if screens_well { 1 } else { WEAK_SCREENING };
    let sizes = std::iter::successors(Some(best), |size| Some(size / 2));

    let accuracy = is_hierarchical.then_some(geometry.accuracy);
    let product_bytes = if is_hierarchical { geometry.bytes } else { 0 };
    sizes
        .take_while(|&size| size >= SMALLEST_BLOCK)
        .map(|block_size| FewDimensionsSpec { block_size, accuracy })
        .find(|spec| spec.bytes(profile.outline.nrows, product_bytes) <= profile.memory)
}
