//! Reading the columns that a fit uses, each as the kind that its cells prove to be.

use std::collections::HashMap;

use super::column::{Categories, Numbers, TextColumn};
use super::grid::Table;
use super::selection::{Role, Roles};
use crate::error::{Error, quoted};

/// The columns in use, by their places in the table.
pub(super) struct Columns {
    pub rows: usize,
    /// The finished matrix, if every cell in use is a number. The maps then hold no features.
    pub plain_features: Option<Vec<f64>>,
    pub numbers: HashMap<usize, Numbers>,
    pub texts: HashMap<usize, Categories>,
}

enum Kind {
    Numbers,
    Text,
}

impl Columns {
    /// Reads every column in use as numbers, and then again as text those that prove to be text.
    pub fn read(table: &Table, roles: &Roles) -> Result<Self, Error> {
        let used = roles.used();
        let any_declared = used.iter().any(|&column| roles.categorical[column]);
        let mut plain_features = if any_declared { None } else { table.plain_numbers(&used)? };

        // The features come first, so what is left to judge is the end of `used`.
        let (rows, unjudged) = match &mut plain_features {
            Some(all) => {
                let rows = all.len() / used.len();
                let others = all.split_off(rows * roles.features.len());
                (rows, others.chunks(rows).map(|column| Numbers::finite(column.to_vec())).collect())
            }
            None => table.numbers(&used)?,
        };

        let mut numbers = HashMap::new();
        let mut textual = Vec::new();
        for (&place, cells) in used[used.len() - unjudged.len()..].iter().zip(unjudged) {
            match kind_of(table, roles, place, &cells)? {
                Kind::Numbers => _ = numbers.insert(place, cells),
                Kind::Text => textual.push(TextColumn { place, literal: roles.categorical[place] }),
            }
        }

        let places = textual.iter().map(|column| column.place);
        let texts = places.zip(table.categories(&textual)?).collect();
        Ok(Self { rows, plain_features, numbers, texts })
    }
}

/// Judges a column by its role and its cells, and fails if they do not go together.
fn kind_of(table: &Table, roles: &Roles, column: usize, cells: &Numbers) -> Result<Kind, Error> {
    let role = roles.of(column);
    let may_be_text = matches!(role, Role::Feature | Role::Label);
    if may_be_text && (roles.categorical[column] || cells.is_text()) {
        return Ok(Kind::Text);
    }

    if cells.is_empty() {
        let cure = match role {
            Role::Feature => "leave it out with --drop",
            _ => "choose another with --target",
        };
        return Err(table.column_error(column, format_args!("the column has no values; {cure}")));
    }

    match role {
        Role::Label => table.require_finite(column, cells).map(|()| Kind::Text),
        Role::Target if cells.is_text() => {
            Err(table.cell_error(cells.first_word.unwrap_or(0), column, |cell, _| {
                format!(
                    "the target holds text, such as {}; pass --classify to predict labels, choose \
                     another column with --target, or remove the units from numbers",
                    quoted(cell)
                )
            }))
        }
        Role::Target | Role::Weights => {
            table.require_numbers(column, cells, "").map(|()| Kind::Numbers)
        }
        Role::Feature => {
            let cure = ", or --categorical if the column holds categories";
            table.require_numbers(column, cells, cure).map(|()| Kind::Numbers)
        }
    }
}
