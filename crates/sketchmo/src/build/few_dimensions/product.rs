//! The kernel matrix with hierarchical products in place of the full one.
//!
//! A run steps in a low precision and recomputes its residual in a high one. Here the low one is a
//! coarse hierarchical product. The high one is a finer product, whose accuracy follows from the
//! tolerance and the vector at hand, and which is compared with some exactly computed rows.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;
use sketchmo_kernels::{Hierarchical, KernelMatrix};
use sketchmo_linalg::{Precision, SymmetricOperator, Target, vector};
use sketchmo_sketch::Stream;

use crate::Matrix;
use crate::plan::few_dimensions::CHECK_REFINEMENT;

/// The rows of a fine product that are also computed exactly.
const SAMPLE_ROWS: usize = 256;
/// The columns of those rows that a thread takes at once.
const SAMPLE_COLUMNS: usize = 1 << 13;
/// The share of the tolerance that the error of a fine product may take.
pub(super) const ALLOWED_SHARE: f64 = 0.04;
/// The share that its accuracy is chosen for.
const AIMED_SHARE: f64 = 0.02;
/// If the sample shows more, the product is taken again this many times finer.
const RETRY_REFINEMENT: f64 = 100.0;

/// What the error of a residual is held against.
#[derive(Clone, Copy)]
pub(super) struct Goal<'a> {
    pub b: &'a Matrix,
    pub tolerance: f64,
}

pub(super) struct NearLinear<'a> {
    matrix: &'a KernelMatrix<'a>,
    coarse: Hierarchical<'a>,
    goal: Goal<'a>,
    sample: Vec<usize>,
    /// The largest error that a sample has shown, relative to ‖b‖.
    worst_error: Mutex<Option<f64>>,
}

impl<'a> NearLinear<'a> {
    pub fn new(
        matrix: &'a KernelMatrix<'a>,
        coarse: Hierarchical<'a>,
        goal: Goal<'a>,
        seed: u64,
    ) -> Self {
        let mut sample = Vec::new();
        Stream::new(seed, "exact rows", 0).subset(&mut sample, matrix.size(), SAMPLE_ROWS);
        Self { matrix, coarse, goal, sample, worst_error: Mutex::new(None) }
    }

    /// The largest error of a recomputed residual, relative to ‖b‖, as its sample estimated it.
    /// `None` if all were exact.
    pub fn sampled_error(&self) -> Option<f64> {
        *self.worst_error.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `out = K·x` to within a small share of the tolerance, as far as rounding allows.
    fn apply_finely(&self, out: &mut Matrix, x: &Matrix) {
        let exact = self.sampled_rows(x);
        let mut accuracy = self.accuracy_for(x);

        loop {
            let pays = |fine: &Hierarchical<'_>| fine.cost(x.ncols()) < fine.full_cost(x.ncols());
            let Some(fine) = self.matrix.hierarchical(accuracy).filter(pays) else {
                self.matrix.apply(out, x, Precision::Double);
                return;
            };
            fine.apply(out, x);

            let error = self.relative_error(out, &exact);
            let is_allowed = error <= ALLOWED_SHARE * self.goal.tolerance;
            if is_allowed || fine.accuracy() <= Hierarchical::FINEST {
                let mut worst = self.worst_error.lock().unwrap_or_else(PoisonError::into_inner);
                *worst = Some(worst.map_or(error, |worst| worst.max(error)));
                return;
            }
            accuracy = fine.accuracy() / RETRY_REFINEMENT;
        }
    }

    /// The accuracy that the most demanding column of `x` needs.
    fn accuracy_for(&self, x: &Matrix) -> f64 {
        let Goal { b, tolerance } = self.goal;
        let for_column = |j: usize| {
            let typical_entry = vector::norm(b.col(j)) / (b.nrows() as f64).sqrt();
            Hierarchical::accuracy_for(AIMED_SHARE * tolerance * typical_entry, x.col(j))
        };
        (0..x.ncols()).map(for_column).fold(self.coarse.accuracy() / CHECK_REFINEMENT, f64::min)
    }

    /// K[sample, :]·x, entry by entry.
    fn sampled_rows(&self, x: &Matrix) -> Matrix {
        let all: Vec<usize> = (0..self.size()).collect();
        let term = |columns: &[usize]| {
            let mut weights = Matrix::default();
            weights.gather(x, columns);
            let mut term = Matrix::zeros(self.sample.len(), x.ncols());
            self.matrix.add_block(&mut term, (&self.sample, columns), &weights, Precision::Double);
            term
        };
        let terms: Vec<Matrix> = all.par_chunks(SAMPLE_COLUMNS).map(term).collect();

        let mut sum = Matrix::zeros(self.sample.len(), x.ncols());
        terms.iter().for_each(|term| sum.add_scaled(1.0, term));
        sum
    }

    /// The error of all rows of `product` over ‖b‖, estimated from the `exact` ones of the sample.
    fn relative_error(&self, product: &Matrix, exact: &Matrix) -> f64 {
        let mut errors = Matrix::default();
        errors.gather(product, &self.sample);
        errors.add_scaled(-1.0, exact);

        let to_all_rows = (self.size() as f64 / self.sample.len() as f64).sqrt();
        let of_column = |j: usize| {
            let size = vector::norm(self.goal.b.col(j)).max(f64::MIN_POSITIVE);
            to_all_rows * vector::norm(errors.col(j)) / size
        };
        (0..errors.ncols()).map(of_column).fold(0.0, f64::max)
    }
}

impl SymmetricOperator for NearLinear<'_> {
    fn size(&self) -> usize {
        self.matrix.size()
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.matrix.entry(row, column)
    }

    fn diagonal(&self) -> Vec<f64> {
        self.matrix.diagonal()
    }

    fn block(&self, out: Target<'_>, rows: &[usize], columns: &[usize]) -> u64 {
        self.matrix.block(out, rows, columns)
    }

    fn principal(&self, out: Target<'_>, indices: &[usize]) -> u64 {
        self.matrix.principal(out, indices)
    }

    fn add_block(
        &self,
        out: &mut Matrix,
        block: (&[usize], &[usize]),
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        self.matrix.add_block(out, block, weights, precision)
    }

    fn add_columns(
        &self,
        out: &mut Matrix,
        columns: &[usize],
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        self.matrix.add_columns(out, columns, weights, precision)
    }

    /// It counts as a whole pass, so that a limit on passes still bounds the products.
    fn apply(&self, out: &mut Matrix, x: &Matrix, precision: Precision) -> u64 {
        match precision {
            Precision::Single => drop(self.coarse.apply(out, x)),
            Precision::Double => self.apply_finely(out, x),
        }
        self.entries()
    }
}
