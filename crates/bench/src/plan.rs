//! The experiment matrix, as its TOML file gives it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Error, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::variant::Variant;

/// A stored kernel matrix of this many rows takes 2 GiB.
const MOST_STORED_ROWS: usize = 1 << 14;
const LARGEST_BATCH: usize = 1 << 20;
const LONGEST_NAME: usize = 64;
pub(crate) const DEFAULT_SAMPLER: &str = "uniform";

/// A checked experiment matrix. Parse one from TOML text, or take a shipped one.
#[derive(Clone, Debug)]
pub struct Plan {
    pub(crate) settings: Settings,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub rows: usize,
    pub gamma: f64,
    pub seeds: Vec<u64>,
    /// The budget of one run, in sampled rows.
    pub max_rows: u64,
    pub blocks: Blocks,
    pub data: BTreeMap<String, Data>,
    #[serde(rename = "sweep")]
    pub sweeps: Vec<Sweep>,
    pub learning: Option<Learning>,
    /// The folder of the TOML file, where data files are looked for too.
    #[serde(skip)]
    pub folder: Option<PathBuf>,
}

pub(crate) type Blocks = Vec<BlockSetting>;

/// A block size with its largest batch, which the file gives as a pair.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(from = "[usize; 2]")]
pub(crate) struct BlockSetting {
    pub block_size: usize,
    pub largest_batch: usize,
}

impl From<[usize; 2]> for BlockSetting {
    fn from(pair: [usize; 2]) -> Self {
        let [block_size, largest_batch] = pair;
        Self { block_size, largest_batch }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Data {
    pub file: PathBuf,
    pub url: Option<String>,
    pub ridge: f64,
    pub tolerance: f64,
    /// Whether the right-hand side is K times a Gaussian vector, rather than the targets.
    #[serde(default)]
    pub planted: bool,
    #[serde(default)]
    pub stored: bool,
    pub blocks: Option<Blocks>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sweep {
    pub name: String,
    pub data: Option<Vec<String>>,
    #[serde(default)]
    pub solver: Solver,
    pub sampler: Option<String>,
    pub blocks: Option<Blocks>,
    pub batches: BTreeMap<Variant, Vec<usize>>,
    /// Batches that run even beyond a block size's largest.
    #[serde(default)]
    pub always: BTreeMap<Variant, Vec<usize>>,
    /// Whether it is shown as a table rather than plotted.
    #[serde(default)]
    pub table: bool,
}

/// The experiment on the steps that it takes to learn a kernel.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Learning {
    pub data: Vec<String>,
    pub kernel: String,
    /// The batch sizes with momentum, and those without.
    pub batches: Vec<usize>,
    #[serde(default)]
    pub plain: Vec<usize>,
    /// The steps of the run whose loss is to be matched, and how nearly.
    pub reference_steps: usize,
    pub tolerance: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub(crate) enum Solver {
    /// Block coordinate descent on (K + λI)·w = y.
    #[default]
    Cd,
    /// Block Kaczmarz on X·w = X·(a Gaussian vector), for the standardised features X.
    Kaczmarz,
    /// The user's contraction of this name, on whichever of those systems suits it.
    Custom(String),
}

impl From<String> for Solver {
    fn from(name: String) -> Self {
        match name.as_str() {
            "cd" => Self::Cd,
            "kaczmarz" => Self::Kaczmarz,
            _ => Self::Custom(name),
        }
    }
}

impl From<Solver> for String {
    fn from(solver: Solver) -> Self {
        match solver {
            Solver::Cd => "cd".into(),
            Solver::Kaczmarz => "kaczmarz".into(),
            Solver::Custom(name) => name,
        }
    }
}

impl Plan {
    /// The experiments of the paper.
    pub fn paper() -> Self {
        include_str!("../matrices/paper.toml").parse().expect("the shipped matrix is valid")
    }

    /// A small matrix on the shipped Abalone data.
    pub fn quick() -> Self {
        include_str!("../matrices/quick.toml").parse().expect("the shipped matrix is valid")
    }

    /// Whether it has a `[learning]` table, for [`Bench::run_learning`](crate::Bench::run_learning).
    pub fn has_learning(&self) -> bool {
        self.settings.learning.is_some()
    }

    /// Reads a TOML file.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, has an unknown key, or has a value that is out of range.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = std::fs::read_to_string(path)
            .with_context(|| format!("cannot read {}", path.display()))?;
        let mut plan: Self = text.parse().with_context(|| path.display().to_string())?;
        plan.settings.folder = path.parent().map(Path::to_path_buf);
        Ok(plan)
    }
}

impl FromStr for Plan {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let plan: Settings = toml::from_str(text)?;
        ensure!(plan.rows >= 2, "rows is {}, but it must be at least 2", plan.rows);
        ensure!(plan.max_rows > 0, "max_rows is 0, but it must be at least 1");
        check_positive("gamma", plan.gamma)?;
        check_blocks(&plan.blocks)?;

        let seeds: BTreeSet<_> = plan.seeds.iter().collect();
        let distinct = !seeds.is_empty() && seeds.len() == plan.seeds.len();
        ensure!(distinct, "seeds is {:?}, but it must list distinct seeds", plan.seeds);

        for (name, data) in &plan.data {
            check_name(name)?;
            data.check(plan.rows).with_context(|| format!("data set {name}"))?;
        }

        let mut names = BTreeSet::new();
        for sweep in &plan.sweeps {
            check_name(&sweep.name)?;
            ensure!(names.insert(&sweep.name), "two sweeps are named {}; rename one", sweep.name);
            sweep.check(&plan).with_context(|| format!("sweep {}", sweep.name))?;
        }
        if let Some(learning) = &plan.learning {
            learning.check(&plan).context("learning")?;
        }
        Ok(Self { settings: plan })
    }
}

impl Data {
    fn check(&self, rows: usize) -> Result<()> {
        let Self { ridge, tolerance, .. } = *self;
        let fits = (0.0..f64::INFINITY).contains(&ridge);
        ensure!(fits, "ridge is {ridge}, but it must be finite and not negative");
        let fits = tolerance > 0.0 && tolerance < 1.0;
        ensure!(fits, "tolerance is {tolerance}, but it must be between 0 and 1");
        ensure!(
            !self.stored || rows <= MOST_STORED_ROWS,
            "a stored matrix may have {MOST_STORED_ROWS} rows, not {rows}; remove `stored`"
        );
        self.blocks.as_ref().map_or(Ok(()), check_blocks)
    }
}

impl Sweep {
    pub fn sampler(&self) -> &str {
        self.sampler.as_deref().unwrap_or(DEFAULT_SAMPLER)
    }

