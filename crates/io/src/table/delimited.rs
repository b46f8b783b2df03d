//! The data rows of delimited text, read as numbers or as categories.

use std::collections::HashMap;

use super::column::{Categories, Numbers, TextColumn};
use super::dialect;
use super::hints::Hints;
use super::layout::{self, Layout};
use super::plain::{Plain, line_ends};
use super::records::{self, Records, is_comment};
use crate::error::{Error, counted, quoted};
use crate::limits::{self, Budget};
use crate::number::{Cell, Decimal};
use crate::text;

/// What a row that sums up those above it is called.
const TOTAL_WORDS: [&str; 10] = [
    "total",
    "totals",
    "grand total",
    "sum",
    "summe",
    "gesamt",
    "totale",
    "totaal",
    "average",
    "mean",
];
/// Only rows that end within this many bytes of the text's end are searched for such a word.
const TAIL_BYTES: usize = 4096;

#[derive(Debug)]
pub(super) struct Delimited {
    file: String,
    text: String,
    delimiter: u8,
    decimal: Decimal,
    pub layout: Layout,
}

impl Delimited {
    /// Finds the dialect and the layout.
    pub fn new(
        file: &str,
        mut text: String,
        hints: &Hints,
        notes: &mut Vec<String>,
    ) -> Result<Self, Error> {
        if text.trim_start().starts_with(['{', '[']) && text.trim_end().ends_with(['}', ']']) {
            return Err(Error::new(file, "the file looks like JSON; save the data as CSV or .npy"));
        }
        if !hints.skip_lines.is_empty() {
            text = dialect::blank_lines(&text, &hints.skip_lines);
        }
        refuse_wide_lines(file, &text, hints.delimiter)?;

        let delimiter = dialect::delimiter(file, &mut text, hints)?;
        let decimal = match hints.decimal {
            Some(given) => given,
            None => dialect::decimal(file, &text, delimiter)?,
        };

        let rows = records::sample(&text, delimiter);
        let layout = layout::find(file, &rows, decimal, hints, notes)?;
        if hints.is_matrix && layout.width == 1 {
            drop_blank_end(file, &mut text, notes);
        }
        Ok(Self { file: file.to_owned(), text, delimiter, decimal, layout })
    }

