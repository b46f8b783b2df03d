//! A matrix run from end to end: the data, the estimates of κ, the cells and the report.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use sketchmo_contraction::linalg::{Axis, Dense, Matrix};
use sketchmo_contraction::sketch::{Sampler, Sweeps, Uniform, Weighted};
use sketchmo_contraction::{Conditioning, Contraction, Error};

use crate::cell::{Case, Cell, Filter, Sheet};
use crate::data;
use crate::journal::{Estimate, Journal, Record};
use crate::plan::{Plan, Settings};
use crate::report::{Report, Scope};
use crate::results::Results;
use crate::sources::{Found, Places};
use crate::system::{Choice, Runner, System};
use crate::tune::{Tuning, tune};
use crate::workers::Workers;

const MOST_THREADS: usize = 1024;

type Factory = Box<dyn Fn(&Matrix, usize) -> Result<Box<dyn Sampler>, Error> + Sync>;
type Systems = BTreeMap<String, System>;

/// The settings of one run of a [`Plan`].
pub struct Bench {
    plan: Settings,
    out: PathBuf,
    data: Option<PathBuf>,
    cache: PathBuf,
    offline: bool,
    fresh: bool,
    filter: Filter,
    threads: usize,
    samplers: BTreeMap<String, Factory>,
}

impl Bench {
    /// Runs all of `plan`, a cell on each core, and writes to the folder `out`. It reuses the cells
    /// that are there from a run with the same data and settings.
    pub fn new(plan: Plan, out: impl Into<PathBuf>) -> Self {
        let out: PathBuf = out.into();
        let bench = Self {
            plan: plan.0,
            cache: out.join("data"),
            out,
            data: None,
            offline: false,
            fresh: false,
            filter: Filter::default(),
            threads: 1,
            samplers: BTreeMap::new(),
        };
        bench
            .sampler("uniform", |points, size| Ok(Box::new(Uniform::new(points.nrows(), size)?)))
            .sampler("sweeps", |points, size| Ok(Box::new(Sweeps::new(points.nrows(), size)?)))
            .sampler("row_norms", |points, size| {
                Ok(Box::new(Weighted::squared_norms(&Dense::new(points), Axis::Rows, size)?))
            })
    }

    /// Takes the data files from `folder`, and downloads nothing.
    pub fn data(self, folder: impl Into<PathBuf>) -> Self {
        Self { data: Some(folder.into()), ..self }
    }

    /// Keeps downloads in `folder`, rather than in `data` under the output.
    pub fn cache(self, folder: impl Into<PathBuf>) -> Self {
        Self { cache: folder.into(), ..self }
    }

    /// Leaves out the data sets that would need a download.
    pub fn offline(self, offline: bool) -> Self {
        Self { offline, ..self }
    }

    /// Discards earlier results, as is right after a change to a solver or sampler.
    pub fn fresh(self, fresh: bool) -> Self {
        Self { fresh, ..self }
    }

    /// Runs and reports only these cells.
    pub fn filter(self, filter: Filter) -> Self {
        Self { filter, ..self }
    }

    /// Gives each run this many threads, and runs as many fewer at a time.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Lets sweeps name a sampler, which `make` builds from the standardised points, one in each
    /// row, and the block size.
    pub fn sampler(
        mut self,
        name: &str,
        make: impl Fn(&Matrix, usize) -> Result<Box<dyn Sampler>, Error> + Sync + 'static,
    ) -> Self {
        self.samplers.insert(name.to_string(), Box::new(make));
        self
    }

    /// Runs the cells, and writes `runs.csv`, `kappa.csv`, the plots and `report.html`.
    pub fn run(&self) -> Result<Report> {
        let mut sheets = self.filter.sheets(&self.plan)?;
        self.check(&sheets)?;
        let (systems, left_out) = self.load(&sheets)?;
        sheets.retain(|sheet| systems.contains_key(&sheet.data));
        ensure!(!sheets.is_empty(), "no data set is at hand: {}", left_out.join("; "));
        std::fs::create_dir_all(&self.out)
            .with_context(|| format!("cannot create {}", self.out.display()))?;

        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let workers = Workers { count: (cores / self.threads).max(1), threads: self.threads };
        let cells: BTreeSet<&Cell> = sheets.iter().flat_map(|sheet| &sheet.cells).collect();
        // Rows on data that this run does not load stay, for a later run that does.
        let current = |data: &str, settings: &str| {
            systems.get(data).is_none_or(|system| system.fingerprint == settings)
        };
        let mut runs = Journal::open(self.out.join("runs.csv"), self.fresh, |row: &Record| {
            current(&row.data, &row.settings)
        })?;
        let mut kappas =
            Journal::open(self.out.join("kappa.csv"), self.fresh, |row: &Estimate| {
                current(&row.data, &row.settings)
            })?;
        // Written now, so that an interruption cannot bring back what was discarded.
        runs.add([])?;
        kappas.add([])?;

        let mut cases: BTreeSet<&Case> = cells.iter().map(|cell| &cell.case).collect();
        cases.retain(|&case| kappas.rows.iter().all(|row| row.case() != *case));
        let estimate = |case: &Case| self.estimate(&systems[&case.data], case);
        workers.run(("kappa", &Vec::from_iter(cases)), estimate, |row| kappas.add([row]))?;
        let estimates: BTreeMap<Case, Estimate> =
            kappas.rows.into_iter().map(|row| (row.case(), row)).collect();

        let done: BTreeSet<Cell> = runs.rows.iter().map(Record::cell).collect();
        let open: Vec<&Cell> = cells.iter().copied().filter(|cell| !done.contains(cell)).collect();
        let measure = |cell: &Cell| {
            self.measure(&systems[&cell.case.data], cell, estimates[&cell.case].kappa)
        };
        workers.run(("cells", &open), measure, |rows| runs.add(rows))?;

        runs.rows.retain(|row| cells.contains(&row.cell()));
        let (reused, filtered) = (cells.len() - open.len(), self.filter != Filter::default());
        let scope = Scope { plan: &self.plan, workers, filtered, reused, left_out };
        let report = Report::new(&scope, &sheets, &Results::new(runs.rows, estimates))?;
        report.write(&self.out)?;
        Ok(report)
    }

