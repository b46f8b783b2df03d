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

impl Job {
    fn estimator(&self) -> Result<KernelRidge> {
        let sampler = self.sampler.as_deref().map(str::parse::<SamplerName>).transpose()?;
        let beta = self.beta.as_deref().map(str::parse::<BetaRule>).transpose()?;
        let options = Options::new()
            .method(self.method.parse::<MethodName>()?)
            .rank(self.rank)
            .block_size(self.block_size)
            .batch_size(self.batch_size)
            .sampler(sampler)
            .beta(beta)
            .precision(self.double.then_some(Precision::Double))
            .max_seconds(self.max_seconds)
            .max_memory(self.max_memory);

        // The rows arrive standardised and the targets centred, as they do for the peers.
        Ok(KernelRidge::new(self.kernel.parse()?)
            .gamma(self.gamma)
            .ridge(self.ridge)
            .standardize(false)
            .intercept(false)
            .options(options))
    }
}

/// Runs the [`Job`] in this JSON text, and prints its [`Outcome`].
pub(super) fn work(job: &str) -> Result<()> {
    let job: Job = serde_json::from_str(job)?;
    let read = |name: &str| Reader::new().dense(job.folder.join(name), &mut Vec::new());
    let x = read("x.npy")?;
    let y = read("y.npy")?;
    let estimator = job.estimator()?;

    let mut history = Vec::new();
    let mut record = |at: &Progress<'_>| {
        history.extend(at.measured.then_some((at.seconds, at.residual)));
        ControlFlow::Continue(())
    };
    let clock = Instant::now();
    let fit = estimator.fit_with(&x, &y, None, Control::new().observer(&mut record))?;
    let seconds = clock.elapsed().as_secs_f64();

    let method = fit.report.description;
    let blocks = method.sampler.map(|_| format!("blocks of {}, ", method.block_size));
    let outcome = Outcome {
        detail: format!("{}{} iterations", blocks.unwrap_or_default(), fit.report.iterations),
        method: method.method,
        rank: method.rank,
        seconds,
        passes: Some(fit.report.passes),
        peak_bytes: crate::machine::peak_bytes(),
        history,
        residual: 0.0,
    };

    let w = fit.model.coefficients();
    sketchmo_io::write_atomically(job.folder.join("w.npy"), |out| MatrixFormat::Npy.write(out, w))?;
    println!("{}", serde_json::to_string(&outcome)?);
    Ok(())
}
