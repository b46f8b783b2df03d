//! Checkpoints: the state of a run, as named arrays.

use std::io::{self, Write};
use std::path::Path;

use sketchmo::Snapshot;

use crate::Error;
use crate::container::{self, Array};

const FORMAT: &str = "checkpoint";
/// Keeps the snapshot's names apart from the container's own.
const PREFIX: &str = "state.";

/// Writes the state of a run.
pub fn write_checkpoint(out: &mut dyn Write, snapshot: &Snapshot) -> io::Result<()> {
    let arrays =
        snapshot.iter().map(|(name, values)| (format!("{PREFIX}{name}"), Array::vector(values)));
    container::write(out, FORMAT, (), &arrays.collect())
}

/// Reads the state of a run. A damaged or newer file is refused here, and one of other data or
/// settings by the solve that resumes from it.
pub fn read_checkpoint(path: impl AsRef<Path>) -> Result<Snapshot, Error> {
    let ((), arrays) = container::read(path.as_ref(), FORMAT)?;
    let mut snapshot = Snapshot::default();
    for (name, array) in arrays {
        snapshot.insert(name.strip_prefix(PREFIX).unwrap_or(&name), array.values.into_owned());
    }
    Ok(snapshot)
}
