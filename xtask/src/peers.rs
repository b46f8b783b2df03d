//! `cargo xtask peers`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use sketchmo_bench::Peers;

use crate::root;

#[derive(clap::Args)]
pub struct Arguments {
    /// The folder with california_housing.csv, casp.csv, ijcnn1.csv.gz, covtype.csv.gz and matrices/
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Only these sections [default: all but covtype, which fits all 581,012 rows]
    #[arg(long, value_name = "NAME,…", value_delimiter = ',', value_parser = Peers::SECTIONS.to_vec())]
    only: Vec<String>,
    /// A Python that has the peers already, instead of a new virtual environment
    #[arg(long, value_name = "FILE")]
    python: Option<PathBuf>,
    /// Write here [default: target/peers]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Put the tables and plots into docs/performance.md too
    #[arg(long)]
    docs: bool,
}

/// The section that runs only if it is named, since it takes so long.
const LONGEST: &str = "covtype";

pub fn run(arguments: Arguments) -> Result<()> {
    let Arguments { data, only, python, out, docs } = arguments;
    let out = out.unwrap_or(root().join("target/peers"));
    let peers = Peers::new(&data, &out, python.as_deref())?;
    let page = docs.then(|| root().join("docs/performance.md"));

    let wanted = |name: &&str| {
        if only.is_empty() { *name != LONGEST } else { only.iter().any(|given| given == name) }
    };
    for section in Peers::SECTIONS.iter().copied().filter(wanted) {
        writeln!(std::io::stdout(), "## {section}\n\n{}", peers.run(section, page.as_deref())?)?;
    }
    Ok(())
}
