//! Choosing the method, rank, block size and batch size for a kernel system.
//!
//! The choice rests on a model of the cost, fed with the sizes and with the trace that a low-rank
//! factor leaves. No clock is read, so it is the same on every run.

use sketchmo_contraction::LowRank;
use sketchmo_linalg::{Precision, Team};

use crate::ladder::{Ladder, Plan};
use crate::system::Parts;
use crate::{BetaRule, Error, MethodName, Options};

/// Nanoseconds on one core for a multiply-add of a matrix product in `f32`; twice that in `f64`.
const PRODUCT: f64 = 0.026;
/// Nanoseconds on one core to read four bytes of a large array.
const READ: f64 = 0.35;
/// `f32` products gain digits while trace(K)/λ is below this.
const SINGLE_CONDITION: f64 = 3e7;

/// Nanoseconds on one core for an entry of K in a product, in `f32` and in `f64`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cost(pub f64, pub f64);

impl Cost {
    pub const STORED: Self = Self(2.0 * READ, 2.0 * READ);
    /// A user's function, called for one pair of points at a time.
    pub const CUSTOM: Self = Self(30.0, 30.0);

    /// A built-in kernel that works on this many features for an entry.
    pub fn fused(features: f64) -> Self {
        let single = 0.02 * (features + 9.0);
        Self(single, 2.3 * single)
    }
}

/// The memory of a factor with this many rows on a process and this rank.
pub(crate) fn factor_bytes((rows, rank): (usize, usize), precision: Precision) -> f64 {
    let (width, rank) = (if precision == Precision::Single { 4.0 } else { 8.0 }, rank as f64);
    width * rows as f64 * rank + 32.0 * rank * rank
}

/// What is known of a problem before any of it is solved.
pub(crate) struct Survey<'k, 'a> {
    parts: Parts<'k, 'a>,
    n: f64,
    targets: f64,
    cost: Cost,
    /// trace(D⁻¹K), which bounds the condition number.
    condition: f64,
    in_single_range: bool,
    memory: f64,
}

impl<'k, 'a> Survey<'k, 'a> {
    pub fn new(
        parts: Parts<'k, 'a>,
        diagonal: &[f64],
        (targets, cost): (usize, Cost),
        memory: u64,
    ) -> Self {
        let in_range = |(entry, shift): (&f64, &f64)| (1e-12..1e12).contains(&(entry + shift));
        Self {
            parts,
            n: diagonal.len() as f64,
            targets: targets as f64,
            cost,
            condition: over_shifts(diagonal, parts.shifts),
            in_single_range: diagonal.iter().zip(parts.shifts).all(in_range),
            memory: memory as f64,
        }
    }

    fn direct_fits(&self) -> bool {
        8.0 * self.n * self.n <= self.memory
    }

    /// Whether entries cost so much that K is better stored.
    pub fn should_store(&self, plan: &Plan, team: &dyn Team) -> bool {
        self.stores(team) && plan.options.method != Some(MethodName::Direct)
    }

    fn stores(&self, team: &dyn Team) -> bool {
        self.cost.0 > 3.0 * Cost::STORED.0
            && 10.0 * self.n * self.n <= self.memory
            && team.size() == 1
    }

    /// The plans to try, in order. A factor of K that was built on the way is left in `factor`.
    pub fn plans(
        &self,
        ladder: &mut Ladder<'_, '_>,
        factor: &mut Option<LowRank<'k>>,
    ) -> Result<Vec<Plan>, Error> {
        let single = self.condition < SINGLE_CONDITION && self.in_single_range;
        let precision = if single { Precision::Single } else { Precision::Double };
        let (given, team) = (ladder.options, self.parts.team);
        let options = given.clone().precision(given.precision.unwrap_or(precision));
        if let Some(method) =
            given.named().filter(|name| !matches!(name, MethodName::Cg | MethodName::ChainedCd))
        {
            // Small blocks leave a product too little work for `f32` to pay.
            let large = method != MethodName::Direct && given.block_size.is_none_or(|k| k >= 64);
            return Ok(vec![Plan::new(if large { options } else { given.clone() })]);
        }

        // A checkpoint keeps the choice, which may have depended on the cores and the memory.
        const CHOICES: [MethodName; 3] =
            [MethodName::Direct, MethodName::Cg, MethodName::ChainedCd];
        let first = match ladder.recall("plan") {
            Some(&[code, rank, k, m]) if (0.0..3.0).contains(&code) => match CHOICES[code as usize]
            {
                MethodName::ChainedCd => self.chained(
                    &options
                        .clone()
                        .rank(rank as usize)
                        .block_size(k as usize)
                        .batch_size(m as usize),
                    team,
                ),
                method => options.clone().method(method).rank(rank as usize),
            },
            _ => self.choose(&options, ladder, factor)?,
        };
        let code = CHOICES.iter().position(|&method| Some(method) == first.method);
        ladder.remember(
            "plan",
            [code, first.rank, first.block_size, first.batch_size]
                .map(|n| n.unwrap_or(0) as f64)
                .to_vec(),
        );
        if given.named().is_some() || first.method == Some(MethodName::Direct) {
            return Ok(vec![Plan::new(first)]);
        }

        // If it stalls: a direct solve where that fits, and otherwise CG in `f64` at a high rank.
        let (direct, double) = (self.direct_fits(), given.clone().precision(Precision::Double));
        let rank = self.largest_rank(Precision::Double, team).min(4096);
        let rescue = if direct {
            double.only(MethodName::Direct)
        } else {
            double.only(MethodName::Cg).rank(rank)
        };
        let passes = match first.method {
            _ if direct => Some(
                40.0 + 2.0 * self.direct_time() / (self.n * self.n * self.entry(precision, team)),
            ),
            Some(MethodName::ChainedCd) => Some(500.0),
            _ => None,
        };
        Ok(vec![Plan { passes, ..Plan::new(first) }, Plan { warm: !direct, ..Plan::new(rescue) }])
    }

