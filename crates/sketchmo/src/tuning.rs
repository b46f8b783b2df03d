//! Choosing the method, rank, block size and batch size for a kernel system.
//!
//! The choice rests on a model of the cost, fed with the sizes and with the trace that a low-rank
//! factor leaves. No clock is read, so it is the same on every run.

use sketchmo_contraction::LowRank;
use sketchmo_linalg::Precision;

use crate::ladder::{Ladder, Plan};
use crate::system::Parts;
use crate::{BetaRule, Error, MethodName, Options};

/// Nanoseconds on one core for a multiply-add of a matrix product in `f32`; twice that in `f64`.
const PRODUCT: f64 = 0.04;
/// Nanoseconds on one core to read four bytes of a large array.
const READ: f64 = 0.45;
/// `f32` products gain digits while trace(K)/λ is below this.
const SINGLE_CONDITION: f64 = 3e7;

/// The ranks at which the factor is looked at.
const RANKS: [usize; 12] = [64, 128, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144];
/// At a low rank PCG is given the benefit of this factor of doubt, since looking on costs little.
const HOPE: f64 = 1.5;
/// Below this size a direct solve takes no longer than the look.
const SMALL: f64 = 800.0;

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

/// The memory of a factor with this many rows on a process and this rank, and of its Gram matrices.
pub(crate) fn factor_bytes((rows, rank): (usize, usize), precision: Precision) -> f64 {
    let (width, rank) = (if precision == Precision::Single { 4.0 } else { 8.0 }, rank as f64);
    let squares = 16.0 + (8.0 + width) * rayon::current_num_threads() as f64;
    width * rows as f64 * rank + squares * rank * rank
}

/// The memory of the neighbour blocks of `k` for this many rows, and of making them.
pub(crate) fn block_bytes(rows: usize, k: usize) -> f64 {
    let (k, threads) = (k as f64, rayon::current_num_threads() as f64);
    4.5 * rows as f64 * k + 16.0 * threads * k * k
}

/// What is known of a problem before any of it is solved.
pub(crate) struct Survey<'k, 'a> {
    parts: Parts<'k, 'a>,
    n: f64,
    targets: f64,
    cost: Cost,
    /// trace(D⁻¹K), which bounds the condition number.
    condition: f64,
    precision: Precision,
    memory: f64,
}

impl<'k, 'a> Survey<'k, 'a> {
    pub fn new(
        parts: Parts<'k, 'a>,
        diagonal: &[f64],
        (targets, cost): (usize, Cost),
        (memory, precision): (u64, Option<Precision>),
    ) -> Self {
        let in_range = |(entry, shift): (&f64, &f64)| (1e-12..1e12).contains(&(entry + shift));
        let condition = over_shifts(diagonal, parts.shifts);
        let single =
            condition < SINGLE_CONDITION && diagonal.iter().zip(parts.shifts).all(in_range);
        let precision =
            precision.unwrap_or(if single { Precision::Single } else { Precision::Double });
        let (n, targets, memory) = (diagonal.len() as f64, targets as f64, memory as f64);
        Self { parts, n, targets, cost, condition, precision, memory }
    }

    /// Whether entries cost so much that K is better stored.
    pub fn should_store(&self, plan: &Plan) -> bool {
        self.stores() && plan.options.method != Some(MethodName::Direct)
    }

    /// The plans to try, in order. A factor of K that was built on the way is left in `factor`.
    pub fn plans(
        &self,
        ladder: &mut Ladder<'_, '_>,
        factor: &mut Option<LowRank<'k>>,
    ) -> Result<Vec<Plan>, Error> {
        use MethodName::*;
        let given = ladder.options;
        let options = given.clone().precision(self.precision);
        // Counted over the team, so that all processes choose alike.
        let mut workers = [rayon::current_num_threads() as f64];
        self.parts.team.sum(&mut workers);
        let chained = |options: &Options| self.chained(options, workers[0] as usize);
        let first = match given.named() {
            Some(ChainedCd) => chained(&options),
            Some(Cg) if given.rank.is_some() => options,
            None if !given.block_settings().is_empty() => chained(&options),
            None | Some(Cg | NeighbourCg) => self.choose(&options, ladder, factor)?,
            // Small blocks leave a product too little work for `f32` to pay.
            Some(Cd | Cdpp) if given.block_size.is_none_or(|k| k >= 64) => options,
            Some(_) => given.clone(),
        };
        if given.named().is_some() || first.method == Some(Direct) {
            return Ok(vec![Plan::new(first)]);
        }

        // If it stalls: a direct solve where that fits, and otherwise descent, which cannot diverge.
        let double = given.clone().precision(Precision::Double);
        if self.direct_time().is_finite() {
            let passes = Some(40.0 + self.direct_time() / (self.n * self.n * self.entry()));
            return Ok(vec![Plan { passes, ..Plan::new(first) }, Plan::new(double.only(Direct))]);
        }
        let rescue = Plan { warm: true, ..Plan::new(chained(&double.only(ChainedCd))) };
        Ok(vec![Plan::new(first), rescue])
    }

