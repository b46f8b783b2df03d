//! Judging from an iteration's rate whether it is worth going on.

use crate::Halt;

/// The limit on steps is for a fall of the residual by this factor.
const REFERENCE_FALL: f64 = 1e-8;
/// A rate is trusted after this many steps, and this share of the limit.
const LEAST_STEPS: usize = 10;
const LEAST_SHARE: f64 = 0.15;
/// Without a limit, the residual must fall by this factor while the steps double.
const LEAST_FALL: f64 = 0.9;

/// The course of one solve.
pub(super) struct Pace {
    max_steps: Option<f64>,
    /// The steps for which the residual may stay level, if there is no limit.
    patience: usize,
    /// The least share of the first residual that was left, after each step from 0.
    history: Vec<f64>,
}

impl Pace {
    pub fn new(max_steps: Option<f64>, patience: usize) -> Self {
        Self { max_steps, patience, history: vec![1.0] }
    }

    /// The factor by which the residual fell in a step, over the later half of the steps.
    pub fn rate(&self) -> f64 {
        let steps = self.history.len() - 1;
        self.late_fall().powf(((steps - steps / 2) as f64).recip())
    }

    fn late_fall(&self) -> f64 {
        let steps = self.history.len() - 1;
        self.history[steps] / self.history[steps / 2]
    }

    /// Takes the share of the first residual that a step has left.
    ///
    /// # Errors
    ///
    /// If that is not finite, or the iteration is too slow.
    pub fn record(&mut self, left: f64) -> Result<(), Halt> {
        if !left.is_finite() {
            return Err(Halt::unsuited("the iteration broke down"));
        }
        let steps = self.history.len();
        let best = left.min(self.history[steps - 1]);
        self.history.push(best);

        let Some(max_steps) = self.max_steps else {
            let has_stalled = steps >= self.patience && self.late_fall() > LEAST_FALL;
            let reason = format_args!("the iteration stalled after {steps} steps");
            return if has_stalled { Err(Halt::unsuited(reason)) } else { Ok(()) };
        };

        let is_rate_known = steps >= LEAST_STEPS && steps as f64 >= LEAST_SHARE * max_steps;
        let to_come = (REFERENCE_FALL / best).min(LEAST_FALL).ln() / self.rate().ln();
        if is_rate_known && (self.rate() >= 1.0 || to_come > max_steps) {
            return Err(Halt::unsuited(format_args!("its first {steps} steps were too slow")));
        }
        Ok(())
    }
}
