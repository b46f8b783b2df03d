//! The observer of a run: it moves the progress bar, and stops the run on a signal.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use sketchmo::{LearningProgress, Progress};

use crate::console::{BAR_STEPS, Console};
use crate::signals::Signals;

/// The shortest time between two moves of the bar.
const MOVE_INTERVAL: Duration = Duration::from_millis(100);

pub struct Watcher {
    bar: ProgressBar,
    /// When the bar was last moved, if it can be seen.
    moved: Option<Instant>,
    signals: Signals,
    tolerance: f64,
}

impl Watcher {
    pub fn new(console: Console, signals: Signals, tolerance: f64) -> Self {
        signals.defer(console);
        let bar = console.progress_bar();
        Self { moved: (!bar.is_hidden()).then(Instant::now), bar, signals, tolerance }
    }

    /// Lets `print` write a line without garbling the bar.
    pub fn above_bar(&self, print: impl FnOnce()) {
        self.bar.suspend(print);
    }

    /// `label` goes before the residual in the bar's message.
    pub fn see(
        &mut self,
        progress: &Progress<'_>,
        label: impl FnOnce() -> String,
    ) -> ControlFlow<()> {
        if self.is_move_due() {
            self.move_bar(progress, &label());
        }
        self.go_on()
    }

    pub fn see_learning(&mut self, progress: &LearningProgress<'_>) -> ControlFlow<()> {
        if self.is_move_due() {
            self.bar.set_position((BAR_STEPS as f64 * progress.done) as u64);
            self.bar.set_message(format!("learning the {} kernel", progress.family.name()));
            self.moved = Some(Instant::now());
        }
        self.go_on()
    }

    fn is_move_due(&self) -> bool {
        self.moved.is_some_and(|moved| moved.elapsed() > MOVE_INTERVAL)
    }

    fn go_on(&self) -> ControlFlow<()> {
        if self.signals.received() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn move_bar(&mut self, progress: &Progress<'_>, label: &str) {
        let Progress { passes, residual, .. } = progress;

        // The share of the tolerance's digits that the residual has gained. The clamp keeps their
        // number finite and positive.
        let share = residual.ln() / self.tolerance.clamp(1e-16, 0.5).ln();
        self.bar.set_position((BAR_STEPS as f64 * share.clamp(0.0, 1.0)) as u64);

        self.bar.set_message(match progress.iterations {
            0 => format!("{label}setting up, {passes:.1} passes"),
            _ => format!("{label}residual {residual:.1e}, {passes:.1} passes"),
        });
        self.moved = Some(Instant::now());
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
