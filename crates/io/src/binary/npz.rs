//! NumPy's .npz archives: named arrays, or the parts of one of SciPy's sparse matrices.

use sketchmo_linalg::Matrix;

use super::archive::Archive;
use super::sparse;
use crate::error::{Error, counted, listed, quoted};
use crate::limits::Budget;
use crate::matrix::StoredMatrix;
use crate::npy;

const EXTENSION: &str = ".npy";

pub(super) fn recognise(members: &[String]) -> bool {
    !members.is_empty() && members.iter().all(|name| name.ends_with(EXTENSION))
}

/// Reads the only array, or those that `chosen` lists, side by side.
pub(super) fn read(
    archive: &mut Archive<'_>,
    chosen: Option<&str>,
    budget: Budget,
) -> Result<StoredMatrix, Error> {
    let members = archive.names();
    let names: Vec<_> = members.iter().filter_map(|name| name.strip_suffix(EXTENSION)).collect();
    if sparse::recognise(&names) {
        return sparse::read(archive, budget).map(StoredMatrix::Sparse);
    }

    let file = archive.file;
    let chosen: Vec<_> = match (chosen, &names[..]) {
        (Some(name), _) if names.contains(&name) => vec![name],
        (Some(list), _) => list.split(',').map(str::trim).collect(),
        (None, &[only]) => vec![only],
        (None, _) => {
            let problem = format!(
                "the file holds the arrays {}; pick one with --array NAME or as {file}:NAME, or \
                 several, to stand side by side, as NAME,NAME",
                listed(&names)
            );
            return Err(Error::new(file, problem));
        }
    };
    if let Some(absent) = chosen.iter().find(|name| !names.contains(name)) {
        let problem =
            format!("no array is called {}; there are {}", quoted(absent), listed(&names));
        return Err(Error::new(file, problem));
    }

    side_by_side(archive, &chosen, budget).map(StoredMatrix::Dense)
}

fn side_by_side(
    archive: &mut Archive<'_>,
    names: &[&str],
    budget: Budget,
) -> Result<Matrix, Error> {
    let file = archive.file;
    let mut read = |name: &str| {
        let bytes = archive.read(&format!("{name}{EXTENSION}"))?;
        npy::read(&format!("{file}, array {}", quoted(name)), &bytes, budget)
    };

    let first = read(names[0])?;
    let rows = first.nrows();
    let mut values = first.into_vec();
    for name in &names[1..] {
        let next = read(name)?;
        if next.nrows() != rows {
            return Err(Error::new(
                file,
                format_args!(
                    "the array {} has {}, but {} has {rows}, so they cannot stand side by side",
                    quoted(name),
                    counted(next.nrows(), "row"),
                    quoted(names[0])
                ),
            ));
        }
        budget.allow_dense(file, rows, values.len() / rows + next.ncols(), 2)?;
        values.extend(next.as_slice());
    }
    Matrix::from_vec(rows, values.len() / rows, values).map_err(|error| Error::new(file, error))
}
