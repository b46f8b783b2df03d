//! What every builder of an inverse works with.

use std::sync::Arc;

use sketchmo_linalg::{Backend, Equilibration, Operator, Poll, SymmetricOperator};

use crate::{Matrix, Options};

/// What an inverse is built from.
pub(super) struct Site<'s> {
    pub a: &'s dyn Operator,
    /// The same matrix, if it is symmetric.
    pub symmetric: Option<&'s dyn SymmetricOperator>,
    /// The right-hand sides, if there will be no others and no ridge has been joined to them.
    pub only_rhs: Option<&'s Matrix>,
    pub options: &'s Options,
    pub backend: &'static dyn Backend,
    pub poll: &'s mut Poll<'s>,
    /// Bytes for the inverse.
    pub memory: f64,
    pub seconds_left: Option<f64>,
    /// The matrix's scales, once any plan has needed them.
    pub scales: Option<Arc<Equilibration>>,
    /// The passes over the matrix that building has taken.
    pub passes: f64,
}

impl Site<'_> {
    pub fn scales(&mut self) -> Arc<Equilibration> {
        let scales = self.scales.get_or_insert_with(|| {
            let scales = Equilibration::new(self.a);
            self.passes += scales.passes as f64;
            Arc::new(scales)
        });
        Arc::clone(scales)
    }
}
