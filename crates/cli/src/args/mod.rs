//! The commands and their flags.

mod reading;
mod solver;
mod values;

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use self::reading::MissingRule;
pub use self::reading::Reading;
pub use self::solver::Solver;

const KERNELS: [&str; 7] =
    ["rbf", "laplacian", "matern12", "matern32", "matern52", "polynomial", "linear"];

/// What `--learn` finds for itself, or has no use for.
const LEARNED: [&str; 6] = ["gamma", "feature_gamma", "ridge", "degree", "coef0", "no_standardize"];

const EXAMPLES: &str = "\
Examples:
  sketchmo fit houses.csv --target price --learn --holdout 0.2 -o houses.model
  sketchmo predict houses.model new.csv --std -o prices.csv
  sketchmo solve A.mtx b.mtx -o x.npy

Exit status: 0 converged, 1 bad input or I/O, 2 usage, 3 not converged, 130 interrupted.";

const FIT_EXAMPLES: &str = "\
Examples:
  sketchmo fit houses.csv --target price --learn --holdout 0.2 -o houses.model
  sketchmo fit houses.csv --drop id --missing fill --ridge 0.01,0.1,1 --gamma 0.03,0.3
  sketchmo fit flowers.csv --target species --classify -o flowers.model
  sketchmo fit large.csv.gz --checkpoint large.checkpoint -o large.model    # run again to resume";

const PREDICT_EXAMPLES: &str = "\
Examples:
  sketchmo predict houses.model new.csv -o prices.csv
  sketchmo predict houses.model new.csv --std    # with error bars
  head -n 5 new.csv | sketchmo predict houses.model -";

const SOLVE_EXAMPLES: &str = "\
Examples:
  sketchmo solve A.mtx b.mtx -o x.mtx
  sketchmo solve A.npy b.npy --ridge 0.01 --tol 1e-10 -o x.npy --json
  sketchmo solve system.npz:A system.npz:b -o x.npy
  sketchmo solve A.mtx b.csv --method cd --block-size 16 --batch-size 8 --momentum nag --plot run.svg";

const COMPLETIONS_EXAMPLES: &str = "\
Examples:
  sketchmo completions bash > ~/.local/share/bash-completion/completions/sketchmo
  sketchmo completions fish > ~/.config/fish/completions/sketchmo.fish";

/// Fit exact kernel ridge regression and solve linear systems with randomized block methods
#[derive(Parser)]
#[command(name = "sketchmo", bin_name = "sketchmo", version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print no progress and no summary; warnings and errors still appear
    #[arg(long, short, global = true)]
    pub quiet: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Fit kernel ridge regression to a table: solve (K + ridge·I) w = y
    #[command(after_help = FIT_EXAMPLES, allow_negative_numbers = true)]
    Fit(Box<Fit>),
    /// Apply a model to a table, and write one row of CSV for each of its rows
    #[command(after_help = PREDICT_EXAMPLES)]
    Predict(Box<Predict>),
    /// Solve Ax = b: exactly if A is square, by least squares if tall, with the least norm if wide
    #[command(after_help = SOLVE_EXAMPLES, allow_negative_numbers = true)]
    Solve(Box<Solve>),
    /// Print a script that completes these commands in a shell
    #[command(after_help = COMPLETIONS_EXAMPLES)]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct Fit {
    /// The table: CSV or other text, Parquet, .xlsx, LIBSVM, .npy or .npz; - is standard input
    pub data: PathBuf,
    /// Write the model to this file
    #[arg(long, short, value_name = "MODEL")]
    pub output: Option<PathBuf>,
    /// Keep this share of the rows, chosen by --seed, out of the fit and report the error on them
    #[arg(long, value_name = "FRACTION", value_parser = values::fraction)]
    pub holdout: Option<f64>,
    #[command(flatten)]
    pub columns: Columns,
    #[command(flatten)]
    pub model: ModelFlags,
    #[command(flatten)]
    pub solver: Solver,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
#[command(next_help_heading = "Columns (by name, or by position from 1)")]
pub struct Columns {
    /// The columns to predict [default: the last]
    #[arg(long, value_name = "COL,…")]
    pub target: Vec<String>,
    /// Predict from these columns only [default: all others]
    #[arg(long, value_name = "COL,…")]
    pub features: Vec<String>,
    /// Leave these columns out
    #[arg(long, value_name = "COL,…")]
    pub drop: Vec<String>,
    /// Give these columns one indicator per value as written: numbers, dates, NA, letter case
    #[arg(long, value_name = "COL,…")]
    pub categorical: Vec<String>,
    /// The column that holds each row's weight
    #[arg(long, value_name = "COL")]
    pub weights: Option<String>,
    /// The target holds labels: fit one against all, predict labels and report accuracy
    #[arg(long)]
    pub classify: bool,
    /// What becomes of a row with a missing value
    #[arg(long, value_name = "RULE", default_value = "refuse")]
    pub missing: MissingRule,
}

