//! One kernel ridge problem, and the running and checking of contestants on it.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use sketchmo::contraction::{Problem, Work};
use sketchmo::kernels::KernelMatrix;
use sketchmo::linalg::Shifted;
use sketchmo::{Kernel, Matrix};
use sketchmo_io::{MatrixFormat, Reader};

use super::process::succeed;
use super::site::Site;
use super::worker::{Job, Outcome};
use crate::data;

const TOLERANCE: f64 = 1e-6;
/// Enough that memory does not decide the best rank.
const RIVAL_BYTES: u64 = 16 << 30;
/// The ranks among which the best is sought.
const RANKS: [usize; 13] = [64, 128, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192];
/// The search for a rank goes on past one that takes up to this many times the best time.
const NOISE: f64 = 1.1;
/// A run is repeated until it has had this long, or has run [`MOST_REPEATS`] times. The fastest
/// counts.
const REPEAT_SECONDS: f64 = 12.0;
const MOST_REPEATS: usize = 5;
/// The ridge for each row, where a problem sets none.
const RIDGE_PER_ROW: f64 = 1e-6;

/// A table and the settings of a fit.
#[derive(Clone, Copy)]
pub(super) struct Spec {
    pub name: &'static str,
    pub file: &'static str,
    pub rows: Rows,
    pub kernel: &'static str,
    pub gamma: f64,
    /// `None` is 1e-6·n.
    pub ridge: Option<f64>,
    pub targets: usize,
}

#[derive(Clone, Copy)]
pub(super) enum Rows {
    All,
    First(usize),
    Random(usize),
}

/// A problem whose rows are stored where every contestant finds them.
pub(super) struct Contest<'a> {
    site: &'a Site,
    pub title: String,
    pub job: Job,
    x: Matrix,
    y: Matrix,
}

impl Spec {
    /// The standardised features and the centred targets.
    fn load(&self, folder: &Path) -> Result<(Matrix, Matrix)> {
        let sample = if let Rows::Random(count) = self.rows { Some(count) } else { None };
        let table = data::load(&folder.join(self.file), sample)?;
        let mut x = table.features;
        if let Rows::First(count) = self.rows {
            let first = x.view().subrows(0, count.min(x.nrows()));
            x = sketchmo::Scaling::standard(&first)?.apply(&first)?;
        }

        // Further targets are other functions of the first, so they are as rough as it is.
        let first = table.targets.col(0);
        let target = |i: usize, j| if j == 0 { first[i] } else { (j as f64 * first[i]).sin() };
        let mut y = Matrix::from_fn(x.nrows(), self.targets, target);
        for j in 0..self.targets {
            let mean = data::mean(y.col(j));
            y.col_mut(j).iter_mut().for_each(|value| *value -= mean);
        }
        Ok((x, y))
    }
}

impl Outcome {
    pub fn converged(&self) -> bool {
        self.residual <= TOLERANCE
    }

    /// The time to the tolerance, which is infinite if it was not reached.
    pub fn time(&self) -> f64 {
        if self.converged() { self.seconds } else { f64::INFINITY }
    }

    pub fn or_faster(self, other: Self) -> Self {
        if other.time() < self.time() { other } else { self }
    }
}

impl<'a> Contest<'a> {
    /// Standardises the features, centres the target, and stores both for the contestants.
    pub fn new(site: &'a Site, spec: Spec) -> Result<Self> {
        let (x, y) = spec.load(&site.data)?;
        for (name, matrix) in [("x.npy", &x), ("y.npy", &y)] {
            sketchmo_io::write_atomically(site.out.join(name), |out| {
                MatrixFormat::Npy.write(out, matrix)
            })?;
        }

        let Spec { name, kernel, gamma, .. } = spec;
        let n = x.nrows();
        let ridge = spec.ridge.unwrap_or(RIDGE_PER_ROW * n as f64);
        let shown = spec.ridge.map_or(format!("{RIDGE_PER_ROW:e}·n"), |ridge| ridge.to_string());
        let title = format!("{name}, n = {n}, {kernel}, γ = {gamma}, λ = {shown}");
        let job = Job {
            folder: site.out.clone(),
            kernel: kernel.into(),
            gamma,
            ridge,
            method: "auto".into(),
            ..Job::default()
        };
        Ok(Self { site, title, job, x, y })
    }

