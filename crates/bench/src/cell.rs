//! The cells of a matrix, and the choice among them.

use std::collections::BTreeSet;
use std::fmt;

use anyhow::{Result, ensure};

use crate::plan::{BlockSetting, DEFAULT_SAMPLER, Settings, Solver, Sweep};
use crate::variant::Variant;

/// A contraction on a data set: one column of a figure, with one κ.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Case {
    pub solver: Solver,
    pub data: String,
    pub sampler: String,
    pub block_size: usize,
}

/// One point of a plot: a run for each seed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cell {
    pub case: Case,
    pub variant: Variant,
    pub batch_size: usize,
}

/// The cells of one sweep on one data set.
#[derive(Clone, Debug)]
pub(crate) struct Sheet {
    pub sweep: String,
    pub data: String,
    pub solver: Solver,
    pub table: bool,
    pub cells: BTreeSet<Cell>,
}

/// Which cells to run. An empty list allows everything.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Filter {
    /// Names of sweeps.
    pub sweeps: Vec<String>,
    /// Names of data sets.
    pub data: Vec<String>,
    /// Names of methods.
    pub methods: Vec<String>,
    /// Block sizes.
    pub block_sizes: Vec<usize>,
    /// Batch sizes.
    pub batch_sizes: Vec<usize>,
}

impl Filter {
    /// The chosen cells of these sheets. A value that none of them has is an error.
    pub(crate) fn choose(&self, mut sheets: Vec<Sheet>) -> Result<Vec<Sheet>> {
        let methods = self.methods.iter().map(|name| name.parse()).collect::<Result<Vec<_>>>()?;

        let cells = || sheets.iter().flat_map(|sheet| &sheet.cells);
        check_known("sweep", &self.sweeps, sheets.iter().map(|sheet| &sheet.sweep))?;
        check_known("data set", &self.data, sheets.iter().map(|sheet| &sheet.data))?;
        check_known("method", &methods, cells().map(|cell| &cell.variant))?;
        check_known("block size", &self.block_sizes, cells().map(|cell| &cell.case.block_size))?;
        check_known("batch size", &self.batch_sizes, cells().map(|cell| &cell.batch_size))?;

        sheets
            .retain(|sheet| allows(&self.sweeps, &sheet.sweep) && allows(&self.data, &sheet.data));
        for sheet in &mut sheets {
            sheet.cells.retain(|cell| {
                allows(&methods, &cell.variant)
                    && allows(&self.block_sizes, &cell.case.block_size)
                    && allows(&self.batch_sizes, &cell.batch_size)
            });
        }
        sheets.retain(|sheet| !sheet.cells.is_empty());

        ensure!(!sheets.is_empty(), "no cell of the matrix passes all the filters");
        Ok(sheets)
    }
}

fn allows<T: PartialEq>(wanted: &[T], value: &T) -> bool {
    wanted.is_empty() || wanted.contains(value)
}

fn check_known<'a, T: Ord + fmt::Display + 'a>(
    what: &str,
    wanted: &[T],
    known: impl Iterator<Item = &'a T>,
) -> Result<()> {
    let known: BTreeSet<&T> = known.collect();
    let list = known.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    for value in wanted {
        ensure!(known.contains(value), "the matrix has no {what} {value}; it has {list}");
    }
    Ok(())
}

impl Case {
    pub fn cell(&self, variant: &Variant, batch_size: usize) -> Cell {
        Cell { case: self.clone(), variant: variant.clone(), batch_size }
    }
}

impl Sheet {
    /// The sheets of every sweep, with each of the `compared` samplers, or else with its own.
    pub fn all(plan: &Settings, compared: &[String]) -> Vec<Self> {
        let mut sheets = Vec::new();
        for sweep in &plan.sweeps {
            let own = [sweep.sampler().to_string()];
            let samplers = if compared.is_empty() { &own } else { compared };
            let covers =
                |name: &&String| sweep.data.as_ref().is_none_or(|names| names.contains(name));
            sheets.extend(
                plan.data.keys().filter(covers).map(|data| Self::new(plan, sweep, data, samplers)),
            );
        }
        sheets
    }

    fn new(plan: &Settings, sweep: &Sweep, data: &str, samplers: &[String]) -> Self {
        let of_data = plan.data[data].blocks.as_ref();
        let blocks = sweep.blocks.as_ref().or(of_data).unwrap_or(&plan.blocks);

        let mut cells = BTreeSet::new();
        for sampler in samplers {
            for &BlockSetting { block_size, largest_batch } in blocks {
                let case = Case {
                    solver: sweep.solver.clone(),
                    data: data.to_string(),
                    sampler: sampler.clone(),
                    block_size,
                };
                for (variant, batches) in &sweep.batches {
                    let allowed = batches.iter().filter(|&&m| m <= largest_batch);
                    cells.extend(allowed.map(|&m| case.cell(variant, m)));
                }
                for (variant, batches) in &sweep.always {
                    cells.extend(batches.iter().map(|&m| case.cell(variant, m)));
                }
            }
        }

        Self {
            sweep: sweep.name.clone(),
            data: data.to_string(),
            solver: sweep.solver.clone(),
            table: sweep.table,
            cells,
        }
    }

    pub fn cases(&self) -> BTreeSet<&Case> {
        self.cells.iter().map(|cell| &cell.case).collect()
    }

    pub fn variants(&self) -> BTreeSet<&Variant> {
        self.cells.iter().map(|cell| &cell.variant).collect()
    }

    pub fn samplers(&self) -> Vec<&str> {
        let names = self.cells.iter().map(|cell| cell.case.sampler.as_str());
        Vec::from_iter(BTreeSet::from_iter(names))
    }

    pub fn compares_samplers(&self) -> bool {
        self.samplers().len() > 1
    }

    /// The part of this sheet that has one sampler.
    pub fn with_only(&self, sampler: &str) -> Self {
        let mut part = self.clone();
        part.cells.retain(|cell| cell.case.sampler == sampler);
        part
    }
}

impl fmt::Display for Case {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.data)?;
        match &self.solver {
            Solver::Cd => {}
            Solver::Kaczmarz => write!(out, " Kaczmarz")?,
            Solver::Custom(name) => write!(out, " {name}")?,
        }
        if self.sampler != DEFAULT_SAMPLER {
            write!(out, " {}", self.sampler)?;
        }
        write!(out, " k={}", self.block_size)
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} m={} {}", self.case, self.batch_size, self.variant)
    }
}
