//! Choosing the methods for a general system.
//!
//! `auto` lists inverses, the fastest first. Each is refined until its error estimate gives a
//! verdict, and one that does not suit the matrix finds that out and leaves it to the next.

use sketchmo_krylov::Sketched;
use sketchmo_linalg::Precision;

use super::named::{self, Outline};
use super::spec::{Form, InverseSpec, MethodSpec, Plan, Storage};
use super::system_cost::SystemCost;
use crate::{Error, MethodName, Options};

/// Below this many nanoseconds, a solve takes the most accurate inverse at once.
const INSTANT: f64 = 2e6;
/// The passes that a method gets whose stop rule does not bound the error.
const PROVISIONAL_PASSES: f64 = 5000.0;
/// A sketch must be at least this many times shorter than the matrix.
const LEAST_SHORTENING: usize = 2;
/// An iteration goes before a factorisation that costs as much as this many of its passes.
const WORTH_ITERATING: f64 = 600.0;

/// What is known of a general system before any of it is solved.
#[derive(Clone, Debug)]
pub(crate) struct Profile {
    pub outline: Outline,
    pub entries: u64,
    /// Whether it is symmetric with a positive diagonal.
    pub looks_definite: bool,
    /// Whether only products with it are cheap.
    pub has_only_products: bool,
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

    let refined = |spec: InverseSpec| Plan {
        name: spec.name().to_string(),
        method: MethodSpec::Refined(spec),
        form,
        single: false,
        passes: None,
        warm: first.is_some() && can_start_warm,
        gives_up_equations: false,
        storage: Storage::None,
        unused: Vec::new(),
    };
    let refined: Vec<Plan> = inverses(profile, options).into_iter().map(refined).collect();
    let first = first.map(|plan| plan.until(Some(PROVISIONAL_PASSES)));
    first.into_iter().chain(refined).collect()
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
    } else if options.custom.preconditioner.is_some() || has_rank {
        Cg
    } else {
        return Ok(None);
    };
    named::plan(method, options, outline).map(Some)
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

    let is_square = nrows == ncols && !has_ridge;
    let mut stored = match is_square {
        _ if profile.has_only_products => Vec::new(),
        true => square(profile, options, &cost),
        false => oblong(&cost),
    };
    stored.retain(|spec| cost.bytes(spec) <= profile.memory);

    // An iteration may spend what the factorisation after it would cost.
    let passes = stored.first().map(|spec| cost.time(spec) / cost.pass());
    let is_worth_iterating =
        passes.is_none_or(|passes| passes > WORTH_ITERATING && !profile.is_kept);
    let mut specs = Vec::new();
    if is_worth_iterating {
        specs.push(InverseSpec::Cgls { scaled: true, passes: passes.map(f64::round) });
    }

    let takes_any_rank = stored.contains(&InverseSpec::Qr);
    specs.extend(stored);
    if !takes_any_rank {
        specs.push(InverseSpec::Cgls { scaled: false, passes: None });
    }
    specs
}

fn square(profile: &Profile, options: &Options, cost: &SystemCost) -> Vec<InverseSpec> {
    let is_instant = cost.time(&InverseSpec::Lu { single: false }) < INSTANT;
    let wants_double = profile.is_kept || options.precision == Some(Precision::Double);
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
    let sketch_pays = can_sketch && cost.time(&Sketch) < cost.time(&Qr);
    let gram = Gram { foretold: sketch_pays && cost.is_dense() };

    let is_instant = cost.time(&Qr) < INSTANT;
    match (is_instant, sketch_pays) {
        (true, _) => vec![Qr],
        (false, false) => vec![gram, Qr],
        (false, true) if cost.time(&Sketch) < cost.time(&gram) => vec![Sketch, Qr],
        (false, true) => vec![gram, Sketch, Qr],
    }
}
