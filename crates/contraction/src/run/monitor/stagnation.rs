//! Telling that the error has stopped falling, from windows of iterations that double in length.

use crate::Archive;
use crate::run::diagnosis::ROUNDING;

/// Windows in a row without progress after which a run has stagnated.
const IDLE_WINDOWS: u64 = 2;
/// Rounding noise sets small records for ever, so at its level only a halving counts as progress.
const GAIN_IN_NOISE: f64 = 0.5;

/// The least errors of the windows so far.
#[derive(Default)]
pub(super) struct Stagnation {
    /// In the open window.
    pub least: f64,
    /// In all windows before it.
    least_before: f64,
    /// The iteration at which the open window closes.
    pub window_end: u64,
    idle_windows: u64,
}

/// How a closed window compares with those before it.
pub(super) struct Window {
    pub least: f64,
    pub least_before: f64,
    /// Windows in a row, this one included, that showed no progress.
    pub idle: u64,
}

impl Window {
    pub fn has_stagnated(&self) -> bool {
        self.idle >= IDLE_WINDOWS
    }
}

impl Stagnation {
    /// With a first window of `patience` iterations.
    pub fn new(patience: u64) -> Self {
        let mut rule = Self { window_end: patience.max(1), ..Self::default() };
        rule.forget();
        rule
    }

    /// Forgets the errors seen, but keeps the length of the window.
    pub fn forget(&mut self) {
        self.least = f64::INFINITY;
        self.least_before = f64::INFINITY;
        self.idle_windows = 0;
    }

    pub fn record(&mut self, error: f64) {
        self.least = self.least.min(error);
    }

    /// Closes the window. It shows progress if it beats the earlier ones by the share `least_gain`.
    pub fn close_window(&mut self, least_gain: f64, best_error: f64) -> Window {
        let is_noise = self.least.min(best_error) < ROUNDING;
        let gain = if is_noise { GAIN_IN_NOISE } else { least_gain };
        let has_gained = self.least < (1.0 - gain) * self.least_before;
        self.idle_windows = if has_gained { 0 } else { self.idle_windows + 1 };
        let window =
            Window { least: self.least, least_before: self.least_before, idle: self.idle_windows };

        self.least_before = self.least.min(self.least_before);
        self.least = f64::INFINITY;
        self.window_end = self.window_end.saturating_mul(2);
        window
    }

    pub fn archive(&mut self, archive: &mut Archive) {
        let mut least = [self.least, self.least_before];
        archive.values("run.window_least", &mut least);
        [self.least, self.least_before] = least;
        archive.count("run.window_end", &mut self.window_end);
        archive.count("run.idle_windows", &mut self.idle_windows);
    }
}
