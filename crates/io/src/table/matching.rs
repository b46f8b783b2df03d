//! Finding a model's features among the columns of a new table.

use std::collections::{HashMap, HashSet};

use super::grid::Table;
use super::indices;
use super::names::{self, Lookup, Naming};
use super::schema::{Description, Feature};
use crate::error::{Error, counted, listed};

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
        |name: &&String| name.starts_with(indices::FEATURE) && trained.exact(name).is_none();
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

    // Programs respell a name that is a number: 900 becomes 900.0.
    let is_new_number = |name: &str| names::is_numeric(name) && trained.exact(name).is_none();
    let columns = table.names.iter().enumerate().filter(|(_, name)| is_new_number(name));
    let numeric: HashMap<_, _> =
        columns.map(|(j, name)| (names::loose_or_numeric(name), j)).collect();
    let by_value = |name| numeric.get(&names::loose_or_numeric(name)).copied();

    let place = |name| here.exact(name).or_else(|| loosely(name)).or_else(|| by_value(name));
    schema.feature_names().map(place).collect()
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
