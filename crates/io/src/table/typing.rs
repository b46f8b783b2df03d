//! Reading the columns that a fit uses, each as the kind that its cells prove to be.

use std::collections::HashMap;

use super::case::{self, Case};
use super::column::{Categories, Numbers, TextColumn};
use super::grid::Table;
use super::selection::{Role, Roles};
use super::times::{TimeFormat, Times};
use crate::date::{self, DateOrder};
use crate::error::{Error, quoted};

/// The columns in use, by their places in the table.
pub(super) struct Columns {
    pub rows: usize,
    /// The finished matrix, if every cell in use is a number. The maps then hold no features.
    pub plain_features: Option<Vec<f64>>,
    pub numbers: HashMap<usize, Numbers>,
    pub texts: HashMap<usize, Categories>,
    /// For those of `numbers` that are dates or times, how they were written.
    pub times: HashMap<usize, TimeFormat>,
    /// For those of `texts` in which letter case is ignored, whether that merged any spellings.
    pub cases: HashMap<usize, Case>,
}

enum Kind {
    Numbers,
    Text,
}

impl Columns {
    /// Reads every column in use as numbers, and then again as text those that prove to be text.
    pub fn read(table: &Table, roles: &Roles, notes: &mut Vec<String>) -> Result<Self, Error> {
        let used = roles.used();
        let any_declared = used.iter().any(|&column| roles.categorical[column]);
        let may_hold_text = any_declared || reads_compact_dates(table);
        let mut plain_features = if may_hold_text { None } else { table.plain_numbers(&used)? };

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

        let mut columns = Self {
            rows,
            plain_features,
            numbers,
            texts: HashMap::new(),
            times: HashMap::new(),
            cases: HashMap::new(),
        };
        columns.note_compact_dates(table, roles, notes);
        for (column, text) in textual.iter().zip(table.categories(&textual)?) {
            if column.literal {
                columns.texts.insert(column.place, text);
            } else if table.hints.version_1_rules {
                note_version_1_rules(table, column.place, &text, notes);
                columns.texts.insert(column.place, text);
            } else {
                columns.interpret(table, column.place, roles.of(column.place), text, notes)?;
            }
        }
        Ok(columns)
    }

    /// Adds a column of text as times if it is a feature that holds them, and else as categories.
    fn interpret(
        &mut self,
        table: &Table,
        column: usize,
        role: Role,
        mut text: Categories,
        notes: &mut Vec<String>,
    ) -> Result<(), Error> {
        let times = Times::new(table, column, &text);
        if role == Role::Feature && times.are_most_rows() {
            let (days, format) = times.read(None, notes)?;
            self.numbers.insert(column, days);
            self.times.insert(column, format);
            return Ok(());
        }

        if role == Role::Feature {
            note_unread_dates(table, column, &text, notes);
        }

        let mut case = Case::Ignored;
        if let Some(merged) = case::merge_spellings(&mut text) {
            let name = quoted(&table.names[column]);
            let remark = format!("{merged}; --categorical {name} keeps them apart");
            notes.push(table.column_note(column, remark));
            case = Case::Merged;
        }
        self.cases.insert(column, case);
        self.texts.insert(column, text);
        Ok(())
    }

    /// Tells of each feature that is read as numbers, but may hold dates such as 20240115.
    fn note_compact_dates(&self, table: &Table, roles: &Roles, notes: &mut Vec<String>) {
        for (place, column) in roles.features.iter().enumerate() {
            let values = match &self.plain_features {
                Some(all) => &all[place * self.rows..][..self.rows],
                None => self.numbers.get(column).map_or(&[][..], |numbers| &numbers.values),
            };
            if are_compact_dates(values) {
                let remark = "the cells are read as numbers, but look like dates; --date-order \
                              ymd reads them as dates";
                notes.push(table.column_note(*column, remark));
            }
        }
    }
}

/// Tells if the categories of a column may be dates in a spelling that is not read.
fn note_unread_dates(table: &Table, column: usize, text: &Categories, notes: &mut Vec<String>) {
    let Some(first) = text.values.first() else { return };
    if text.values.iter().all(|value| date::resembles_date(value)) {
        let remark = format!(
            "{} looks like a date, but is read as text; write dates like 2024-01-15 10:30, or \
             pass --categorical if they are categories",
            quoted(first)
        );
        notes.push(table.column_note(column, remark));
    }
}

/// Tells if a column of text would be read in another way by a run that starts afresh.
fn note_version_1_rules(table: &Table, column: usize, text: &Categories, notes: &mut Vec<String>) {
    let difference = if Times::new(table, column, text).are_most_rows() {
        "each date is a category"
    } else if case::has_several_spellings(text) {
        "spellings that differ in case are kept apart"
    } else {
        return;
    };

    let remark = format!(
        "{difference}, as in the release that wrote the checkpoint; delete it to fit by today's \
         rules"
    );
    notes.push(table.column_note(column, remark));
}

fn reads_compact_dates(table: &Table) -> bool {
    table.hints.date_order == Some(DateOrder::YearFirst)
}

fn are_compact_dates(values: &[f64]) -> bool {
    let mut present = values.iter().filter(|value| !value.is_nan()).peekable();
    present.peek().is_some() && present.all(|&value| date::is_compact_date(value))
}

/// Judges a column by its role and its cells, and fails if they do not go together.
fn kind_of(table: &Table, roles: &Roles, column: usize, cells: &Numbers) -> Result<Kind, Error> {
    let role = roles.of(column);
    let may_be_text = matches!(role, Role::Feature | Role::Label);
    if may_be_text && (roles.categorical[column] || cells.is_text()) {
        return Ok(Kind::Text);
    }

    if role == Role::Feature && reads_compact_dates(table) && are_compact_dates(&cells.values) {
        return Ok(Kind::Text);
    }

    if cells.is_empty() {
        let cure = match role {
            Role::Feature => {
                "leave it out with --drop, or pass --categorical if NA or the like is a category"
            }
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
