//! The one model of what methods cost, in time and in memory.
//!
//! Times are nanoseconds on one core. Only their ratios decide anything, so they carry over between
//! machines well enough. They were measured on a 2-core AMD EPYC: rates by the benchmarks in
//! `benches/`, and counts of iterations from the reports of `cargo xtask peers` on real data.

use sketchmo_kernels::EntryWork;
use sketchmo_linalg::{HalfCholesky, Precision, Stored};

/// ns for a multiply-add of a large matrix product in `f32`. It is twice that in `f64`.
pub(super) const MULTIPLY_ADD: f64 = 0.04;
/// ns to read four bytes of an array that is larger than the caches.
const READ: f64 = 0.45;

/// ns for each feature of a kernel entry in the fused `f32` product (the `peak` benchmark).
const FUSED_FEATURE: f64 = 0.02;
/// The rest of such an entry, mostly its exponential, costs as much as this many features.
const FUSED_OVERHEAD: f64 = 9.0;
/// How many times slower the fused product is in `f64`.
const FUSED_DOUBLE: f64 = 2.3;
/// ns for an entry of a kernel that is a user's function, called for one pair at a time.
const CUSTOM_ENTRY: f64 = 30.0;
/// ns that each further target adds to an entry of an `f32` product.
const TARGET_PER_ENTRY: f64 = 0.045;
/// ns that each further target adds to reading one number of the preconditioner.
const TARGET_PER_READ: f64 = 0.08;

/// An entry that is written to a block costs as much as this many of a product.
const BLOCK_ENTRY: f64 = 4.0;
/// The same for the entries of a whole tile.
const TILE_ENTRY: f64 = 1.5;
/// ns to gather a fused tile's entry, and to scale and round any on its way into a factor.
const TILE_COPY: f64 = 1.5;
/// ns to allocate, first touch and write four bytes of a stored matrix.
const WRITE: f64 = 2.0;
/// ns to look up one entry of a stored matrix.
const LOOK_UP: f64 = 3.0;
/// The same where rows and columns are both scattered, so that each misses the caches.
const SCATTERED_LOOK_UP: f64 = 80.0;
/// ns for an `f32` multiply-add of a tiled factorisation or product, whose operands are in cache.
const TILED_MULTIPLY_ADD: f64 = 0.026;

/// ns for the part of an expanded entry that no feature adds to: its distance and exponential.
const EXPANDED_OVERHEAD: f64 = 2.0;
/// ns that each sparse feature of a point adds to an entry, through the index of its tile.
const INDEXED_FEATURE: f64 = 0.03;
/// ns for each sparse feature that the two points of an entry share.
const SHARED_FEATURE: f64 = 1.5;
/// ns for a sparse entry of X in a product with X or its transpose, which gathers or scatters.
const SCATTERED_ENTRY: f64 = 2.5;

/// Rounding to `f32` moves a Cholesky factorisation by up to this times √n of the diagonal.
const SINGLE_NOISE: f64 = 3e-7;
/// The steps of CG with such a factor are priced this much higher, since their count is uncertain.
const SINGLE_FACTOR_MARGIN: f64 = 1.5;
/// The digits for which the counts of iterations below hold.
pub(crate) const MODEL_DIGITS: f64 = 6.0;

/// Iterations of Woodbury CG to 1e-6 are this, plus [`WOODBURY_SLOPE`] times the root of its
/// largest eigenvalue. That fits runs on real data to within a tenth.
const WOODBURY_BASE: f64 = 4.0;
const WOODBURY_SLOPE: f64 = 11.5;
/// Iterations of Vecchia CG are this, plus at most Woodbury's growth divided by [`VECCHIA_GAIN`].
const VECCHIA_BASE: f64 = 5.0;
const VECCHIA_GAIN: f64 = 3.0;
/// They also grow by at most this, while trace(K)/λ is below [`VECCHIA_CONDITION`].
const VECCHIA_GROWTH: f64 = 15.0;
const VECCHIA_CONDITION: f64 = 1e6;
/// A point's neighbours explain what the factor leaves up to the first of these numbers of features.
/// From the second on, all points are about equally far apart.
const LOCAL_FEATURES: f64 = 32.0;
const DIFFUSE_FEATURES: f64 = 96.0;
/// The share of their gain that blocks are still credited with there: the points may lie on a surface.
const DIFFUSE_CREDIT: f64 = 0.25;
/// A block serves a cell of 64 points and is symmetric, so a row bears this share of its work.
const VECCHIA_ROWS_PER_BLOCK: f64 = 128.0;
/// Finding a row's neighbours costs this many entries of a product for each point of its block.
const VECCHIA_SEARCH: f64 = 36.0;

