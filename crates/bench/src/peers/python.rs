//! The Python that runs the peers.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::process::succeed;
use crate::document::Block;
use crate::page;

const PEERS_SCRIPT: &str = include_str!("../../peers/peers.py");
const USUAL_PEERS: [&str; 5] = ["numpy", "scipy", "scikit-learn", "pandas", "threadpoolctl"];
/// The root of the repository, from which pip builds the Python package.
const REPOSITORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

#[derive(Clone, Debug)]
pub(super) struct Python {
    program: PathBuf,
    /// Whether its environment was made here. Nothing is installed in the user's own.
    is_ours: bool,
}

/// An item of the list that a section's script prints.
#[derive(Deserialize)]
#[serde(untagged)]
enum Printed {
    Paragraph(String),
    Table(Vec<Vec<String>>),
}

impl Python {
    /// The user's own, which has all that the sections need.
    pub fn given(program: &Path) -> Self {
        Self { program: program.into(), is_ours: false }
    }

    /// Makes a virtual environment with the usual peers in `folder`.
    pub fn in_new_environment(folder: &Path) -> Result<Self> {
        succeed(Command::new("python3").args(["-m", "venv"]).arg(folder))?;
        let python = Self { program: folder.join("bin/python"), is_ours: true };
        python.install(USUAL_PEERS)?;
        Ok(python)
    }

    /// Installs this checkout's Python package, and further peers.
    pub fn install_sketchmo_with(&self, packages: &[&str]) -> Result<()> {
        self.install([&REPOSITORY].into_iter().chain(packages))
    }

    /// Runs a command of `peers.py`, and parses what it prints.
    pub fn ask<T: DeserializeOwned>(&self, command: &str, argument: &str) -> Result<T> {
        let mut python = self.command();
        python.args(["-c", PEERS_SCRIPT, command, argument]);

        let answer = succeed(&mut python).or_else(|_| {
            eprintln!("{command} failed; trying OpenBLAS's Haswell kernels");
            succeed(python.env("OPENBLAS_CORETYPE", "Haswell"))
        });
        let answer = answer.with_context(|| format!("the peer {command} failed"))?;
        Ok(serde_json::from_slice(&answer)?)
    }

    /// Runs the script of a section, and returns what it printed.
    pub fn run_section(&self, script: &str, data: &Path, out: &Path) -> Result<Vec<Block>> {
        // As a file, so that it can start itself again for each contestant.
        let path = out.join("section.py");
        page::write(&path, script)?;
        page::write(&out.join("peers.py"), PEERS_SCRIPT)?;

        let printed = succeed(self.command().args([&path, data, out]).stderr(Stdio::inherit()))?;
        let items: Vec<Printed> = serde_json::from_slice(&printed)?;
        let blocks = items.into_iter().map(|item| match item {
            Printed::Paragraph(text) => Block::Paragraph(text),
            Printed::Table(rows) => Block::Table(rows),
        });
        Ok(blocks.collect())
    }

    fn install(&self, packages: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<()> {
        if self.is_ours {
            succeed(self.command().args(["-m", "pip", "install", "--quiet"]).args(packages))?;
        }
        Ok(())
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        // These would hold OpenBLAS to slower kernels than it picks for itself.
        command.env_remove("OPENBLAS_CORETYPE").env_remove("OPENBLAS_L2_SIZE");
        command
    }
}
