//! The whole state of a run as plain data.

use std::collections::BTreeMap;

use crate::Error;

/// Named arrays of numbers, from which a run resumes to the same bits.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Snapshot {
    arrays: BTreeMap<String, Vec<f64>>,
}

impl Snapshot {
    /// Adds or replaces an array.
    pub fn insert(&mut self, name: impl Into<String>, values: Vec<f64>) {
        self.arrays.insert(name.into(), values);
    }

    /// The array of this name.
    pub fn get(&self, name: &str) -> Option<&[f64]> {
        self.arrays.get(name).map(Vec::as_slice)
    }

    /// All arrays, by name. They may hold infinities.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &[f64])> {
        self.arrays.iter().map(|(name, values)| (name.as_str(), values.as_slice()))
    }
}

/// Copies fields to a [`Snapshot`] or back, so that one list of them serves both ways.
#[derive(Debug)]
pub struct Archive<'a>(Direction<'a>);

#[derive(Debug)]
enum Direction<'a> {
    Save(&'a mut Snapshot),
    Restore { from: &'a Snapshot, misfit: Option<String> },
}

impl Archive<'_> {
    pub(crate) fn save(fields: impl FnOnce(&mut Archive)) -> Snapshot {
        let mut snapshot = Snapshot::default();
        fields(&mut Archive(Direction::Save(&mut snapshot)));
        snapshot
    }

    pub(crate) fn restore(from: &Snapshot, fields: impl FnOnce(&mut Archive)) -> Result<(), Error> {
        let mut archive = Archive(Direction::Restore { from, misfit: None });
        fields(&mut archive);
        match archive.0 {
            Direction::Restore { misfit: Some(name), .. } => Err(Error::invalid(
                format_args!("\"{name}\" in the checkpoint"),
                "missing or of another size",
                "from a run on the same problem with the same method",
            )),
            _ => Ok(()),
        }
    }

    /// Saves or restores an array, whose length must not have changed.
    pub fn values(&mut self, name: &str, values: &mut [f64]) {
        match &mut self.0 {
            Direction::Save(snapshot) => snapshot.insert(name, values.to_vec()),
            Direction::Restore { from, misfit } => match from.get(name) {
                Some(saved) if saved.len() == values.len() => values.copy_from_slice(saved),
                _ => *misfit = Some(name.to_string()),
            },
        }
    }

    /// Saves or restores a number.
    pub fn number(&mut self, name: &str, value: &mut f64) {
        self.values(name, std::slice::from_mut(value));
    }

    /// Saves or restores a count below 2⁵³.
    pub fn count(&mut self, name: &str, count: &mut u64) {
        let mut value = *count as f64;
        self.number(name, &mut value);
        *count = value as u64;
    }

    /// Saves or restores a flag.
    pub fn flag(&mut self, name: &str, flag: &mut bool) {
        let mut count = u64::from(*flag);
        self.count(name, &mut count);
        *flag = count != 0;
    }
}