    /// Fills in what `options` leave open for chained descent.
    fn chained(&self, options: &Options, workers: usize) -> Options {
        let memory = 0.7 * self.spare();
        let most = self.largest_rank(options.precision.unwrap_or_default(), memory);
        let rank = options.rank.unwrap_or(most.min(512));
        let roomy = (self.spare() / 4096.0).sqrt() as usize;
        let k = options.block_size.unwrap_or(roomy.clamp(16, 512));
        // Long enough that the pivots' columns are a small part of a step.
        let length = (8 * rank).div_ceil(k).max(4).next_multiple_of(workers);
        let search = options.momentum_settings().is_empty().then_some(BetaRule::LineSearch);
        let (length, beta) = (options.batch_size.unwrap_or(length), options.beta.or(search));
        options
            .clone()
            .method(MethodName::ChainedCd)
            .rank(rank)
            .block_size(k)
            .batch_size(length)
            .beta(beta)
    }

    /// Grows a factor for as long as plain PCG looks best, and takes the method that then does.
    fn choose(
        &self,
        options: &Options,
        ladder: &mut Ladder<'_, '_>,
        kept: &mut Option<LowRank<'k>>,
    ) -> Result<Options, Error> {
        let named = options.named();
        // The two kinds of CG share their state, so a checkpoint binds only the choice of a direct solve.
        let on_first_plan = ladder.recall("ladder").map(|at| at.first() == Some(&0.0));
        let direct = match on_first_plan {
            Some(true) if ladder.recall("direct.x").is_some() => 0.0,
            None if named.is_none() && options.rank.is_none() => self.direct_time(),
            _ => f64::INFINITY,
        };
        if direct == 0.0 || (self.n <= SMALL && direct.is_finite()) {
            return Ok(options.only(MethodName::Direct));
        }
        let (seed, backend) = (options.seed.unwrap_or(0), options.chosen_backend()?);
        kept.take_if(|kept| kept.precision() != self.precision);
        let new =
            || LowRank::new(self.parts.kernel, self.precision, seed, (backend, self.parts.team));
        let factor = kept.get_or_insert_with(new);

        let (rank, k) = self.neighbour_sizes(options);
        let most = self.largest_rank(self.precision, 0.9 * self.spare());
        let ranks = || RANKS.into_iter().filter(|&rank| rank < most).chain([most]);
        let may_block = self.parts.points.is_some() && named != Some(MethodName::Cg);
        let mut trace = over_shifts(factor.remaining(), self.parts.shifts);
        for stage in
            ranks().filter(|_| named != Some(MethodName::NeighbourCg) && options.rank.is_none())
        {
            let before = (factor.rank() as f64, trace);
            ladder.grow(factor, stage);
            let now = factor.rank() as f64;
            trace = over_shifts(factor.remaining(), self.parts.shifts);
            // The trace left is taken to go on falling as the same power of the rank. The first look
            // guesses it.
            let power = if before.0 > 0.0 && now > before.0 {
                (before.1 / trace).ln() / (now / before.0).ln()
            } else {
                2.0
            };
            let pcg =
                |rank: f64| self.pcg_time((now, rank), trace * (now / rank).powf(power.min(20.0)));
            let (stop, further) = (
                pcg(now.max(1.0)),
                ranks()
                    .filter(|&rank| rank as f64 > now)
                    .map(|rank| pcg(rank as f64))
                    .fold(f64::INFINITY, f64::min),
            );
            let blocks = if may_block {
                self.neighbour_time((now, rank as f64, k as f64), trace)
            } else {
                f64::INFINITY
            };
            let hope = if stage < rank { HOPE } else { 1.0 };
            if direct < blocks.min(stop).min(further / hope) {
                *kept = None;
                return Ok(options.only(MethodName::Direct));
            }
            if blocks < stop.min(further / hope) {
                break;
            }
            if stop <= further || factor.rank() < stage || stage == most {
                return Ok(options.clone().method(MethodName::Cg).rank(factor.rank()));
            }
        }
        if !may_block && named != Some(MethodName::NeighbourCg) {
            return Ok(options
                .clone()
                .method(MethodName::Cg)
                .rank(options.rank.unwrap_or(factor.rank())));
        }
        let before = factor.passes();
        factor.favour_dense_rows();
        ladder.passes += if factor.rank() == 0 { 0.0 } else { factor.passes() - before };
        Ok(options
            .clone()
            .method(MethodName::NeighbourCg)
            .rank(rank.max(factor.rank()))
            .block_size(k))
    }