    /// Runs one of our methods.
    pub fn ours(&self, job: &Job) -> Result<Outcome> {
        self.fastest(|| {
            let mut worker = Command::new(std::env::current_exe()?);
            worker.arg("peers-worker").arg(serde_json::to_string(job)?);
            Ok(serde_json::from_slice(&succeed(&mut worker)?)?)
        })
    }

    /// Runs a peer, unless it says that its matrices do not fit in memory.
    pub fn peer(&self, name: &str) -> Result<Option<Outcome>> {
        let job = serde_json::to_string(&self.job)?;
        if !self.site.python.ask::<bool>(&format!("{name}-fits"), &job)? {
            return Ok(None);
        }
        self.fastest(|| self.site.python.ask(name, &job)).map(Some)
    }

    /// Runs `method` at one rank, for at most `seconds`.
    pub fn at_rank(&self, method: &str, rank: Option<usize>, seconds: f64) -> Result<Outcome> {
        self.ours(&Job {
            method: method.into(),
            rank,
            max_seconds: Some(seconds),
            max_memory: Some(RIVAL_BYTES),
            ..self.job.clone()
        })
    }

    /// Runs `method` at its best rank: walks from the rank nearest to `guess` while that gains.
    pub fn at_best_rank(&self, method: &str, guess: usize, patience: f64) -> Result<Outcome> {
        let run = |place: usize, seconds: f64| self.at_rank(method, Some(RANKS[place]), seconds);
        let nearest = (0..RANKS.len()).min_by_key(|&place| RANKS[place].abs_diff(guess));
        let first = nearest.context("no ranks")?;
        let mut best = run(first, patience)?;

        let upwards = Vec::from_iter(first + 1..RANKS.len());
        let downwards = Vec::from_iter((0..first).rev());
        for walk in [upwards, downwards] {
            let time_before = best.time();
            for place in walk {
                let limit = patience.min(NOISE * best.time());
                let outcome = run(place, limit)?;
                if outcome.time() > limit {
                    break;
                }
                best = best.or_faster(outcome);
            }

            // After a clear gain in one direction, the other has none.
            if NOISE * best.time() < time_before {
                break;
            }
        }
        Ok(best)
    }

    /// Runs a contestant, and recomputes the residual of the coefficients that it left.
    fn checked(&self, run: impl Fn() -> Result<Outcome>) -> Result<Outcome> {
        let outcome = run()?;
        let kernel = Kernel::new(self.job.kernel.parse()?, &[self.job.gamma])?;
        let k = KernelMatrix::new(&kernel, &self.x)?;
        let w = Reader::new().dense(self.job.folder.join("w.npy"), &mut Vec::new())?;

        // r = y − (K + λI)·w
        let a = Shifted::new(&k, self.job.ridge);
        let mut residual = Matrix::default();
        let problem = Problem::symmetric(&a, &self.y)?;
        problem.residual(&mut residual, &w, &mut Work::default());
        Ok(Outcome { residual: problem.relative(&residual), ..outcome })
    }

    fn fastest(&self, run: impl Fn() -> Result<Outcome>) -> Result<Outcome> {
        let mut best = self.checked(&run)?;
        let repeats = (REPEAT_SECONDS / best.seconds).ceil() as usize;
        for _ in 1..repeats.min(MOST_REPEATS) {
            best = best.or_faster(self.checked(&run)?);
        }

        let Outcome { method, rank, detail, seconds, residual, .. } = &best;
        eprintln!(
            "{}: {method}, rank {}, {detail}: {seconds:.2} s to {residual:.1e}",
            self.title,
            rank.unwrap_or(0)
        );
        Ok(best)
    }
}
