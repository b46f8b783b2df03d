//! Excel workbooks: the choice of a sheet, which is then read as its CSV file would be.

use std::collections::HashSet;
use std::fmt::Display;
use std::io::Cursor;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::sheet::Sheet;
use crate::error::{Error, listed, quoted};
use crate::expansion::Expansion;
use crate::limits::Budget;
use crate::source::Source;
use crate::table::{Hints, Table};

/// The filled rows at the top of a sheet that show whether it holds a table.
const SAMPLE_ROWS: usize = 50;

pub(super) fn recognise(members: &[String]) -> bool {
    members.iter().any(|name| name.to_ascii_lowercase().ends_with("workbook.xml"))
}

/// Reads the sheet with this name or position, or else the only one that holds a table.
pub(super) fn read(
    source: &Source,
    chosen: Option<&str>,
    hints: &Hints,
    budget: Budget,
    notes: &mut Vec<String>,
) -> Result<Table, Error> {
    let file = &source.name;
    let xlsx = Xlsx::new(Cursor::new(&source.bytes[..])).map_err(|cause| damaged(file, cause))?;
    let mut workbook = Workbook { file, xlsx };
    let name = match chosen {
        Some(chosen) => workbook.sheet_called(chosen)?,
        None => workbook.sheet_with_table(notes)?,
    };

    let place = format!("{file}, sheet {}", quoted(&name));
    let expansion = Expansion::new(source.bytes.len(), budget);
    let mut sheet = Sheet::new(place, workbook.xlsx.has_1904_epoch(), expansion, budget);
    workbook.read_into(&name, &mut sheet, notes)?;
    sheet.into_table(hints, notes)
}

/// What the top of a sheet holds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Content {
    Nothing,
    Remarks,
    /// Numbers in several rows.
    Table,
}

struct Workbook<'a> {
    file: &'a str,
    xlsx: Xlsx<Cursor<&'a [u8]>>,
}

impl Workbook<'_> {
    fn sheet_called(&self, chosen: &str) -> Result<String, Error> {
        let names = self.xlsx.sheet_names();
        let by_name = names.iter().find(|name| name.to_lowercase() == chosen.to_lowercase());
        let by_position = || names.get(chosen.parse::<usize>().ok()?.checked_sub(1)?);

        by_name.or_else(by_position).cloned().ok_or_else(|| {
            let problem =
                format!("no sheet is called {}; there are {}", quoted(chosen), listed(&names));
            Error::new(self.file, problem)
        })
    }

    /// The visible sheet that holds more of a table than any other.
    fn sheet_with_table(&mut self, notes: &mut Vec<String>) -> Result<String, Error> {
        let file = self.file;
        let mut sheets = Vec::new();
        for sheet in self.xlsx.sheets_metadata().to_vec() {
            if sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible {
                sheets.push((self.content_of(&sheet.name)?, sheet.name));
            }
        }
        sheets.retain(|(content, _)| *content != Content::Nothing);

        let most = sheets.iter().map(|(content, _)| *content).max();
        let names_where = |is_best: bool| -> Vec<_> {
            let matching = sheets.iter().filter(|(content, _)| (Some(*content) == most) == is_best);
            matching.map(|(_, name)| name).collect()
        };
        let name = match names_where(true)[..] {
            [] => return Err(Error::new(file, "the workbook is empty, or its sheets are hidden")),
            [only] => only,
            ref several => {
                let problem = format!(
                    "the sheets {} each hold a table; pick one with --sheet NAME or as {file}:NAME",
                    listed(several)
                );
                return Err(Error::new(file, problem));
            }
        };

        let others = names_where(false);
        if !others.is_empty() {
            notes.push(format!(
                "{file}: the sheet {} is read, and not {}; --sheet picks another",
                quoted(name),
                listed(&others)
            ));
        }
        Ok(name.clone())
    }

    fn content_of(&mut self, name: &str) -> Result<Content, Error> {
        let file = self.file;
        let fail = |cause| damaged(file, cause);
        let mut cells = self.xlsx.worksheet_cells_reader(name).map_err(fail)?;

        let mut filled_rows = HashSet::new();
        let mut rows_with_numbers = HashSet::new();
        while filled_rows.len() < SAMPLE_ROWS
            && let Some(cell) = cells.next_cell().map_err(fail)?
        {
            let (row, _) = cell.get_position();
            if !matches!(cell.get_value(), DataRef::Empty) {
                filled_rows.insert(row);
            }
            if matches!(cell.get_value(), DataRef::Int(_) | DataRef::Float(_)) {
                rows_with_numbers.insert(row);
            }
        }

        // A long sheet may be a table of text.
        Ok(if rows_with_numbers.len() > 1 || filled_rows.len() == SAMPLE_ROWS {
            Content::Table
        } else if filled_rows.is_empty() {
            Content::Nothing
        } else {
            Content::Remarks
        })
    }

    fn read_into(
        &mut self,
        name: &str,
        sheet: &mut Sheet,
        notes: &mut Vec<String>,
    ) -> Result<(), Error> {
        let file = self.file;
        let fail = |cause| damaged(file, cause);
        let mut cells = self.xlsx.worksheet_cells_reader(name).map_err(fail)?;

        let mut first_uncomputed_row = None;
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(fail)? {
            let (row, column) = cell.pos;
            if cell.formula.is_some() && matches!(cell.value, DataRef::Empty) {
                first_uncomputed_row.get_or_insert(u64::from(row) + 1);
            }
            sheet.push(row, column, &cell.value)?;
        }

        if let Some(row) = first_uncomputed_row {
            notes.push(format!(
                "{file}, sheet {}, line {row}: a formula has no stored value, and counts as empty; \
                 a spreadsheet program stores the values when it saves the workbook",
                quoted(name)
            ));
        }
        Ok(())
    }
}

fn damaged(file: &str, cause: impl Display) -> Error {
    let cause = quoted(&cause.to_string());
    Error::new(file, format_args!("the workbook is damaged ({cause}); save it again"))
}
