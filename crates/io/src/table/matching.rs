//! Finding a model's features among the columns of a new table.

use std::collections::HashSet;

use super::grid::Table;
use super::names::{Lookup, Naming};
use super::schema::{Description, Feature};
use crate::error::{Error, counted, listed};
use crate::libsvm;

/// The column of each feature; `None` for one that a LIBSVM file leaves at zero.
type Places = Vec<Option<usize>>;

pub(super) fn match_columns(
    table: &Table,
    schema: &Description,
    notes: &mut Vec<String>,
) -> Result<Places, Error> {
    if table.naming == Naming::Indices && schema.naming == Naming::Indices {
        return Ok(by_index(table, schema, notes));
    }

    if table.naming == Naming::Header {
        let places = by_name(table, schema);
        let features = schema.feature_names().zip(&places);
        let absent: Vec<_> =
            features.filter(|(_, place)| place.is_none()).map(|(name, _)| name).collect();
        if absent.is_empty() {
            return Ok(places);
        }
        if schema.naming == Naming::Header {
            return Err(table.error(format_args!(
                "the model needs {}, but the columns are {}",
                listed(&absent),
                listed(&table.names)
            )));
        }
    }

    by_position(table, schema, notes)
}

fn by_index(table: &Table, schema: &Description, notes: &mut Vec<String>) -> Places {
    let trained = Lookup::new(&schema.columns);
    let is_unseen =
        |name: &&String| name.starts_with(libsvm::FEATURE) && trained.exact(name).is_none();
    let unseen: Vec<_> = table.names.iter().filter(is_unseen).collect();
    if !unseen.is_empty() {
        let unseen = listed(&unseen);
        notes.push(format!("{}: features unseen in training are ignored: {unseen}", table.file));
    }

    let here = Lookup::new(&table.names);
    schema.feature_names().map(|name| here.exact(name)).collect()
}

fn by_name(table: &Table, schema: &Description) -> Places {
    let here = Lookup::new(&table.names);
    let trained = Lookup::new(&schema.columns);

    // A loose spelling must not take a column that had another use under its exact name.
    let loosely = |name| {
        here.find(name).filter(|&column| trained.find(&table.names[column]) == trained.exact(name))
    };
    schema.feature_names().map(|name| here.exact(name).or_else(|| loosely(name))).collect()
}

/// The table may have all the training columns, those without the targets, or only the features.
fn by_position(
    table: &Table,
    schema: &Description,
    notes: &mut Vec<String>,
) -> Result<Places, Error> {
    let targets: HashSet<_> = schema.targets.iter().map(String::as_str).collect();
    let features: HashSet<_> = schema.features.iter().map(Feature::name).collect();
    let columns_where = |keep: &dyn Fn(&str) -> bool| -> Vec<String> {
        schema.columns.iter().filter(|name| keep(name)).cloned().collect()
    };
    let orders = [
        columns_where(&|_| true),
        columns_where(&|name| !targets.contains(name)),
        columns_where(&|name| features.contains(name)),
    ];

    let Some(order) = orders.iter().find(|order| order.len() == table.names.len()) else {
        return Err(table.error(format_args!(
            "without names on both sides, columns are matched by position, but this table has {} \
             and the model takes {} (or all {} of its training table)",
            counted(table.names.len(), "column"),
            features.len(),
            schema.columns.len()
        )));
    };
    if table.naming == Naming::Header || schema.naming == Naming::Header {
        let order = listed(order);
        notes.push(format!("{}: the columns are matched by position, as {order}", table.file));
    }

    let order = Lookup::new(order);
    Ok(schema.feature_names().map(|name| order.exact(name)).collect())
}
