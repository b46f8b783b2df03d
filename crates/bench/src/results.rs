//! The runs of each cell, reduced to a median and a range.

use std::collections::BTreeMap;

use crate::cell::{Case, Cell};
use crate::journal::{Estimate, Record};
use crate::variant::Variant;

/// What is counted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Metric {
    Iterations,
    Rows,
    Seconds,
}

impl Metric {
    /// Its name on an axis.
    pub fn label(self) -> &'static str {
        match self {
            Self::Iterations => "iterations",
            Self::Rows => "sampled rows",
            Self::Seconds => "wall time, seconds",
        }
    }
}

/// A metric over the seeds of one cell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Spread {
    pub median: f64,
    pub least: f64,
    pub most: f64,
    /// Whether every run converged. If not, the numbers are lower bounds.
    pub converged: bool,
}

/// Everything that was measured.
pub(crate) struct Results {
    /// Without the trials that tuning rejected.
    pub runs: BTreeMap<Cell, Vec<Record>>,
    pub trials: Vec<Record>,
    pub estimates: BTreeMap<Case, Estimate>,
}

impl Results {
    pub fn new(records: Vec<Record>, mut estimates: BTreeMap<Case, Estimate>) -> Self {
        let mut runs = BTreeMap::<Cell, Vec<Record>>::new();
        let mut trials = Vec::new();
        for record in records {
            if record.tuning {
                trials.push(record);
            } else {
                runs.entry(record.cell()).or_default().push(record);
            }
        }

        estimates.retain(|case, _| runs.keys().any(|cell| cell.case == *case));
        Self { runs, trials, estimates }
    }

    /// The spread at each batch size.
    pub fn curve(&self, case: &Case, variant: &Variant, metric: Metric) -> BTreeMap<usize, Spread> {
        let cells =
            self.runs.iter().filter(|(cell, _)| cell.case == *case && cell.variant == *variant);
        cells.map(|(cell, runs)| (cell.batch_size, Spread::of(runs, metric))).collect()
    }
}

impl Spread {
    /// `runs` is not empty.
    pub fn of(runs: &[Record], metric: Metric) -> Self {
        let value = |run: &Record| match metric {
            Metric::Iterations => run.iterations as f64,
            Metric::Rows => run.rows_sampled as f64,
            Metric::Seconds => run.seconds,
        };
        let mut values: Vec<f64> = runs.iter().map(value).collect();
        values.sort_by(f64::total_cmp);

        let last = values.len() - 1;
        Self {
            median: (values[last / 2] + values[last.div_ceil(2)]) / 2.0,
            least: values[0],
            most: values[last],
            converged: runs.iter().all(Record::converged),
        }
    }
}
