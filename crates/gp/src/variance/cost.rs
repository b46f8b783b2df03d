//! The work and the memory of each route to the variances. Work is counted in the floating-point
//! operations of a large matrix product. No clock is read, so the choice is the same on every run.

use super::direct::QUERIES_PER_SOLVE;

/// An entry of the kernel matrix takes as long as about this many operations.
const ENTRY: f64 = 60.0;
/// How much slower operations are in a neighbourhood's small factorisation than in a large product.
const SMALL_MATRIX_PENALTY: f64 = 2.0;
/// The products with K in a typical solve, its preconditioner's set-up included.
const PASSES_PER_SOLVE: f64 = 30.0;
/// What each further right-hand side adds to a hierarchical product, as a share of the first.
const HIERARCHICAL_VECTOR: f64 = 0.15;
/// Bytes that an iterative solve holds for each row and right-hand side, with our own copies.
const SOLVE_BYTES: f64 = 192.0;
/// The most right-hand sides in one solve.
const WIDEST_SOLVE: usize = 128;

/// The first rank of a basis, and the fewest rows in a neighbourhood.
const FIRST_RANK: usize = 128;
const FIRST_COUNT: usize = 64;

/// The rows in the first subset on which a probe is solved.
pub(super) const FIRST_SUBSET: usize = 256;
/// The most rows in one, whose factorisation cannot be interrupted and takes about a second.
const LAST_SUBSET: usize = 4096;
/// Subsets may take this share of the work of the solve that they stand in for.
const SUBSET_SHARE: f64 = 0.5;
/// The vectors of length n that the solve on a subset holds.
const SUBSET_VECTORS: f64 = 6.0;

/// How much a query is conditioned on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Effort {
    /// Training rows in its neighbourhood.
    pub count: usize,
    /// The rank of the basis.
    pub rank: usize,
}

impl Effort {
    pub const LEAST: Self = Self { count: FIRST_COUNT, rank: 0 };

    /// The fewest rows, with the rank that follows `rank`.
    pub fn with_next_rank(rank: usize) -> Self {
        Self { rank: FIRST_RANK.max(2 * rank), ..Self::LEAST }
    }
}

pub(super) struct Costs {
    pub rows: usize,
    pub queries: usize,
    pub threads: usize,
    /// Bytes.
    pub memory: u64,
    /// Whether trees find a query's neighbours, so that it needs no column unless there is a basis.
    pub has_trees: bool,
    /// The entries that take as long as a hierarchical product, if one is used.
    pub hierarchical_entries: Option<f64>,
}

impl Costs {
    /// The work of all queries at this effort.
    pub fn bounded(&self, effort: Effort) -> f64 {
        let n = self.rows as f64;
        let k = effort.count.min(self.rows) as f64;
        let r = effort.rank as f64;

        let basis = if effort.rank > 0 { n * n * (2.0 * r + ENTRY) + 8.0 * n * r * r } else { 0.0 };
        let neighbourhood = SMALL_MATRIX_PENALTY * k * k * (k / 3.0 + r) + ENTRY * k * k / 2.0;
        let column = if self.has_trees && effort.rank == 0 { 0.0 } else { 2.0 * n * (ENTRY + r) };
        basis + self.queries as f64 * (neighbourhood + column)
    }

    /// The work of a Cholesky factor and its solves, if it fits in memory.
    pub fn direct(&self) -> Option<f64> {
        let n = self.rows as f64;
        let bytes = 8.0 * n * (n + (self.threads * QUERIES_PER_SOLVE.min(self.queries)) as f64);
        let work = n * n * (n / 3.0 + ENTRY / 2.0 + self.queries as f64);
        (bytes <= self.memory as f64).then_some(work)
    }

    /// The work of iterative solves for this many queries.
    pub fn solved(&self, queries: usize) -> f64 {
        let solves = queries.div_ceil(self.solve_width()) as f64;
        let n = self.rows as f64;
        let passes = match self.hierarchical_entries {
            Some(entries) => entries * ENTRY * (solves + HIERARCHICAL_VECTOR * queries as f64),
            None => n * n * (2.0 * queries as f64 + solves * ENTRY / 2.0),
        };
        PASSES_PER_SOLVE * passes
    }

    /// The most rows in a subset on which each of this many probes is solved. It may be 0.
    pub fn largest_subset(&self, probes: usize) -> usize {
        let n = self.rows as f64;
        let is_affordable = |&count: &usize| {
            // Sizes double, so all subsets together cost at most twice the last.
            let k = count as f64;
            let work = 2.0 * probes as f64 * (k * k * k / 3.0 + ENTRY * n * k / 2.0);
            let bytes = 8.0 * self.threads.min(probes) as f64 * (k * k + SUBSET_VECTORS * n);
            let is_cheap = work <= SUBSET_SHARE * self.solved(probes);
            count < self.rows && count <= LAST_SUBSET && is_cheap && bytes <= self.memory as f64
        };
        let counts = std::iter::successors(Some(FIRST_SUBSET), |count| Some(2 * count));
        counts.take_while(is_affordable).last().unwrap_or(0)
    }

    /// The queries in one solve. They take up to a quarter of the memory.
    pub fn solve_width(&self) -> usize {
        let fitting = self.memory as f64 / 4.0 / (SOLVE_BYTES * self.rows as f64);
        (fitting as usize).clamp(1, WIDEST_SOLVE)
    }

    /// The queries whose kernel columns a thread holds. They take up to an eighth of the memory.
    pub fn strip_width(&self) -> usize {
        const WIDEST_STRIP: usize = 32;
        let fitting = self.memory / 8 / (8 * self.rows * self.threads) as u64;
        (fitting as usize).clamp(1, WIDEST_STRIP)
    }

    pub fn fits(&self, effort: Effort) -> bool {
        let n = self.rows as f64;
        let k = effort.count as f64;
        let r = effort.rank as f64;

        // Two arrays of n × r, and those of the best basis so far, of at most half the rank.
        let basis = 24.0 * n * r + 24.0 * r * r;
        let each_thread = 8.0 * (k * (k + r) + n * self.strip_width() as f64);
        let bytes = basis + self.threads as f64 * each_thread;
        effort.count < self.rows && effort.rank < self.rows && bytes <= self.memory as f64
    }
}