    fn check(&self, sheets: &[Sheet]) -> Result<()> {
        let (threads, rows) = (self.threads, self.plan.rows);
        let fits = (1..=MOST_THREADS).contains(&threads);
        ensure!(
            fits,
            "the number of threads is {threads}, but it must be from 1 to {MOST_THREADS}"
        );
        for case in sheets.iter().flat_map(Sheet::cases) {
            ensure!(case.block_size <= rows, "{case}: the block is larger than the {rows} rows");
            if !self.samplers.contains_key(&case.sampler) {
                let known = Vec::from_iter(self.samplers.keys().map(String::as_str)).join(", ");
                bail!("there is no sampler {}; use {known}, or register it", case.sampler);
            }
        }
        Ok(())
    }

    /// The systems of the data sets that are at hand, and why the others are not.
    fn load(&self, sheets: &[Sheet]) -> Result<(Systems, Vec<String>)> {
        let (data, beside) = (self.data.as_deref(), self.plan.folder.as_deref());
        let places = Places { data, beside, cache: &self.cache, offline: self.offline };
        let (mut systems, mut left_out) = (Systems::new(), Vec::new());
        let names = Vec::from_iter(BTreeSet::from_iter(sheets.iter().map(|sheet| &sheet.data)));
        let load = |name: &String| {
            let data = &self.plan.data[name];
            Ok(match places.find(data)? {
                Found::LeftOut(reason) => Err(format!("{name} ({reason})")),
                Found::At(path) => {
                    let table = data::load(&path, Some(self.plan.rows))?;
                    Ok((name.clone(), System::new(&self.plan, data, table, self.threads)?))
                }
            })
        };
        Workers { count: 1, threads: 1 }.run(("data", &names), load, |loaded| {
            match loaded {
                Ok(system) => systems.extend([system]),
                Err(reason) => left_out.push(reason),
            }
            Ok(())
        })?;
        Ok((systems, left_out))
    }

    fn with_contraction<T>(
        &self,
        (system, case): (&System, &Case),
        work: impl FnOnce(&dyn Contraction) -> Result<T>,
    ) -> Result<T> {
        let sampler = self.samplers[&case.sampler](&system.features, case.block_size)?;
        system.with_contraction((case.solver, sampler.as_ref()), work)
    }

    fn estimate(&self, system: &System, case: &Case) -> Result<Estimate> {
        let blocks = self.plan.max_rows.div_ceil(case.block_size as u64);
        let found = self.with_contraction((system, case), |contraction| {
            Ok(Conditioning::estimate(contraction, self.plan.seeds[0], blocks)?)
        })?;
        Ok(Estimate::new((case, &system.fingerprint), found))
    }

    /// Tunes on the first seed, and runs the choice on the others.
    fn measure(&self, system: &System, cell: &Cell, kappa: f64) -> Result<Vec<Record>> {
        let (seeds, max_rows) = (&self.plan.seeds, self.plan.max_rows);
        let (variant, batch_size, tolerance) = (cell.variant, cell.batch_size, system.tolerance);
        let record = |run: &(Choice, _), tuning| {
            Record::new((cell, &system.fingerprint), run, (tuning, max_rows))
        };
        self.with_contraction((system, &cell.case), |contraction| {
            let runner = Runner { contraction, variant, batch_size, tolerance, max_rows };
            let Tuning { best, others } = tune(&runner, kappa, seeds[0])?;
            let mut records: Vec<Record> = others.iter().map(|run| record(run, true)).collect();
            records.push(record(&best, false));
            for &seed in &seeds[1..] {
                let report = runner.run((best.0, seed), &mut |_| false)?;
                records.push(record(&(best.0, report), false));
            }
            Ok(records)
        })
    }
}
