//! The cells of a sheet as comma-separated text, with a line for each row.
//!
//! Titles, headers, totals and `--skip-lines` then mean what they do in any other text.

use std::borrow::Cow;
use std::iter::repeat_n;
use std::ops::Range;

use calamine::{DataRef, ExcelDateTime};

use super::iso::{self, NANOS_IN_DAY};
use crate::error::Error;
use crate::expansion::Expansion;
use crate::limits::Budget;
use crate::number::Decimal;
use crate::table::{Hints, Table};

/// The size of a sheet in Excel.
const ROWS: u32 = 1 << 20;
const COLUMNS: u32 = 1 << 14;

/// The serial number of 1970-01-01 in each of Excel's two systems of dates.
const EPOCH_IN_1900_SYSTEM: i128 = 25_569;
const EPOCH_IN_1904_SYSTEM: i128 = 24_107;
/// The serial number of 1900-02-29, a day that Excel counts but that never was.
const FALSE_LEAP_DAY: f64 = 60.0;
const MILLIS_IN_DAY: f64 = 86_400_000.0;
const NANOS_IN_MILLI: i128 = 1_000_000;

struct Cell {
    row: u32,
    column: u32,
    is_number: bool,
    /// Where its text is in `Sheet::texts`.
    text: Range<usize>,
}

/// The cells that are not empty.
pub(super) struct Sheet {
    /// What messages call it.
    name: String,
    has_1904_dates: bool,
    expansion: Expansion,
    budget: Budget,
    cells: Vec<Cell>,
    texts: String,
}

impl Sheet {
    pub fn new(name: String, has_1904_dates: bool, expansion: Expansion, budget: Budget) -> Self {
        Self { name, has_1904_dates, expansion, budget, cells: Vec::new(), texts: String::new() }
    }

    pub fn push(&mut self, row: u32, column: u32, value: &DataRef<'_>) -> Result<(), Error> {
        let text = self.text_of(value);
        if text.is_empty() {
            return Ok(());
        }
        if row >= ROWS || column >= COLUMNS {
            let problem = format!("a cell lies beyond Excel's {ROWS} rows and {COLUMNS} columns");
            return Err(Error::new(&self.name, problem));
        }

        // Many cells may share one long string, so the text can outgrow the XML.
        let start = self.texts.len();
        let end = start + text.len();
        if end > self.texts.capacity() {
            self.allow(end as u128)?;
        }
        self.texts.push_str(&text);

        let is_number = matches!(value, DataRef::Int(_) | DataRef::Float(_));
        self.cells.push(Cell { row, column, is_number, text: start..end });
        Ok(())
    }

    /// Passes if there is room for a text of this size, and for it to double as it grows.
    fn allow(&self, bytes: u128) -> Result<(), Error> {
        self.expansion.allow(&self.name, bytes)?;
        self.budget.allow(&self.name, "reading the sheet", 2 * bytes)
    }

    fn text_of<'value>(&self, value: &'value DataRef<'_>) -> Cow<'value, str> {
        match value {
            DataRef::Empty => "".into(),
            DataRef::Int(number) => number.to_string().into(),
            DataRef::Float(number) => {
                format!("{number:?}").trim_end_matches(".0").to_owned().into()
            }
            DataRef::Bool(truth) => truth.to_string().into(),
            DataRef::SharedString(text) => (*text).into(),
            DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
                text.into()
            }
            DataRef::DateTime(time) => self.time_text(time).into(),
            DataRef::Error(error) => error.to_string().into(),
        }
    }

    /// Excel counts days, and keeps times to the millisecond.
    fn time_text(&self, time: &ExcelDateTime) -> String {
        let serial = time.as_f64();
        let nanos = i128::from((serial * MILLIS_IN_DAY).round() as i64) * NANOS_IN_MILLI;
        let is_time_of_day = (0.0..1.0).contains(&serial);
        if time.is_duration() || is_time_of_day {
            return iso::duration(nanos);
        }

        let epoch = if self.has_1904_dates {
            EPOCH_IN_1904_SYSTEM
        } else if (0.0..FALSE_LEAP_DAY).contains(&serial) {
            EPOCH_IN_1900_SYSTEM - 1
        } else {
            EPOCH_IN_1900_SYSTEM
        };
        iso::instant(nanos - epoch * NANOS_IN_DAY, false)
    }

    pub fn into_table(mut self, hints: &Hints, notes: &mut Vec<String>) -> Result<Table, Error> {
        let is_skipped =
            |row: u32| hints.skip_lines.iter().any(|lines| lines.contains(&(u64::from(row) + 1)));
        self.cells.retain(|cell| !is_skipped(cell.row));
        self.cells.sort_by_key(|cell| (cell.row, cell.column));
        self.cells.dedup_by_key(|cell| (cell.row, cell.column));

        // Numbers that are stored as text may have decimal commas, but must not change how those
        // that are stored as numbers are read.
        let has_point = |cell: &Cell| cell.is_number && self.texts[cell.text.clone()].contains('.');
        let decimal = hints.decimal.or(self.cells.iter().any(has_point).then_some(Decimal::Point));

        let text = self.to_csv(decimal)?;
        let hints = Hints { delimiter: Some(','), decimal, ..hints.clone() };
        Table::of_text(&self.name, text, &hints, self.budget, notes)
    }

    /// The columns from the first that has a cell to the last.
    fn to_csv(&self, decimal: Option<Decimal>) -> Result<String, Error> {
        let columns = || self.cells.iter().map(|cell| cell.column);
        let left = columns().min().unwrap_or(0);
        let right = columns().max().unwrap_or(0);
        let rows = || self.cells.chunk_by(|a, b| a.row == b.row);
        let commas = rows().count() as u128 * u128::from(right - left);
        self.allow(self.texts.len() as u128 + commas)?;

        let mut csv = String::new();
        let mut row_reached = 0;
        for cells in rows() {
            csv.extend(repeat_n('\n', (cells[0].row - row_reached) as usize));
            row_reached = cells[0].row;

            let mut column_reached = left;
            for cell in cells {
                csv.extend(repeat_n(',', (cell.column - column_reached) as usize));
                column_reached = cell.column;

                let text = &self.texts[cell.text.clone()];
                if cell.is_number && decimal == Some(Decimal::Comma) {
                    append_cell(&mut csv, &text.replace('.', ","));
                } else {
                    append_cell(&mut csv, text);
                }
            }
            csv.extend(repeat_n(',', (right - column_reached) as usize));
        }
        Ok(csv)
    }
}

/// Appends a cell, in quotes if it needs them, and on one line.
fn append_cell(csv: &mut String, text: &str) {
    if !text.contains([',', '"', '\n', '\r']) {
        return csv.push_str(text);
    }

    let one_line = text.replace("\r\n", " ").replace(['\n', '\r'], " ");
    csv.push('"');
    csv.push_str(&one_line.replace('"', "\"\""));
    csv.push('"');
}
