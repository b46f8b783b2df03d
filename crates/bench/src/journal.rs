//! The CSV files of runs and of estimates, from which an interrupted matrix resumes.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sketchmo_contraction::{Conditioning, Report, Stop};
use sketchmo_io::write_atomically;

use crate::cell::{Case, Cell};
use crate::plan::Solver;
use crate::system::Choice;
use crate::variant::Variant;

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
    pub fn new(
        (cell, settings): (&Cell, &str),
        (choice, report): &(Choice, Report),
        (tuning, max_rows): (bool, u64),
    ) -> Self {
        let Case { solver, data, sampler, block_size } = cell.case.clone();
        let stop = match report.stop {
            Stop::Interrupted if report.rows_sampled >= max_rows => Stop::BudgetSpent.to_string(),
            Stop::Interrupted => "cut_off".to_string(),
            stop => stop.to_string(),
        };
        Self {
            data,
            solver,
            sampler,
            block_size,
            method: cell.variant,
            batch_size: cell.batch_size,
            seed: report.seed,
            tuning,
            beta: report.description.beta,
            mu: choice.mu_nu.map(|(mu, _)| mu),
            nu: choice.mu_nu.map(|(_, nu)| nu),
            stop,
            iterations: report.iterations,
            rows_sampled: report.rows_sampled,
            passes: report.passes,
            relative_residual: report.relative_residual,
            seconds: report.seconds,
            threads: report.threads,
            settings: settings.to_string(),
        }
    }

    pub fn cell(&self) -> Cell {
        let (data, sampler) = (self.data.clone(), self.sampler.clone());
        let case = Case { solver: self.solver, data, sampler, block_size: self.block_size };
        Cell { case, variant: self.method, batch_size: self.batch_size }
    }

    pub fn converged(&self) -> bool {
        self.stop == Stop::Converged.to_string()
    }
}

impl Estimate {
    pub fn new((case, settings): (&Case, &str), found: Conditioning) -> Self {
        let Case { solver, data, sampler, block_size } = case.clone();
        let Conditioning { kappa, settled, blocks, .. } = found;
        let (saturation, settings) = (found.saturation(), settings.to_string());
        Self { data, solver, sampler, block_size, kappa, settled, saturation, blocks, settings }
    }

    pub fn case(&self) -> Case {
        let (data, sampler) = (self.data.clone(), self.sampler.clone());
        Case { solver: self.solver, data, sampler, block_size: self.block_size }
    }
}

/// Rows that are on disk, whole, after every addition.
pub(crate) struct Journal<T> {
    path: PathBuf,
    pub rows: Vec<T>,
}

impl<T: Serialize + DeserializeOwned> Journal<T> {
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
        Ok(Self { path, rows })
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