    /// The rank and the block size of neighbour CG. Set-up costs about r² + k²r/64 for each row and
    /// an iteration n, so both grow as √n, as far as memory allows.
    fn neighbour_sizes(&self, options: &Options) -> (usize, usize) {
        let balance = (self.n * self.entry() / self.product() / 9.0).sqrt();
        let rows = self.n as usize / self.parts.team.size();
        let mut k = (1.7 * balance).clamp(256.0, 640.0) as usize / 32 * 32;
        while k > 16 && block_bytes(rows, k) > 0.4 * self.spare() {
            k = k * 3 / 4;
        }
        let k = options.block_size.unwrap_or(k);
        let most = self.largest_rank(self.precision, self.spare() - block_bytes(rows, k));
        (options.rank.unwrap_or(((5.5 * balance) as usize).next_multiple_of(64).min(most)), k)
    }

    fn stores(&self) -> bool {
        self.cost.0 > 4.0 * Cost::STORED.0
            && 10.0 * self.n * self.n <= self.memory
            && self.parts.team.size() == 1
    }

    /// The memory that a stored K leaves.
    fn spare(&self) -> f64 {
        self.memory - if self.stores() { 8.0 * self.n * self.n } else { 0.0 }
    }

    fn largest_rank(&self, precision: Precision, memory: f64) -> usize {
        let rows = self.n as usize / self.parts.team.size();
        let fits = |rank: &usize| factor_bytes((rows, *rank), precision) <= memory;
        (1..=512)
            .map(|step| 16 * step)
            .take_while(fits)
            .last()
            .unwrap_or(0)
            .min(self.n as usize / 2)
    }

    /// Nanoseconds for an entry of a product with all targets.
    fn entry(&self) -> f64 {
        let Cost(single, double) = if self.stores() { Cost::STORED } else { self.cost };
        let targets = 0.045 * (self.targets - 1.0);
        if self.precision == Precision::Single { single + targets } else { double + 2.0 * targets }
    }

    fn product(&self) -> f64 {
        if self.precision == Precision::Single { PRODUCT } else { 2.0 * PRODUCT }
    }

    /// Infinite if it does not fit. Every process would repeat it, so a team does not shorten it.
    fn direct_time(&self) -> f64 {
        let time =
            self.n.powi(3) / 6.0 * 1.5 * PRODUCT + self.n * self.n * (1.5 * self.cost.1 + 3.0);
        if 8.0 * self.n * self.n <= self.memory {
            time * self.parts.team.size() as f64
        } else {
            f64::INFINITY
        }
    }

    /// The time to grow the factor from rank `now` to `rank`, form its Gram matrix and make
    /// `iterations`, each of which reads `stored` numbers a row twice.
    fn cg_time(&self, (now, rank): (f64, f64), stored: f64, iterations: f64) -> f64 {
        let set_up = self.n * (rank * rank - now * now / 2.0) * self.product()
            + self.n * (rank - now) * 4.0 * self.entry();
        let reading = 2.0 * self.n * stored * (READ + 0.08 * (self.targets - 1.0));
        set_up + iterations * (self.n * self.n / 2.0 * self.entry() + reading)
    }

    /// `trace` is that of D⁻¹(K − FFᵀ) at `rank`. The largest eigenvalue is about trace/rank, and the
    /// count of iterations fits runs on real data to within a tenth.
    fn pcg_time(&self, (now, rank): (f64, f64), trace: f64) -> f64 {
        self.cg_time((now, rank), rank, 4.0 + 11.5 * (trace / rank).sqrt())
    }

    /// Blocks hold the iterations near 20 while the ridge is about 1e-6 of the trace or more.
    fn neighbour_time(&self, (now, rank, k): (f64, f64, f64), trace: f64) -> f64 {
        let rank = rank.max(now);
        let pcg = 11.5 * (trace / rank).sqrt();
        let iterations = 5.0 + (pcg / 3.0).min(15.0 * (self.condition / 1e6).sqrt().max(1.0));
        let blocks =
            self.n * (k * k * (rank + k / 3.0) / 128.0 * self.product() + 36.0 * k * self.entry());
        blocks + self.cg_time((now, rank), rank + k, iterations)
    }
}

/// trace(D⁻¹M) for a matrix M of this diagonal.
fn over_shifts(diagonal: &[f64], shifts: &[f64]) -> f64 {
    diagonal.iter().zip(shifts).map(|(entry, shift)| entry.abs() / shift.max(1e-100)).sum()
}
