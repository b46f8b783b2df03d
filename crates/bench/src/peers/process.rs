//! Running another program.

use std::process::Command;

use anyhow::{Context, Result, ensure};

/// The standard output of a command that has to succeed.
pub(super) fn succeed(command: &mut Command) -> Result<Vec<u8>> {
    let name = command.get_program().to_string_lossy().into_owned();
    let output = command.output().with_context(|| format!("cannot run {name}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{name} ended with {}\n{complaint}", output.status);
    Ok(output.stdout)
}
