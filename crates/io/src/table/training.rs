//! From a table to the features, targets and weights of a fit.

use std::collections::HashMap;

use rayon::prelude::*;
use sketchmo_linalg::Matrix;

use super::column::{Categories, Numbers, only};
use super::schema::{Description, Feature, push_indicators, push_numbers};
use super::selection::Roles;
use super::{Body, Missing, Naming, Schema, Selection, Table};
use crate::error::quoted;
use crate::{Error, limits, number};

/// The numbers that a model is fitted to.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Dataset {
    /// How the table became these numbers.
    pub schema: Schema,
    /// One row for each row that was kept, with an indicator column for each value of a text column.
    pub features: Matrix,
    /// One column for each target. Labels become a column of ±1 for each class; two classes need
    /// only the second's.
    pub targets: Matrix,
    /// The rows' weights, if a column holds them.
    pub weights: Option<Vec<f64>>,
}

/// The columns in use, each read as one kind, by their places in the table.
struct Columns {
    rows: usize,
    /// The finished matrix, if every cell in use is a number. The maps then hold no features.
    features: Option<Vec<f64>>,
    numbers: HashMap<usize, Numbers>,
    texts: HashMap<usize, Categories>,
}

impl Table {
    /// Makes the numbers for a fit, and the schema that reads other tables the same way.
    pub fn dataset(
        &self,
        selection: &Selection,
        notes: &mut Vec<String>,
    ) -> Result<Dataset, Error> {
        let roles = selection.roles(self)?;
        if self.naming == Naming::Positions && matches!(self.body, Body::Text(_)) {
            let file = &self.file;
            notes.push(format!(
                "{file}: no header was found, so the first row is data; --header reads it as names"
            ));
        }
        let mut columns = self.read_columns(&roles, selection.classify)?;
        let (kept, rows) = self.keep_rows(&roles, &columns, selection.missing, notes)?;

        let mean_of = |(place, j): (usize, &usize)| match &columns.features {
            Some(all) => mean(&all[place * rows..][..rows], &kept),
            None => columns.numbers.get(j).map_or(0.0, |column| mean(&column.values, &kept)),
        };
        let means: Vec<_> = roles.features.par_iter().enumerate().map(mean_of).collect();
        let describe = |(&j, mean): (&usize, f64)| {
            let name = self.names[j].clone();
            match columns.texts.get(&j) {
                Some(text) => {
                    let (values, literal) = (text.sorted(&kept), roles.categorical[j]);
                    self.check_categories(j, text, &values, rows, literal)?;
                    if values.len() == 1 && rows > 1 && !literal {
                        notes.push(format!(
                            "{}, column {}: the text is the same in every row, yet counts as a \
                             feature; --drop leaves it out",
                            self.file,
                            quoted(&name)
                        ));
                    }
                    Ok(Feature::Category { name, values, literal })
                }
                None => Ok(Feature::Number { name, mean }),
            }
        };
        let features =
            roles.features.iter().zip(means).map(describe).collect::<Result<_, Error>>()?;
        let labels = columns.texts.get(&roles.targets[0]);
        let classes = labels.map(|labels| self.classes(roles.targets[0], labels, &kept, rows));
        let schema = Schema(Description {
            naming: self.naming,
            columns: self.names.clone(),
            features,
            targets: roles.targets.iter().map(|&j| self.names[j].clone()).collect(),
            classes: classes.transpose()?,
            fills: selection.missing == Missing::Fill,
        });
        let (width, outputs) = (schema.feature_count(), schema.output_count());
        if width > limits::COLUMNS {
            return Err(super::too_wide(&self.file, width));
        }
        self.budget.allow_dense(&self.file, (rows, width + outputs), 1)?;

        let mut targets = Vec::new();
        if let (Some(labels), Some(classes)) = (labels, schema.classes()) {
            push_indicators(&mut targets, labels, &classes[classes.len() - outputs..], &kept, rows);
            targets.iter_mut().for_each(|value| *value = 2.0 * *value - 1.0);
        } else {
            roles
                .targets
                .iter()
                .for_each(|j| targets.extend(only(&columns.numbers[j].values, &kept)));
        }
        let weights = roles.weights.map(|j| self.weights(j, &columns.numbers[&j], &kept));
        let features = columns.features.take().unwrap_or_else(|| {
            let mut features = Vec::with_capacity(rows * width);
            for (j, feature) in roles.features.iter().zip(&schema.0.features) {
                match feature {
                    // Each column is freed as it is copied.
                    Feature::Number { mean, .. } => {
                        let numbers = columns.numbers.remove(j).unwrap_or_default();
                        push_numbers(&mut features, &numbers.values, &kept, *mean);
                    }
                    Feature::Category { values, .. } => {
                        push_indicators(&mut features, &columns.texts[j], values, &kept, rows);
                    }
                }
            }
            features
        });
        Ok(Dataset {
            schema,
            features: Matrix::from_vec(rows, width, features).map_err(|error| self.error(error))?,
            targets: Matrix::from_vec(rows, outputs, targets).map_err(|error| self.error(error))?,
            weights: weights.transpose()?,
        })
    }

