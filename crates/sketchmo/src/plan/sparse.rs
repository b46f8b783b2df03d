//! Choosing the inverses to try for a sparse square matrix.
//!
//! A factorisation is sure and exact, but in three dimensions or on a random graph its fill is too
//! large. An iteration is cheap at each step, but its rate is known only once it runs. So each gets
//! a limit from the other's predicted time, and gives up early if it cannot keep to it.
//!
//! The times are for one core of about 3 GHz, fitted to grids and meshes of 10⁴ to 10⁶ rows.

use serde::{Deserialize, Serialize};

use super::structure::{Diagonal, Structure};

/// Seconds of a multigrid step for each entry and each row, and how much more GMRES takes than CG.
const STEP_PER_ENTRY: f64 = 4e-9;
const STEP_PER_ROW: f64 = 12e-9;
const GMRES_STEP: f64 = 1.4;
/// An iteration gains from one more thread for each so many entries.
const ENTRIES_PER_THREAD: f64 = 2e5;
/// The steps that multigrid needs for eight digits where it works well.
const GOOD_STEPS: f64 = 18.0;
/// The same under GMRES, whose residual says less of the error, so that the checks take longer.
const GOOD_GMRES_STEPS: f64 = 32.0;
/// With up to this many entries, the analysis is so quick that it goes before any iteration.
const SMALL_ENTRIES: f64 = 1e5;
/// A factor of up to this many seconds is then taken, whatever an iteration might save.
const SMALL_SECONDS: f64 = 0.01;
/// The solves that a verdict takes beside those of the right-hand sides.
const CHECKING_ITERATIONS: f64 = 2.0;
const CHECKING_SUBSTITUTIONS: f64 = 3.0;

/// Seconds to order a row and an entry.
const ORDER_PER_ROW: f64 = 350e-9;
const ORDER_PER_ENTRY: f64 = 10e-9;
/// Seconds for a multiply-add of a Cholesky factor, for an entry of it, and to use that entry.
const FACTOR_PER_UPDATE: f64 = 0.06e-9;
const FACTOR_PER_ENTRY: f64 = 30e-9;
const SUBSTITUTION_PER_ENTRY: f64 = 4e-9;
/// How much more LU takes.
const LU_FACTOR: f64 = 1.6;

/// The most steps that a first iteration gets, since the factor's cost is still only a guess.
const MOST_TRIAL_STEPS: f64 = 300.0;
/// A guess of more steps than this is checked by the analysis, before a second iteration gets them.
const COSTLY_FACTOR_STEPS: f64 = 1200.0;
/// A band may hold this many numbers for each entry of A.
const MOST_BAND_FILL: f64 = 8.0;
/// Below this mean ratio of the diagonal to the rest of its row, Gauss–Seidel diverges on an
/// unsymmetric matrix.
const LEAST_DOMINANCE: f64 = 0.6;
/// A few zeros on the diagonal do not spoil the order of A + Aᵀ, nor do many in a symmetric pattern.
const FEW_ZEROS: f64 = 0.05;
const MOSTLY_MIRRORED: f64 = 0.7;

