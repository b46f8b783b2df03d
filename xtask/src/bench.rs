//! `cargo xtask bench`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use sketchmo_bench::{Bench, Filter, Plan};

use crate::root;

#[derive(clap::Args)]
pub struct Arguments {
    /// Run a small matrix on the shipped Abalone data
    #[arg(long, conflicts_with_all = ["matrix", "docs"])]
    quick: bool,
    /// Run this matrix instead of the paper's
    #[arg(long, value_name = "FILE.toml")]
    matrix: Option<PathBuf>,
    /// Take the data files from this folder instead of downloading them
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Leave out the data sets that would need a download
    #[arg(long)]
    offline: bool,
    /// Write here [default: target/bench/ and the name of the matrix]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Discard earlier results instead of resuming from them
    #[arg(long)]
    fresh: bool,
    /// Put the plots, tables and verdicts into docs/experiments.md too
    #[arg(long)]
    docs: bool,
    /// Threads for each run; the cores are filled with runs
    #[arg(long, value_name = "N", default_value_t = 1)]
    threads: usize,
    /// Run every sweep with each of these samplers, and show them side by side
    #[arg(long, value_name = "NAME,…", value_delimiter = ',', conflicts_with = "docs")]
    sampler: Vec<String>,
    /// Only the experiment on the steps that it takes to learn a kernel
    #[arg(long, conflicts_with_all = ["sampler", "sweep", "method", "block_size", "batch_size"])]
    learning: bool,
    /// Only these sweeps
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    sweep: Vec<String>,
    /// Only these data sets
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    dataset: Vec<String>,
    /// Only these methods
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    method: Vec<String>,
    /// Only these block sizes
    #[arg(long, value_name = "K,…", value_delimiter = ',')]
    block_size: Vec<usize>,
    /// Only these batch sizes
    #[arg(long, value_name = "M,…", value_delimiter = ',')]
    batch_size: Vec<usize>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let (plan, name) = match &arguments.matrix {
        Some(path) => (Plan::read(path)?, path.file_stem().unwrap_or_default()),
        None if arguments.quick => (Plan::quick(), "quick".as_ref()),
        None => (Plan::paper(), "paper".as_ref()),
    };
    let out = arguments.out.unwrap_or_else(|| root().join("target/bench").join(name));

    let filter = Filter {
        sweeps: arguments.sweep,
        data: arguments.dataset,
        methods: arguments.method,
        block_sizes: arguments.block_size,
        batch_sizes: arguments.batch_size,
    };
    let is_whole = filter == Filter::default() && arguments.sampler.is_empty();
    let runs_learning = arguments.learning || (is_whole && plan.has_learning());

    let mut bench = Bench::new(plan, &out)
        .cache(root().join("target/data"))
        .offline(arguments.offline)
        .fresh(arguments.fresh)
        .threads(arguments.threads)
        .compare_samplers(arguments.sampler)
        .filter(filter);
    if let Some(folder) = arguments.data {
        bench = bench.data(folder);
    }

    let page = root().join("docs/experiments.md");
    if !arguments.learning {
        let report = bench.run()?;
        if arguments.docs {
            report.update_page(&page)?;
        }
        writeln!(std::io::stdout(), "{report}\nReport: {}", out.join("report.html").display())?;
    }
    if runs_learning {
        let report = bench.run_learning()?;
        if arguments.docs {
            report.update_page(&page)?;
        }
        writeln!(std::io::stdout(), "{report}\nReport: {}", out.join("learning.html").display())?;
    }
    Ok(())
}