#[derive(Args)]
#[command(next_help_heading = "Model")]
pub struct ModelFlags {
    /// Learn a length scale for each feature, the signal variance and the noise from the data
    #[arg(long, conflicts_with_all = LEARNED)]
    pub learn: bool,
    /// The kernel [default: rbf; with --learn, the one that predicts best]
    #[arg(long, value_parser = KERNELS)]
    pub kernel: Option<String>,
    /// The kernel's gamma, as in scikit-learn; of several, the best is picked [default: 1/features]
    #[arg(long, value_name = "G,…", value_delimiter = ',', value_parser = values::not_negative)]
    pub gamma: Vec<f64>,
    /// One gamma for each feature column, in their order
    #[arg(
        long,
        value_name = "G,…",
        value_delimiter = ',',
        value_parser = values::not_negative,
        conflicts_with = "gamma"
    )]
    pub feature_gamma: Vec<f64>,
    /// The penalty, scikit-learn's alpha; of several, the best is picked
    #[arg(
        long,
        value_name = "L,…",
        value_delimiter = ',',
        value_parser = values::not_negative,
        default_value = "1"
    )]
    pub ridge: Vec<f64>,
    /// The polynomial kernel's degree [default: 3]
    #[arg(long, value_name = "D", value_parser = values::not_negative)]
    pub degree: Option<f64>,
    /// The polynomial kernel's constant term [default: 1]
    #[arg(long, value_name = "C", value_parser = values::finite)]
    pub coef0: Option<f64>,
    /// Use the features as they are, rather than with mean 0 and deviation 1
    #[arg(long)]
    pub no_standardize: bool,
    /// Do not take the target's mean as the intercept
    #[arg(long)]
    pub no_intercept: bool,
}

#[derive(Args)]
pub struct Predict {
    /// A model written by `fit -o`
    pub model: PathBuf,
    /// The table; its columns are matched by name and others are ignored; - is standard input
    pub data: PathBuf,
    /// Write the predictions to this file [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// What becomes of a row with a missing value; a dropped row gets an empty prediction
    /// [default: fill if the fit did, else refuse]
    #[arg(long, value_name = "RULE")]
    pub missing: Option<MissingRule>,
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = values::threads)]
    pub threads: Option<usize>,
    /// Refuse a table that needs more memory, such as 500M or 8G [default: what is available]
    #[arg(long, value_name = "SIZE", value_parser = values::size)]
    pub max_memory: Option<u64>,
    /// Evaluate every kernel entry, even where a hierarchical product is faster
    #[arg(long)]
    pub full_product: bool,
    #[command(flatten)]
    pub error_bars: ErrorBarFlags,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
#[command(next_help_heading = "Error bars")]
pub struct ErrorBarFlags {
    /// Add a column NAME_std for each target: the standard deviation of a new observation
    #[arg(long)]
    pub std: bool,
    /// The ridge of the fit, for a model of release 0.1.0 [default: recovered from the model]
    #[arg(long, value_name = "L", requires = "std", value_parser = values::not_negative)]
    pub ridge: Option<f64>,
    /// Stop tightening the deviations after this many seconds
    #[arg(long, value_name = "S", requires = "std", value_parser = values::positive)]
    pub max_seconds: Option<f64>,
    /// The seed that picks the rows on which the deviations are checked
    #[arg(long, value_name = "S", requires = "std", default_value = "0")]
    pub seed: u64,
}

#[derive(Args)]
pub struct Solve {
    /// The matrix A: Matrix Market, .npy, .npz, CSV, Parquet or .xlsx; - is standard input
    pub matrix: PathBuf,
    /// The right-hand side b, or several as columns, in any of the same formats
    pub rhs: PathBuf,
    /// Write the solution to this .mtx, .npy or .csv file [default: standard output, unless --json]
    #[arg(long, short, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Minimise ‖Ax − b‖² + L‖x‖²
    #[arg(long, value_name = "L", value_parser = values::not_negative)]
    pub ridge: Option<f64>,
    /// Start from the solution in this file
    #[arg(long, value_name = "FILE")]
    pub x0: Option<PathBuf>,
    #[command(flatten)]
    pub solver: Solver,
    #[command(flatten)]
    pub reading: Reading,
}
