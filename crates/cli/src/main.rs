#![doc = include_str!("../README.md")]

mod advice;
mod args;
mod console;
mod failure;
mod fit;
mod history;
mod holdout;
mod launcher;
mod learn;
mod plot;
mod predict;
mod ranks;
mod report;
mod run;
mod search;
mod signals;
mod solve;
mod system;
mod watcher;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::args::{Arguments, Command};
use crate::console::{Console, stream};
use crate::failure::{Failure, Status};
use crate::signals::Signals;

fn main() -> ExitCode {
    let launch = match ranks::Launch::join() {
        Ok(launch) => launch,
        Err(failure) => return report(&failure),
    };

    let speaks = ranks::team().rank() == 0;
    let outcome = match Arguments::try_parse() {
        Ok(arguments) => dispatch(&arguments.command, Console { speaks, quiet: arguments.quiet }),
        Err(usage) => {
            if speaks {
                // If the stream is closed there is nobody left to tell.
                let _ = usage.print();
            }
            Ok(if usage.use_stderr() { Status::Usage } else { Status::Success })
        }
    };

    match outcome {
        // A launcher ends all ranks once one exits with a failure, so that is left to the speaker.
        Ok(_) if !speaks => ExitCode::SUCCESS,
        Ok(status) => ExitCode::from(status as u8),
        Err(failure) => launch.fail(failure.status(), || report(&failure)),
    }
}

fn report(failure: &Failure) -> ExitCode {
    let rank = ranks::team().rank();
    let place = if rank == 0 { String::new() } else { format!("on rank {rank}: ") };
    Console { speaks: true, quiet: false }.tell(format_args!("error: {place}{failure}"));
    ExitCode::from(failure.status() as u8)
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
            console.write(stream(), |out| out.write_all(&script))?;
            Ok(Status::Success)
        }
    }
}
