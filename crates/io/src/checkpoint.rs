//! Checkpoints: the state of a run, tied to its data and its settings.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};
use sketchmo::Snapshot;
use xxhash_rust::xxh64::xxh64;

use crate::Error;
use crate::container::{self, Array};
use crate::error::quoted;

const FORMAT: &str = "checkpoint";

/// The data and the settings of a run. A checkpoint resumes only a run with the same.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// A hash of each array, by name.
    data: BTreeMap<String, String>,
    settings: BTreeMap<String, String>,
}

impl Fingerprint {
    /// The fingerprint of nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an array, by a hash of its numbers.
    pub fn data(mut self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let hash = values.into_iter().fold(0, |hash, value| xxh64(&value.to_le_bytes(), hash));
        self.data.insert(name.to_owned(), format!("{hash:016x}"));
        self
    }

    /// Adds a setting, under the name that a refusal should call it by.
    pub fn setting(mut self, name: &str, value: impl Display) -> Self {
        self.settings.insert(name.to_owned(), value.to_string());
        self
    }

    /// How the run that left a checkpoint differs from this one.
    fn difference(&self, saved: &Self) -> Option<String> {
        let differing = |ours: &BTreeMap<String, String>, theirs: &BTreeMap<String, String>| {
            ours.keys().chain(theirs.keys()).find(|&name| ours.get(name) != theirs.get(name)).cloned()
        };
        if let Some(name) = differing(&self.settings, &saved.settings) {
            let show = |of: &Self| of.settings.get(&name).map_or("not set".to_owned(), |value| quoted(value));
            return Some(format!("other settings ({} was {} and is now {})", name.escape_debug(), show(saved), show(self)));
        }
        differing(&self.data, &saved.data).map(|name| format!("other data (it differs in the {})", name.escape_debug()))
    }
}

/// Writes the state of the run that `fingerprint` describes.
pub fn write_checkpoint(out: &mut dyn Write, fingerprint: &Fingerprint, snapshot: &Snapshot) -> io::Result<()> {
    let arrays = snapshot.iter().map(|(name, values)| (format!("state.{name}"), Array::vector(values)));
    container::write(out, FORMAT, fingerprint, &arrays.collect())
}

/// Reads the state of a run. A file that is damaged, newer or from another run is refused.
pub fn read_checkpoint(path: impl AsRef<Path>, fingerprint: &Fingerprint) -> Result<Snapshot, Error> {
    let path = path.as_ref();
    let (saved, arrays) = container::read(path, FORMAT)?;
    if let Some(difference) = fingerprint.difference(&saved) {
        let problem = format!("the checkpoint is of a run with {difference}; repeat that run's command, or delete the file to start again");
        return Err(Error::new(path.display(), problem));
    }
    let mut snapshot = Snapshot::default();
    for (name, array) in arrays {
        snapshot.insert(name.strip_prefix("state.").unwrap_or(&name), array.values.into_owned());
    }
    Ok(snapshot)
}
