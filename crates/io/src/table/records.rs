//! Splitting delimited text into rows, with the line that each starts on.

use csv::{ReaderBuilder, StringRecord, Terminator};

use crate::{number, text};

/// The rows that a sample has, comments aside, and the most that it has with them.
const SAMPLE_ROWS: usize = 400;
const SAMPLE_ROWS_WITH_COMMENTS: usize = 10_000;
/// A sample ends early at this size, once it has `FEWEST_SAMPLE_ROWS`.
const SAMPLE_BYTES: usize = 1 << 20;
const FEWEST_SAMPLE_ROWS: usize = 20;

/// The rows of a text whose line ends are `\n`. Rows without any content are passed over.
pub(super) struct Records<'a> {
    text: &'a [u8],
    reader: csv::Reader<&'a [u8]>,
    delimiter: u8,
    pub cells: StringRecord,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, delimiter: u8) -> Self {
        let reader = ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(delimiter)
            .terminator(Terminator::Any(b'\n'))
            .from_reader(text.as_bytes());
        Self { text: text.as_bytes(), reader, delimiter, cells: StringRecord::new() }
    }

    /// Moves to the next row, if there is one.
    pub fn advance(&mut self) -> bool {
        // Valid text in memory, split at ASCII characters into rows of any length, cannot fail.
        while self.reader.read_record(&mut self.cells).unwrap_or(false) {
            let blank = self.cells.iter().all(|cell| text::trim(cell).is_empty());
            let fence = self.cells.len() == 1 && self.cells[0].starts_with("```");
            if !fence && (!blank || self.is_lone_empty_cell()) {
                return true;
            }
        }
        false
    }

    /// Whether the row is `""`, which is how a missing value is written in a table of one column.
    pub fn is_lone_empty_cell(&self) -> bool {
        self.raw() == b"\"\""
    }

    /// Whether the row has `width` cells, and after them at most empty ones.
    pub fn has_width(&self, width: usize) -> bool {
        let is_empty = |cell| text::trim(cell).is_empty();
        self.cells.len() == width
            || (self.cells.len() > width && self.cells.iter().skip(width).all(is_empty))
    }

    /// The row's text, with any empty lines before it.
    fn span(&self) -> &'a [u8] {
        let start = self.cells.position().map_or(0, |position| position.byte() as usize);
        &self.text[start..self.reader.position().byte() as usize]
    }

    fn raw(&self) -> &'a [u8] {
        self.span().trim_ascii()
    }

    pub fn line(&self) -> u64 {
        let empty = self.span().iter().take_while(|&&byte| byte == b'\n').count();
        self.cells.position().map_or(1, |position| position.line()) + empty as u64
    }

    /// The bytes read so far.
    pub fn offset(&self) -> usize {
        self.reader.position().byte() as usize
    }

    /// Whether the row runs over several lines only because a quote was left open, in which case it
    /// has swallowed the rows below.
    pub fn has_open_quote(&self) -> bool {
        if !self.cells.as_slice().contains('\n') || !self.raw().contains(&b'\n') {
            return false;
        }

        // The pieces between quotes are in turn outside and inside them.
        let pieces = self.raw().split(|&byte| byte == b'"');
        let quotes = pieces.clone().count() - 1;
        let mut after_closing_quotes = pieces.skip(2).step_by(2);
        let ends_cell = |after: &[u8]| {
            let next = after.iter().find(|&&byte| byte != b' ' || byte == self.delimiter);
            next.is_none_or(|&byte| byte == self.delimiter)
        };
        quotes % 2 == 1 || !after_closing_quotes.all(ends_cell)
    }
}

/// Whether a row is a comment, which `#N/A` is not.
pub(super) fn is_comment(cells: &StringRecord) -> bool {
    let first = cells.get(0).map_or("", text::trim);
    first.starts_with('#') && !number::is_missing(first)
}

/// One of the first rows, from which the layout is found.
pub(super) struct Row {
    pub line: u64,
    pub comment: bool,
    pub cells: StringRecord,
}

impl Row {
    pub fn trimmed(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.cells.iter().map(text::trim)
    }

    /// The number of cells that are not empty.
    pub fn filled(&self) -> usize {
        self.trimmed().filter(|cell| !cell.is_empty()).count()
    }

    /// The number of cells up to the last that is not empty.
    pub fn width(&self) -> usize {
        self.cells.len() - self.trimmed().rev().take_while(|cell| cell.is_empty()).count()
    }
}

/// The first few hundred rows, or fewer if they are long.
pub(super) fn sample(text: &str, delimiter: u8) -> Vec<Row> {
    let mut records = Records::new(text, delimiter);
    let mut rows = Vec::new();
    let mut plain_rows = 0;
    loop {
        let is_full = plain_rows >= SAMPLE_ROWS || rows.len() >= SAMPLE_ROWS_WITH_COMMENTS;
        let is_large = plain_rows >= FEWEST_SAMPLE_ROWS && records.offset() >= SAMPLE_BYTES;
        if is_full || is_large || !records.advance() {
            break;
        }

        let comment = is_comment(&records.cells);
        plain_rows += usize::from(!comment);
        rows.push(Row { line: records.line(), comment, cells: records.cells.clone() });
    }

    // Beside rows of several cells, `""` is a blank row.
    if rows.iter().rfind(|row| row.filled() > 0).is_some_and(|last| last.cells.len() > 1) {
        rows.retain(|row| row.filled() > 0);
    }

    // When most rows start with `#`, it belongs to the data, as in a column of colours.
    let length = rows.last().filter(|last| last.comment).map_or(0, |last| last.cells.len());
    let alike = rows.iter().filter(|row| row.comment && row.cells.len() == length).count();
    if length > 1 && alike > plain_rows {
        rows.iter_mut().for_each(|row| row.comment &= row.cells.len() != length);
    }
    rows
}

/// The later half of the rows that are not comments, which is past any title and header.
pub(super) fn later(rows: &[Row]) -> Vec<&Row> {
    let mut plain: Vec<_> = rows.iter().filter(|row| !row.comment).collect();
    plain.split_off(plain.len() / 2)
}

/// The most common number of cells in a row; the largest, if several are as common.
pub(super) fn usual_length(rows: &[&Row]) -> usize {
    let mut lengths: Vec<_> = rows.iter().map(|row| row.cells.len()).collect();
    lengths.sort_unstable();
    lengths.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(0, |run| run[0])
}
