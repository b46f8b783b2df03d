//! Choosing the method, rank and block size for a kernel system (K + D)x = b.
//!
//! How fast CG converges depends on how much of K a low-rank factor explains, which only making one
//! tells. So the planner may answer with a request to grow the factor, and is then asked again.

use std::ops::RangeInclusive;

use sketchmo_linalg::Precision;

use super::cost::{self, KernelCost, MODEL_DIGITS};
pub(crate) use super::kernel_profile::Profile;
use super::named;
use super::spec::{FactorSpec, MethodSpec, Plan, PreconditionerSpec, Storage};
use super::storage::{Cholesky, Factoring, Holdings};
use crate::{BetaRule, Error, MethodName, Options};

/// The ranks at which the factor is looked at.
pub(crate) const STAGES: [usize; 12] =
    [64, 128, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144];
/// Ranks are multiples of this, up to [`LARGEST_RANK`].
const RANK_STEP: usize = 16;
const LARGEST_RANK: usize = 8192;

/// `f32` products gain digits while trace(D⁻¹K) is below this.
const SINGLE_CONDITION: f64 = 3e7;
/// Blocks below this size leave a product too little work for `f32` to pay.
const SINGLE_BLOCK: usize = 64;
/// Up to this size a direct solve takes no longer than the first look at a factor.
pub(crate) const SMALL: usize = 800;
/// CG may spend what a factorisation costs, and this many passes more, before that takes over.
const GRACE_PASSES: f64 = 10.0;
/// The same for a method whose settings the caller gave.
const GRACE_PASSES_OF_GIVEN: f64 = 40.0;
/// The same for one with a part from the caller's own crate, which is there to be run.
const GRACE_PASSES_OF_CUSTOM: f64 = 5000.0;
/// A residual in `f64` cannot lose more digits than this.
const MOST_DIGITS: f64 = 16.0;

/// At a low rank, a larger one gets the benefit of this factor of doubt: looking on costs little.
const DOUBT: f64 = 1.5;
/// The trace that a factor leaves is taken to fall as this power of its rank, until it is measured.
const FIRST_DECAY: f64 = 2.0;
const FASTEST_DECAY: f64 = 20.0;
/// A trace that falls by a lower power than this is spread over many small eigenvalues.
const FLAT_DECAY: f64 = 0.25;

/// The shares of the spare memory for Woodbury's factor, Vecchia's blocks and descent's factor.
const WOODBURY_MEMORY: f64 = 0.9;
const VECCHIA_MEMORY: f64 = 0.4;
const DESCENT_MEMORY: f64 = 0.7;
/// The best block size and rank of Vecchia CG as multiples of [`Planner::balance`], from grids on
/// real data.
const VECCHIA_BLOCK: f64 = 1.7;
const VECCHIA_RANK: f64 = 5.5;
/// A mere convention, in which those two were fitted: an entry's cost is counted in this many
/// multiply-adds.
const BALANCE_UNIT: f64 = 9.0;
/// The block sizes that the grids covered, and their step. Short of memory, blocks shrink further.
const VECCHIA_BLOCKS: RangeInclusive<usize> = 256..=640;
const BLOCK_STEP: usize = 32;
const SMALLEST_BLOCK: usize = 16;

/// What the low-rank factor F had become at one look.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Look {
    pub rank: usize,
    /// trace(D⁻¹(K − FFᵀ)).
    pub trace: f64,
}

/// The planner's answer.
#[derive(Debug)]
pub(crate) enum Decision {
    /// Take one more [`Look`], and ask again. The first is at rank 0; for a later one, grow the factor
    /// to this rank.
    Grow(usize),
    Run(Vec<Plan>),
}

/// What the looks so far speak for.
enum Verdict {
    Grow(usize),
    Factoring(Factoring),
    Woodbury,
    Vecchia,
}

#[derive(Clone, Copy)]
pub(crate) struct Planner<'a> {
    profile: &'a Profile,
    options: &'a Options,
    holdings: Holdings<'a>,
    /// How an iterative method holds K, which `cost` is for.
    storage: Storage,
    cost: KernelCost,
    /// Whether the first plan may be a direct solve.
    may_start_direct: bool,
}

