//! The flags that `fit` and `solve` share, and the one place where they become `Options`.

use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use sketchmo::linalg::Precision;
use sketchmo::{BetaRule, MethodName, MomentumName, Options, SamplerName};

use super::values;
use crate::console::stream;
use crate::failure::Failure;

const LIMITS: &str = "Accuracy and limits";
const OUTPUT: &str = "Checkpoints and reports";

#[derive(Args)]
#[command(next_help_heading = "Solver (chosen from the problem by default)")]
pub struct Solver {
    /// The method; a named one runs as published
    #[arg(long, default_value = "auto", value_parser = named::<MethodName>(MethodName::NAMES))]
    method: MethodName,
    /// How blocks or sketches are drawn
    #[arg(long, value_name = "NAME", value_parser = named::<SamplerName>(SamplerName::NAMES))]
    sampler: Option<SamplerName>,
    /// Rows in a block
    #[arg(long, value_name = "K", value_parser = values::count)]
    block_size: Option<usize>,
    /// Blocks averaged in an iteration
    #[arg(long, value_name = "M", value_parser = values::count)]
    batch_size: Option<usize>,
    /// Heavy ball or Nesterov momentum
    #[arg(long, value_name = "KIND", value_parser = named::<MomentumName>(MomentumName::NAMES))]
    momentum: Option<MomentumName>,
    /// Momentum between heavy ball (0) and Nesterov (alpha)
    #[arg(long, value_name = "W", value_parser = values::not_negative)]
    omega: Option<f64>,
    /// The step size [default: 1]
    #[arg(long, value_name = "A", value_parser = values::positive)]
    alpha: Option<f64>,
    /// The momentum parameter: simple (1 − 1/M), adaptive, line-search, kappa=K or a number
    #[arg(long, value_name = "RULE")]
    beta: Option<BetaRule>,
    /// The rank of the deflation, or of the preconditioner of cg
    #[arg(long, value_name = "R")]
    rank: Option<usize>,
    /// The μ of cdpp, for one block
    #[arg(long, requires = "nu", value_parser = values::positive)]
    mu: Option<f64>,
    /// The ν of cdpp, for one block
    #[arg(long, requires = "mu", value_parser = values::positive)]
    nu: Option<f64>,
    /// Store the matrix and mix it with a Hadamard transform first, as CD++ does
    #[arg(long)]
    mix: bool,
    /// The precision of products between checks; the answer is always checked in double
    #[arg(long, value_name = "KIND", value_parser = ["single", "double"])]
    precision: Option<String>,
    /// Evaluate every kernel entry, even where a hierarchical product is faster
    #[arg(long)]
    full_product: bool,
    /// After hierarchical products, check the final residual with the full one
    #[arg(long)]
    full_check: bool,
    /// The linear algebra library; blas needs a build with that feature
    #[arg(long, value_name = "NAME", default_value = "faer", value_parser = ["faer", "blas"])]
    pub backend: String,
    /// The seed of every random choice
    #[arg(long, value_name = "S", default_value = "0")]
    pub seed: u64,

    /// The largest relative residual to accept
    #[arg(
        long,
        value_name = "T",
        default_value = "1e-6",
        value_parser = values::not_negative,
        help_heading = LIMITS
    )]
    pub tol: f64,
    /// Stop after this many passes over the matrix [default: 10000 for fit, 100000 for solve]
    #[arg(long, value_name = "P", value_parser = values::positive, help_heading = LIMITS)]
    max_passes: Option<f64>,
    /// Stop after this many iterations
    #[arg(long, value_name = "N", help_heading = LIMITS)]
    max_iterations: Option<u64>,
    /// Stop after this many seconds
    #[arg(long, value_name = "S", value_parser = values::positive, help_heading = LIMITS)]
    max_seconds: Option<f64>,
    /// The memory for reading a file, and for the solver, such as 500M or 8G
    /// [default: the data and 4G more, if the system has that]
    #[arg(long, value_name = "SIZE", value_parser = values::size, help_heading = LIMITS)]
    pub max_memory: Option<u64>,
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = values::threads, help_heading = LIMITS)]
    pub threads: Option<usize>,

    /// Save the run here at intervals and when it is stopped; the same command resumes from it
    #[arg(long, value_name = "FILE", help_heading = OUTPUT)]
    pub checkpoint: Option<PathBuf>,
    /// The time between checkpoints
    #[arg(
        long,
        value_name = "S",
        default_value = "30",
        requires = "checkpoint",
        value_parser = values::not_negative,
        help_heading = OUTPUT
    )]
    pub checkpoint_seconds: f64,
    /// Write the residuals of the run as CSV
    #[arg(long, value_name = "FILE.csv", help_heading = OUTPUT)]
    pub history: Option<PathBuf>,
    /// Draw the residuals of the run as SVG
    #[arg(long, value_name = "FILE.svg", help_heading = OUTPUT)]
    pub plot: Option<PathBuf>,
    /// Print the report as one JSON object, in place of the summary
    #[arg(long, help_heading = OUTPUT)]
    pub json: bool,
}

/// Parses one of `names`, which the help and the completions list.
fn named<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: std::str::FromStr<Err = sketchmo::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse())
}

impl Solver {
    /// The threads are not among these: they are the global pool's, which predictions use too.
    pub fn options(&self) -> Result<Options, Failure> {
        let precision = |name| if name == "single" { Precision::Single } else { Precision::Double };
        let options = Options::new()
            .method(self.method)
            .sampler(self.sampler)
            .block_size(self.block_size)
            .batch_size(self.batch_size)
            .momentum(self.momentum)
            .omega(self.omega)
            .alpha(self.alpha)
            .beta(self.beta)
            .rank(self.rank)
            .mu_nu(self.mu.zip(self.nu))
            .mix(self.mix.then_some(true))
            .precision(self.precision.as_deref().map(precision))
            .full_product(self.full_product.then_some(true))
            .full_check(self.full_check.then_some(true))
            .backend(self.backend.clone())
            .seed(self.seed)
            .tolerance(self.tol)
            .max_passes(self.max_passes)
            .max_iterations(self.max_iterations)
            .max_seconds(self.max_seconds)
            .max_memory(self.max_memory);

        options.check().map_err(|error| Failure::Usage(error.to_string()))?;
        Ok(options)
    }

    /// The files that these flags write, with `-` for the JSON report.
    pub fn outputs(&self) -> impl Iterator<Item = &Path> {
        let files = [&self.checkpoint, &self.history, &self.plot].into_iter().flatten();
        files.map(PathBuf::as_path).chain(self.json.then(stream))
    }
}
