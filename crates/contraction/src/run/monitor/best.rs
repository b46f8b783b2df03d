//! Keeping the best iterate, which a run that falls short returns.

use sketchmo_linalg::Matrix;

use super::measure::Measure;
use crate::Archive;

/// The iterate with the least recomputed error, and one that may be better still.
pub(crate) struct Best {
    pub x: Matrix,
    pub measure: Measure,
    /// The iterate with the least estimate since the last check.
    candidate: Matrix,
    /// That estimate; infinite if there is no candidate.
    candidate_error: f64,
}

impl Best {
    pub fn new(x: &Matrix) -> Self {
        Self {
            x: x.clone(),
            measure: Measure::UNKNOWN,
            candidate: x.clone(),
            candidate_error: f64::INFINITY,
        }
    }

    pub fn error(&self) -> f64 {
        self.measure.error
    }

    /// Keeps `x` if its measure is the best so far.
    pub fn offer(&mut self, x: &Matrix, measure: Measure) {
        if measure.error < self.error() {
            self.x.clone_from(x);
            self.measure = measure;
        }
    }

    /// Keeps `x` as the candidate if its estimate beats everything so far.
    pub fn offer_candidate(&mut self, x: &Matrix, estimate: f64) {
        if estimate < self.candidate_error.min(self.error()) {
            self.candidate.clone_from(x);
            self.candidate_error = estimate;
        }
    }

    /// The candidate, if it is still worth measuring.
    pub fn candidate(&self) -> Option<&Matrix> {
        (self.candidate_error < self.error()).then_some(&self.candidate)
    }

    pub fn drop_candidate(&mut self) {
        self.candidate_error = f64::INFINITY;
    }

    pub fn archive(&mut self, archive: &mut Archive) {
        archive.values("run.best", self.x.as_mut_slice());
        archive.number("run.best_relative", &mut self.measure.relative);
        archive.number("run.best_normal", &mut self.measure.normal);
        archive.number("run.best_error", &mut self.measure.error);
        archive.values("run.candidate", self.candidate.as_mut_slice());
        archive.number("run.candidate_error", &mut self.candidate_error);
    }
}
