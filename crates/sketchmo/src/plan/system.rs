//! Choosing the methods for a general system.
//!
//! `auto` lists inverses, the fastest first. Each is refined until its error estimate gives a
//! verdict, and one that does not suit the matrix finds that out and leaves it to the next.

use sketchmo_krylov::Sketched;
use sketchmo_linalg::Precision;

use super::named::{self, Outline};
use super::sparse::{self, FactorKind, KrylovKind, Preconditioning, SparseSpec};
use super::spec::{Form, InverseSpec, MethodSpec, Plan, Storage};
use super::structure::Structure;
use super::system_cost::SystemCost;
use crate::{Error, MethodName, Options};

/// Below this many nanoseconds, a solve takes the most accurate inverse at once.
const INSTANT: f64 = 2e6;
/// The passes that a method gets whose stop rule does not bound the error.
const PROVISIONAL_PASSES: f64 = 5000.0;
/// A sketch must be at least this many times shorter than the matrix.
const LEAST_SHORTENING: usize = 2;
/// With fewer rows than this for each right-hand side, the corrections cost more than `f32` saves.
const ROWS_PER_TARGET: usize = 16;
/// An iteration goes before a factorisation that costs as much as this many of its passes.
const WORTH_ITERATING: f64 = 600.0;
/// Least squares iterate for at most this many, so that the default budget reaches the factorisation.
const MOST_PASSES: f64 = 40_000.0;

/// The passes that least squares by iteration gets before a sparse factor is considered.
const PASSES_BEFORE_SPARSE_QR: f64 = 2000.0;
/// A sparse matrix whose dense LU takes fewer nanoseconds than this is not worth ordering.
const TINY: f64 = 1e5;
/// A dense QR of up to this many is the last resort for a sparse matrix, since it is the surest.
const AFFORDABLE: f64 = 1e9;
/// The products that a verdict takes for each one in which an iteration gains eight digits.
const PASSES_PER_STEP: f64 = 3.0;
/// The right-hand sides that a kept factorisation is taken to serve.
const KEPT_SIDES: usize = 100;
/// What errors call an operator's second product.
pub(crate) const TRANSPOSE: &str = "the product with the transpose (rmatvec)";

/// What is known of a general system before any of it is solved.
#[derive(Clone, Debug)]
pub(crate) struct Profile {
    pub outline: Outline,
    pub entries: u64,
    /// Whether it is symmetric with a positive diagonal.
    pub looks_definite: bool,
    /// Whether only products with it are cheap.
    pub has_only_products: bool,
    pub has_transpose: bool,
    /// Whether it is stored as a sparse matrix, and has no ridge.
    pub is_sparse: bool,
    /// Known if it is square as well, and the method is to be chosen.
    pub structure: Option<Structure>,
    /// Whether its factorisation is to serve later right-hand sides.
    pub is_kept: bool,
    pub targets: usize,
    /// Bytes for factors and stored matrices.
    pub memory: f64,
    pub threads: usize,
}

/// The methods to try, in order.
///
/// # Errors
///
/// If the options name a method, or imply one, that cannot take this system.
pub(crate) fn plans(profile: &Profile, options: &Options) -> Result<Vec<Plan>, Error> {
    if profile.has_only_products
        && let Some(plan) = named_for_products(profile, options)?
    {
        return Ok(vec![plan]);
    }
    if let Some(method) = options.named() {
        return Ok(vec![named::plan(method, options, &profile.outline)?]);
    }
    let implied = implied(profile, options)?;
    Ok(checked(implied, profile, options))
}

/// `first`, if there is one, and then the inverses that check its answer or find their own.
pub(super) fn checked(first: Option<Plan>, profile: &Profile, options: &Options) -> Vec<Plan> {
    let Outline { nrows, ncols, has_ridge, .. } = profile.outline;
    let form = if nrows < ncols { Form::Equations } else { Form::LeastSquares };
    let can_start_warm = !(has_ridge && form == Form::Equations);

    let warm = first.is_some() && can_start_warm;
    let refined = |spec| Plan { form, warm, ..refined(spec) };
    let refined: Vec<Plan> = inverses(profile, options).into_iter().map(refined).collect();
    let first = first.map(|plan| plan.until(Some(PROVISIONAL_PASSES)));
    first.into_iter().chain(refined).collect()
}

fn refined(spec: InverseSpec) -> Plan {
    Plan {
        name: spec.name().to_string(),
        method: MethodSpec::Refined(spec),
        form: Form::LeastSquares,
        single: false,
        passes: None,
        warm: false,
        gives_up_equations: false,
        storage: Storage::None,
        unused: Vec::new(),
    }
}

