//! The matrices behind a predictive variance, and the bookkeeping that every route shares.

use std::ops::ControlFlow;

use sketchmo_contraction::Stop;
use sketchmo_kernels::Hierarchical;
use sketchmo_linalg::{Backend, Matrix, Precision, Routines, SymmetricOperator, Target};

use super::surroundings::Surroundings;

/// A = K + diag(shifts) on the training rows, and the kernel between those and the queries.
pub(super) struct System<'a> {
    /// K.
    pub training: &'a dyn SymmetricOperator,
    /// The kernel on the training rows followed by the queries.
    pub joint: &'a dyn SymmetricOperator,
    pub shifts: Vec<f64>,
    /// The diagonal of `joint`.
    pub diagonal: Vec<f64>,
    /// 0, 1, … for each training row.
    pub rows: Vec<usize>,
    /// Trees over the training rows, if the kernel has few features.
    pub surroundings: Option<Surroundings>,
    /// A product with K that is faster than its own.
    pub hierarchical: Option<Hierarchical<'a>>,
    pub backend: &'a dyn Backend,
    /// Queries that a thread takes at once.
    pub strip_width: usize,
    /// The noise of a new observation.
    pub noise: f64,
    pub seed: u64,
}

/// Says why the work must stop, if it must.
pub(super) type Watch<'a> = &'a (dyn Fn() -> Option<Stop> + Sync);

impl System<'_> {
    pub fn size(&self) -> usize {
        self.rows.len()
    }

    pub fn routines(&self) -> &dyn Routines<f64> {
        self.backend
    }

    /// K·x.
    pub fn multiply(&self, x: &Matrix) -> Matrix {
        let mut product = Matrix::default();
        match &self.hierarchical {
            Some(hierarchical) => hierarchical.apply(&mut product, x),
            None => self.training.apply(&mut product, x, Precision::Double),
        };
        product
    }

    /// k(x, x) for a query.
    pub fn prior(&self, query: usize) -> f64 {
        self.diagonal[self.size() + query]
    }

    /// The kernel column k of each query.
    pub fn columns(&self, queries: &[usize]) -> Matrix {
        let places: Vec<usize> = queries.iter().map(|query| self.size() + query).collect();
        let mut columns = Matrix::default();
        self.joint.block(Target::Double(&mut columns), &self.rows, &places);
        columns
    }
}

pub(super) fn go_on(watch: Watch<'_>) -> ControlFlow<Stop> {
    watch().map_or(ControlFlow::Continue(()), ControlFlow::Break)
}