    /// Calls `each` on every data row, and returns their number.
    fn walk(&self, mut each: impl FnMut(&Records<'_>)) -> Result<usize, Error> {
        let Layout { width, first_line, .. } = self.layout;
        let mut records = Records::new(&self.text, self.delimiter);
        let mut rows = 0;
        let mut started = false;
        while records.advance() {
            if records.has_open_quote() {
                let problem = "a quote is opened and not closed; close it, or double a quote that \
                               is part of the text";
                return Err(Error::new(&self.file, problem).on_line(records.line()));
            }

            // A whole row that starts with `#` is data, unless any line would be a whole row.
            started = started || records.line() >= first_line;
            let is_whole = records.has_width(width);
            let may_be_comment = !is_whole || width == 1;
            if !started || (may_be_comment && is_comment(&records.cells)) {
                continue;
            }

            if !is_whole && records.is_lone_empty_cell() {
                continue;
            }
            if !is_whole {
                return Err(self.ragged_row(&records));
            }
            each(&records);
            rows += 1;
        }
        Ok(rows)
    }

    fn ragged_row(&self, records: &Records<'_>) -> Error {
        let line = records.line();
        let problem = format!(
            "the row has {}, but the table has {}; correct it (text with the delimiter in it \
             needs quotes), check --delimiter and --decimal, or pass --skip-lines {line}",
            counted(records.cells.len(), "cell"),
            counted(self.layout.width, "column"),
        );
        Error::new(&self.file, problem).on_line(line)
    }

    /// Asks the budget for this many columns and the matrix that is made of them. Returns a bound
    /// on the number of rows.
    pub fn allow(&self, columns: usize, budget: Budget) -> Result<usize, Error> {
        let most_rows = line_ends(&self.text).min(self.text.len() / self.layout.width) + 1;
        budget.allow_dense(&self.file, most_rows, columns, 2)?;
        Ok(most_rows)
    }

    /// The number of rows, and the given columns as numbers.
    pub fn numbers(
        &self,
        columns: &[usize],
        budget: Budget,
    ) -> Result<(usize, Vec<Numbers>), Error> {
        let most_rows = self.allow(columns.len(), budget)?;
        let mut read: Vec<_> = columns.iter().map(|_| Numbers::with_capacity(most_rows)).collect();

        let mut total_in_last_row = None;
        let rows = self.walk(|records| {
            for (numbers, &column) in read.iter_mut().zip(columns) {
                numbers.push(Cell::read(&records.cells[column], self.decimal));
            }

            total_in_last_row = None;
            if self.text.len() - records.offset() < TAIL_BYTES {
                let word = records.cells.iter().map(text::trim).find(|cell| is_total(cell));
                total_in_last_row = word.map(|word| (records.line(), quoted(word)));
            }
        })?;

        if let Some((line, word)) = total_in_last_row
            && read.iter().any(Numbers::ends_with_total)
        {
            let problem = format!(
                "the row {word} sums up the rows above; delete it or pass --skip-lines {line}"
            );
            return Err(Error::new(&self.file, problem).on_line(line));
        }
        Ok((rows, read))
    }

    /// The given columns one after another, if no row is skipped or needs a message.
    pub fn plain_numbers(&self, columns: &[usize]) -> Option<Vec<f64>> {
        let mut records = Records::new(&self.text, self.delimiter);
        let mut body_start = 0;
        while records.advance() && records.line() < self.layout.first_line {
            if records.has_open_quote() {
                return None;
            }
            body_start = records.offset();
        }
        let body = &self.text[body_start..];

        let last_line = body.trim_end_matches('\n').rsplit('\n').next()?;
        let mut last_cells = last_line.split(char::from(self.delimiter)).map(text::trim);
        if columns.is_empty() || last_cells.any(is_total) {
            return None;
        }

        let width = self.layout.width;
        Plain { delimiter: self.delimiter, decimal: self.decimal, width, columns }.read(body)
    }

    /// The given columns as categories.
    pub fn categories(&self, columns: &[TextColumn]) -> Result<Vec<Categories>, Error> {
        let mut read: Vec<_> = columns.iter().map(|_| Categories::default()).collect();
        if columns.is_empty() {
            return Ok(read);
        }

        // Keyed by the cell as it is written, so that each is normalised once.
        let mut seen = vec![HashMap::<String, Option<u32>>::new(); columns.len()];
        self.walk(|records| {
            for ((categories, seen), column) in read.iter_mut().zip(&mut seen).zip(columns) {
                let cell = text::trim(&records.cells[column.place]);
                let code = seen.get(cell).copied().unwrap_or_else(|| {
                    let code = categories.code_of_cell(cell, column.literal, self.decimal);
                    seen.insert(cell.to_owned(), code);
                    code
                });
                categories.codes.push(code);
            }
        })?;
        Ok(read)
    }

    /// The line and the text of a cell. It reads the file again, so it is for errors only.
    pub fn locate(&self, row: usize, column: usize) -> (u64, String) {
        let mut found = (self.layout.first_line, String::new());
        let mut rows_passed = 0;

        // The rows were walked without an error when the cell was first read.
        let _ = self.walk(|records| {
            if rows_passed == row {
                found = (records.line(), text::trim(&records.cells[column]).to_owned());
            }
            rows_passed += 1;
        });
        found
    }
}

/// Removes the rows of `""` below a vector, which is how a spreadsheet writes blank ones.
fn drop_blank_end(file: &str, text: &mut String, notes: &mut Vec<String>) {
    let mut filled = text.trim_end();
    let mut blank_rows = 0;
    while let Some(above) = filled.strip_suffix("\n\"\"") {
        filled = above.trim_end();
        blank_rows += 1;
    }

    if blank_rows > 0 {
        notes.push(format!("{file}: passed over {} at the end", counted(blank_rows, "empty row")));
        text.truncate(filled.len());
    }
}

/// Refuses a line with too many cells before any row is split, since a cell takes far more memory
/// than its delimiter.
fn refuse_wide_lines(file: &str, text: &str, delimiter: Option<char>) -> Result<(), Error> {
    // A line that is long enough to be too wide covers one of these runs, which are quick to search.
    let mut runs = text.as_bytes().chunks_exact(limits::COLUMNS / 2);
    if runs.all(|run| run.contains(&b'\n')) {
        return Ok(());
    }

    let may_delimit = |byte: &u8| b",;\t|".contains(byte) || delimiter == Some(char::from(*byte));
    for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| line.len() > limits::COLUMNS) {
        let delimiters = line.bytes().filter(may_delimit).count();
        let cells = delimiters.max(line.split_ascii_whitespace().count());
        if cells > limits::COLUMNS {
            return Err(limits::too_wide(file, cells).on_line(number));
        }
    }
    Ok(())
}

fn is_total(cell: &str) -> bool {
    TOTAL_WORDS.iter().any(|word| cell.trim_end_matches(':').eq_ignore_ascii_case(word))
}
