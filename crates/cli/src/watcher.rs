//! The observer of a run: it moves the progress bar, and stops the run on a signal.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use sketchmo::Progress;

use crate::console::Console;
use crate::signals::Signals;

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
        if self.moved.is_some_and(|moved| moved.elapsed() > Duration::from_millis(100)) {
            let (Progress { passes, residual, .. }, label) = (progress, label());
            // The share of the tolerance's digits that the residual has gained.
            let share = residual.ln() / self.tolerance.clamp(1e-16, 0.5).ln();
            self.bar.set_position((1000.0 * share.clamp(0.0, 1.0)) as u64);
            self.bar.set_message(match progress.iterations {
                0 => format!("{label}setting up, {passes:.1} passes"),
                _ => format!("{label}residual {residual:.1e}, {passes:.1} passes"),
            });
            self.moved = Some(Instant::now());
        }
        if self.signals.received() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
