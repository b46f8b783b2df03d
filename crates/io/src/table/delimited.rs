//! The data rows of delimited text, read as numbers or as categories.

use std::collections::HashMap;

use super::column::{Categories, Numbers, spelling};
use super::plain::{Plain, line_ends};
use super::records::{self, Records, is_comment};
use super::{dialect, layout};
use crate::error::{counted, quoted};
use crate::limits::{self, Budget};
use crate::number::{self, Cell};
use crate::{Decimal, Error, Reader, text};

#[derive(Debug)]
pub(super) struct Delimited {
    file: String,
    text: String,
    delimiter: u8,
    decimal: Decimal,
    pub width: usize,
    first_line: u64,
}

impl Delimited {
    /// Finds the dialect and the layout. Also returns the cells of the header, if there is one.
    pub fn new(
        file: &str,
        mut text: String,
        reader: &Reader,
        notes: &mut Vec<String>,
    ) -> Result<(Self, Option<Vec<String>>), Error> {
        if text.trim_start().starts_with(['{', '[']) && text.trim_end().ends_with(['}', ']']) {
            return Err(Error::new(file, "the file looks like JSON; save the data as CSV or .npy"));
        }
        if !reader.skip_lines.is_empty() {
            text = dialect::blank_lines(&text, &reader.skip_lines);
        }
        // Before any row is split, since a cell takes far more memory than its delimiter.
        let unbroken =
            text.as_bytes().chunks_exact(limits::COLUMNS / 2).any(|run| !run.contains(&b'\n'));
        let suspect = if unbroken { text.as_str() } else { "" };
        for (line, content) in
            (1..).zip(suspect.lines()).filter(|(_, line)| line.len() > limits::COLUMNS)
        {
            let delimiter =
                |byte: &u8| b",;\t|".contains(byte) || reader.delimiter == Some(char::from(*byte));
            let cells = content
                .bytes()
                .filter(delimiter)
                .count()
                .max(content.split_ascii_whitespace().count());
            if cells > limits::COLUMNS {
                return Err(super::too_wide(file, cells).on_line(line));
            }
        }
        let delimiter = dialect::delimiter(file, &mut text, reader)?;
        let decimal =
            reader.decimal.map_or_else(|| dialect::decimal(file, &text, delimiter), Ok)?;
        let rows = records::sample(&text, delimiter);
        let layout::Layout { header, width, first_line } =
            layout::find(file, &rows, decimal, reader.header, notes)?;
        Ok((Self { file: file.to_owned(), text, delimiter, decimal, width, first_line }, header))
    }

    /// Calls `each` on every data row, and returns their number.
    fn walk(&self, mut each: impl FnMut(&Records<'_>)) -> Result<usize, Error> {
        let mut records = Records::new(&self.text, self.delimiter);
        let (mut rows, mut started) = (0, false);
        while records.advance() {
            let fail = |problem: &str| Err(Error::new(&self.file, problem).on_line(records.line()));
            if records.has_open_quote() {
                return fail(
                    "a quote is opened and not closed; close it, or double a quote that is part of the text",
                );
            }
            started = started || records.line() >= self.first_line;
            let (cells, width) = (&records.cells, self.width);
            let whole = cells.len() == width
                || (cells.len() > width
                    && cells.iter().skip(width).all(|cell| text::trim(cell).is_empty()));
            if !started || ((!whole || width == 1) && is_comment(cells)) {
                continue;
            }
            if !whole {
                return fail(&format!(
                    "the row has {}, but the table has {}; correct it (text with the delimiter in \
                     it needs quotes), check --delimiter and --decimal, or pass --skip-lines {}",
                    counted(cells.len(), "cell"),
                    counted(width, "column"),
                    records.line()
                ));
            }
            each(&records);
            rows += 1;
        }
        Ok(rows)
    }

    /// Asks the budget for the columns and the matrix that is made of them. Returns a bound on the
    /// number of rows.
    pub fn allow(&self, columns: &[usize], budget: Budget) -> Result<usize, Error> {
        let most = line_ends(&self.text).min(self.text.len() / self.width) + 1;
        budget.allow_dense(&self.file, (most, columns.len()), 2).map(|()| most)
    }

    /// The number of rows, and the given columns as numbers.
    pub fn numbers(
        &self,
        columns: &[usize],
        budget: Budget,
    ) -> Result<(usize, Vec<Numbers>), Error> {
        let most = self.allow(columns, budget)?;
        let mut read: Vec<_> = columns.iter().map(|_| Numbers::with_capacity(most)).collect();
        let mut total_word = None;
        let rows = self.walk(|records| {
            for (numbers, &column) in read.iter_mut().zip(columns) {
                numbers.push(Cell::read(&records.cells[column], self.decimal));
            }
            total_word = None;
            if self.text.len() - records.offset() < 4096 {
                let word = records.cells.iter().map(text::trim).find(|cell| is_total(cell));
                total_word = word.map(|word| (records.line(), quoted(word)));
            }
        })?;
        if let Some((line, word)) = total_word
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
        let (mut records, mut start) = (Records::new(&self.text, self.delimiter), 0);
        while records.advance() && records.line() < self.first_line {
            if records.has_open_quote() {
                return None;
            }
            start = records.offset();
        }
        let body = &self.text[start..];
        let mut last =
            body.trim_end_matches('\n').rsplit('\n').next()?.split(char::from(self.delimiter));
        if columns.is_empty() || last.any(|cell| is_total(text::trim(cell))) {
            return None;
        }
        let Self { delimiter, decimal, width, .. } = *self;
        Plain { delimiter, decimal, width, columns }.read(body)
    }

    /// The given columns as categories. In those marked literal, only an empty cell is missing.
    pub fn categories(&self, columns: &[(usize, bool)]) -> Result<Vec<Categories>, Error> {
        let mut read: Vec<_> = columns.iter().map(|_| Categories::default()).collect();
        if columns.is_empty() {
            return Ok(read);
        }
        // Keyed by the cell as it is written, so that each is normalised once.
        let mut seen = vec![HashMap::<String, Option<u32>>::new(); columns.len()];
        self.walk(|records| {
            for ((categories, seen), &(column, literal)) in
                read.iter_mut().zip(&mut seen).zip(columns)
            {
                let cell = text::trim(&records.cells[column]);
                let code = seen.get(cell).copied().unwrap_or_else(|| {
                    let missing = if literal { cell.is_empty() } else { number::is_missing(cell) };
                    let code = (!missing).then(|| categories.code(spelling(cell, self.decimal)));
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
        let (mut found, mut count) = ((self.first_line, String::new()), 0);
        let _ = self.walk(|records| {
            if count == row {
                found = (records.line(), text::trim(&records.cells[column]).to_owned());
            }
            count += 1;
        });
        found
    }
}

fn is_total(cell: &str) -> bool {
    const WORDS: [&str; 10] = [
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
    WORDS.iter().any(|word| cell.trim_end_matches(':').eq_ignore_ascii_case(word))
}