impl<'a> Planner<'a> {
    pub fn new(profile: &'a Profile, options: &'a Options) -> Self {
        let single_will_do = profile.condition < SINGLE_CONDITION && profile.fits_single;
        let fastest = if single_will_do { Precision::Single } else { Precision::Double };
        let unstored = KernelCost {
            rows: profile.outline.nrows as f64,
            targets: profile.targets as f64,
            computed: profile.entry,
            iterated: profile.entry,
            precision: options.precision.unwrap_or(fastest),
            condition: profile.condition,
            features: profile.features,
            digits: options.chosen_tolerance().recip().log10().clamp(1.0, MOST_DIGITS),
        };

        let is_small = profile.outline.nrows <= SMALL;
        let may_round = !is_small && options.precision != Some(Precision::Double);
        let holdings = Holdings { profile, unstored, may_round };
        let storage = holdings.for_iterating();

        let may_start_direct = options.named().is_none() && options.rank.is_none();
        Self { profile, options, holdings, storage, cost: holdings.cost(storage), may_start_direct }
    }

    /// For a run that has already begun with an iterative method.
    pub fn without_direct_start(self) -> Self {
        Self { may_start_direct: false, ..self }
    }

    /// The precision of the low-rank factor.
    pub fn precision(&self) -> Precision {
        self.cost.precision
    }

    /// Decides from `looks`: the factor as it was at first, and after each [`Decision::Grow`].
    ///
    /// # Errors
    ///
    /// If the options name a method that cannot take this problem.
    pub fn decide(&self, looks: &[Look]) -> Result<Decision, Error> {
        use MethodName::*;
        let given = self.options;
        let tuned = given.clone().precision(self.precision());
        let is_custom = given.custom.preconditioner.is_some();

        let first = match given.named() {
            None if given.custom.contraction.is_some() => self.named(Auto, given)?,
            None | Some(Cg) if is_custom => self.named(Cg, &tuned)?,
            None if !given.block_settings().is_empty() => self.chained(&tuned)?,
            Some(ChainedCd) => self.chained(&tuned)?,
            Some(Cg) if given.rank.is_some() => self.named(Cg, &tuned)?,
            None | Some(Cg | NeighbourCg) => match self.verdict(looks) {
                Verdict::Grow(rank) => return Ok(Decision::Grow(rank)),
                Verdict::Factoring(factoring) => {
                    return self.with_indefinite(self.factoring(factoring, 0.0)?);
                }
                Verdict::Woodbury => self.woodbury(&tuned, looks)?,
                Verdict::Vecchia => self.vecchia(&tuned, looks)?,
            },
            Some(method @ (Cd | Cdpp)) if given.block_size.is_none_or(|k| k >= SINGLE_BLOCK) => {
                self.named(method, &tuned)?
            }
            Some(method) => self.named(method, given)?,
        };
        self.with_indefinite(self.with_fallback(first)?)
    }

    /// Adds what takes over if `plans` find the matrix indefinite, as a sigmoid kernel's is.
    fn with_indefinite(&self, mut plans: Vec<Plan>) -> Result<Decision, Error> {
        let has_direct = plans.iter().any(|plan| plan.method == MethodSpec::Direct);
        if self.options.named().is_some() || has_direct {
            return Ok(Decision::Run(plans));
        }

        let storage = plans[0].storage;
        let direct = Plan { storage, ..self.direct()? };
        let minres =
            Plan { name: "minres".to_string(), method: MethodSpec::Minres, ..direct.clone() };

        let n = self.profile.outline.nrows;
        if cost::indefinite_bytes(n) > self.holdings.spare(storage) {
            plans.push(minres);
        } else {
            // MINRES ends within n steps of half a pass, but for rounding.
            let spent = plans.iter().filter_map(|plan| plan.passes).fold(0.0, f64::max);
            plans.extend([minres.until(Some(spent + n as f64 / 2.0)), direct]);
        }
        Ok(Decision::Run(plans))
    }

