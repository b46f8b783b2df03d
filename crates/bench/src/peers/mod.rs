//! `cargo xtask peers`: our solvers beside those of other libraries, in one run.

mod contest;
mod kernel_ridge;
mod others;
mod process;
mod python;
mod sections;
mod site;
mod standings;
mod worker;

use std::path::Path;

use anyhow::{Context, Result, ensure};

use self::python::Python;
use self::sections::Section;
use self::site::Site;
use crate::document::{self, Block};
use crate::page;

/// The comparisons with peers, and the measurements of our own solver that go with them.
#[derive(Clone, Debug)]
pub struct Peers {
    site: Site,
}

impl Peers {
    /// The sections that [`run`](Self::run) knows. The last takes longer than all others together.
    pub const SECTIONS: &[&str] = &sections::NAMES;

    /// Reads tables from `data` and writes to `out`. Unless `python` has the peers, they are
    /// installed in a virtual environment there.
    ///
    /// # Errors
    ///
    /// If `data` is not a folder, `out` cannot be made, or the peers cannot be installed.
    pub fn new(data: &Path, out: &Path, python: Option<&Path>) -> Result<Self> {
        ensure!(data.is_dir(), "{} is not a folder; --data names the tables", data.display());
        std::fs::create_dir_all(out).with_context(|| format!("cannot make {}", out.display()))?;

        let python = match python {
            Some(program) => Python::given(program),
            None => Python::in_new_environment(&out.join("venv"))?,
        };
        Ok(Self { site: Site { data: data.into(), out: out.into(), python } })
    }

    /// Measures one section and returns it as Markdown. If `page` is given, it also replaces that
    /// page's copy of the section, and its plots.
    ///
    /// Each contestant runs in a process of its own, so that its peak memory is its own. Ours run
    /// as `PROGRAM peers-worker JOB`, where the program is this one, and must then call
    /// [`work`](Self::work).
    ///
    /// # Errors
    ///
    /// If there is no such section, a table is missing, a contestant fails, or the page has no
    /// place marked for the section.
    pub fn run(&self, section: &str, page: Option<&Path>) -> Result<String> {
        let mut blocks = Section::named(section)?.measure(&self.site)?;
        blocks.push(Block::Paragraph(format!("Machine: {}.", crate::machine::processor())));

        let markdown = document::markdown(&blocks);
        page::write(
            &self.site.out.join(format!("{section}.html")),
            &document::html(section, &blocks),
        )?;
        if let Some(page) = page {
            let begin = format!("<!-- measured: {section} -->");
            page::replace_between(page, &begin, "<!-- end -->", &format!("\n{markdown}"))?;
            page::write_figures(&page.with_file_name("plots"), &blocks)?;
        }
        Ok(markdown)
    }

    /// Runs one of our contestants in this process.
    ///
    /// # Errors
    ///
    /// If `job` is not one that [`run`](Self::run) wrote, or the fit is refused.
    pub fn work(job: &str) -> Result<()> {
        worker::work(job)
    }
}
