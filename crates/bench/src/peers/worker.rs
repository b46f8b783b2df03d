//! One fit by one of our methods, in a process of its own.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use sketchmo::linalg::Precision;
use sketchmo::{BetaRule, Control, KernelRidge, MethodName, Options, Progress, SamplerName};
use sketchmo_io::{MatrixFormat, Reader};

/// A fit of `x.npy` to `y.npy` in a folder, whose coefficients go to `w.npy`.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(super) struct Job {
    pub folder: PathBuf,
    pub kernel: String,
    pub gamma: f64,
    pub ridge: f64,
    pub method: String,
    pub rank: Option<usize>,
    pub block_size: Option<usize>,
    pub batch_size: Option<usize>,
    pub sampler: Option<String>,
    pub beta: Option<String>,
    pub double: bool,
    pub max_seconds: Option<f64>,
    pub max_memory: Option<u64>,
}

/// What a contestant says of its run.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub(super) struct Outcome {
    pub method: String,
    pub rank: Option<usize>,
    pub detail: String,
    pub seconds: f64,
    pub passes: Option<f64>,
    pub peak_bytes: Option<f64>,
    /// Seconds and residuals.
    pub history: Vec<(f64, f64)>,
    /// Recomputed by the parent process, in the same way for everyone.
    pub residual: f64,
}

pub(super) fn work(job: &str) -> Result<()> {
    let job: Job = serde_json::from_str(job)?;
    let read = |name: &str| Reader::new().dense(job.folder.join(name), &mut Vec::new());
    let (x, y) = (read("x.npy")?, read("y.npy")?);
    let options = Options::new()
        .method(job.method.parse::<MethodName>()?)
        .rank(job.rank)
        .block_size(job.block_size)
        .batch_size(job.batch_size)
        .sampler(job.sampler.map(|name| name.parse::<SamplerName>()).transpose()?)
        .beta(job.beta.map(|rule| rule.parse::<BetaRule>()).transpose()?)
        .precision(job.double.then_some(Precision::Double))
        .max_seconds(job.max_seconds)
        .max_memory(job.max_memory);
    let estimator = KernelRidge::new(job.kernel.parse()?).gamma(job.gamma).ridge(job.ridge);
    let estimator = estimator.standardize(false).intercept(false).options(options);

    let (clock, mut history) = (Instant::now(), Vec::new());
    let mut record = |at: &Progress<'_>| {
        history.extend(at.measured.then_some((at.seconds, at.residual)));
        ControlFlow::Continue(())
    };
    let fit = estimator.fit_with(&x, &y, None, Control::new().observer(&mut record))?;
    let (seconds, method) = (clock.elapsed().as_secs_f64(), fit.report.description);
    let blocks = method.sampler.map(|_| format!("blocks of {}, ", method.block_size));
    let outcome = Outcome {
        detail: format!("{}{} iterations", blocks.unwrap_or_default(), fit.report.iterations),
        method: method.method,
        rank: method.rank,
        seconds,
        passes: Some(fit.report.passes),
        peak_bytes: peak_bytes(),
        history,
        residual: 0.0,
    };
    let w = fit.model.coefficients();
    sketchmo_io::write_atomically(job.folder.join("w.npy"), |out| MatrixFormat::Npy.write(out, w))?;
    println!("{}", serde_json::to_string(&outcome)?);
    Ok(())
}

/// The most memory that this process has had resident, where Linux tells.
fn peak_bytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(1024.0 * line.split_whitespace().next()?.parse::<f64>().ok()?)
}
