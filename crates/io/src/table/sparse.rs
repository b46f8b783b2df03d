//! A table whose features stay sparse. Its columns are the labels, and one that stands for them all.

use sketchmo::{Matrix, SparseRows};

use super::grid::Table;
use super::indices::{self, IndexRange, STAND_IN, SparseFeatures};
use super::inputs::Inputs;
use super::schema::{Description, Feature, Schema};
use super::training::Dataset;
use crate::error::{Error, listed};

impl SparseFeatures {
    /// Puts the features in the place of their stand-in. No row is ever dropped: none lacks a value.
    pub(super) fn complete(&self, table: &Table, mut dataset: Dataset) -> Result<Dataset, Error> {
        let description = &mut dataset.schema.0;
        let is_only_feature =
            matches!(&description.features[..], [Feature::Number { name, .. }] if name == STAND_IN);
        if !is_only_feature || dataset.weights.is_some() {
            return Err(table.error("of sparse rows, only the labels can be selected as targets"));
        }

        description.features.clear();
        description.sparse = Some(self.range);
        dataset.features = Matrix::zeros(self.rows.nrows(), 0);
        dataset.sparse_features = Some(self.rows.clone());
        Ok(dataset)
    }

    /// The features for a model that was fitted to those in `trained`.
    pub(super) fn inputs(
        &self,
        table: &Table,
        trained: Option<IndexRange>,
        notes: &mut Vec<String>,
    ) -> Result<Inputs, Error> {
        let Some(trained) = trained else {
            return Err(table.error("the rows were read as sparse, but the model's were not"));
        };

        let mut starts = vec![0];
        let mut places = Vec::new();
        let mut values = Vec::new();
        let mut unseen = Vec::new();
        for row in 0..self.rows.nrows() {
            for (column, value) in self.rows.row(row) {
                let index = self.range.first + column;
                match index.checked_sub(trained.first).filter(|&place| place < trained.count) {
                    Some(place) => {
                        places.push(place);
                        values.push(value);
                    }
                    None => unseen.push(index),
                }
            }
            starts.push(values.len());
        }
        notes.extend(unseen_note(&table.file, unseen));

        let rows = SparseRows::new(trained.count, starts, places, values);
        let rows = rows.map_err(|error| table.error(error))?;
        Ok(Inputs {
            features: Matrix::zeros(rows.nrows(), 0),
            kept: vec![true; rows.nrows()],
            sparse_features: Some(rows),
        })
    }
}

fn unseen_note(file: &str, mut indices: Vec<usize>) -> Option<String> {
    indices.sort_unstable();
    indices.dedup();
    let names: Vec<String> = indices.into_iter().map(indices::feature_name).collect();
    let note = || format!("{file}: features unseen in training are ignored: {}", listed(&names));
    (!names.is_empty()).then(note)
}

impl Schema {
    /// The schema of sparse rows with a named column for each feature, to match a dense table with.
    pub(super) fn spelled_out(&self, range: IndexRange) -> Self {
        let labels = self.0.columns.iter().filter(|name| *name != STAND_IN).cloned();
        Self(Description {
            columns: range.names().chain(labels).collect(),
            features: range.names().map(|name| Feature::Number { name, mean: 0.0 }).collect(),
            sparse: None,
            ..self.0.clone()
        })
    }
}
