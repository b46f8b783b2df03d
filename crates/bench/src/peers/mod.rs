//! `cargo xtask peers`: our solvers beside scikit-learn, NumPy, SciPy and pandas, in one run.

mod contest;
mod kernel_ridge;
mod others;
mod worker;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::document::{self, Block};

/// The comparisons with peers, and the measurements of our own solver that go with them.
#[derive(Clone, Debug)]
pub struct Peers {
    data: PathBuf,
    out: PathBuf,
    python: PathBuf,
}

impl Peers {
    /// The sections that [`run`](Self::run) knows. The last takes longer than all others together.
    pub const SECTIONS: &[&str] =
        &["california", "large", "kernels", "ablation", "scaling", "others", "covtype"];

    /// Reads tables from `data` and writes to `out`. Unless `python` has the peers, they are
    /// installed in a virtual environment there.
    pub fn new(data: &Path, out: &Path, python: Option<&Path>) -> Result<Self> {
        ensure!(data.is_dir(), "{} is not a folder; --data names the tables", data.display());
        std::fs::create_dir_all(out).with_context(|| format!("cannot make {}", out.display()))?;
        let own = out.join("venv/bin/python");
        if python.is_none() {
            succeed(Command::new("python3").args(["-m", "venv"]).arg(out.join("venv")))?;
            let packages = ["numpy", "scipy", "scikit-learn", "pandas", "threadpoolctl"];
            succeed(Command::new(&own).args(["-m", "pip", "install", "--quiet"]).args(packages))?;
        }
        Ok(Self {
            data: data.into(),
            out: out.into(),
            python: python.map_or(own, Path::to_path_buf),
        })
    }

    /// Measures one section and returns it as Markdown. If `page` is given, it also replaces that
    /// page's copy of the section, and its plots.
    ///
    /// Each contestant runs in a process of its own, so that its peak memory is its own. Ours run as
    /// `PROGRAM peers-worker JOB`, where the program is this one, and must then call [`work`](Self::work).
    pub fn run(&self, section: &str, page: Option<&Path>) -> Result<String> {
        let mut blocks = match section {
            "california" => kernel_ridge::california(self)?,
            "large" => kernel_ridge::large(self)?,
            "kernels" => kernel_ridge::kernels(self)?,
            "ablation" => kernel_ridge::ablation(self)?,
            "scaling" => kernel_ridge::scaling(self)?,
            "others" => others::measure(self)?,
            "covtype" => kernel_ridge::covtype(self)?,
            _ => anyhow::bail!("{section} is not one of {}", Self::SECTIONS.join(", ")),
        };
        blocks.push(Block::Paragraph(format!("Machine: {}.", crate::report::processor())));
        let markdown = document::markdown(&blocks);
        write(&self.out.join(format!("{section}.html")), &document::html(section, &blocks))?;
        if let Some(page) = page {
            let (text, marker) =
                (std::fs::read_to_string(page)?, format!("<!-- measured: {section} -->\n"));
            let missing = || format!("{} has no place marked {marker}", page.display());
            let (before, rest) = text.split_once(&marker).with_context(missing)?;
            let after = &rest[rest.find("<!-- end -->").with_context(missing)?..];
            write(page, &format!("{before}{marker}{markdown}{after}"))?;
            for block in &blocks {
                if let Block::Figure { file, svg, .. } = block {
                    write(&page.with_file_name("plots").join(file), svg)?;
                }
            }
        }
        Ok(markdown)
    }

    /// Runs one of our contestants in this process.
    pub fn work(job: &str) -> Result<()> {
        worker::work(job)
    }

    /// Runs a command of the peers' script, and parses what it prints.
    fn ask<T: serde::de::DeserializeOwned>(&self, command: &str, argument: &str) -> Result<T> {
        let mut python = Command::new(&self.python);
        python.args(["-c", include_str!("../../peers/peers.py"), command, argument]);
        // These would hold OpenBLAS to slower kernels than it picks for itself.
        python.env_remove("OPENBLAS_CORETYPE").env_remove("OPENBLAS_L2_SIZE");
        let answer = succeed(&mut python).or_else(|_| {
            eprintln!("{command} failed; trying OpenBLAS's Haswell kernels");
            succeed(python.env("OPENBLAS_CORETYPE", "Haswell"))
        });
        Ok(serde_json::from_slice(&answer.with_context(|| format!("the peer {command} failed"))?)?)
    }
}

/// The standard output of a command that has to succeed.
fn succeed(command: &mut Command) -> Result<Vec<u8>> {
    let name = command.get_program().to_string_lossy().into_owned();
    let output = command.output().with_context(|| format!("cannot run {name}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{name} ended with {}\n{complaint}", output.status);
    Ok(output.stdout)
}

fn write(path: &Path, text: &str) -> Result<()> {
    Ok(sketchmo_io::write_atomically(path, |out| out.write_all(text.as_bytes()))?)
}

fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> Block {
    let rows = [header.map(str::to_string)].into_iter().chain(rows);
    Block::Table(rows.map(Vec::from).collect())
}
