//! Development commands: `cargo xtask --help`.

mod bench;
mod edges;
mod newcomer;
mod peers;

use std::path::Path;
use std::process::{ExitCode, Stdio};

use anyhow::Context;
use clap::Parser;

/// Development commands of sketchmo.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Command {
    /// Run the paper's experiments, draw them, and say which claims held
    Bench(bench::Arguments),
    /// Measure sketchmo beside scikit-learn, NumPy, SciPy and pandas
    Peers(peers::Arguments),
    #[command(hide = true)]
    PeersWorker { job: String },
    /// Check that each crate depends only on those below it
    Edges,
    /// Package, install and extend sketchmo from outside the checkout, as a new user would
    Newcomer,
}

/// The root of the repository.
fn root() -> &'static Path {
    let xtask = Path::new(env!("CARGO_MANIFEST_DIR"));
    xtask.parent().unwrap_or(xtask)
}

/// Runs a command that has to succeed, and returns its standard output.
fn output(command: &mut std::process::Command) -> anyhow::Result<String> {
    let output = command
        .stderr(Stdio::inherit())
        .output()
        .with_context(|| format!("cannot run {command:?}"))?;
    anyhow::ensure!(output.status.success(), "{command:?} ended with {}", output.status);
    Ok(String::from_utf8(output.stdout)?)
}

/// The cargo that runs this program, in `folder`.
fn cargo(folder: &Path) -> std::process::Command {
    let mut cargo = std::process::Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.current_dir(folder);
    cargo
}

/// The workspace's packages, as `cargo metadata` describes them.
fn packages() -> anyhow::Result<Vec<serde_json::Value>> {
    let metadata = output(cargo(root()).args(["metadata", "--no-deps", "--format-version", "1"]))?;
    let mut metadata: serde_json::Value = serde_json::from_str(&metadata)?;
    Ok(serde_json::from_value(metadata["packages"].take())?)
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Bench(arguments) => bench::run(arguments),
        Command::Peers(arguments) => peers::run(arguments),
        Command::PeersWorker { job } => sketchmo_bench::Peers::work(&job),
        Command::Edges => edges::run(),
        Command::Newcomer => newcomer::run(),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
