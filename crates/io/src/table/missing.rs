//! The rules for missing values, and the rows that they keep.

use super::grid::Table;
use crate::error::{Error, counted};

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
}

impl<'a> Sieve<'a> {
    pub fn new(table: &'a Table, rows: usize) -> Self {
        Self { table, kept: vec![true; rows], filled_cells: 0 }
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
                Missing::Refuse => {
                    let cure = "fill it, or pass --missing drop or --missing fill";
                    return Err(self.table.missing_cell(row, column, cure));
                }
                Missing::Drop => self.kept[row] = false,
                Missing::Fill => self.filled_cells += 1,
            }
        }
        Ok(())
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
        self.kept
    }
}