/// A time in each precision.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Times {
    pub single: f64,
    pub double: f64,
}

impl Times {
    const fn both(time: f64) -> Self {
        Self { single: time, double: time }
    }

    pub fn at(self, precision: Precision) -> f64 {
        match precision {
            Precision::Single => self.single,
            Precision::Double => self.double,
        }
    }

    fn scaled(self, factor: f64) -> Self {
        Self { single: factor * self.single, double: factor * self.double }
    }
}

/// The times for an entry of a kernel matrix.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct EntryCost {
    /// In a product with one target.
    pub product: Times,
    /// What each further target adds to that.
    pub target: Times,
    /// In a block of scattered rows and columns.
    pub block: Times,
    /// In a whole tile, in `f64`.
    pub tile: f64,
}

impl EntryCost {
    /// Read from a stored matrix of `f64`.
    pub const STORED: Self = Self {
        product: Times::both(2.0 * READ),
        target: Times::both(2.0 * TARGET_PER_ENTRY),
        block: Times::both(LOOK_UP),
        tile: 2.0 * READ,
    };

    /// A user's function.
    pub const CUSTOM: Self = Self {
        product: Times::both(CUSTOM_ENTRY),
        block: Times::both(CUSTOM_ENTRY),
        tile: CUSTOM_ENTRY,
        ..Self::STORED
    };

    /// A built-in kernel that works on this many features for an entry, in registers.
    pub fn fused(features: f64) -> Self {
        let single = FUSED_FEATURE * (features + FUSED_OVERHEAD);
        let product = Times { single, double: FUSED_DOUBLE * single };
        Self {
            product,
            target: Times { single: TARGET_PER_ENTRY, double: 2.0 * TARGET_PER_ENTRY },
            block: product.scaled(BLOCK_ENTRY),
            tile: TILE_ENTRY * product.double + TILE_COPY,
        }
    }

    /// A built-in kernel on this many `rows`, computed by matrix products.
    pub fn expanded(work: EntryWork, rows: f64) -> Self {
        let sparse = INDEXED_FEATURE * work.sparse_features + SHARED_FEATURE * work.shared_features;
        let dense = TILED_MULTIPLY_ADD * work.dense_features;
        let double = EXPANDED_OVERHEAD + sparse + 2.0 * dense;
        let single = if work.single_is_faster { double - dense } else { double };

        let product = Times { single, double };
        let formed =
            Self { product, block: product.scaled(TILE_ENTRY), tile: double, ..Self::STORED };
        if !work.is_factored {
            return formed;
        }

        // X·(Xᵀv) reads each row twice, in place of n/2 entries.
        let share = 4.0 / rows;
        let scattered = SCATTERED_ENTRY * work.sparse_features;
        Self {
            product: Times::both(share * (2.0 * READ * work.dense_features + scattered)),
            target: Times::both(share * (2.0 * dense + scattered)),
            ..formed
        }
    }

    /// The same for a kernel that is always computed in `f64`.
    pub fn always_double(self) -> Self {
        Self {
            product: Times::both(self.product.double),
            target: Times::both(self.target.double),
            block: Times::both(self.block.double),
            ..self
        }
    }

    /// The same when `f32` products read a stored copy in `f32`.
    pub fn stored_in_single(self) -> Self {
        Self {
            product: Times { single: READ, ..self.product },
            target: Times { single: Self::STORED.target.single, ..self.target },
            ..self
        }
    }
}