    /// Adds what follows if `first` fails or is too slow: the fastest factorisation that fits, or else
    /// descent, which cannot diverge. After one in `f32` comes one in `f64`, or again descent.
    fn with_fallback(&self, first: Plan) -> Result<Vec<Plan>, Error> {
        if first.method == MethodSpec::Direct {
            return Ok(vec![first]);
        }
        let first = Plan { storage: self.storage, ..first };
        if self.options.named().is_some() {
            return Ok(vec![first]);
        }

        let Some(factoring) = self.holdings.factoring_beside(self.storage) else {
            return Ok(vec![first, self.rescue_beside(self.storage)?]);
        };
        let grace = if self.options.custom != Default::default() {
            GRACE_PASSES_OF_CUSTOM
        } else if self.options.leave_method_open() {
            GRACE_PASSES
        } else {
            GRACE_PASSES_OF_GIVEN
        };
        self.then_factoring(first, grace + factoring.time / self.cost.pass())
    }

    /// The time of a factorisation that stores nothing else, if one fits.
    pub fn direct_time(&self) -> Option<f64> {
        self.holdings.factoring_beside(Storage::None).map(|factoring| factoring.time)
    }

    /// `first`, and after `passes` the fastest factorisation that fits, if any does.
    pub fn then_factoring(&self, first: Plan, passes: f64) -> Result<Vec<Plan>, Error> {
        let Some(factoring) = self.holdings.factoring_beside(first.storage) else {
            return Ok(vec![first]);
        };
        Ok([vec![first.until(Some(passes))], self.factoring(factoring, passes)?].concat())
    }

    /// The plan for `factoring`, and after one in `f32` what takes over if that is too coarse.
    /// Earlier plans may have `spent` passes.
    fn factoring(&self, factoring: Factoring, spent: f64) -> Result<Vec<Plan>, Error> {
        let Factoring { method, storage, .. } = factoring;
        let name = match method {
            Cholesky::Single => "cholesky-cg",
            Cholesky::Double if self.profile.outline.nrows > SMALL => "cholesky",
            _ => "direct",
        };
        let plan =
            Plan { name: name.to_string(), method: method.spec(), storage, ..self.direct()? };
        if !method.is_single() {
            return Ok(vec![plan]);
        }

        let exact = Holdings { may_round: false, ..self.holdings }.factoring_beside(storage);
        let Some(exact) = exact else { return Ok(vec![plan, self.rescue_beside(storage)?]) };
        let pass = 2.0 * self.holdings.cost(storage).single_factor_step();
        let passes = spent + GRACE_PASSES + exact.time / pass;
        Ok([vec![plan.until(Some(passes))], self.factoring(exact, passes)?].concat())
    }

    fn rescue_beside(&self, storage: Storage) -> Result<Plan, Error> {
        Ok(Plan { storage, ..Self { storage, ..*self }.rescue()? })
    }

    pub fn direct(&self) -> Result<Plan, Error> {
        let options = self.options.only(MethodName::Direct).precision(Precision::Double);
        self.named(MethodName::Direct, &options)
    }

    /// Chained descent in double precision, from the best iterate so far.
    pub fn rescue(&self) -> Result<Plan, Error> {
        let options = self.options.only(MethodName::ChainedCd).precision(Precision::Double);
        Ok(Plan { warm: true, ..self.chained(&options)? })
    }

    /// Whether the arrays of `plan`, which a checkpoint stored, fit the memory that there is now.
    pub fn fits(&self, plan: &Plan) -> bool {
        let factor_bytes = |factor: FactorSpec| self.factor_bytes(factor.rank, plan.precision());
        let n = self.profile.outline.nrows;
        let bytes = match plan.method {
            MethodSpec::Direct => cost::dense_bytes(n, n),
            MethodSpec::Cholesky { single: true } => cost::cholesky_bytes(n, Precision::Single),
            MethodSpec::Cholesky { single: false } => cost::cholesky_bytes(n, Precision::Double),
            MethodSpec::Cg(PreconditionerSpec::Woodbury(factor)) => factor_bytes(factor),
            MethodSpec::Cg(PreconditionerSpec::Vecchia { factor, block_size }) => {
                factor_bytes(factor) + self.vecchia_bytes(block_size)
            }
            _ => 0.0,
        };
        let may_store = plan.storage == Storage::None || self.profile.outline.processes == 1;
        may_store && bytes <= self.holdings.spare(plan.storage)
    }

    fn named(&self, method: MethodName, options: &Options) -> Result<Plan, Error> {
        named::plan(method, options, &self.profile.outline)
    }

