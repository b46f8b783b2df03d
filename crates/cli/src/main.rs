#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod args;
mod console;
mod failure;
mod fit;
mod history;
mod holdout;
mod plot;
mod predict;
mod report;
mod run;
mod search;
mod signals;
mod solve;
mod watcher;

use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::args::{Arguments, Command};
use crate::console::Console;
use crate::failure::{Failure, Status};
use crate::signals::Signals;

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let console = Console { speaks: true, quiet: arguments.quiet };
    let status = dispatch(&arguments.command, console).unwrap_or_else(|failure| {
        console.tell(format_args!("error: {failure}"));
        failure.status()
    });
    ExitCode::from(status as u8)
}

fn dispatch(command: &Command, console: Console) -> Result<Status, Failure> {
    let signals = Signals::install();
    match command {
        Command::Fit(flags) => fit::fit(flags, console, signals),
        Command::Predict(flags) => predict::predict(flags, console),
        Command::Solve(flags) => solve::solve(flags, console, signals),
        Command::Completions { shell } => {
            // Into memory, because the generator panics if a write fails.
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Arguments::command(), "sketchmo", &mut script);
            console.write(Path::new("-"), |out| out.write_all(&script))?;
            Ok(Status::Success)
        }
    }
}
