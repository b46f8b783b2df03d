//! Checkpoints: the state of a run, as named arrays.

use std::io::{self, Write};
use std::path::Path;

use sketchmo::Snapshot;

use crate::container::{self, Array, Format};
use crate::error::Error;

const FORMAT: Format = Format { name: "checkpoint", version: 1 };
/// Keeps the snapshot's names apart from the container's own.
const PREFIX: &str = "state.";

/// Writes the state of a run.
///
/// # Errors
///
/// If `out` fails.
pub fn write_checkpoint(out: &mut dyn Write, snapshot: &Snapshot) -> io::Result<()> {
    let arrays =
        snapshot.iter().map(|(name, values)| (format!("{PREFIX}{name}"), Array::vector(values)));
    container::write(out, FORMAT, (), &arrays.collect())
}

/// Reads the state of a run. One of other data or settings is refused by the solve that resumes
/// from it.
///
/// # Errors
///
/// If the file cannot be read, is damaged, is not a checkpoint, or has a newer format.
pub fn read_checkpoint(path: impl AsRef<Path>) -> Result<Snapshot, Error> {
    let ((), arrays) = container::read(path.as_ref(), FORMAT)?;
    let mut snapshot = Snapshot::default();
    for (name, array) in arrays {
        snapshot.insert(name.strip_prefix(PREFIX).unwrap_or(&name), array.values.into_owned());
    }
    Ok(snapshot)
}
