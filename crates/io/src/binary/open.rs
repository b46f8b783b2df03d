//! Telling the binary formats apart.

use super::archive::{self, Archive};
use super::shield::shielded;
use super::{npz, parquet, workbook};
use crate::error::{Error, listed};
use crate::limits::Budget;
use crate::matrix::StoredMatrix;
use crate::parts::Parts;
use crate::source::Source;
use crate::table::{Hints, Table};

pub(crate) enum Opened {
    Table(Box<Table>),
    Matrix(StoredMatrix),
    /// A file in none of these formats, or the only file in a zip archive.
    Other(Source),
}

pub(crate) fn open(
    source: Source,
    parts: &Parts,
    hints: &Hints,
    budget: Budget,
    notes: &mut Vec<String>,
) -> Result<Opened, Error> {
    let file = source.name.clone();
    if parquet::recognise(&source.bytes) {
        parts.refuse_suffix(&file)?;
        let table = shielded(&file, || parquet::read(source, hints, budget, notes))?;
        Ok(Opened::Table(Box::new(table)))
    } else if archive::recognise(&source.bytes) {
        shielded(&file, || open_archive(&source, parts, hints, budget, notes))
    } else {
        Ok(Opened::Other(source))
    }
}

fn open_archive(
    source: &Source,
    parts: &Parts,
    hints: &Hints,
    budget: Budget,
    notes: &mut Vec<String>,
) -> Result<Opened, Error> {
    let file = &source.name;
    let mut archive = Archive::new(source, budget)?;
    let members = archive.names();

    if workbook::recognise(&members) {
        archive.verify_all()?;
        let table = workbook::read(source, parts.sheet(), hints, budget, notes)?;
        return Ok(Opened::Table(Box::new(table)));
    }
    if npz::recognise(&members) {
        return npz::read(&mut archive, parts.arrays(), budget).map(Opened::Matrix);
    }

    let [only] = &members[..] else {
        let problem = format!(
            "the file is a zip archive, but neither .xlsx nor .npz, and holds not one file but \
             {}; unpack it, or save a spreadsheet as .xlsx or CSV",
            if members.is_empty() { "none".to_owned() } else { listed(&members) }
        );
        return Err(Error::new(file, problem));
    };
    let inner =
        Source::new(&format!("{file}/{}", only.escape_debug()), archive.read(only)?, budget)?;
    if parquet::recognise(&inner.bytes) {
        return parquet::read(inner, hints, budget, notes).map(Box::new).map(Opened::Table);
    }
    Ok(Opened::Other(inner))
}
