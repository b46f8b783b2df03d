//! The rules for missing values, and the rows that they keep.

use super::column::Categories;
use super::grid::Table;
use crate::error::{Error, counted, quoted};

const CURE: &str = "fill it, or pass --missing drop or --missing fill";

/// What becomes of a row with a missing value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Missing {
    /// It is an error.
    #[default]
    Refuse,
    /// The row is left out.
    Drop,
    /// A number becomes its column's mean in the training table, and a category gets no indicator.
    /// A row without its target or its weight is left out.
    Fill,
}

/// Applies the rules to a table, one column after another.
pub(super) struct Sieve<'a> {
    table: &'a Table,
    kept: Vec<bool>,
    filled_cells: usize,
    remarks: Vec<String>,
}

impl<'a> Sieve<'a> {
    pub fn new(table: &'a Table, rows: usize) -> Self {
        Self { table, kept: vec![true; rows], filled_cells: 0, remarks: Vec::new() }
    }

    /// Applies `rule` to the rows in which `column` has no value.
    pub fn apply(
        &mut self,
        rule: Missing,
        column: usize,
        missing_rows: impl Iterator<Item = usize>,
    ) -> Result<(), Error> {
        for row in missing_rows {
            match rule {
                Missing::Refuse => return Err(self.table.missing_cell(row, column, CURE)),
                Missing::Drop => self.kept[row] = false,
                Missing::Fill => self.filled_cells += 1,
            }
        }
        Ok(())
    }

    /// The same for a column of text, in which `NA` may have been meant as a category.
    pub fn apply_to_text(
        &mut self,
        rule: Missing,
        column: usize,
        text: &Categories,
    ) -> Result<(), Error> {
        let Some(word) = &text.missing_word else {
            return self.apply(rule, column, text.missing_rows());
        };

        let name = quoted(&self.table.names[column]);
        let keep = format!("if {} is a category, fit with --categorical {name}", quoted(word));
        if let Some(row) = text.missing_rows().next().filter(|_| rule == Missing::Refuse) {
            return Err(self.table.missing_cell(row, column, &format!("{CURE}; {keep}")));
        }

        let remark = format!("{} is read as a missing value; {keep}", quoted(word));
        self.remarks.push(self.table.column_note(column, remark));
        self.apply(rule, column, text.missing_rows())
    }

    /// Tells what the rules did, and returns for each row whether it is kept.
    pub fn finish(self, notes: &mut Vec<String>) -> Vec<bool> {
        let file = &self.table.file;
        let dropped = self.kept.iter().filter(|kept| !**kept).count();
        if dropped > 0 {
            notes.push(format!("{file}: left out {} with missing values", counted(dropped, "row")));
        }
        if self.filled_cells > 0 {
            notes.push(format!("{file}: filled {}", counted(self.filled_cells, "missing value")));
        }
        notes.extend(self.remarks);
        self.kept
    }
}
