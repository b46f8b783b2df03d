//! From a table to the features, targets and weights of a fit.

use rayon::prelude::*;
use sketchmo::SparseRows;
use sketchmo_linalg::Matrix;

use super::column::{Categories, count_kept, only};
use super::grid::Table;
use super::missing::{Missing, Sieve};
use super::schema::{Description, Feature, Schema};
use super::selection::{Role, Roles, Selection};
use super::typing::Columns;
use crate::error::{Error, quoted};
use crate::{limits, number};

/// In fewer rows than this, text that differs in each may still be categories.
const FEWEST_ROWS_OF_IDENTIFIERS: usize = 10;

/// The numbers that a model is fitted to.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Dataset {
    /// How the table became these numbers.
    pub schema: Schema,
    /// One row for each row that was kept, with an indicator column for each value of a text column.
    /// A date is the number of days since the start of 1970.
    pub features: Matrix,
    /// The features, if the reader [kept them sparse](crate::Reader::keep_sparse). The dense ones
    /// then have no columns.
    pub sparse_features: Option<SparseRows>,
    /// One column for each target. Labels become a column of ±1 for each class; two classes need
    /// only the second's.
    pub targets: Matrix,
    /// The rows' weights, if a column holds them.
    pub weights: Option<Vec<f64>>,
}

impl Table {
    /// Makes the numbers for a fit, and the schema that reads other tables the same way.
    ///
    /// # Errors
    ///
    /// If the selection names a column that is absent or names one twice, a row is malformed, a
    /// column's cells do not suit its role, a value is missing against the rule, or the numbers
    /// need more memory than is allowed.
    pub fn dataset(
        &self,
        selection: &Selection,
        notes: &mut Vec<String>,
    ) -> Result<Dataset, Error> {
        let roles = selection.roles(self)?;
        self.doubt_first_row(notes)?;

        let columns = Columns::read(self, &roles, notes)?;
        let kept = keep_rows(self, &roles, &columns, selection.missing, notes)?;
        let rows = count_kept(&kept);
        let training = Training { table: self, roles, columns, kept, rows };

        let schema = training.schema(selection.missing, notes)?;
        let width = schema.feature_count();
        let outputs = schema.output_count();
        if width > limits::COLUMNS {
            return Err(limits::too_wide(&self.file, width));
        }
        self.budget.allow_dense(&self.file, rows, width + outputs, 1)?;

        let matrix = |columns, values| {
            Matrix::from_vec(rows, columns, values).map_err(|error| self.error(error))
        };
        let targets = matrix(outputs, training.targets(&schema))?;
        let weights = training.weights()?;
        let features = matrix(width, training.into_features(&schema))?;
        let dataset = Dataset { schema, features, sparse_features: None, targets, weights };
        match &self.sparse {
            Some(sparse) => sparse.complete(self, dataset),
            None => Ok(dataset),
        }
    }

    /// Tells if text has no header, and refuses it if its first row may well be one.
    fn doubt_first_row(&self, notes: &mut Vec<String>) -> Result<(), Error> {
        if let Some(doubt) = self.doubtful_first_row().filter(|_| !self.hints.version_1_rules) {
            return Err(doubt);
        }

        if self.lacks_header() {
            notes.push(format!(
                "{}: no header was found, so the first row is data; --header reads it as names",
                self.file
            ));

            // The last column would have been the target.
            notes.extend(self.empty_column_note());
        }
        Ok(())
    }
}

/// For each row, whether the rule for missing values keeps it.
fn keep_rows(
    table: &Table,
    roles: &Roles,
    columns: &Columns,
    rule: Missing,
    notes: &mut Vec<String>,
) -> Result<Vec<bool>, Error> {
    let mut sieve = Sieve::new(table, columns.rows);
    for column in roles.used() {
        let cannot_be_filled = rule == Missing::Fill && roles.of(column) != Role::Feature;
        let rule = if cannot_be_filled { Missing::Drop } else { rule };
        if let Some(text) = columns.texts.get(&column) {
            sieve.apply_to_text(rule, column, text)?;
        } else if let Some(numbers) = columns.numbers.get(&column) {
            sieve.apply(rule, column, numbers.missing_rows())?;
        }
    }

    let kept = sieve.finish(notes);
    if !kept.contains(&true) {
        return Err(table.error("every row has a missing value; try --missing fill, or --drop"));
    }
    Ok(kept)
}