    /// Lets the factor grow for as long as Woodbury CG at a larger rank looks best.
    fn verdict(&self, looks: &[Look]) -> Verdict {
        let factoring = self.holdings.fastest_factoring().filter(|_| self.may_start_direct);
        let beating = |cg: f64| factoring.filter(|factoring| factoring.time < self.whole_time(cg));
        let is_small = self.profile.outline.nrows <= SMALL;
        let least_cg = if is_small { f64::INFINITY } else { self.cost.least_cg(STAGES[0] as f64) };
        if let Some(factoring) = beating(least_cg) {
            return Verdict::Factoring(factoring);
        }

        let named = self.options.named();
        let may_block = self.profile.outline.has_points && named != Some(MethodName::Cg);
        if named == Some(MethodName::NeighbourCg) {
            return Verdict::Vecchia;
        }
        if self.options.rank.is_some() {
            return if may_block { Verdict::Vecchia } else { Verdict::Woodbury };
        }

        let stages = self.stages();
        let [.., before, now] = *looks else { return Verdict::Grow(stages[0]) };
        // The first look came before any stage.
        let stages_done = looks.len() - 1;
        let stage = stages[stages_done - 1];
        let grown = now.rank as f64;

        // Woodbury CG at this rank, and at the best of the larger ones.
        let decay = decay(before, now);
        let trace = now.trace * self.troublesome_share(decay);
        let woodbury =
            |rank: f64| self.cost.woodbury_cg(grown, rank, trace * (grown / rank).powf(decay));
        let here = woodbury(grown.max(1.0));
        let larger = stages.iter().filter(|&&rank| rank > now.rank);
        let further = larger.map(|&rank| woodbury(rank as f64)).fold(f64::INFINITY, f64::min);

        let block_size = self.vecchia_block_size();
        let vecchia_rank = self.vecchia_rank(block_size);
        let vecchia_bytes = self.vecchia_bytes(block_size)
            + self.factor_bytes(vecchia_rank.max(now.rank), self.precision());
        let vecchia = match may_block && vecchia_bytes <= self.spare() {
            true => self.cost.vecchia_cg(grown, vecchia_rank as f64, block_size as f64, trace),
            false => f64::INFINITY,
        };

        let doubt = if stage < vecchia_rank { DOUBT } else { 1.0 };
        let best_woodbury = here.min(further / doubt);
        if let Some(factoring) = beating(vecchia.min(best_woodbury)) {
            return Verdict::Factoring(factoring);
        }

        let has_stopped_growing = now.rank < stage;
        match stages.get(stages_done) {
            _ if vecchia < best_woodbury => Verdict::Vecchia,
            Some(&next) if further < here && !has_stopped_growing => Verdict::Grow(next),
            _ => Verdict::Woodbury,
        }
    }

    /// The time of CG to the tolerance, with the storing of K, from its time in the model.
    fn whole_time(&self, cg: f64) -> f64 {
        cg * self.cost.digits / MODEL_DIGITS + self.holdings.storing_time(self.storage)
    }

    /// The share of the remaining trace that slows CG. A pivot takes about the mean eigenvalue from
    /// it, so a slow `decay` shows a flat spectrum, as points far apart in many dimensions have.
    fn troublesome_share(&self, decay: f64) -> f64 {
        let share = (decay / FLAT_DECAY).clamp(0.0, 1.0);
        share + (1.0 - share) * self.cost.locality()
    }

    /// The ranks to look at, up to the largest that fits.
    fn stages(&self) -> Vec<usize> {
        let most = self.largest_rank(self.precision(), WOODBURY_MEMORY * self.spare());
        STAGES.into_iter().filter(|&rank| rank < most).chain([most]).collect()
    }

    fn woodbury(&self, options: &Options, looks: &[Look]) -> Result<Plan, Error> {
        let grown = grown(looks);
        let options = options.clone().rank(options.rank.unwrap_or(grown));
        self.named(MethodName::Cg, &options).map(|plan| surveyed(plan, grown))
    }

    fn vecchia(&self, options: &Options, looks: &[Look]) -> Result<Plan, Error> {
        let grown = grown(looks);
        let block_size = self.vecchia_block_size();
        let rank = self.vecchia_rank(block_size).max(grown);
        let options = options.clone().rank(rank).block_size(block_size);
        self.named(MethodName::NeighbourCg, &options).map(|plan| surveyed(plan, grown))
    }

