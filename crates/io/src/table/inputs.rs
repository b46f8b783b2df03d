//! From a new table to the features that a fitted model expects.

use std::iter::repeat_n;

use sketchmo::SparseRows;
use sketchmo::kernels::Rows;
use sketchmo_linalg::Matrix;

use super::case;
use super::column::{Categories, Numbers, TextColumn, count_kept};
use super::grid::Table;
use super::matching::match_columns;
use super::missing::{Missing, Sieve};
use super::schema::{Feature, Schema};
use super::times::Times;
use crate::error::{Error, listed};
use crate::limits;

/// The numbers that a model is applied to.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Inputs {
    /// One row for each row that was kept, with the columns that the model was fitted to.
    pub features: Matrix,
    /// For each row of the table, whether it was kept.
    pub kept: Vec<bool>,
    /// The features, if they are sparse as those of the model are. The dense ones then have no columns.
    pub sparse_features: Option<SparseRows>,
}

impl Inputs {
    /// The features, sparse or dense.
    pub fn rows(&self) -> Rows<'_> {
        self.sparse_features.as_ref().map_or(Rows::dense(&self.features), Rows::Sparse)
    }
}

/// The cells of one of a model's features in a new table.
enum Cells<'schema> {
    Numbers {
        column: usize,
        numbers: Numbers,
        mean: f64,
    },
    Categories {
        column: usize,
        categories: Categories,
        known: &'schema [String],
    },
    /// A LIBSVM file never mentions the feature, so it is 0 in every row.
    Zeros(&'schema Feature),
}

impl Table {
    /// Makes the features that `schema` describes. Columns are matched by name, and by position if
    /// either table has no names; the others are ignored. A category that was not seen in training
    /// gets no indicator, and a note.
    ///
    /// Without a rule for `missing` values, they are filled if they were in training.
    ///
    /// # Errors
    ///
    /// If a feature has no column, a row is malformed, a cell is not of its feature's kind or is
    /// missing against the rule, or the numbers need more memory than is allowed.
    pub fn inputs(
        &self,
        schema: &Schema,
        missing: Option<Missing>,
        notes: &mut Vec<String>,
    ) -> Result<Inputs, Error> {
        if let Some(sparse) = &self.sparse {
            return sparse.inputs(self, schema.0.sparse, notes);
        }
        if let Some(range) = schema.0.sparse {
            if range.count > limits::COLUMNS {
                let problem = format!("the model has {} features; give LIBSVM rows", range.count);
                return Err(self.error(problem));
            }
            return self.inputs(&schema.spelled_out(range), missing, notes);
        }

        notes.extend(self.doubtful_first_row().map(|doubt| format!("{doubt} (read as data)")));
        let places = match_columns(self, &schema.0, notes)?;
        let (all_rows, columns) = self.read_features(&schema.0.features, &places, notes)?;

        let rule = missing.unwrap_or(if schema.0.fills { Missing::Fill } else { Missing::Refuse });
        let mut sieve = Sieve::new(self, all_rows);
        for cells in &columns {
            match cells {
                Cells::Numbers { column, numbers, .. } => {
                    self.require_numbers(*column, numbers, "")?;
                    sieve.apply(rule, *column, numbers.missing_rows())?;
                }
                Cells::Categories { column, categories, .. } => {
                    sieve.apply_to_text(rule, *column, categories)?;
                }
                Cells::Zeros(_) => {}
            }
        }
        let kept = sieve.finish(notes);

        let rows = count_kept(&kept);
        let width = schema.feature_count();
        self.budget.allow_dense(&self.file, rows, width, 1)?;
        let mut values = Vec::with_capacity(rows * width);
        for cells in columns {
            match cells {
                Cells::Numbers { numbers, mean, .. } => numbers.append_to(&mut values, &kept, mean),
                Cells::Categories { column, categories, known } => {
                    categories.append_indicators_to(&mut values, &kept, known);
                    self.note_unseen(column, &categories, known, notes);
                }
                Cells::Zeros(feature) => append_zeros(&mut values, feature, rows),
            }
        }

        let features = Matrix::from_vec(rows, width, values).map_err(|error| self.error(error))?;
        Ok(Inputs { features, kept, sparse_features: None })
    }

    /// The number of rows, and the cells of each feature, from the column at its place.
    fn read_features<'schema>(
        &self,
        features: &'schema [Feature],
        places: &[Option<usize>],
        notes: &mut Vec<String>,
    ) -> Result<(usize, Vec<Cells<'schema>>), Error> {
        // Each kind is read in one pass over the file.
        let mut numeric = Vec::new();
        let mut textual = Vec::new();
        for (feature, &place) in features.iter().zip(places) {
            let Some(place) = place else { continue };
            match *feature {
                Feature::Number { .. } => numeric.push(place),
                Feature::Category { literal, .. } => textual.push(TextColumn { place, literal }),
                Feature::Time { .. } => textual.push(TextColumn { place, literal: false }),
            }
        }
        let (rows, numbers) = self.numbers(&numeric)?;
        let mut numbers = numbers.into_iter();
        let mut texts = self.categories(&textual)?.into_iter();

        let mut columns = Vec::new();
        for (feature, &place) in features.iter().zip(places) {
            columns.push(match (feature, place) {
                (_, None) => Cells::Zeros(feature),
                (&Feature::Number { mean, .. }, Some(column)) => {
                    Cells::Numbers { column, numbers: numbers.next().unwrap_or_default(), mean }
                }
                (&Feature::Time { mean, format, .. }, Some(column)) => {
                    let text = texts.next().unwrap_or_default();
                    let (numbers, _) = Times::new(self, column, &text).read(Some(format), notes)?;
                    Cells::Numbers { column, numbers, mean }
                }
                (Feature::Category { values, case, .. }, Some(column)) => {
                    let mut categories = texts.next().unwrap_or_default();
                    if !case.is_kept() {
                        case::adopt_spellings(&mut categories, values);
                    }
                    Cells::Categories { column, categories, known: values }
                }
            });
        }
        Ok((rows, columns))
    }

    fn note_unseen(
        &self,
        column: usize,
        categories: &Categories,
        known: &[String],
        notes: &mut Vec<String>,
    ) {
        let places = categories.values.iter().zip(categories.places_in(known));
        let unseen: Vec<_> =
            places.filter(|(_, place)| place.is_none()).map(|(value, _)| value).collect();
        if !unseen.is_empty() {
            let unseen = listed(&unseen);
            let remark = format!("categories unseen in training get no indicator: {unseen}");
            notes.push(self.column_note(column, remark));
        }
    }
}

/// Appends the features of a column whose every cell is 0.
fn append_zeros(out: &mut Vec<f64>, feature: &Feature, rows: usize) {
    let Feature::Category { values, .. } = feature else { return out.extend(repeat_n(0.0, rows)) };
    for value in values {
        out.extend(repeat_n(f64::from(value == "0"), rows));
    }
}
