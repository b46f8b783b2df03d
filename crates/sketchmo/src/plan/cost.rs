//! The one model of what methods cost, in time and in memory.
//!
//! Times are nanoseconds on one core. Only their ratios decide anything, so they carry over between
//! machines well enough. They were measured on a 2-core AMD EPYC: rates by the benchmarks in
//! `benches/`, and counts of iterations from the reports of `cargo xtask peers` on real data.

use sketchmo_linalg::Precision;

/// ns for a multiply-add of a large matrix product in `f32`. It is twice that in `f64`.
const MULTIPLY_ADD: f64 = 0.04;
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
/// The same for the `f64` entries of a stored matrix.
const STORED_ENTRY: f64 = 1.5;
/// ns to allocate and first touch an entry of a stored matrix.
const STORED_PAGE: f64 = 3.0;
/// A multiply-add of a dense Cholesky factorisation in `f64`, in units of [`MULTIPLY_ADD`].
const CHOLESKY: f64 = 1.5;

/// Iterations of Woodbury CG to 1e-6 are this, plus [`WOODBURY_SLOPE`] times the root of its
/// largest eigenvalue. That fits runs on real data to within a tenth.
const WOODBURY_BASE: f64 = 4.0;
const WOODBURY_SLOPE: f64 = 11.5;
/// Iterations of Vecchia CG are this, plus at most the share [`VECCHIA_SHARE`] of Woodbury's growth.
const VECCHIA_BASE: f64 = 5.0;
const VECCHIA_SHARE: f64 = 3.0;
/// They also grow by at most this, while trace(K)/λ is below [`VECCHIA_CONDITION`].
const VECCHIA_GROWTH: f64 = 15.0;
const VECCHIA_CONDITION: f64 = 1e6;
/// A block serves a cell of 64 points and is symmetric, so a row bears this share of its work.
const VECCHIA_ROWS_PER_BLOCK: f64 = 128.0;
/// Finding a row's neighbours costs this many entries of a product for each point of its block.
const VECCHIA_SEARCH: f64 = 36.0;

/// ns for LU, over n³.
const LU: f64 = 0.02;
/// ns for QR with column pivoting, over m·n·min(m, n). It does not run at the speed of products.
const PIVOTED_QR: f64 = 0.6;
/// ns to copy and scale an entry for a direct solve.
const COPY: f64 = 10.0;
/// ns for an entry of a dense matrix in a product with a vector.
const DENSE_ENTRY: f64 = 0.4;
/// The same for a sparse matrix.
const SPARSE_ENTRY: f64 = 1.5;
/// ns for each row and column in the vector updates of a Krylov step.
const VECTOR_ENTRY: f64 = 3.0;

/// The time for an entry of a kernel matrix in a product, in each precision.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct EntryCost {
    pub single: f64,
    pub double: f64,
}

impl EntryCost {
    /// Read from a stored matrix of `f64`.
    pub const STORED: Self = Self { single: 2.0 * READ, double: 2.0 * READ };
    /// A user's function.
    pub const CUSTOM: Self = Self { single: CUSTOM_ENTRY, double: CUSTOM_ENTRY };

    /// A built-in kernel that works on this many features for an entry.
    pub fn fused(features: f64) -> Self {
        let single = FUSED_FEATURE * (features + FUSED_OVERHEAD);
        Self { single, double: FUSED_DOUBLE * single }
    }

    /// The same for a kernel that is always computed in `f64`.
    pub fn always_double(self) -> Self {
        Self { single: self.double, ..self }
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
}

impl KernelCost {
    /// An entry of a product with all targets.
    pub fn entry(&self) -> f64 {
        let targets = TARGET_PER_ENTRY * (self.targets - 1.0);
        match self.precision {
            Precision::Single => self.iterated.single + targets,
            Precision::Double => self.iterated.double + 2.0 * targets,
        }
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

    /// Storing the matrix and factoring it.
    pub fn direct(&self) -> f64 {
        let n = self.rows;
        let factoring = n.powi(3) / 6.0 * CHOLESKY * MULTIPLY_ADD;
        factoring + n * n * (STORED_ENTRY * self.computed.double + STORED_PAGE)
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
        let iterations = VECCHIA_BASE + (woodbury_growth(rank, trace) / VECCHIA_SHARE).min(most);

        let factoring = k * k * (rank + k / 3.0) / VECCHIA_ROWS_PER_BLOCK * self.multiply_add();
        let blocks = self.rows * (factoring + VECCHIA_SEARCH * k * self.entry());
        blocks + (self.factor(grown, rank) + iterations * self.iteration(rank + k))
    }

    /// Growing the factor from the rank `grown` to `rank`, and forming its Gram matrix.
    fn factor(&self, grown: f64, rank: f64) -> f64 {
        let arithmetic = self.rows * (rank * rank - grown * grown / 2.0) * self.multiply_add();
        arithmetic + self.rows * (rank - grown) * BLOCK_ENTRY * self.entry()
    }

    /// A symmetric product, and two reads of a preconditioner with `stored` numbers for each row.
    fn iteration(&self, stored: f64) -> f64 {
        let reading = 2.0 * self.rows * stored * (READ + TARGET_PER_READ * (self.targets - 1.0));
        self.pass() / 2.0 + reading
    }
}

/// The preconditioned matrix's largest eigenvalue is about trace/rank.
fn woodbury_growth(rank: f64, trace: f64) -> f64 {
    WOODBURY_SLOPE * (trace / rank).sqrt()
}

/// The time to copy and factor a general m × n matrix.
pub(crate) fn general_direct(m: f64, n: f64) -> f64 {
    let factoring = if m == n { LU * n.powi(3) } else { PIVOTED_QR * m * n * m.min(n) };
    factoring + COPY * m * n
}

/// The time of one pass of a Krylov method over an m × n matrix with this many entries.
pub(crate) fn general_pass(m: f64, n: f64, entries: f64) -> f64 {
    let entry = if entries < m * n / 2.0 { SPARSE_ENTRY } else { DENSE_ENTRY };
    entry * entries + VECTOR_ENTRY * (m + n)
}

/// The bytes of a stored m × n matrix.
pub(crate) fn dense_bytes(m: usize, n: usize) -> f64 {
    8.0 * m as f64 * n as f64
}

/// The bytes of a general direct solve, which holds up to four copies.
pub(crate) fn pseudoinverse_bytes(m: usize, n: usize) -> f64 {
    4.0 * dense_bytes(m, n)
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
        let condition = rows / 0.01;
        KernelCost { rows, targets: 1.0, computed: entry, iterated: entry, precision, condition }
    }

    fn single(rows: f64) -> KernelCost {
        kernel(rows, Precision::Single)
    }

    #[test]
    fn a_large_direct_solve_grows_as_the_cube_and_cg_as_the_square() {
        let direct = single(2e5).direct() / single(1e5).direct();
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