    /// Reads every column in use as numbers, and then again as text those that prove to be text.
    fn read_columns(&self, roles: &Roles, classify: bool) -> Result<Columns, Error> {
        let used = [&roles.features[..], &roles.targets, roles.weights.as_slice()].concat();
        let any_declared = used.iter().any(|&j| roles.categorical[j]);
        let mut features = if any_declared { None } else { self.plain_numbers(&used)? };
        let (rows, read) = match &mut features {
            Some(all) => {
                let rows = all.len() / used.len();
                let others = all.split_off(rows * roles.features.len());
                (rows, others.chunks(rows).map(|column| Numbers::finite(column.to_vec())).collect())
            }
            None => self.numbers(&used)?,
        };
        let (mut numbers, mut texts) = (HashMap::new(), Vec::new());
        let places = used.len() - read.len()..;
        for (place, column) in places.zip(read) {
            let j = used[place];
            let (is_feature, is_weights) = (place < roles.features.len(), Some(j) == roles.weights);
            let is_label = classify && !is_feature && !is_weights;
            let declared = roles.categorical[j] && (is_feature || is_label);
            if column.is_empty() && !declared {
                let cure = if is_feature {
                    "leave it out with --drop"
                } else {
                    "choose another with --target"
                };
                return Err(self.column_error(j, format_args!("the column has no values; {cure}")));
            } else if declared || (column.is_text() && (is_feature || is_label)) {
                texts.push((j, declared));
            } else if is_label {
                self.require_finite(j, &column)?;
                texts.push((j, false));
            } else if column.is_text() && !is_weights {
                return Err(self.cell_error(column.first_word.unwrap_or(0), j, |cell, _| {
                    format!(
                        "the target holds text, such as {}; pass --classify to predict labels, \
                         choose another column with --target, or remove the units from numbers",
                        quoted(cell)
                    )
                }));
            } else {
                let cure = if is_feature {
                    ", or --categorical if the column holds categories"
                } else {
                    ""
                };
                self.require_numbers(j, &column, cure)?;
                numbers.insert(j, column);
            }
        }
        let texts = texts.iter().map(|&(j, _)| j).zip(self.categories(&texts)?).collect();
        Ok(Columns { rows, features, numbers, texts })
    }

