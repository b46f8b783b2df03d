//! How far a run has come.

use std::time::Instant;

use crate::{Archive, Problem, Work};

/// The counts of a run, with what was spent before this call of it.
#[derive(Clone, Copy)]
pub(super) struct Tally {
    pub iterations: u64,
    pub work: Work,
    earlier_passes: f64,
    pub earlier_seconds: f64,
    clock: Instant,
}

impl Tally {
    pub fn start(earlier_passes: f64, earlier_seconds: f64) -> Self {
        Self {
            iterations: 0,
            work: Work::default(),
            earlier_passes,
            earlier_seconds,
            clock: Instant::now(),
        }
    }

    pub fn passes(&self, problem: Problem<'_>) -> f64 {
        self.earlier_passes + self.work.entries as f64 / problem.entries() as f64
    }

    pub fn seconds(&self) -> f64 {
        self.earlier_seconds + self.clock.elapsed().as_secs_f64()
    }

    /// The tally as a later call will find it: all time so far is earlier time.
    pub fn paused(&self) -> Self {
        Self { earlier_seconds: self.seconds(), clock: Instant::now(), ..*self }
    }

    pub fn archive(&mut self, archive: &mut Archive) {
        archive.count("run.iterations", &mut self.iterations);
        archive.count("run.rows", &mut self.work.rows);
        archive.count("run.entries", &mut self.work.entries);
        archive.count("run.singular_blocks", &mut self.work.singular_blocks);

        let mut earlier = [self.earlier_passes, self.earlier_seconds];
        archive.values("run.earlier", &mut earlier);
        [self.earlier_passes, self.earlier_seconds] = earlier;
    }
}