    /// For each row, Vecchia CG's set-up costs about ℓ² + k²ℓ/64 multiply-adds, and an iteration n
    /// entries. So the best ℓ and k are in proportion to this, which grows as √n.
    fn balance(&self) -> f64 {
        (self.cost.rows * self.cost.entry() / self.cost.multiply_add() / BALANCE_UNIT).sqrt()
    }

    fn vecchia_block_size(&self) -> usize {
        let best = (VECCHIA_BLOCK * self.balance()) as usize / BLOCK_STEP * BLOCK_STEP;
        let mut k = best.clamp(*VECCHIA_BLOCKS.start(), *VECCHIA_BLOCKS.end());
        while k > SMALLEST_BLOCK && self.vecchia_bytes(k) > VECCHIA_MEMORY * self.spare() {
            k = k * 3 / 4;
        }
        self.options.block_size.unwrap_or(k)
    }

    fn vecchia_rank(&self, block_size: usize) -> usize {
        let best = ((VECCHIA_RANK * self.balance()) as usize).next_multiple_of(64);
        let memory = self.spare() - self.vecchia_bytes(block_size);
        self.options.rank.unwrap_or(best.min(self.largest_rank(self.precision(), memory)))
    }

    /// Chained descent, with whatever `options` leave open filled in.
    fn chained(&self, options: &Options) -> Result<Plan, Error> {
        const LARGEST: usize = 512;
        /// A chain of blocks of k may hold this many times k² bytes.
        const CHAIN_BYTES: f64 = 4096.0;

        let precision = options.precision.unwrap_or_default();
        let most = self.largest_rank(precision, DESCENT_MEMORY * self.spare());
        let rank = options.rank.unwrap_or(most.min(LARGEST));
        let roomy = (self.spare() / CHAIN_BYTES).sqrt() as usize;
        let block_size = options.block_size.unwrap_or(roomy.clamp(16, LARGEST));

        // Long enough that the pivots' columns are a small part of a step.
        let workers = self.profile.threads * self.profile.outline.processes;
        let length = (8 * rank).div_ceil(block_size).max(4).next_multiple_of(workers);
        let line_search = options.momentum_settings().is_empty().then_some(BetaRule::LineSearch);

        let filled = options
            .clone()
            .rank(rank)
            .block_size(block_size)
            .batch_size(options.batch_size.unwrap_or(length))
            .beta(options.beta.or(line_search));
        self.named(MethodName::ChainedCd, &filled)
    }

    /// The memory that a stored K leaves.
    fn spare(&self) -> f64 {
        self.holdings.spare(self.storage)
    }

    fn own_rows(&self) -> usize {
        self.profile.outline.nrows / self.profile.outline.processes
    }

    fn factor_bytes(&self, rank: usize, precision: Precision) -> f64 {
        cost::factor_bytes(self.own_rows(), rank, precision, self.profile.threads)
    }

    fn vecchia_bytes(&self, block_size: usize) -> f64 {
        cost::vecchia_bytes(self.own_rows(), block_size, self.profile.threads)
    }

    fn largest_rank(&self, precision: Precision, memory: f64) -> usize {
        let ranks = (RANK_STEP..=LARGEST_RANK).step_by(RANK_STEP);
        let fitting = ranks.take_while(|&rank| self.factor_bytes(rank, precision) <= memory);
        fitting.last().unwrap_or(0).min(self.profile.outline.nrows / 2)
    }
}

fn grown(looks: &[Look]) -> usize {
    looks.last().map_or(0, |look| look.rank)
}

/// The power of the rank by which the trace has been falling, and is taken to go on falling.
fn decay(before: Look, now: Look) -> f64 {
    if before.rank == 0 || now.rank <= before.rank {
        return FIRST_DECAY;
    }
    let power = (before.trace / now.trace).ln() / (now.rank as f64 / before.rank as f64).ln();
    power.min(FASTEST_DECAY)
}

/// Notes in `plan` that its factor was grown to `rank` for the planner.
fn surveyed(mut plan: Plan, rank: usize) -> Plan {
    use PreconditionerSpec::{Vecchia, Woodbury};
    if let MethodSpec::Cg(Woodbury(factor) | Vecchia { factor, .. }) = &mut plan.method {
        factor.surveyed = Some(rank);
    }
    plan
}
