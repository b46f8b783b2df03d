//! The `sketchmo` command, run as its users run it.

mod files;
mod fit;
mod launchers;
mod learning;
mod peers;
#[cfg(feature = "mpi")]
mod ranks;
mod solve;
mod sparse_rows;
#[cfg(unix)]
mod survival;
mod usage;

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

/// A folder that commands run in.
struct Folder(TempDir);

/// What a command left.
struct Outcome {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::write(self.path(name), content).unwrap();
        self
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    /// `sketchmo` with these arguments, which are split at spaces.
    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sketchmo"));
        command.current_dir(&self.0).args(arguments.split_whitespace());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    fn run(&self, arguments: &str) -> Outcome {
        self.command(arguments).output().unwrap().into()
    }

    #[track_caller]
    fn succeed(&self, arguments: &str) -> Outcome {
        self.run(arguments).ended(0, &[])
    }
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }
}

impl Outcome {
    /// Asserts the exit status, and that standard error holds each of `parts`.
    #[track_caller]
    fn ended(self, status: i32, parts: &[&str]) -> Self {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        for part in parts {
            assert!(self.stderr.contains(part), "{part:?} is not in: {}", self.stderr);
        }
        self
    }

    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// The numbers in the CSV on standard output, row by row, without any header.
    fn numbers(&self) -> Vec<f64> {
        self.stdout.split([',', '\n']).filter_map(|cell| cell.parse().ok()).collect()
    }
}

/// A table of y = sin 3a + b² at points that fill the unit square evenly.
fn smooth(rows: usize) -> String {
    let row = |i: usize| {
        let a = (i as f64 * 0.754_877_666).fract();
        let b = (i as f64 * 0.569_840_291).fract();
        format!("{a},{b},{}\n", (3.0 * a).sin() + b * b)
    };
    "a,b,y\n".to_owned() + &(0..rows).map(row).collect::<String>()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        assert!((found - expected).abs() <= tolerance, "{found} is not {expected}");
    }
}