/// The plan for a named method, if it differs for a matrix that has only products.
///
/// # Errors
///
/// If the options ask for a method that needs more of the matrix than it has.
fn named_for_products(profile: &Profile, options: &Options) -> Result<Option<Plan>, Error> {
    use MethodName::{Cg, Direct, Lsmr};
    let has_rank = options.rank.is_some_and(|rank| rank > 0);
    if let Some(setting) = options.block_settings().pop().or(has_rank.then_some("rank")) {
        let needed = "unset for a matrix that has only products";
        return Err(Error::invalid(format_args!("the {setting}"), "set", needed));
    }

    match options.named() {
        Some(Lsmr) if !profile.has_transpose => {
            Err(Error::invalid(TRANSPOSE, "missing", "given for lsmr"))
        }
        None | Some(Lsmr | Direct) => Ok(None),
        // The CG that runs by name reads the diagonal.
        Some(Cg) => {
            profile.outline.symmetry.clone()?;
            Ok(Some(refined(iteration(KrylovKind::Cg, options, None))))
        }
        Some(method) => {
            let needed = "auto, cg, lsmr or direct for a matrix that has only products";
            Err(Error::invalid("the method", method, needed))
        }
    }
}

/// An iteration with the user's preconditioner, or else the diagonal.
fn iteration(method: KrylovKind, options: &Options, max_steps: Option<f64>) -> InverseSpec {
    let preconditioner = match options.custom.preconditioner {
        Some(_) => Preconditioning::Custom,
        None => Preconditioning::Diagonal,
    };
    InverseSpec::Sparse(SparseSpec::Iterate { method, preconditioner, max_steps })
}

/// The method that the settings of one ask for, without naming it.
pub(super) fn implied(profile: &Profile, options: &Options) -> Result<Option<Plan>, Error> {
    use MethodName::*;
    let outline = &profile.outline;
    let has_rank = profile.looks_definite && options.rank.is_some_and(|rank| rank > 0);

    let method = if options.custom.contraction.is_some() {
        Auto
    } else if !options.block_settings().is_empty() {
        let by_coordinates = outline.nrows > outline.ncols || profile.looks_definite;
        if by_coordinates { Cd } else { Kaczmarz }
    } else if has_rank || options.custom.preconditioner.is_some() && !is_square(outline) {
        Cg
    } else {
        return Ok(None);
    };
    named::plan(method, options, outline).map(Some)
}

fn is_square(outline: &Outline) -> bool {
    outline.nrows == outline.ncols && !outline.has_ridge
}

fn inverses(profile: &Profile, options: &Options) -> Vec<InverseSpec> {
    let Outline { nrows, ncols, has_ridge, .. } = profile.outline;
    let short = nrows.min(ncols);
    let cost = SystemCost {
        long: (nrows.max(ncols) + if has_ridge { short } else { 0 }) as f64,
        short: short as f64,
        entries: profile.entries as f64,
        targets: profile.targets as f64,
        threads: profile.threads as f64,
    };

    let is_tiny = cost.time(&InverseSpec::Lu { single: false }) < TINY;
    let structure = profile.structure.as_ref().filter(|_| !cost.is_dense() && !is_tiny);
    let is_square = is_square(&profile.outline);
    let mut stored = match is_square {
        true if profile.has_only_products => {
            vec![InverseSpec::Lu { single: false }, InverseSpec::Qr]
        }
        _ if profile.has_only_products || structure.is_some() => vec![InverseSpec::Qr],
        true => square(profile, options, &cost),
        false => oblong(&cost),
    };
    stored.retain(|spec| cost.bytes(spec) <= profile.memory);
    stored.retain(|spec| profile.has_transpose || *spec != InverseSpec::Qr);

    // An iteration may spend what the factorisation after it would cost.
    let to_store = if profile.has_only_products { cost.long } else { 0.0 };
    let passes = stored.first().map(|spec| (cost.time(spec) / cost.pass() + to_store).round());
    let is_worth_iterating =
        passes.is_none_or(|passes| passes > WORTH_ITERATING && !profile.is_kept);

    let mut specs = Vec::new();
    let is_symmetric = profile.outline.symmetry.is_ok();
    if is_square && options.custom.preconditioner.is_some() {
        specs.extend(is_symmetric.then(|| iteration(KrylovKind::Cg, options, None)));
        specs.push(iteration(KrylovKind::Gmres, options, None));
    }

    if let Some(structure) = structure {
        let sides = if profile.is_kept { KEPT_SIDES } else { profile.targets };
        let mut own = sparse::specs(structure, sides, profile.threads);
        if stored.first().is_none_or(|spec| cost.time(spec) > AFFORDABLE) {
            own.extend(sparse::last_resorts(structure));
        }
        specs.extend(own.into_iter().map(InverseSpec::Sparse));
        specs.extend(is_worth_iterating.then_some(InverseSpec::Cgls { scaled: true, passes }));
    } else if is_worth_iterating && is_square {
        specs.extend(square_iterations(profile, passes));
    } else if is_worth_iterating {
        specs.extend(oblong_iterations(
            profile,
            passes.map(|passes| passes.min(MOST_PASSES)),
            &cost,
        ));

        // If the Gram matrix fails too, the rank may be deficient, and QR is far dearer than it was.
        if let [_, .., InverseSpec::Qr] = stored[..] {
            let passes = (cost.time(&InverseSpec::Qr) / cost.pass()).round().min(MOST_PASSES);
            let cgls = InverseSpec::Cgls { scaled: false, passes: Some(passes) };
            stored.insert(stored.len() - 1, cgls);
        }
    }

    let takes_any_rank = stored.contains(&InverseSpec::Qr);
    specs.extend(stored);
    if !takes_any_rank && profile.has_transpose {
        specs.push(InverseSpec::Cgls { scaled: false, passes: None });
    }
    specs
}