/// A sparse factor, or an iteration. One with the diagonal or the user's preconditioner takes any
/// square matrix.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum SparseSpec {
    /// It is not computed if its analysis predicts more than `max_seconds`.
    Factor { kind: FactorKind, max_seconds: Option<f64> },
    /// It gives up if eight digits are more than `max_steps` away.
    Iterate { method: KrylovKind, preconditioner: Preconditioning, max_steps: Option<f64> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum FactorKind {
    Band,
    Cholesky,
    Multifrontal,
    Lu,
    Qr,
    /// Of A above a small multiple of the identity, for a large null space.
    DampedQr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum KrylovKind {
    Cg,
    Gmres,
}

impl KrylovKind {
    pub fn for_matrix(is_symmetric: bool) -> Self {
        if is_symmetric { Self::Cg } else { Self::Gmres }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Preconditioning {
    Diagonal,
    GaussSeidel,
    Multigrid,
    Incomplete,
    /// The one in the options.
    Custom,
}

impl SparseSpec {
    /// What notes call it.
    pub fn name(self) -> &'static str {
        use KrylovKind::{Cg, Gmres};
        match self {
            Self::Factor { kind, .. } => match kind {
                FactorKind::Band => "band-lu",
                FactorKind::Cholesky => "sparse-cholesky",
                FactorKind::Multifrontal => "multifrontal-lu",
                FactorKind::Lu => "sparse-lu",
                FactorKind::Qr | FactorKind::DampedQr => "sparse-qr",
            },
            Self::Iterate { method, preconditioner, .. } => match (preconditioner, method) {
                (Preconditioning::GaussSeidel, Cg) => "gauss-seidel-cg",
                (Preconditioning::GaussSeidel, Gmres) => "gauss-seidel-gmres",
                (Preconditioning::Multigrid, Cg) => "multigrid-cg",
                (Preconditioning::Multigrid, Gmres) => "multigrid-gmres",
                (Preconditioning::Incomplete, Cg) => "ilu-cg",
                (Preconditioning::Incomplete, Gmres) => "ilu-gmres",
                (_, Cg) => "cg",
                (_, Gmres) => "gmres",
            },
        }
    }
}

/// What is left for a matrix that has defeated [`specs`], and is too large to store densely: it may
/// have a large null space, or no factor that fits.
pub(crate) fn last_resorts(a: &Structure) -> Vec<SparseSpec> {
    let method = KrylovKind::for_matrix(a.is_symmetric);
    let iterate = |preconditioner| SparseSpec::Iterate { method, preconditioner, max_steps: None };
    let strongest = preconditioners(a).pop();

    let mut specs = vec![SparseSpec::Factor { kind: FactorKind::DampedQr, max_seconds: None }];
    specs.extend(strongest.map(iterate));
    if a.is_symmetric && strongest != Some(Preconditioning::Diagonal) {
        specs.push(iterate(Preconditioning::Diagonal));
    }
    specs
}

/// The inverses to try, in order, for so many right-hand `sides`.
pub(crate) fn specs(a: &Structure, sides: usize, threads: usize) -> Vec<SparseSpec> {
    let times = Times::of(a, sides as f64, threads as f64);
    let factor = |kind| SparseSpec::Factor { kind, max_seconds: None };
    let method = KrylovKind::for_matrix(a.is_symmetric);
    let iterate =
        |preconditioner, max_steps| SparseSpec::Iterate { method, preconditioner, max_steps };
    let kinds = factor_kinds(a);
    let preconditioners = preconditioners(a);

    let mut specs = Vec::new();
    let is_narrow = a.band.entries <= MOST_BAND_FILL * a.entries && a.band.seconds <= times.factor;
    if is_narrow {
        specs.push(factor(FactorKind::Band));
    } else if a.is_triangular {
        specs.push(iterate(Preconditioning::Incomplete, Some(GOOD_STEPS)));
    } else if let Some((&strongest, first)) = preconditioners.split_last() {
        let even_steps = times.factor / times.step;
        let trials = if first.is_empty() { &[strongest] } else { first };
        let good_steps = if a.is_symmetric { GOOD_STEPS } else { GOOD_GMRES_STEPS };
        if even_steps > good_steps {
            if a.entries <= SMALL_ENTRIES {
                let max_seconds = Some(SMALL_SECONDS.max(good_steps * times.step));
                specs.push(SparseSpec::Factor { kind: kinds[0], max_seconds });
            }
            let max_steps = Some(even_steps.min(MOST_TRIAL_STEPS));
            specs.extend(trials.iter().map(|&preconditioner| iterate(preconditioner, max_steps)));
        }

        // The levels overrate the fill around a hub, so the analysis has its say before a long run.
        if even_steps > COSTLY_FACTOR_STEPS {
            let max_seconds = Some(MOST_TRIAL_STEPS * times.step);
            specs.push(SparseSpec::Factor { kind: kinds[0], max_seconds });
        }
        if even_steps > MOST_TRIAL_STEPS {
            specs.push(iterate(strongest, Some(even_steps)));
        }
    }

    specs.extend(kinds.into_iter().map(factor));
    specs
}

/// The factorisations that apply, the likely fastest first. The multifrontal takes a singular matrix.
fn factor_kinds(a: &Structure) -> Vec<FactorKind> {
    use FactorKind::*;
    let has_dense_row = (a.longest_row as f64).powi(2) > 100.0 * a.entries;
    let keeps_its_diagonal = a.zero_share <= FEW_ZEROS || a.mirrored_share >= MOSTLY_MIRRORED;

    if a.is_symmetric && a.diagonal == Diagonal::OneSign {
        vec![Cholesky, Multifrontal]
    } else if keeps_its_diagonal || has_dense_row {
        vec![Multifrontal, Lu]
    } else {
        vec![Lu, Multifrontal]
    }
}

/// The preconditioners that apply. The last is the one for a long run.
fn preconditioners(a: &Structure) -> Vec<Preconditioning> {
    use Preconditioning::{GaussSeidel, Incomplete, Multigrid};

    // A step of Gauss–Seidel reaches the next level. If those are few, no error is smooth.
    let is_well_connected = a.levels.count as f64 <= 1.5 * (a.size as f64).log2();
    match (a.is_symmetric, a.diagonal) {
        (true, Diagonal::OneSign) if is_well_connected => vec![GaussSeidel, Multigrid, Incomplete],
        (true, Diagonal::OneSign) => vec![Multigrid, Incomplete],
        (true, _) => vec![Preconditioning::Diagonal],
        (false, Diagonal::HasZeros) => Vec::new(),
        (false, _) if is_well_connected => vec![GaussSeidel, Incomplete],
        (false, _) if a.dominance < LEAST_DOMINANCE => vec![Incomplete],
        (false, _) => vec![Multigrid, Incomplete],
    }
}

/// Predicted seconds, for all right-hand sides and the verdict.
struct Times {
    /// To order, factor and substitute.
    factor: f64,
    /// For each step that an iteration needs to gain eight digits.
    step: f64,
}

impl Times {
    fn of(a: &Structure, sides: f64, threads: f64) -> Self {
        let size = a.size as f64;

        // On a mesh, minimum degree leaves dense blocks of a few times a separator's side, above
        // about log₂ of that side in layers of small ones.
        let width = a.levels.width as f64;
        let updates = (10.0 * width.powi(3)).min(size.powi(3) / 6.0);
        let fill = 8.0 * width.powi(2) + 3.0 * size * width.log2();
        let entries = (a.entries / 2.0 + fill).min(size.powi(2) / 2.0);

        let substitutions = 2.0 * sides + CHECKING_SUBSTITUTIONS - 1.0;
        let cholesky = FACTOR_PER_UPDATE * updates
            + (FACTOR_PER_ENTRY + substitutions * SUBSTITUTION_PER_ENTRY) * entries;
        let order = ORDER_PER_ROW * size + ORDER_PER_ENTRY * a.entries;
        let step =
            (STEP_PER_ENTRY * a.entries + STEP_PER_ROW * size) * (sides + CHECKING_ITERATIONS);

        // The multifrontal LU gains as much from threads as an iteration, and Cholesky little.
        if a.is_symmetric && a.diagonal == Diagonal::OneSign {
            let speed_up = (a.entries / ENTRIES_PER_THREAD).clamp(1.0, threads).sqrt();
            Self { factor: order + cholesky, step: step / speed_up }
        } else {
            Self { factor: order + LU_FACTOR * cholesky, step: GMRES_STEP * step }
        }
    }
}
