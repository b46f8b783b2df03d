//! Choosing the methods for a general system.

use super::cost;
use super::named::{self, Outline};
use super::spec::{Form, MethodSpec, Plan, PreconditionerSpec};
use crate::{Error, MethodName, Options};

/// A direct solve of fewer nanoseconds than this is taken at once.
const INSTANT: f64 = 2e6;
/// An iterative method may spend what a direct solve costs, and this many passes more.
const GRACE_PASSES: f64 = 5.0;
/// The passes that a block method gets when only its settings were given.
const BLOCK_PASSES: f64 = 5000.0;

/// What is known of a general system before any of it is solved.
#[derive(Clone, Debug)]
pub(crate) struct Profile {
    pub outline: Outline,
    pub entries: u64,
    /// Whether it is symmetric with a positive diagonal.
    pub looks_definite: bool,
    /// Whether CG should go without a preconditioner.
    pub suits_plain_cg: bool,
    /// Whether it is so tall, and stored by rows, that Kaczmarz may need only some of them.
    pub suits_kaczmarz: bool,
    /// Bytes for factors and stored matrices.
    pub memory: f64,
}

/// The methods to try, in order. Each iterative one may spend what a direct solve would cost, so the
/// whole takes at most about twice the time of the better.
pub(crate) fn plans(profile: &Profile, options: &Options) -> Result<Vec<Plan>, Error> {
    use MethodName::*;
    let outline = &profile.outline;
    if let Some(method) = options.named() {
        return Ok(vec![named::plan(method, options, outline)?]);
    }
    let default = |method| named::plan(method, &options.only(method), outline);

    let n = outline.ncols;
    let m = outline.nrows + if outline.has_ridge { n } else { 0 };
    let direct = cost::general_direct(m as f64, n as f64);
    let pass = cost::general_pass(m as f64, n as f64, profile.entries as f64);
    let fits = cost::pseudoinverse_bytes(m, n) <= profile.memory;
    let budget = fits.then_some(GRACE_PASSES + direct / pass);

    let mut plans = Vec::new();
    let wants_blocks = !options.block_settings().is_empty();
    if wants_blocks {
        let by_coordinates = outline.nrows > n || profile.looks_definite;
        let built_in = if by_coordinates { Cd } else { Kaczmarz };
        let method = if options.custom.contraction.is_some() { Auto } else { built_in };
        plans.push(named::plan(method, options, outline)?.until(Some(BLOCK_PASSES)));
    } else if options.custom.preconditioner.is_some() {
        plans.push(named::plan(Cg, options, outline)?);
    } else if !fits || direct > INSTANT {
        if profile.suits_kaczmarz {
            let single_rows = options.only(Kaczmarz).block_size(1);
            plans.push(named::plan(Kaczmarz, &single_rows, outline)?.until(Some(1.0)));
        }
        if profile.looks_definite {
            plans.push(cg(profile, options)?.until(budget));
        }
        if !(profile.looks_definite && fits) {
            plans.push(default(Lsmr)?.until(budget));
        }
    }

    let last = default(if fits { Direct } else { Lsmr })?;
    if fits || (wants_blocks && m != n) {
        plans.push(last.clone());
    }
    // A square system that is singular and inconsistent has only a least-squares solution.
    if m == n {
        plans.push(Plan { form: Form::LeastSquares, gives_up_equations: true, ..last });
    }
    Ok(plans)
}

fn cg(profile: &Profile, options: &Options) -> Result<Plan, Error> {
    let options = options.only(MethodName::Cg).rank(options.rank);
    let mut plan = named::plan(MethodName::Cg, &options, &profile.outline)?;
    if profile.suits_plain_cg && plan.method == MethodSpec::Cg(PreconditionerSpec::Jacobi) {
        plan.method = MethodSpec::Cg(PreconditionerSpec::Identity);
    }
    Ok(plan)
}