/// The columns and the rows that a fit uses.
struct Training<'a> {
    table: &'a Table,
    roles: Roles,
    columns: Columns,
    kept: Vec<bool>,
    /// The number of rows that are kept.
    rows: usize,
}

impl Training<'_> {
    fn schema(&self, rule: Missing, notes: &mut Vec<String>) -> Result<Schema, Error> {
        let names = &self.table.names;
        let mut features = Vec::new();
        for (&column, mean) in self.roles.features.iter().zip(self.feature_means()) {
            let name = names[column].clone();
            features.push(if let Some(text) = self.columns.texts.get(&column) {
                self.category(column, text, notes)?
            } else if let Some(&format) = self.columns.times.get(&column) {
                Feature::Time { name, mean, format }
            } else {
                Feature::Number { name, mean }
            });
        }

        Ok(Schema(Description {
            naming: self.table.naming,
            columns: names.clone(),
            features,
            targets: self.roles.targets.iter().map(|&column| names[column].clone()).collect(),
            classes: self.labels().map(|labels| self.classes(labels)).transpose()?,
            fills: rule == Missing::Fill,
            sparse: None,
        }))
    }

    /// The mean of each feature column; 0 for one of text.
    fn feature_means(&self) -> Vec<f64> {
        let Columns { plain_features, numbers, .. } = &self.columns;
        if let Some(all) = plain_features {
            return all.par_chunks(self.rows).map(|values| mean(values, &self.kept)).collect();
        }

        let mean_of = |column| numbers.get(column).map_or(0.0, |x| mean(&x.values, &self.kept));
        self.roles.features.par_iter().map(mean_of).collect()
    }

    /// Describes a column of text, and refuses one that is not a set of categories.
    fn category(
        &self,
        column: usize,
        text: &Categories,
        notes: &mut Vec<String>,
    ) -> Result<Feature, Error> {
        let values = text.sorted(&self.kept);
        let literal = self.roles.categorical[column];
        if !literal && are_quantities(&values) {
            let row = text.codes.iter().position(Option::is_some).unwrap_or(0);
            return Err(self.table.cell_error(row, column, |cell, _| {
                format!(
                    "the column holds numbers written like {}; remove any unit or symbol, check \
                     --decimal, or pass --categorical if they are categories",
                    quoted(cell)
                )
            }));
        }

        let name = self.table.names[column].clone();
        if let Some(problem) = self.problem_with_count(values.len(), literal) {
            let problem = format!("{problem}; leave it out with --drop {}", quoted(&name));
            return Err(self.table.column_error(column, problem));
        }

        if values.len() == 1 && self.rows > 1 && !literal {
            let remark =
                "the text is the same in every row, yet counts as a feature; --drop leaves it out";
            notes.push(self.table.column_note(column, remark));
        }
        let case = self.columns.cases.get(&column).copied().unwrap_or_default();
        Ok(Feature::Category { name, values, literal, case })
    }

    /// Why `count` different values cannot be the categories of a column, if they cannot.
    fn problem_with_count(&self, count: usize, declared: bool) -> Option<String> {
        let rows = self.rows;
        if count == 0 {
            Some("the column has no values".to_owned())
        } else if count > limits::CATEGORIES {
            Some(format!("{count} different values are over the limit of {}", limits::CATEGORIES))
        } else if nearly_all_differ(count, rows) && !declared {
            Some(format!(
                "the text differs in nearly every row ({count} values in {rows}), as names and \
                 identifiers do"
            ))
        } else {
            None
        }
    }

    /// The target, if it holds labels.
    fn labels(&self) -> Option<&Categories> {
        self.columns.texts.get(&self.roles.targets[0])
    }

    fn classes(&self, labels: &Categories) -> Result<Vec<String>, Error> {
        let classes = labels.sorted(&self.kept);
        let count = classes.len();
        let rows = self.rows;

        let problem = if count < 2 {
            "every row has the same label, but --classify needs two or more".to_owned()
        } else if count > limits::CATEGORIES || nearly_all_differ(count, rows) {
            format!(
                "{count} different labels in {rows} rows are too many; leave out --classify to \
                 predict a number, or check --target"
            )
        } else {
            return Ok(classes);
        };
        Err(self.table.column_error(self.roles.targets[0], problem))
    }

    /// The columns of the targets, one after another.
    fn targets(&self, schema: &Schema) -> Vec<f64> {
        let (Some(labels), Some(classes)) = (self.labels(), schema.classes()) else {
            let kept_values = |column| only(&self.columns.numbers[column].values, &self.kept);
            return self.roles.targets.iter().flat_map(kept_values).collect();
        };

        // One class against all others, as ±1. Of two classes, only the second has a column.
        let fitted_classes = &classes[classes.len() - schema.output_count()..];
        let mut indicators = Vec::new();
        labels.append_indicators_to(&mut indicators, &self.kept, fitted_classes);
        indicators.into_iter().map(|indicator| 2.0 * indicator - 1.0).collect()
    }

    fn weights(&self) -> Result<Option<Vec<f64>>, Error> {
        let Some(column) = self.roles.weights else { return Ok(None) };
        let all = &self.columns.numbers[&column].values;
        if let Some(row) = all.iter().position(|&weight| weight < 0.0) {
            let problem = |cell: &str, _| format!("the weight {cell} is negative");
            return Err(self.table.cell_error(row, column, problem));
        }

        let weights: Vec<_> = only(all, &self.kept).collect();
        if weights.iter().all(|&weight| weight == 0.0) {
            return Err(self.table.column_error(column, "every weight is zero"));
        }
        Ok(Some(weights))
    }

    /// The columns of the features, one after another. Each is freed as it is copied.
    fn into_features(mut self, schema: &Schema) -> Vec<f64> {
        if let Some(finished) = self.columns.plain_features {
            return finished;
        }

        let mut out = Vec::with_capacity(self.rows * schema.feature_count());
        for (column, feature) in self.roles.features.iter().zip(&schema.0.features) {
            match feature {
                Feature::Number { mean, .. } | Feature::Time { mean, .. } => {
                    let numbers = self.columns.numbers.remove(column).unwrap_or_default();
                    numbers.append_to(&mut out, &self.kept, *mean);
                }
                Feature::Category { values, .. } => {
                    let text = self.columns.texts.remove(column).unwrap_or_default();
                    text.append_indicators_to(&mut out, &self.kept, values);
                }
            }
        }
        out
    }
}

/// Whether three or more values are all numbers with one unit, such as `12 kg`, or with none.
fn are_quantities(values: &[String]) -> bool {
    let Some(unit) = values.first().and_then(|value| number::affixes(value)) else { return false };
    let has_that_unit =
        |value: &String| number::affixes(value).is_some_and(|own| own == unit || own.are_empty());
    values.len() > 2 && values.iter().all(has_that_unit)
}

/// Whether there are more than four different values in five rows.
fn nearly_all_differ(values: usize, rows: usize) -> bool {
    rows >= FEWEST_ROWS_OF_IDENTIFIERS && 5 * values > 4 * rows
}

/// The mean of the values that are present, or 0 if none is.
fn mean(values: &[f64], kept: &[bool]) -> f64 {
    let present = || only(values, kept).filter(|value| !value.is_nan());
    let mut count = 0.0_f64;
    let mut sum = 0.0;
    for value in present() {
        count += 1.0;
        sum += value;
    }

    if sum.is_finite() {
        return sum / count.max(1.0);
    }
    // The sum overflowed, so each value is divided first.
    present().map(|value| value / count).sum::<f64>().clamp(f64::MIN, f64::MAX)
}