/// The times of the methods for one kernel system.
#[derive(Clone, Copy, Debug)]
pub(crate) struct KernelCost {
    pub rows: f64,
    pub targets: f64,
    /// Of computing an entry.
    pub computed: EntryCost,
    /// Of an entry in an iterative method, which may read it from a stored matrix instead.
    pub iterated: EntryCost,
    pub precision: Precision,
    /// trace(D⁻¹K), which bounds the condition number.
    pub condition: f64,
    /// The digits that the residual is to lose.
    pub digits: f64,
    /// Those that tell two points apart.
    pub features: f64,
}

impl KernelCost {
    /// An entry of a product with all targets.
    pub fn entry(&self) -> f64 {
        let EntryCost { product, target, .. } = self.iterated;
        product.at(self.precision) + target.at(self.precision) * (self.targets - 1.0)
    }

    pub fn multiply_add(&self) -> f64 {
        match self.precision {
            Precision::Single => MULTIPLY_ADD,
            Precision::Double => 2.0 * MULTIPLY_ADD,
        }
    }

    /// A pass over all n² entries.
    pub fn pass(&self) -> f64 {
        self.rows * self.rows * self.entry()
    }

    /// Computing half of the matrix, and storing it in `precision`.
    pub fn storing(&self, precision: Precision) -> f64 {
        self.half() * (self.computed.tile + width(precision) * WRITE)
    }

    /// One product with the symmetric matrix in `precision`.
    pub fn product(&self, precision: Precision) -> f64 {
        Self { precision, ..*self }.pass() / 2.0
    }

    /// Reading half of the matrix, factoring it in `precision`, and solving with the factor.
    pub fn cholesky(&self, precision: Precision) -> f64 {
        let n = self.rows;
        let multiply_add = width(precision) * TILED_MULTIPLY_ADD;
        let reading = self.half() * (self.iterated.tile + TILE_COPY + width(precision) * WRITE);
        let factoring = n.powi(3) / 6.0 * multiply_add;

        let check = self.product(Precision::Double);
        let solving = match precision {
            Precision::Double => self.substitution(precision),
            Precision::Single => self.single_factor_iterations() * self.single_factor_step(),
        };
        reading + factoring + solving + check
    }

    /// A step of CG that an `f32` factor preconditions.
    pub fn single_factor_step(&self) -> f64 {
        SINGLE_FACTOR_MARGIN
            * (self.substitution(Precision::Single) + self.product(Precision::Double))
    }

    /// Solving with a factor and its transpose.
    fn substitution(&self, precision: Precision) -> f64 {
        2.0 * self.half() * width(precision) * READ.max(self.targets * TILED_MULTIPLY_ADD)
    }

    /// The steps of CG with an `f32` factor. They are few while the ridge is above its rounding.
    fn single_factor_iterations(&self) -> f64 {
        let noise = single_noise(self.rows) * self.condition / self.rows;
        let root = (1.0 + 2.0 * noise).sqrt();
        let rate = (1.0 - 2.0 / (root + 1.0)).max(SINGLE_NOISE);
        (self.digits / rate.recip().log10()).ceil()
    }

    fn half(&self) -> f64 {
        self.rows * self.rows / 2.0
    }

    /// The least that CG with a factor of `rank` can take.
    pub fn least_cg(&self, rank: f64) -> f64 {
        self.woodbury_cg(0.0, rank, 0.0)
    }

    /// CG with a Woodbury preconditioner of `rank`, from a factor that has the rank `grown` so far.
    /// `trace` is that of D⁻¹(K − FFᵀ) at `rank`.
    pub fn woodbury_cg(&self, grown: f64, rank: f64, trace: f64) -> f64 {
        let iterations = WOODBURY_BASE + woodbury_growth(rank, trace);
        self.factor(grown, rank) + iterations * self.iteration(rank)
    }