    /// Nanoseconds for an entry of a product with all targets.
    fn entry(&self, precision: Precision, team: &dyn Team) -> f64 {
        let Cost(single, double) = if self.stores(team) { Cost::STORED } else { self.cost };
        let targets = 0.02 * (self.targets - 1.0);
        if precision == Precision::Single { single + targets } else { double + 2.0 * targets }
    }

    fn direct_time(&self) -> f64 {
        self.n.powi(3) / 6.0 * 2.0 * PRODUCT + self.n * self.n * (1.5 * self.cost.1 + 4.0)
    }

    fn largest_rank(&self, precision: Precision, team: &dyn Team) -> usize {
        let stored = if self.stores(team) { 8.0 * self.n * self.n } else { 0.0 };
        let rows = self.n as usize / team.size();
        let fits =
            |rank: &usize| factor_bytes((rows, *rank), precision) <= 0.8 * (self.memory - stored);
        (1..=512)
            .map(|step| 16 * step)
            .take_while(fits)
            .last()
            .unwrap_or(0)
            .min(self.n as usize / 2)
    }

    /// Fills in what `options` leave open for the chained method.
    fn chained(&self, options: &Options, team: &dyn Team) -> Options {
        let precision = options.precision.unwrap_or_default();
        let rank = options.rank.unwrap_or(self.largest_rank(precision, team).min(512));
        let k = options.block_size.unwrap_or(512);
        let workers = rayon::current_num_threads() * team.size();
        let length = (4 * rank).div_ceil(k).max(4).next_multiple_of(workers);
        let search = options.momentum_settings().is_empty().then_some(BetaRule::LineSearch);
        let options = options.clone().method(MethodName::ChainedCd).rank(rank).block_size(k);
        let (length, beta) = (options.batch_size.unwrap_or(length), options.beta.or(search));
        options.batch_size(length).beta(beta)
    }

    fn choose(
        &self,
        options: &Options,
        ladder: &mut Ladder<'_, '_>,
        kept: &mut Option<LowRank<'k>>,
    ) -> Result<Options, Error> {
        let (team, named) = (self.parts.team, options.named());
        let precision = options.precision.unwrap_or_default();
        if named == Some(MethodName::ChainedCd)
            || (named.is_none() && !options.block_settings().is_empty())
        {
            return Ok(self.chained(options, team));
        }
        if named.is_some() && options.rank.is_some() {
            return Ok(options.clone());
        }
        if named.is_none() && self.n <= 800.0 && self.direct_fits() && options.rank.is_none() {
            return Ok(options.only(MethodName::Direct));
        }
        let (seed, backend) = (options.seed.unwrap_or(0), options.chosen_backend()?);
        kept.take_if(|kept| kept.precision() != precision);
        let factor = kept.get_or_insert_with(|| {
            LowRank::new(self.parts.kernel, precision, seed, (backend, team))
        });
        let rank = options.rank.unwrap_or(512).min(self.largest_rank(precision, team));
        ladder.grow(factor, rank);
        Ok(options.clone().method(MethodName::Cg).rank(rank))
    }
}

/// trace(D⁻¹M) for a matrix M of this diagonal.
fn over_shifts(diagonal: &[f64], shifts: &[f64]) -> f64 {
    diagonal.iter().zip(shifts).map(|(entry, shift)| entry.abs() / shift.max(1e-300)).sum()
}
