//! A matrix run from end to end: the data, the estimates of κ, the cells and the report.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use sketchmo::{ContractionMaker, OperatorMaker, PreconditionerMaker};
use sketchmo_contraction::linalg::Matrix;
use sketchmo_contraction::sketch::{Sampler, SamplerMaker};
use sketchmo_contraction::{Conditioning, Contraction, Error};

use crate::cell::{Case, Cell, Filter, Sheet};
use crate::data;
use crate::journal::{Estimate, Journal, Record, Row};
use crate::learning::{self, LearningReport};
use crate::parts::Parts;
use crate::plan::{self, Plan, Settings, Solver};
use crate::report::{Report, Scope};
use crate::results::Results;
use crate::runner::Runner;
use crate::samplers::{Samplers, Source};
use crate::sources::{Found, Places};
use crate::system::System;
use crate::tune::{Tuning, tune};
use crate::variant::Variant;
use crate::workers::Workers;

const MOST_THREADS: usize = 1024;

/// The system of each data set, by its name.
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
    samplers: Samplers,
    parts: Parts,
    /// The samplers that every sweep runs with. If there are none, each runs with its own.
    compared: Vec<String>,
}

impl Bench {
    /// Runs all of `plan`, a cell on each core, and writes to the folder `out`. It reuses the cells
    /// that are there from a run with the same data and settings.
    pub fn new(plan: Plan, out: impl Into<PathBuf>) -> Self {
        let out: PathBuf = out.into();
        Self {
            plan: plan.settings,
            cache: out.join("data"),
            out,
            data: None,
            offline: false,
            fresh: false,
            filter: Filter::default(),
            threads: 1,
            samplers: Samplers::built_in(),
            parts: Parts::default(),
            compared: Vec::new(),
        }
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
        self.samplers.register(name, Source::Function(Box::new(make)));
        self
    }

    /// Lets sweeps, and [`compare_samplers`](Self::compare_samplers), name the sampler of `maker`.
    pub fn custom_sampler(mut self, maker: impl SamplerMaker + 'static) -> Self {
        let name = maker.name().to_string();
        self.samplers.register(&name, Source::Maker(Box::new(maker)));
        self
    }

    /// Lets a sweep give the name of `maker` as its `solver`. A contraction for symmetric problems
    /// gets the system of `cd`, and any other that of `kaczmarz`.
    pub fn custom_contraction(mut self, maker: impl ContractionMaker + 'static) -> Self {
        self.parts.contractions.insert(maker.name().to_string(), Box::new(maker));
        self
    }

    /// Lets a sweep on a kernel system have the method `"cg NAME"`, with the name of `maker`.
    pub fn custom_preconditioner(mut self, maker: impl PreconditionerMaker + 'static) -> Self {
        self.parts.preconditioners.insert(maker.name().to_string(), Box::new(maker));
        self
    }

    /// Runs every kernel system on the matrix that `maker` makes, in place of the built-in one.
    pub fn custom_operator(mut self, maker: impl OperatorMaker + 'static) -> Self {
        self.parts.operator = Some(Box::new(maker));
        self
    }

    /// Runs every sweep with each of these samplers in place of its own, and shows them side by
    /// side. They may be built in or registered.
    pub fn compare_samplers(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { compared: names.into_iter().map(Into::into).collect(), ..self }
    }