    /// The same with Vecchia blocks of `k`, where `trace` is that at the rank `grown`.
    pub fn vecchia_cg(&self, grown: f64, rank: f64, k: f64, trace: f64) -> f64 {
        let rank = rank.max(grown);
        let most = VECCHIA_GROWTH * (self.condition / VECCHIA_CONDITION).sqrt().max(1.0);
        let without_blocks = woodbury_growth(rank, trace);
        let gain = without_blocks - (without_blocks / VECCHIA_GAIN).min(most);
        let iterations = VECCHIA_BASE + without_blocks - self.locality().max(DIFFUSE_CREDIT) * gain;

        let factoring = k * k * (rank + k / 3.0) / VECCHIA_ROWS_PER_BLOCK * self.multiply_add();
        let is_stored = self.iterated != self.computed;
        let entry =
            if is_stored { SCATTERED_LOOK_UP } else { self.computed.block.at(self.precision) };
        let search = VECCHIA_SEARCH / BLOCK_ENTRY * k * entry;
        let blocks = self.rows * (factoring + search);
        blocks + (self.factor(grown, rank) + iterations * self.iteration(rank + k))
    }

    /// How far the points have near neighbours: 1 with few features, and 0 with many.
    pub fn locality(&self) -> f64 {
        ((DIFFUSE_FEATURES - self.features) / (DIFFUSE_FEATURES - LOCAL_FEATURES)).clamp(0.0, 1.0)
    }

    /// Growing the factor from the rank `grown` to `rank`, and forming its Gram matrix.
    fn factor(&self, grown: f64, rank: f64) -> f64 {
        let arithmetic = self.rows * (rank * rank - grown * grown / 2.0) * self.multiply_add();
        arithmetic + self.rows * (rank - grown) * self.computed.block.at(self.precision)
    }

    /// A symmetric product, and two reads of a preconditioner with `stored` numbers for each row.
    fn iteration(&self, stored: f64) -> f64 {
        let reading = 2.0 * self.rows * stored * (READ + TARGET_PER_READ * (self.targets - 1.0));
        self.pass() / 2.0 + reading
    }
}

/// The size of the matrix X of a linear kernel.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DesignShape {
    pub rows: usize,
    /// Those that some row has.
    pub features: usize,
    /// The number of entries, if it is sparse.
    pub entries: Option<usize>,
}

impl DesignShape {
    /// Forming XᵀX and factoring it.
    pub fn primal(self) -> f64 {
        let n = self.rows as f64;
        let d = self.features as f64;
        let multiply_add = 2.0 * TILED_MULTIPLY_ADD;
        let forming = match self.entries {
            None => n * d * d / 2.0 * multiply_add,
            Some(entries) => (entries as f64).powi(2) / n / 2.0 * SCATTERED_ENTRY,
        };
        forming + d * d * (2.0 * WRITE + LOOK_UP) + d.powi(3) / 6.0 * multiply_add
    }

    /// A step of CG on XXᵀ, with a small preconditioner.
    pub fn dual_iteration(self) -> f64 {
        const LEAST_RANK: f64 = 64.0;
        let n = self.rows as f64;
        let reading = match self.entries {
            None => n * self.features as f64 * 2.0 * READ,
            Some(entries) => entries as f64 * SCATTERED_ENTRY,
        };
        2.0 * (reading + n * LEAST_RANK * READ)
    }
}

/// A number's bytes, in units of four.
fn width(precision: Precision) -> f64 {
    match precision {
        Precision::Single => 1.0,
        Precision::Double => 2.0,
    }
}

/// The norm of the rounding error of an `f32` Cholesky factorisation, over the diagonal.
pub(crate) fn single_noise(rows: f64) -> f64 {
    SINGLE_NOISE * rows.sqrt()
}

/// The preconditioned matrix's largest eigenvalue is about trace/rank.
fn woodbury_growth(rank: f64, trace: f64) -> f64 {
    WOODBURY_SLOPE * (trace / rank).sqrt()
}

/// The bytes of a stored m × n matrix.
pub(crate) fn dense_bytes(m: usize, n: usize) -> f64 {
    8.0 * m as f64 * n as f64
}