    fn check(&self, plan: &Settings) -> Result<()> {
        check_part_name(self.sampler())?;
        check_data(self.data.iter().flatten(), plan)?;
        check_batches(self.batches.values().chain(self.always.values()).flatten())?;
        self.blocks.as_ref().map_or(Ok(()), check_blocks)
    }
}

impl Learning {
    fn check(&self, plan: &Settings) -> Result<()> {
        sketchmo::gp::gamma_of_length_scale(&self.kernel.parse()?, 1.0)?;
        check_data(&self.data, plan)?;
        ensure!(!self.batches.is_empty(), "batches is empty, but it must list a batch size");
        check_batches(self.batches.iter().chain(&self.plain))?;
        ensure!(self.reference_steps > 0, "reference_steps is 0, but it must be at least 1");
        check_positive("tolerance", self.tolerance)
    }
}

fn check_data<'a>(names: impl IntoIterator<Item = &'a String>, plan: &Settings) -> Result<()> {
    for name in names {
        ensure!(plan.data.contains_key(name), "there is no data set {name:?} under [data]");
    }
    Ok(())
}

fn check_batches<'a>(batches: impl Iterator<Item = &'a usize>) -> Result<()> {
    for batch in batches {
        let fits = (1..=LARGEST_BATCH).contains(batch);
        ensure!(fits, "a batch size is {batch}, but it must be from 1 to {LARGEST_BATCH}");
    }
    Ok(())
}

/// The name of a sweep or a data set. A `-` joins those in file names, so they have none.
fn check_name(name: &str) -> Result<()> {
    check_plain(name, "_.")
}

/// The name of a sampler, or of another part of a solver.
pub(crate) fn check_part_name(name: &str) -> Result<()> {
    check_plain(name, "_.-")
}

/// Names become parts of file names and cells of spreadsheets, so they are kept plain.
fn check_plain(name: &str, marks: &str) -> Result<()> {
    let is_plain = name.starts_with(char::is_alphanumeric)
        && name.len() <= LONGEST_NAME
        && name.chars().all(|c| c.is_alphanumeric() || marks.contains(c));
    ensure!(
        is_plain,
        "the name {name:?} must be up to {LONGEST_NAME} letters, digits and marks among `{marks}`, \
         and start with a letter or digit"
    );
    Ok(())
}

fn check_positive(name: &str, value: f64) -> Result<()> {
    ensure!(value > 0.0 && value.is_finite(), "{name} is {value}, but it must be positive");
    Ok(())
}

fn check_blocks(blocks: &Blocks) -> Result<()> {
    let pairs = Vec::from_iter(blocks.iter().map(|each| [each.block_size, each.largest_batch]));
    let fits = !pairs.is_empty() && !pairs.as_flattened().contains(&0);
    ensure!(fits, "blocks is {pairs:?}, but it must list [block size, largest batch], from 1");
    Ok(())
}
