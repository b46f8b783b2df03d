//! What the parts of a hierarchical product cost, in entries that are evaluated in `f64`.
//!
//! The constants are ratios of times on one AVX-512 core, for Matérn 3/2 on uniform points in one
//! to three dimensions. Only the shape of the tree and the choice of a product rest on them.

/// A multiply-add in a matrix product.
pub(super) const MULTIPLY_ADD: f64 = 0.05;
/// Moving one number between a cube's grid and a matrix product.
const COPY: f64 = 1.0;
/// Sorting a point into place, and its Chebyshev polynomials on the way up and down.
pub(super) const POINT: f64 = 100.0;
/// With fewer entries than this for each point, the full product ends before a tree has paid off.
pub(super) const LEAST_PAYING_ROW: f64 = 1500.0;
/// The fewest entries that the full product evaluates in a row: those of its own tile and the next.
const SHORTEST_FULL_ROW: f64 = 300.0;
/// Finding that a panel is out of a tile's reach, for each entry that this skips.
const SKIP: f64 = 0.002;
/// Taking one point through one split and one sweep of the separable product.
pub(super) const SWEEP: f64 = 50.0;

/// The cost of a product, for any number of vectors.
#[derive(Clone, Copy, Default)]
pub(super) struct Cost {
    /// The part that all vectors share.
    pub shared: f64,
    /// The part that each vector adds.
    pub each: f64,
}

impl Cost {
    /// Counts entries that are evaluated and multiplied.
    pub fn add_entries(&mut self, entries: usize) {
        self.shared += entries as f64;
        self.each += entries as f64 * MULTIPLY_ADD;
    }

    pub fn of(self, vectors: usize) -> f64 {
        self.shared + self.each * vectors as f64
    }
}

/// The full symmetric product over so many points, of whose entries some are in reach.
pub(super) fn full_product(points: usize, entries_in_reach: f64, vectors: usize) -> f64 {
    let points = points as f64;
    let evaluated = (entries_in_reach + points * SHORTEST_FULL_ROW).min(points * points);
    let each = 1.0 + 2.0 * MULTIPLY_ADD * vectors as f64;
    (evaluated * each + points * points * SKIP) / 2.0
}

/// Passing the moments of one cube to another, on grids of so many nodes.
pub(super) fn translation(nodes: usize) -> f64 {
    let nodes = nodes as f64;
    nodes * (nodes * MULTIPLY_ADD + 2.0 * COPY)
}
