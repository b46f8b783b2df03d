//! Jobs run side by side, each on threads of its own, under a progress bar.

use std::fmt::Display;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};

/// How the machine is divided.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Workers {
    /// Jobs at a time.
    pub count: usize,
    /// Threads for each.
    pub threads: usize,
}

impl Workers {
    /// Does `work` on every job and hands each result to `keep`. The first error stops the rest.
    pub fn run<J: Display + Sync, T>(
        self,
        stage: &'static str,
        jobs: &[&J],
        work: impl Fn(&J) -> Result<T> + Sync,
        keep: impl FnMut(T) -> Result<()> + Send,
    ) -> Result<()> {
        // It draws only on a terminal.
        let style = ProgressStyle::with_template("{prefix} {bar:30} {pos}/{len} {elapsed} {msg}")?;
        let bar = ProgressBar::new(jobs.len() as u64).with_style(style).with_prefix(stage);

        let next = AtomicUsize::new(0);
        let keep = Mutex::new(keep);
        let take_jobs = || {
            while let Some(job) = jobs.get(next.fetch_add(1, Ordering::Relaxed)) {
                bar.set_message(job.to_string());
                let result = work(job).with_context(|| job.to_string())?;
                keep.lock().unwrap_or_else(PoisonError::into_inner)(result)?;
                bar.inc(1);
            }
            Ok(())
        };
        let worker = || -> Result<()> {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).build()?;
            pool.install(take_jobs).inspect_err(|_| next.store(jobs.len(), Ordering::Relaxed))
        };

        let outcome = std::thread::scope(|scope| {
            let count = self.count.min(jobs.len());
            let handles: Vec<_> = (0..count).map(|_| scope.spawn(worker)).collect();
            handles.into_iter().try_for_each(|handle| {
                handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        });
        bar.finish_and_clear();
        outcome
    }
}
