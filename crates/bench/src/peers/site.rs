//! What every section is measured with, and the tables in which it reports.

use std::path::PathBuf;

use super::python::Python;
use crate::document::Block;

#[derive(Clone, Debug)]
pub(super) struct Site {
    /// The folder of the tables.
    pub data: PathBuf,
    pub out: PathBuf,
    pub python: Python,
}

pub(super) fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Block {
    let rows = [header.map(str::to_string)].into_iter().chain(rows);
    Block::Table(rows.map(Vec::from).collect())
}
