//! The table of the sections that `cargo xtask peers` measures.
//!
//! To add one, give it a line in [`SECTIONS`], and mark its place in `docs/performance.md` with the
//! lines `<!-- measured: NAME -->` and `<!-- end -->`. It is either of two kinds:
//!
//! - A function that returns paragraphs, tables and figures, as `others::measure` does.
//! - A script in `crates/bench/peers`, which times the Python package beside its peers. It is run
//!   as `SCRIPT DATA OUT`, with those two folders, and may import `peers.py`. It prints one JSON
//!   list, in which a string is a paragraph, and a list of rows of strings is a table with its
//!   header first. What it writes to standard error is shown.

use anyhow::{Context, Result};

use super::site::Site;
use super::{kernel_ridge, others};
use crate::document::Block;

const SECTIONS: &[Section] = &[
    Section::rust("california", kernel_ridge::california),
    Section::rust("large", kernel_ridge::large),
    Section::rust("kernels", kernel_ridge::kernels),
    Section::rust("ablation", kernel_ridge::ablation),
    Section::rust("scaling", kernel_ridge::scaling),
    Section::rust("others", others::measure),
    Section::python("python", include_str!("../../peers/drop_in.py"), &[]),
    Section::python("systems", include_str!("../../peers/systems.py"), &[]),
    Section::python("shapes", include_str!("../../peers/shapes.py"), &[]),
    Section::python("gp", include_str!("../../peers/gaussian_process.py"), &["gpboost"]),
    Section::python("maps", include_str!("../../peers/maps.py"), &["higp"]),
    // It takes longer than all others together, and so stays last.
    Section::rust("covtype", kernel_ridge::covtype),
];

pub(super) const NAMES: [&str; SECTIONS.len()] = {
    let mut names = [""; SECTIONS.len()];
    let mut place = 0;
    while place < names.len() {
        names[place] = SECTIONS[place].name;
        place += 1;
    }
    names
};

pub(super) struct Section {
    name: &'static str,
    kind: Kind,
}

type Measure = fn(&Site) -> Result<Vec<Block>>;

enum Kind {
    Rust(Measure),
    Python { script: &'static str, packages: &'static [&'static str] },
}

impl Section {
    const fn rust(name: &'static str, measure: Measure) -> Self {
        Self { name, kind: Kind::Rust(measure) }
    }

    /// `packages` are those that the script needs besides sketchmo and the usual peers.
    const fn python(
        name: &'static str,
        script: &'static str,
        packages: &'static [&'static str],
    ) -> Self {
        Self { name, kind: Kind::Python { script, packages } }
    }

    pub fn named(name: &str) -> Result<&'static Self> {
        let section = SECTIONS.iter().find(|section| section.name == name);
        section.with_context(|| format!("{name} is not one of {}", NAMES.join(", ")))
    }

    pub fn measure(&self, site: &Site) -> Result<Vec<Block>> {
        match self.kind {
            Kind::Rust(measure) => measure(site),
            Kind::Python { script, packages } => {
                site.python.install_sketchmo_with(packages)?;
                let blocks = site.python.run_section(script, &site.data, &site.out);
                blocks.with_context(|| format!("the script of the section {} failed", self.name))
            }
        }
    }
}
