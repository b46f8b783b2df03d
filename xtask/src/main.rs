//! Development commands: `cargo xtask --help`.

mod bench;

use std::path::Path;
use std::process::ExitCode;

use clap::Parser;

/// Development commands of sketchmo.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Command {
    /// Run the paper's experiments, draw them, and say which claims held
    Bench(bench::Arguments),
}

/// The root of the repository.
fn root() -> &'static Path {
    let xtask = Path::new(env!("CARGO_MANIFEST_DIR"));
    xtask.parent().unwrap_or(xtask)
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Bench(arguments) => bench::run(arguments),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
