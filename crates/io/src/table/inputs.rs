//! From a new table to the features that a fitted model expects.

use std::collections::HashSet;

use sketchmo_linalg::Matrix;

use super::names::Lookup;
use super::schema::{Feature, push_indicators, push_numbers};
use super::{Missing, Naming, Schema, Table};
use crate::error::{counted, listed, quoted};
use crate::{Error, libsvm};

/// The numbers that a model is applied to.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Inputs {
    /// One row for each row that was kept, with the columns that the model was fitted to.
    pub features: Matrix,
    /// For each row of the table, whether it was kept.
    pub kept: Vec<bool>,
}

impl Table {
    /// Makes the features that `schema` describes. Columns are matched by name, and by position if
    /// either table has no names; the others are ignored. A category that was not seen in training
    /// gets no indicator, and a note.
    ///
    /// Without a rule for `missing` values, they are filled if they were in training.
    pub fn inputs(
        &self,
        schema: &Schema,
        missing: Option<Missing>,
        notes: &mut Vec<String>,
    ) -> Result<Inputs, Error> {
        let rule = missing.unwrap_or(if schema.0.fills { Missing::Fill } else { Missing::Refuse });
        let places = self.match_columns(schema, notes)?;
        let (mut numeric, mut textual) = (Vec::new(), Vec::new());
        for (feature, place) in schema.0.features.iter().zip(&places) {
            match feature {
                Feature::Number { .. } => numeric.extend(place),
                Feature::Category { literal, .. } => textual.extend(place.map(|j| (j, *literal))),
            }
        }
        let (all_rows, numbers) = self.numbers(&numeric)?;
        let texts = self.categories(&textual)?;
        let (mut kept, mut filled) = (vec![true; all_rows], 0);
        for (&j, column) in numeric.iter().zip(&numbers) {
            self.require_numbers(j, column, "")?;
            filled += self.handle_missing(
                j,
                column.values.iter().map(|value| value.is_nan()),
                rule,
                &mut kept,
            )?;
        }
        for (&(j, _), column) in textual.iter().zip(&texts) {
            filled +=
                self.handle_missing(j, column.codes.iter().map(Option::is_none), rule, &mut kept)?;
        }
        let rows = self.note_missing(&kept, filled, notes);

        let width = schema.feature_count();
        self.budget.allow_dense(&self.file, (rows, width), 1)?;
        let mut features = Vec::with_capacity(rows * width);
        let (mut numbers, mut texts) = (numbers.into_iter(), texts.into_iter());
        for (feature, place) in schema.0.features.iter().zip(&places) {
            match (feature, place) {
                (Feature::Number { .. }, None) => features.resize(features.len() + rows, 0.0),
                (Feature::Category { values, .. }, None) => {
                    let indicators = values.iter().map(|value| f64::from(value == "0"));
                    features.extend(indicators.flat_map(|value| std::iter::repeat_n(value, rows)));
                }
                (Feature::Number { mean, .. }, Some(_)) => {
                    push_numbers(
                        &mut features,
                        &numbers.next().unwrap_or_default().values,
                        &kept,
                        *mean,
                    );
                }
                (Feature::Category { name, values, .. }, Some(_)) => {
                    let column = texts.next().unwrap_or_default();
                    push_indicators(&mut features, &column, values, &kept, rows);
                    let known = column.values.iter().zip(column.places_in(values));
                    let unseen: Vec<_> = known
                        .filter(|(_, place)| place.is_none())
                        .map(|(value, _)| value)
                        .collect();
                    if !unseen.is_empty() {
                        let (file, name, unseen) = (&self.file, quoted(name), listed(&unseen));
                        notes.push(format!("{file}, column {name}: categories unseen in training get no indicator: {unseen}"));
                    }
                }
            }
        }
        let features =
            Matrix::from_vec(rows, width, features).map_err(|error| self.error(error))?;
        Ok(Inputs { features, kept })
    }

    /// The column of each of the schema's features; `None` for one that a LIBSVM file leaves at zero.
    fn match_columns(
        &self,
        schema: &Schema,
        notes: &mut Vec<String>,
    ) -> Result<Vec<Option<usize>>, Error> {
        let (here, trained) = (Lookup::new(&self.names), Lookup::new(&schema.0.columns));
        let wanted = || schema.0.features.iter().map(Feature::name);
        if (self.naming, schema.0.naming) == (Naming::Indices, Naming::Indices) {
            let new =
                |name: &&String| name.starts_with(libsvm::FEATURE) && trained.exact(name).is_none();
            let unseen: Vec<_> = self.names.iter().filter(new).collect();
            if !unseen.is_empty() {
                notes.push(format!(
                    "{}: features unseen in training are ignored: {}",
                    self.file,
                    listed(&unseen)
                ));
            }
            return Ok(wanted().map(|name| here.exact(name)).collect());
        }
        // A loose spelling must not take a column that had another use under its exact name.
        let find = |name| {
            here.exact(name).or_else(|| {
                here.find(name).filter(|&j| trained.find(&self.names[j]) == trained.exact(name))
            })
        };
        let absent: Vec<_> = wanted().filter(|name| find(name).is_none()).collect();
        if self.naming == Naming::Header && absent.is_empty() {
            return Ok(wanted().map(find).collect());
        }
        if (self.naming, schema.0.naming) == (Naming::Header, Naming::Header) {
            let (absent, present) = (listed(&absent), listed(&self.names));
            return Err(
                self.error(format_args!("the model needs {absent}, but the columns are {present}"))
            );
        }

        // By position: all the training columns, those without the targets, or only the features.
        let targets: HashSet<_> = schema.0.targets.iter().map(String::as_str).collect();
        let features: HashSet<_> = wanted().collect();
        let keeps: [&dyn Fn(&str) -> bool; 3] =
            [&|_| true, &|name| !targets.contains(name), &|name| features.contains(name)];
        for keep in keeps {
            let order: Vec<_> =
                schema.0.columns.iter().filter(|name| keep(name)).cloned().collect();
            if order.len() == self.names.len() {
                if self.naming == Naming::Header || schema.0.naming == Naming::Header {
                    notes.push(format!(
                        "{}: the columns are matched by position, as {}",
                        self.file,
                        listed(&order)
                    ));
                }
                let order = Lookup::new(&order);
                return Ok(wanted().map(|name| order.exact(name)).collect());
            }
        }
        Err(self.error(format_args!(
            "without names on both sides, columns are matched by position, but this table has {} \
             and the model takes {} (or all {} of its training table)",
            counted(self.names.len(), "column"),
            features.len(),
            schema.0.columns.len()
        )))
    }
}