    /// Runs the cells, and writes `runs.csv`, `kappa.csv`, the plots and `report.html`.
    ///
    /// # Errors
    ///
    /// If a name or a filter matches nothing, a sampler does not suit a sweep, no data set is at
    /// hand, or a file cannot be read or written. The cells that had finished are kept.
    pub fn run(&self) -> Result<Report> {
        let mut sheets = self.filter.choose(Sheet::all(&self.plan, &self.compared))?;
        self.check(&sheets)?;

        let (systems, left_out) = self.load(&sheets)?;
        sheets.retain(|sheet| systems.contains_key(&sheet.data));
        ensure!(!sheets.is_empty(), "no data set is at hand: {}", left_out.join("; "));
        let cells: BTreeSet<&Cell> = sheets.iter().flat_map(|sheet| &sheet.cells).collect();

        std::fs::create_dir_all(&self.out)
            .with_context(|| format!("cannot create {}", self.out.display()))?;
        let mut runs: Journal<Record> = self.open_journal("runs.csv", &systems)?;
        let kappas: Journal<Estimate> = self.open_journal("kappa.csv", &systems)?;

        // Tuning starts from κ, so that comes first.
        let estimates = self.estimate_all(&cells, &systems, kappas)?;

        let done: BTreeSet<Cell> = runs.rows.iter().map(Record::cell).collect();
        let open: Vec<&Cell> = cells.iter().copied().filter(|cell| !done.contains(cell)).collect();
        let measure = |cell: &Cell| {
            self.measure(&systems[&cell.case.data], cell, estimates[&cell.case].kappa)
        };
        self.workers().run("cells", &open, measure, |rows| runs.add(rows))?;

        runs.rows.retain(|row| cells.contains(&row.cell()));
        let scope = Scope {
            plan: &self.plan,
            workers: self.workers(),
            filtered: self.filter != Filter::default(),
            reused: cells.len() - open.len(),
            left_out,
        };
        let report = Report::new(&scope, &sheets, &Results::new(runs.rows, estimates))?;
        report.write(&self.out)?;
        Ok(report)
    }

    /// Runs the matrix's experiment on learning a kernel, and writes `learning.html` and its plot.
    /// Of the filter, only the data sets apply.
    ///
    /// # Errors
    ///
    /// If the matrix has no `[learning]` table, none of its data sets is at hand, or a file cannot
    /// be read or written.
    pub fn run_learning(&self) -> Result<LearningReport> {
        let settings = self.plan.learning.as_ref().context("the matrix has no [learning] table")?;
        self.check(&[])?;

        let mut measured = Vec::new();
        let mut left_out = Vec::new();
        let is_wanted =
            |name: &&String| self.filter.data.is_empty() || self.filter.data.contains(name);
        for name in settings.data.iter().filter(is_wanted) {
            match self.places().find(&self.plan.data[name])? {
                Found::LeftOut(reason) => left_out.push(format!("{name} ({reason})")),
                Found::At(path) => {
                    let table = data::load(&path, Some(self.plan.rows))?;
                    let seeds = &self.plan.seeds;
                    measured.push(learning::measure(name, table, settings, seeds, self.workers())?);
                }
            }
        }
        ensure!(
            !measured.is_empty(),
            "no data set for learning is at hand: {}",
            left_out.join("; ")
        );

        let report = LearningReport::new(settings, self.plan.rows, &measured, &left_out)?;
        report.write(&self.out)?;
        Ok(report)
    }

