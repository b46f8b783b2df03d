//! The part of the cost model that prices the inverses of a general system.
//!
//! Times are nanoseconds on one core, as in [`cost`](super::cost). The constants were measured with
//! the systems of `cargo xtask peers --only systems` on a 2-core AMD EPYC with AVX2.

use sketchmo_krylov::{Orthogonal, Sketched};

use super::cost::MULTIPLY_ADD;
use super::spec::InverseSpec;

/// ns for an entry of a dense matrix in a product with a vector.
const DENSE_ENTRY: f64 = 0.6;
/// The same for a sparse matrix.
const SPARSE_ENTRY: f64 = 1.5;
/// ns for each row and column in the vector updates that go with a product.
const VECTOR_ENTRY: f64 = 3.0;
/// Each further right-hand side adds this share to a dense product.
const TARGET_SHARE: f64 = 0.15;
/// ns to allocate, copy and scale an entry.
const COPY: f64 = 4.0;
/// ns for a multiply-add of a Gram matrix that is summed entry by entry.
const SPARSE_MULTIPLY_ADD: f64 = 2.0;
/// A multiply-add of Householder QR, over one of a matrix product.
const REFLECTION: f64 = 1.7;
/// The passes of a refinement with a factor: the scaling, the trial, the steps and the estimate.
const REFINEMENT_PASSES: f64 = 10.0;
/// The same with a sketch, for the sketch and heavy ball too.
const SKETCH_PASSES: f64 = 36.0;
/// Up to this many columns, each thread sums a Gram matrix of its own.
const PRIVATE_GRAM: f64 = 1536.0;

/// The sizes of a system, with its ridge if it has one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SystemCost {
    pub long: f64,
    pub short: f64,
    pub entries: f64,
    pub targets: f64,
    pub threads: f64,
}

impl SystemCost {
    pub fn is_dense(&self) -> bool {
        self.entries > self.long * self.short / 4.0
    }

    /// A product with all right-hand sides.
    pub fn pass(&self) -> f64 {
        let entry = match self.is_dense() {
            true => DENSE_ENTRY * (1.0 + TARGET_SHARE * (self.targets - 1.0)),
            false => SPARSE_ENTRY * self.targets,
        };
        entry * self.entries + VECTOR_ENTRY * (self.long + self.short) * self.targets
    }

    /// Making the inverse and refining with it. An iteration has no price in advance.
    pub fn time(&self, spec: &InverseSpec) -> f64 {
        let Self { long: m, short: n, .. } = *self;
        let product = |single: bool| if single { MULTIPLY_ADD } else { 2.0 * MULTIPLY_ADD };
        let qr = |m: f64| REFLECTION * product(false) * n * n * (m - n / 3.0) + COPY * m * n;
        let refinement = REFINEMENT_PASSES * self.pass();

        match *spec {
            InverseSpec::Cholesky { single } => {
                product(single) * n.powi(3) / 6.0 + COPY * n * n / 2.0 + refinement
            }
            InverseSpec::Lu { single } => {
                product(single) * n.powi(3) / 3.0 + COPY * n * n + refinement
            }
            InverseSpec::Gram { .. } => {
                let by_entries = SPARSE_MULTIPLY_ADD * self.entries * self.entries / m;
                let forming = by_entries.min(product(false) * m * n * n / 2.0);
                forming + product(false) * n.powi(3) / 6.0 + COPY * n * n + refinement
            }
            InverseSpec::Sketch { .. } => qr(self.sketch_rows()) + SKETCH_PASSES * self.pass(),
            InverseSpec::Qr => qr(m) + refinement,
            _ => f64::INFINITY,
        }
    }

    /// The most that the inverse holds at once, beyond a few vectors.
    pub fn bytes(&self, spec: &InverseSpec) -> f64 {
        let Self { long: m, short: n, threads, .. } = *self;
        let width = |single: bool| if single { 4.0 } else { 8.0 };

        match *spec {
            InverseSpec::Cholesky { single } => width(single) * n * (n + 384.0).min(2.0 * n) / 2.0,
            InverseSpec::Lu { single } => width(single) * n * n,
            InverseSpec::Gram { foretold } => {
                let sums = if n <= PRIVATE_GRAM { threads.min(m / n) } else { 1.0 };
                8.0 * n * n * if foretold { sums.max(4.0) } else { sums }
            }
            InverseSpec::Sketch { .. } => 16.0 * self.sketch_rows() * n + 16.0 * m,
            InverseSpec::Qr => 8.0 * n * (m + Orthogonal::SQUARES as f64 * n),
            _ => 0.0,
        }
    }

    fn sketch_rows(&self) -> f64 {
        Sketched::size_for(self.short as usize) as f64
    }
}