    /// Which rows the rule for missing values keeps, and how many.
    fn keep_rows(
        &self,
        roles: &Roles,
        columns: &Columns,
        rule: Missing,
        notes: &mut Vec<String>,
    ) -> Result<(Vec<bool>, usize), Error> {
        let (mut kept, mut filled) = (vec![true; columns.rows], 0);
        let unfillable = if rule == Missing::Fill { Missing::Drop } else { rule };
        let others = roles.targets.iter().chain(&roles.weights).map(|j| (j, unfillable));
        for (&j, rule) in roles.features.iter().map(|j| (j, rule)).chain(others) {
            if let Some(text) = columns.texts.get(&j) {
                filled += self.handle_missing(
                    j,
                    text.codes.iter().map(Option::is_none),
                    rule,
                    &mut kept,
                )?;
            } else if let Some(column) = columns.numbers.get(&j).filter(|column| column.missing > 0)
            {
                let absent = column.values.iter().map(|value| value.is_nan());
                filled += self.handle_missing(j, absent, rule, &mut kept)?;
            }
        }
        match self.note_missing(&kept, filled, notes) {
            0 => Err(self.error("every row has a missing value; try --missing fill, or --drop")),
            rows => Ok((kept, rows)),
        }
    }

    /// Refuses text that is not a set of categories: identifiers, and numbers with a unit.
    fn check_categories(
        &self,
        j: usize,
        text: &Categories,
        values: &[String],
        rows: usize,
        declared: bool,
    ) -> Result<(), Error> {
        let count = values.len();
        let unit = values.first().and_then(|value| number::affixes(value));
        let same_unit = |value: &String| {
            number::affixes(value).is_some_and(|own| Some(own) == unit || own == ("", ""))
        };
        let quantities = unit.is_some() && count > 2 && values.iter().all(same_unit);
        if quantities && !declared {
            let row = text.codes.iter().position(Option::is_some).unwrap_or(0);
            return Err(self.cell_error(row, j, |cell, _| {
                format!(
                    "the column holds numbers written like {}; remove any unit or symbol, check \
                     --decimal, or pass --categorical if they are categories",
                    quoted(cell)
                )
            }));
        }
        let problem = if count == 0 {
            "the column has no values".to_owned()
        } else if count > limits::CATEGORIES {
            format!("{count} different values are over the limit of {}", limits::CATEGORIES)
        } else if nearly_all_differ(count, rows) && !declared {
            format!(
                "the text differs in nearly every row ({count} values in {rows}), as names, dates and identifiers do"
            )
        } else {
            return Ok(());
        };
        Err(self.column_error(
            j,
            format_args!("{problem}; leave it out with --drop {}", quoted(&self.names[j])),
        ))
    }

    fn classes(
        &self,
        j: usize,
        labels: &Categories,
        kept: &[bool],
        rows: usize,
    ) -> Result<Vec<String>, Error> {
        let classes = labels.sorted(kept);
        let count = classes.len();
        let problem = if count < 2 {
            "every row has the same label, but --classify needs two or more".to_owned()
        } else if count > limits::CATEGORIES || nearly_all_differ(count, rows) {
            format!(
                "{count} different labels in {rows} rows are too many; leave out --classify to predict a number, or check --target"
            )
        } else {
            return Ok(classes);
        };
        Err(self.column_error(j, problem))
    }

    fn weights(&self, j: usize, column: &Numbers, kept: &[bool]) -> Result<Vec<f64>, Error> {
        if let Some(row) = column.values.iter().position(|&weight| weight < 0.0) {
            return Err(self.cell_error(row, j, |cell, _| format!("the weight {cell} is negative")));
        }
        let weights: Vec<_> = only(&column.values, kept).collect();
        if weights.iter().all(|&weight| weight == 0.0) {
            return Err(self.column_error(j, "every weight is zero"));
        }
        Ok(weights)
    }
}

fn nearly_all_differ(values: usize, rows: usize) -> bool {
    rows >= 10 && 5 * values > 4 * rows
}

/// The mean of the values that are present, or 0 if none is.
fn mean(values: &[f64], kept: &[bool]) -> f64 {
    let present = || only(values, kept).filter(|value| !value.is_nan());
    let (count, sum) =
        present().fold((0.0_f64, 0.0), |(count, sum), value| (count + 1.0, sum + value));
    if sum.is_finite() {
        return sum / count.max(1.0);
    }
    present().map(|value| value / count).sum::<f64>().clamp(f64::MIN, f64::MAX)
}