    fn places(&self) -> Places<'_> {
        Places {
            data: self.data.as_deref(),
            beside: self.plan.folder.as_deref(),
            cache: &self.cache,
            offline: self.offline,
        }
    }

    fn workers(&self) -> Workers {
        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        Workers { count: (cores / self.threads).max(1), threads: self.threads }
    }

    fn check(&self, sheets: &[Sheet]) -> Result<()> {
        let threads = self.threads;
        ensure!(
            (1..=MOST_THREADS).contains(&threads),
            "the number of threads is {threads}, but it must be from 1 to {MOST_THREADS}"
        );

        let rows = self.plan.rows;
        for case in sheets.iter().flat_map(Sheet::cases) {
            ensure!(case.block_size <= rows, "{case}: the block is larger than the {rows} rows");
            self.samplers.named(&case.sampler)?;
            plan::check_part_name(&case.sampler)?;
            if let Solver::Custom(name) = &case.solver {
                self.parts.contraction(name)?;
                plan::check_part_name(name)?;
            }
        }
        for variant in sheets.iter().flat_map(Sheet::variants) {
            if let Some(maker) = self.preconditioner(variant)? {
                plan::check_part_name(maker.name())?;
            }
        }
        Ok(())
    }

    fn preconditioner(&self, variant: &Variant) -> Result<Option<&dyn PreconditionerMaker>> {
        let Variant::Cg(Some(name)) = variant else { return Ok(None) };
        self.parts.preconditioner(name).map(Some)
    }

    /// The systems of the data sets that are at hand, and why the others are not.
    fn load(&self, sheets: &[Sheet]) -> Result<(Systems, Vec<String>)> {
        let places = self.places();
        let load = |name: &String| {
            let data = &self.plan.data[name];
            Ok(match places.find(data)? {
                Found::LeftOut(reason) => Err(format!("{name} ({reason})")),
                Found::At(path) => {
                    let table = data::load(&path, Some(self.plan.rows))?;
                    let mut system = System::new(&self.plan, data, table, self.threads)?;
                    if self.parts.operator.is_some() {
                        system.fingerprint += "-custom";
                    }
                    Ok((name.clone(), system))
                }
            })
        };

        let names = Vec::from_iter(BTreeSet::from_iter(sheets.iter().map(|sheet| &sheet.data)));
        let mut systems = Systems::new();
        let mut left_out = Vec::new();
        Workers { count: 1, threads: 1 }.run("data", &names, load, |loaded| {
            match loaded {
                Ok(system) => systems.extend([system]),
                Err(reason) => left_out.push(reason),
            }
            Ok(())
        })?;
        Ok((systems, left_out))
    }

    /// Takes up the rows of an earlier run that still hold. Those on data that this run does not
    /// load stay, for a later run that does.
    fn open_journal<T: Row>(&self, file: &str, systems: &Systems) -> Result<Journal<T>> {
        let still_holds = |row: &T| {
            systems.get(row.data()).is_none_or(|system| system.fingerprint == row.fingerprint())
        };
        Journal::open(self.out.join(file), self.fresh, still_holds)
    }

    fn with_contraction<T>(
        &self,
        system: &System,
        case: &Case,
        work: impl FnOnce(&dyn Contraction) -> Result<T>,
    ) -> Result<T> {
        system.with_contraction(case, self.samplers.named(&case.sampler)?, &self.parts, work)
    }

    /// The κ of every case among `cells`: from the journal, or else estimated and added to it.
    fn estimate_all(
        &self,
        cells: &BTreeSet<&Cell>,
        systems: &Systems,
        mut journal: Journal<Estimate>,
    ) -> Result<BTreeMap<Case, Estimate>> {
        let mut cases: BTreeSet<&Case> = cells.iter().map(|cell| &cell.case).collect();
        cases.retain(|&case| journal.rows.iter().all(|row| row.case() != *case));

        let estimate = |case: &Case| {
            let system = &systems[&case.data];
            let max_blocks = self.plan.max_rows.div_ceil(case.block_size as u64);
            let found = self.with_contraction(system, case, |contraction| {
                Ok(Conditioning::estimate(contraction, self.plan.seeds[0], max_blocks)?)
            })?;
            Ok(Estimate::new(case, &system.fingerprint, found))
        };
        self.workers().run("kappa", &Vec::from_iter(cases), estimate, |row| journal.add([row]))?;
        Ok(journal.rows.into_iter().map(|row| (row.case(), row)).collect())
    }

    /// Tunes on the first seed, and runs the choice on the others.
    fn measure(&self, system: &System, cell: &Cell, kappa: f64) -> Result<Vec<Record>> {
        let Settings { seeds, max_rows, .. } = &self.plan;

        self.with_contraction(system, &cell.case, |contraction| {
            let runner = Runner {
                contraction,
                variant: &cell.variant,
                preconditioner: self.preconditioner(&cell.variant)?,
                batch_size: cell.batch_size,
                tolerance: system.tolerance,
                max_rows: *max_rows,
            };
            let Tuning { best, rejected } = tune(&runner, kappa, seeds[0])?;

            let record = |trial: &_| Record::new(cell, &system.fingerprint, trial, *max_rows);
            let mut records: Vec<Record> =
                rejected.iter().map(|trial| Record { tuning: true, ..record(trial) }).collect();
            records.push(record(&best));
            for &seed in &seeds[1..] {
                records.push(record(&runner.run(best.choice, seed, &mut |_| false)?));
            }
            Ok(records)
        })
    }
}
