//! The CSV files of runs and of estimates, from which an interrupted matrix resumes.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sketchmo_contraction::{Conditioning, Stop};
use sketchmo_io::write_atomically;

use crate::cell::{Case, Cell};
use crate::plan::Solver;
use crate::runner::{Choice, Trial};
use crate::variant::Variant;

/// A line of a journal.
pub(crate) trait Row: Serialize + DeserializeOwned {
    /// The name of its data set.
    fn data(&self) -> &str;

    /// The fingerprint of the system that it was measured on.
    fn fingerprint(&self) -> &str;
}

/// One run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Record {
    pub data: String,
    pub solver: Solver,
    pub sampler: String,
    pub block_size: usize,
    pub method: Variant,
    pub batch_size: usize,
    pub seed: u64,
    /// Whether it is a trial that tuning rejected.
    pub tuning: bool,
    pub beta: Option<f64>,
    pub mu: Option<f64>,
    pub nu: Option<f64>,
    pub stop: String,
    pub iterations: u64,
    pub rows_sampled: u64,
    pub passes: f64,
    pub relative_residual: f64,
    pub seconds: f64,
    pub threads: usize,
    pub settings: String,
}

/// One estimate of κ.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub data: String,
    pub solver: Solver,
    pub sampler: String,
    pub block_size: usize,
    pub kappa: f64,
    pub settled: bool,
    pub saturation: usize,
    pub blocks: u64,
    pub settings: String,
}

impl Record {
    pub fn new(cell: &Cell, fingerprint: &str, trial: &Trial, max_rows: u64) -> Self {
        let report = &trial.report;
        let Case { solver, data, sampler, block_size } = cell.case.clone();
        let stop = match report.stop {
            Stop::Interrupted if report.rows_sampled >= max_rows => Stop::BudgetSpent.to_string(),
            Stop::Interrupted => "cut_off".to_string(),
            stop => stop.to_string(),
        };
        let (mu, nu) = match trial.choice {
            Choice::Cdpp { mu, nu } => (Some(mu), Some(nu)),
            _ => (None, None),
        };

        Self {
            data,
            solver,
            sampler,
            block_size,
            method: cell.variant.clone(),
            batch_size: cell.batch_size,
            seed: report.seed,
            tuning: false,
            beta: report.description.beta,
            mu,
            nu,
            stop,
            iterations: report.iterations,
            rows_sampled: report.rows_sampled,
            passes: report.passes,
            relative_residual: report.relative_residual,
            seconds: report.seconds,
            threads: report.threads,
            settings: fingerprint.to_string(),
        }
    }

    pub fn cell(&self) -> Cell {
        let case = Case {
            solver: self.solver.clone(),
            data: self.data.clone(),
            sampler: self.sampler.clone(),
            block_size: self.block_size,
        };
        Cell { case, variant: self.method.clone(), batch_size: self.batch_size }
    }

    pub fn converged(&self) -> bool {
        self.stop == Stop::Converged.to_string()
    }
}

impl Estimate {
    pub fn new(case: &Case, fingerprint: &str, found: Conditioning) -> Self {
        let Case { solver, data, sampler, block_size } = case.clone();
        let Conditioning { kappa, settled, blocks, .. } = found;
        let saturation = found.saturation();
        let settings = fingerprint.to_string();
        Self { data, solver, sampler, block_size, kappa, settled, saturation, blocks, settings }
    }

    pub fn case(&self) -> Case {
        Case {
            solver: self.solver.clone(),
            data: self.data.clone(),
            sampler: self.sampler.clone(),
            block_size: self.block_size,
        }
    }
}

impl Row for Record {
    fn data(&self) -> &str {
        &self.data
    }

    fn fingerprint(&self) -> &str {
        &self.settings
    }
}

impl Row for Estimate {
    fn data(&self) -> &str {
        &self.data
    }

    fn fingerprint(&self) -> &str {
        &self.settings
    }
}

/// Rows that are on disk, whole, after every addition.
pub(crate) struct Journal<T> {
    path: PathBuf,
    pub rows: Vec<T>,
}

impl<T: Row> Journal<T> {
    /// Takes up the rows at `path` that `keep` accepts, or none if `fresh`.
    pub fn open(path: PathBuf, fresh: bool, keep: impl Fn(&T) -> bool) -> Result<Self> {
        let mut rows = Vec::new();
        if !fresh && path.exists() {
            let read = || csv::Reader::from_path(&path)?.deserialize().collect::<csv::Result<_>>();
            rows = read().with_context(|| {
                format!("cannot resume from {}; start again with --fresh", path.display())
            })?;
        }
        rows.retain(keep);

        // Written now, so that an interruption cannot bring back what was discarded.
        let mut journal = Self { path, rows };
        journal.add([])?;
        Ok(journal)
    }

    pub fn add(&mut self, rows: impl IntoIterator<Item = T>) -> Result<()> {
        self.rows.extend(rows);
        Ok(write_atomically(&self.path, |out| {
            let mut writer = csv::Writer::from_writer(out);
            self.rows.iter().try_for_each(|row| writer.serialize(row))?;
            writer.flush()
        })?)
    }
}
