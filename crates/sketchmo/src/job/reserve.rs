//! Ending in time where a single product with the kernel matrix takes long.
//!
//! A run looks at the clock between its steps, and checks its residual after the last. So the time
//! of one step and one check is held back from the limit on seconds. It is projected from a timed
//! sample of columns, and decides nothing but when the run stops.

use std::time::Instant;

use sketchmo_linalg::{Precision, SymmetricOperator};
use sketchmo_sketch::Stream;

use super::Job;
use crate::Matrix;

/// The columns that are timed.
const SAMPLE_COLUMNS: usize = 256;
/// With fewer rows a product is over in a moment, and the sample would be a large share of one.
const FEWEST_ROWS: usize = 20_000;
/// The time of a product in `f32`, over that in `f64`.
const SINGLE_SHARE: f64 = 0.45;

/// A product with some columns of a kernel matrix in `f64`.
struct Timing {
    seconds: f64,
    entries: u64,
}

impl Job<'_, '_> {
    /// Holds back the time of a step in `precision` and of a check, with full products. Collective.
    pub fn reserve_passes(&mut self, kernel: &dyn SymmetricOperator, precision: Precision) {
        let Some(Timing { seconds, .. }) = self.time_columns(kernel) else { return };

        // A symmetric product evaluates half of each column.
        let check = seconds * kernel.size() as f64 / (2 * SAMPLE_COLUMNS) as f64;
        let step = if precision == Precision::Single { SINGLE_SHARE * check } else { check };
        self.budget.reserved_seconds = step + check;
    }

    /// Holds back the time that so many `entries` of a full product take. Collective.
    pub fn reserve_entries(&mut self, kernel: &dyn SymmetricOperator, entries: f64) {
        let Some(timing) = self.time_columns(kernel) else { return };

        // Where most entries are skipped, the time goes into finding that out.
        let all = (kernel.size() * SAMPLE_COLUMNS) as u64;
        let timed = timing.entries.max(all / 4);
        self.budget.reserved_seconds = timing.seconds * entries / timed as f64;
    }

    /// `None` if no process has a limit on seconds, or the matrix is small. Collective.
    fn time_columns(&self, kernel: &dyn SymmetricOperator) -> Option<Timing> {
        let rows = kernel.size();
        let mut limits = [f64::from(self.options.max_seconds.is_some())];
        self.team().sum(&mut limits);
        if limits[0] == 0.0 || rows < FEWEST_ROWS {
            return None;
        }

        let mut columns = Vec::new();
        Stream::new(0, "timed columns", 0).subset(&mut columns, rows, SAMPLE_COLUMNS);
        let weights = Matrix::from_fn(columns.len(), self.scales.len(), |_, _| 1.0);
        let mut sums = Matrix::zeros(rows, weights.ncols());

        // The first product also touches its memory for the first time.
        let time = |_| {
            let clock = Instant::now();
            let entries = kernel.add_columns(&mut sums, &columns, &weights, Precision::Double);
            Timing { seconds: clock.elapsed().as_secs_f64(), entries }
        };
        (0..2).map(time).min_by(|a, b| a.seconds.total_cmp(&b.seconds))
    }
}