/// The iterations for a square matrix that is not sparse, which may spend `passes`.
fn square_iterations(profile: &Profile, passes: Option<f64>) -> Vec<InverseSpec> {
    let method = KrylovKind::for_matrix(profile.outline.symmetry.is_ok());
    let max_steps = passes.map(|passes| passes / PASSES_PER_STEP);
    let preconditioner = Preconditioning::Diagonal;
    let mut specs =
        vec![InverseSpec::Sparse(SparseSpec::Iterate { method, preconditioner, max_steps })];

    // Eigenvalues on all sides of 0 stall GMRES, but not CG on the normal equations.
    let is_factor_dear = passes.is_none() || profile.has_only_products;
    if profile.has_transpose && is_factor_dear {
        specs.push(InverseSpec::Cgls { scaled: true, passes });
    }
    specs
}

/// The same for least squares and least norm. A sparse factor interrupts a long iteration, if it is
/// cheaper than that.
fn oblong_iterations(
    profile: &Profile,
    passes: Option<f64>,
    cost: &SystemCost,
) -> Vec<InverseSpec> {
    // Scaling speeds it up, but at a deficient rank only the unscaled form finds the right solution.
    let cgls = |passes: Option<f64>| match passes.map(|passes| (passes / 2.0).round()) {
        None => vec![InverseSpec::Cgls { scaled: true, passes }],
        passes => [true, false].map(|scaled| InverseSpec::Cgls { scaled, passes }).to_vec(),
    };
    let is_sparse_and_tall = profile.is_sparse && profile.outline.nrows > profile.outline.ncols;
    if !is_sparse_and_tall || passes.is_some_and(|passes| passes < 2.0 * PASSES_BEFORE_SPARSE_QR) {
        return cgls(passes);
    }

    let max_seconds = passes.map(|passes| 1e-9 * passes * cost.pass());
    let qr = InverseSpec::Sparse(SparseSpec::Factor { kind: FactorKind::Qr, max_seconds });
    [cgls(Some(PASSES_BEFORE_SPARSE_QR)), vec![qr], cgls(passes)].concat()
}

fn square(profile: &Profile, options: &Options, cost: &SystemCost) -> Vec<InverseSpec> {
    let is_instant = cost.time(&InverseSpec::Lu { single: false }) < INSTANT;
    let has_many_targets = ROWS_PER_TARGET * profile.targets > profile.outline.nrows;
    let wants_double =
        has_many_targets || profile.is_kept || options.precision == Some(Precision::Double);
    let starts_single =
        options.precision == Some(Precision::Single) || !(is_instant || wants_double);
    let precisions: &[bool] = if starts_single { &[true, false] } else { &[false] };

    let mut specs = Vec::new();
    if profile.looks_definite {
        specs.extend(precisions.iter().map(|&single| InverseSpec::Cholesky { single }));
    }
    specs.extend(precisions.iter().map(|&single| InverseSpec::Lu { single }));
    specs.push(InverseSpec::Qr);
    specs
}

fn oblong(cost: &SystemCost) -> Vec<InverseSpec> {
    use InverseSpec::{Gram, Qr, Sketch};
    let can_sketch =
        cost.long as usize >= LEAST_SHORTENING * Sketched::size_for(cost.short as usize);
    let can_sample = can_sketch && cost.is_dense();
    let gram = Gram { foretold: can_sample };
    let sketch = Sketch { sampled_first: false };

    let is_instant = cost.time(&Qr) < INSTANT;
    match (is_instant, can_sketch) {
        (true, _) => vec![Qr],
        (false, false) => vec![gram, Qr],
        (false, true) if cost.time(&sketch) < cost.time(&gram) => {
            vec![Sketch { sampled_first: can_sample }, Gram { foretold: false }, Qr]
        }
        (false, true) => vec![gram, sketch, Qr],
    }
}
