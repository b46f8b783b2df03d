//! Telling that the error grows.

use super::stagnation::Window;
use crate::Archive;

/// An error this far above the first is divergence: a convergent method stays within √cond(A).
const BLOW_UP: f64 = 1e8;
/// So is one window whose least error is this far above that of the earlier ones.
const FAST_GROWTH: f64 = 100.0;
/// And so is this growth, once the run has stagnated.
const SLOW_GROWTH: f64 = 4.0;

/// The error at the start, which later ones are held against.
#[derive(Default)]
pub(super) struct Divergence {
    pub first: f64,
}

impl Divergence {
    pub fn has_blown_up(&self, error: f64) -> bool {
        error > BLOW_UP * self.first.max(1.0)
    }

    pub fn shows_in(&self, window: &Window) -> bool {
        let grew_fast = window.idle > 0 && window.least > FAST_GROWTH * window.least_before;
        let grew_slowly = window.least > SLOW_GROWTH * window.least_before;
        grew_fast || (window.has_stagnated() && grew_slowly)
    }

    pub fn archive(&mut self, archive: &mut Archive) {
        archive.number("run.first", &mut self.first);
    }
}