/// The most bytes that factoring an indefinite matrix takes: four copies, if it is singular too.
pub(crate) fn indefinite_bytes(size: usize) -> f64 {
    4.0 * dense_bytes(size, size)
}

/// The bytes of the stored half of a symmetric matrix.
pub(crate) fn stored_bytes(size: usize, precision: Precision) -> f64 {
    match precision {
        Precision::Single => Stored::<f32>::bytes_for(size) as f64,
        Precision::Double => Stored::<f64>::bytes_for(size) as f64,
    }
}

/// The bytes of its Cholesky factor.
pub(crate) fn cholesky_bytes(size: usize, precision: Precision) -> f64 {
    match precision {
        Precision::Single => HalfCholesky::<f32>::bytes_for(size) as f64,
        Precision::Double => HalfCholesky::<f64>::bytes_for(size) as f64,
    }
}

/// The bytes of a low-rank factor with this many rows on a process, and of its Gram matrices: two
/// in `f64`, and for each thread a sum and a term.
pub(crate) fn factor_bytes(rows: usize, rank: usize, precision: Precision, threads: usize) -> f64 {
    let width = if precision == Precision::Single { 4.0 } else { 8.0 };
    let rank = rank as f64;
    let squares = 16.0 + (8.0 + width) * threads as f64;
    width * rows as f64 * rank + squares * rank * rank
}

/// The bytes of Vecchia blocks of `k` for this many rows, with their indices, and of making them.
pub(crate) fn vecchia_bytes(rows: usize, k: usize, threads: usize) -> f64 {
    let k = k as f64;
    4.5 * rows as f64 * k + 16.0 * threads as f64 * k * k
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kernel(rows: f64, precision: Precision) -> KernelCost {
        let entry = EntryCost::fused(8.0);
        KernelCost {
            rows,
            targets: 1.0,
            computed: entry,
            iterated: entry,
            precision,
            condition: rows / 0.01,
            digits: MODEL_DIGITS,
            features: 8.0,
        }
    }

    fn single(rows: f64) -> KernelCost {
        kernel(rows, Precision::Single)
    }

    #[test]
    fn a_large_direct_solve_grows_as_the_cube_and_cg_as_the_square() {
        let direct = |rows| single(rows).cholesky(Precision::Double);
        let direct = direct(2e5) / direct(1e5);
        let cg = |rows| single(rows).woodbury_cg(0.0, 64.0, 640.0);
        assert!((7.9..8.0).contains(&direct), "{direct}");
        assert!((3.9..4.0).contains(&(cg(2e5) / cg(1e5))));
    }

    #[test]
    fn an_exact_factor_leaves_only_the_base_iterations() {
        let cost = single(1e4);
        let iterations = cost.woodbury_cg(0.0, 1e-9, 0.0) / (cost.pass() / 2.0);
        assert!((iterations - WOODBURY_BASE).abs() < 1e-6);
    }

    #[test]
    fn a_factor_that_has_been_grown_is_not_paid_for_twice() {
        let cost = single(1e4);
        assert!(cost.woodbury_cg(512.0, 512.0, 1e3) < cost.woodbury_cg(0.0, 512.0, 1e3));
    }

    #[test]
    fn blocks_pay_only_where_the_factor_leaves_much() {
        let cost = single(5e4);
        let gain =
            |trace| cost.woodbury_cg(0.0, 512.0, trace) / cost.vecchia_cg(0.0, 512.0, 320.0, trace);
        assert!(gain(10.0) < 1.0 && gain(1e5) > 1.0);
    }

    #[test]
    fn double_precision_and_more_targets_cost_more() {
        let many = KernelCost { targets: 10.0, ..single(1e4) };
        assert!(kernel(1e4, Precision::Double).pass() > single(1e4).pass());
        assert!((1.0..10.0).contains(&(many.pass() / single(1e4).pass())));
    }

    #[test]
    fn a_long_factor_takes_its_own_numbers_and_little_more() {
        let bytes = factor_bytes(1_000_000, 100, Precision::Single, 2);
        assert!((4e8..4.01e8).contains(&bytes));
    }
}
