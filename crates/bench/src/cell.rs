//! The cells of a matrix, and the choice among them.

use std::collections::BTreeSet;
use std::fmt;

use anyhow::{Result, ensure};

use crate::plan::{Settings, Solver, Sweep};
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
    /// The chosen cells. A value that the matrix does not have is an error.
    pub(crate) fn sheets(&self, plan: &Settings) -> Result<Vec<Sheet>> {
        let mut sheets: Vec<Sheet> =
            plan.sweeps.iter().flat_map(|sweep| sheets_of(plan, sweep)).collect();
        let cells = || sheets.iter().flat_map(|sheet| &sheet.cells);
        let methods = self.methods.iter().map(|name| name.parse()).collect::<Result<Vec<_>>>()?;
        check_known("sweep", &self.sweeps, sheets.iter().map(|sheet| &sheet.sweep))?;
        check_known("data set", &self.data, sheets.iter().map(|sheet| &sheet.data))?;
        check_known("method", &methods, cells().map(|cell| &cell.variant))?;
        check_known("block size", &self.block_sizes, cells().map(|cell| &cell.case.block_size))?;
        check_known("batch size", &self.batch_sizes, cells().map(|cell| &cell.batch_size))?;
        sheets.retain_mut(|sheet| {
            sheet.cells.retain(|cell| {
                allows(&methods, &cell.variant)
                    && allows(&self.block_sizes, &cell.case.block_size)
                    && allows(&self.batch_sizes, &cell.batch_size)
            });
            allows(&self.sweeps, &sheet.sweep)
                && allows(&self.data, &sheet.data)
                && !sheet.cells.is_empty()
        });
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

fn sheets_of(plan: &Settings, sweep: &Sweep) -> Vec<Sheet> {
    let mut sheets = Vec::new();
    for (name, data) in &plan.data {
        if sweep.data.as_ref().is_some_and(|names| !names.contains(name)) {
            continue;
        }
        let blocks = sweep.blocks.as_ref().or(data.blocks.as_ref()).unwrap_or(&plan.blocks);
        let mut cells = BTreeSet::new();
        for &(block_size, largest) in blocks {
            let (data, sampler) = (name.clone(), sweep.sampler().to_string());
            let case = Case { solver: sweep.solver, data, sampler, block_size };
            for (lists, largest) in [(&sweep.batches, largest), (&sweep.always, usize::MAX)] {
                for (&variant, batches) in lists {
                    let cell = |&batch_size| Cell { case: case.clone(), variant, batch_size };
                    cells.extend(batches.iter().filter(|&&batch| batch <= largest).map(cell));
                }
            }
        }
        let (sweep, table) = (sweep.name.clone(), sweep.table);
        sheets.push(Sheet { sweep, data: name.clone(), table, cells });
    }
    sheets
}

impl Sheet {
    pub fn cases(&self) -> BTreeSet<&Case> {
        self.cells.iter().map(|cell| &cell.case).collect()
    }

    pub fn variants(&self) -> BTreeSet<Variant> {
        self.cells.iter().map(|cell| cell.variant).collect()
    }
}

impl fmt::Display for Case {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.data)?;
        if self.solver == Solver::Kaczmarz {
            write!(out, " Kaczmarz")?;
        }
        if self.sampler != "uniform" {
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
