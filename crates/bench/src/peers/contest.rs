//! One kernel ridge problem, and the running and checking of contestants on it.

use std::process::Command;

use anyhow::{Context, Result};
use sketchmo::contraction::{Problem, Work};
use sketchmo::kernels::KernelMatrix;
use sketchmo::linalg::Shifted;
use sketchmo::{Kernel, Matrix};
use sketchmo_io::{MatrixFormat, Reader};

use super::worker::{Job, Outcome};
use super::{Peers, succeed};
use crate::data;

const TOLERANCE: f64 = 1e-6;
/// Enough that memory does not decide the best rank.
const RIVAL_BYTES: u64 = 16 << 30;
/// The ranks among which the best is sought.
const RANKS: [usize; 13] = [64, 128, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192];
/// The search for a rank goes on past one that takes up to this many times the best time.
const NOISE: f64 = 1.1;
/// A run is repeated, up to five times, until it has had this long. The fastest counts.
const REPEAT_SECONDS: f64 = 12.0;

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

pub(super) struct Contest<'a> {
    peers: &'a Peers,
    pub title: String,
    pub job: Job,
    x: Matrix,
    y: Matrix,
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
    pub fn new(peers: &'a Peers, spec: Spec) -> Result<Self> {
        let random = if let Rows::Random(count) = spec.rows { Some(count) } else { None };
        let data::Standardised { features: mut x, targets } =
            data::load(&peers.data.join(spec.file), random)?;
        if let Rows::First(count) = spec.rows {
            let first = x.view().subrows(0, count.min(x.nrows()));
            x = sketchmo::Scaling::standard(&first)?.apply(&first)?;
        }
        // Further targets are other functions of the first, so they are as rough as it is.
        let target =
            |i, j| if j == 0 { targets[(i, 0)] } else { (j as f64 * targets[(i, 0)]).sin() };
        let (n, mut y) = (x.nrows(), Matrix::from_fn(x.nrows(), spec.targets, target));
        for j in 0..spec.targets {
            let mean = data::mean(y.col(j));
            y.col_mut(j).iter_mut().for_each(|value| *value -= mean);
        }
        for (name, matrix) in [("x.npy", &x), ("y.npy", &y)] {
            sketchmo_io::write_atomically(peers.out.join(name), |out| {
                MatrixFormat::Npy.write(out, matrix)
            })?;
        }
        let (Spec { name, kernel, gamma, .. }, ridge) =
            (spec, spec.ridge.unwrap_or(1e-6 * n as f64));
        let shown = spec.ridge.map_or("1e-6·n".to_string(), |ridge| ridge.to_string());
        let title = format!("{name}, n = {n}, {kernel}, γ = {gamma}, λ = {shown}");
        let job = Job {
            folder: peers.out.clone(),
            kernel: kernel.into(),
            gamma,
            ridge,
            method: "auto".into(),
            ..Job::default()
        };
        Ok(Self { peers, title, job, x, y })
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
        if !self.peers.ask::<bool>(&format!("{name}-fits"), &job)? {
            return Ok(None);
        }
        self.fastest(|| self.peers.ask(name, &job)).map(Some)
    }

    /// Runs `method` at one rank, for at most `seconds`.
    pub fn at_rank(&self, method: &str, rank: Option<usize>, seconds: f64) -> Result<Outcome> {
        let (max_seconds, max_memory) = (Some(seconds), Some(RIVAL_BYTES));
        self.ours(&Job { method: method.into(), rank, max_seconds, max_memory, ..self.job.clone() })
    }

    /// Runs `method` at its best rank: walks from the rank nearest to `guess` while that gains.
    pub fn at_best_rank(&self, method: &str, guess: usize, patience: f64) -> Result<Outcome> {
        let run = |place: usize, seconds: f64| self.at_rank(method, Some(RANKS[place]), seconds);
        let places = 0..RANKS.len();
        let first = places.clone().min_by_key(|&p| RANKS[p].abs_diff(guess)).context("no ranks")?;
        let mut best = run(first, patience)?;
        for step in [1, -1] {
            let (mut place, before) = (first, best.time());
            while let Some(next) =
                place.checked_add_signed(step).filter(|next| places.contains(next))
            {
                let limit = patience.min(NOISE * best.time());
                let outcome = run(next, limit)?;
                if outcome.time() > limit {
                    break;
                }
                (place, best) = (next, best.or_faster(outcome));
            }
            if NOISE * best.time() < before {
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
        let (a, mut residual) = (Shifted::new(&k, self.job.ridge), Matrix::default());
        let problem = Problem::symmetric(&a, &self.y)?;
        problem.residual(&mut residual, &w, &mut Work::default());
        Ok(Outcome { residual: problem.relative(&residual), ..outcome })
    }

    fn fastest(&self, run: impl Fn() -> Result<Outcome>) -> Result<Outcome> {
        let mut best = self.checked(&run)?;
        for _ in 1..((REPEAT_SECONDS / best.seconds).ceil() as usize).min(5) {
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
