//! What a release wrote and promised holds in every later version. The README has the fixtures.
//!
//! These tests share no helpers with the others, so that they need never change with them.

mod checkpoints;
mod interface;
mod models;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

const SKETCHMO: &str = env!("CARGO_BIN_EXE_sketchmo");

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/0.1.0")
}

/// The objects of a file that has one on each line.
fn records(file: &str) -> Vec<Value> {
    let lines = fs::read_to_string(fixtures().join(file)).unwrap();
    let records: Vec<Value> = lines.lines().map(|line| line.parse().unwrap()).collect();
    assert!(!records.is_empty());
    records
}

fn record(file: &str, name: &str) -> Value {
    records(file).into_iter().find(|record| record["name"] == name).unwrap()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// `sketchmo` among the fixtures, with these arguments, which are split at spaces.
fn sketchmo(arguments: &str) -> Command {
    let mut command = Command::new(SKETCHMO);
    command.current_dir(fixtures()).args(arguments.split_whitespace());
    command
}

fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

/// The standard output of a command that has to succeed.
#[track_caller]
fn stdout_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", stderr(&output));
    String::from_utf8(output.stdout).unwrap()
}
