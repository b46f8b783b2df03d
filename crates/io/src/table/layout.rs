//! Telling the title, the header and the data apart, from the first rows.

use super::records::{self, Row};
use crate::error::quoted;
use crate::number::{self, Cell};
use crate::{Decimal, Error, text};

pub(super) struct Layout {
    /// The header's cells, one for each column; some may be empty.
    pub header: Option<Vec<String>>,
    pub width: usize,
    /// The lines before this one are not data.
    pub first_line: u64,
}

/// The first rows, and which columns hold numbers in the later ones.
struct Sample<'a> {
    rows: &'a [Row],
    decimal: Decimal,
    /// The usual number of cells, empty ones at the end included.
    length: usize,
    numeric: Vec<bool>,
}

pub(super) fn find(
    file: &str,
    rows: &[Row],
    decimal: Decimal,
    has_header: Option<bool>,
    notes: &mut Vec<String>,
) -> Result<Layout, Error> {
    let sample = Sample::new(rows, decimal);
    let width = sample.numeric.len();
    let Some(first) = rows.iter().position(|row| !sample.is_title(row)).filter(|_| width > 0)
    else {
        return Err(Error::new(file, "the file holds no table"));
    };
    let header = match has_header {
        Some(true) => Some(first),
        Some(false) => None,
        None => match sample.header() {
            Some(header) => Some(header),
            None => sample.judge_first_row(file, first, notes)?.then_some(first),
        },
    };
    let top = header.unwrap_or(first);
    if let Some(title) = rows[..top].iter().find(|row| !row.comment) {
        let (title, line) =
            (quoted(title.trimmed().find(|cell| !cell.is_empty()).unwrap_or("")), rows[top].line);
        notes.push(format!("{file}: the table starts on line {line}, below the title {title}"));
    }
    let Some(header) = header else {
        return Ok(Layout { header: None, width, first_line: rows[first].line });
    };
    let names = sample.names(file, header)?;
    Ok(Layout { width: names.len(), header: Some(names), first_line: rows[header].line + 1 })
}

impl<'a> Sample<'a> {
    fn new(rows: &'a [Row], decimal: Decimal) -> Self {
        let later = records::later(rows);
        let length = records::usual_length(&later);
        let usual = |row: &&Row| row.cells.len() == length;
        let width = rows.iter().filter(usual).map(Row::width).max().unwrap_or(0);
        let mut counts = vec![(0, 0); width];
        for row in later.into_iter().filter(usual) {
            for (cell, (numbers, words)) in row.cells.iter().zip(&mut counts) {
                let cell = Cell::read(cell, decimal);
                *numbers += usize::from(cell.is_number());
                *words += usize::from(cell == Cell::Word);
            }
        }
        let numeric = counts.iter().map(|&(numbers, words)| numbers > 0 && numbers >= words);
        Self { rows, decimal, length, numeric: numeric.collect() }
    }

    /// The cells of `row` that are in numeric columns.
    fn expected_numbers(&self, row: &'a Row) -> impl Iterator<Item = (&'a str, Cell)> {
        let cells = row.trimmed().zip(&self.numeric).filter(|(_, numeric)| **numeric);
        cells.map(|(cell, _)| (cell, Cell::read(cell, self.decimal)))
    }

    fn has_number(&self, row: &'a Row) -> bool {
        !row.comment && self.expected_numbers(row).any(|(_, cell)| cell.is_number())
    }

    fn first_word(&self, row: &'a Row) -> Option<&'a str> {
        self.expected_numbers(row).find(|(_, cell)| *cell == Cell::Word).map(|(text, _)| text)
    }

    /// A comment, or one piece of text above several columns.
    fn is_title(&self, row: &'a Row) -> bool {
        let width = self.numeric.len();
        if row.comment {
            return true;
        }
        let word = |cell| Cell::read(cell, self.decimal) == Cell::Word;
        let beside_index = width == 2 && row.width() == 2;
        width > 1 && row.filled() == 1 && row.trimmed().any(word) && !beside_index
    }

    /// The fullest row of words above the first row of numbers.
    fn header(&self) -> Option<usize> {
        let (rows, width) = (self.rows, self.numeric.len());
        let solid = |row: &'a Row| row.cells.len() >= width && 2 * row.filled() > width;
        let data = rows.iter().position(|row| solid(row) && self.has_number(row));
        let data = data.or_else(|| rows.iter().position(|row| self.has_number(row)));
        let rank = |at: usize| {
            let row = &rows[at];
            let comment = row.comment;
            // NumPy writes its header as a comment.
            let wordy = if comment {
                row.filled() == width && !row.cells.as_slice().contains(':')
            } else {
                !self.is_title(row)
            };
            let all_words = row.trimmed().all(|cell| !Cell::read(cell, self.decimal).is_number());
            let names = match data {
                None => true,
                Some(_) if row.cells.len() < width => all_words,
                Some(_) => !self.has_number(row) && self.first_word(row).is_some(),
            };
            let fits = row.cells.len() + 1 >= width && row.width() <= self.length;
            (wordy && names).then_some((fits, row.filled().min(width), !comment))
        };
        let Some(data) = data else {
            return (0..rows.len()).find(|&at| rank(at).is_some()).filter(|&at| !self.recurs(at));
        };
        let mut best = (0..data).filter(|&at| rank(at).is_some()).max_by_key(|&at| rank(at))?;
        // Of equal rows that touch, the first has the names. The next may be units or spoilt data,
        // and is reported when it is read.
        while best > 0
            && rows[best - 1].line + 1 == rows[best].line
            && rank(best - 1) == rank(best)
            && !rows[best].comment
        {
            best -= 1;
        }
        Some(best)
    }

    /// Whether most cells of a row come again below it, as categories do and names do not.
    fn recurs(&self, at: usize) -> bool {
        let (row, below) = (&self.rows[at], &self.rows[at + 1..]);
        let again = |(j, cell): &(usize, &str)| {
            !cell.is_empty()
                && below.iter().any(|other| other.cells.get(*j).map(text::trim) == Some(cell))
        };
        2 * row.trimmed().enumerate().filter(again).count() > row.filled()
    }

    /// Whether a first row that has numbers in it is a header all the same.
    fn judge_first_row(
        &self,
        file: &str,
        first: usize,
        notes: &mut Vec<String>,
    ) -> Result<bool, Error> {
        let row = &self.rows[first];
        let fail = |problem: String| Err(Error::new(file, problem).on_line(row.line));
        let counts = |skip: usize| {
            let cells = row.trimmed().take(row.width()).skip(skip);
            row.width() > skip && cells.enumerate().all(|(j, cell)| cell == j.to_string())
        };
        // pandas calls unnamed columns 0, 1, 2, …, and leaves the name of its index empty.
        if row.trimmed().next() == Some("") && counts(1) {
            return Ok(true);
        }
        if let Some(word) = self.first_word(row) {
            return fail(format!(
                "the first row has numbers, but also {} above a column of numbers; pass --header \
                 if the row holds names, or else correct the cell or pass --skip-lines {}",
                quoted(word),
                row.line
            ));
        }
        if row.width() > 1 && counts(0) {
            let whole = |cell| matches!(Cell::read(cell, self.decimal), Cell::Number(x) if x.fract() == 0.0);
            let cure = "pass --header if these are names, or --no-header if they are data";
            let problem = format!("the first row counts 0, 1, …, as pandas names columns; {cure}");
            let mut below = self.rows[first + 1..].iter();
            if row.width() > 2 && !below.all(|row| row.trimmed().take(row.width()).all(whole)) {
                return fail(problem);
            }
            notes.push(format!("{file}: {problem} (read as data)"));
        }
        // A name above 1,5 and 2,25 is not a title above two columns.
        let digits =
            |cell: &str| !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit());
        let split = |row: &Row| {
            row.cells.len() == 2
                && digits(row.cells[0].trim_start_matches('-'))
                && digits(&row.cells[1])
        };
        let above = first.checked_sub(1).map(|above| &self.rows[above]);
        if above.is_some_and(|above| {
            above.cells.len() == 1 && above.line + 1 == row.line && !above.comment
        }) && self.rows[first..].iter().all(split)
        {
            return fail(format!(
                "the rows may be one number with a decimal comma or two numbers; pass --decimal \
                 comma, or --skip-lines {} if the line above is a title",
                row.line - 1
            ));
        }
        Ok(false)
    }

    fn names(&self, file: &str, header: usize) -> Result<Vec<String>, Error> {
        let (row, below) = (&self.rows[header], &self.rows[header + 1..]);
        let width = self.numeric.len().min(row.cells.len()).max(row.width());
        let mut names: Vec<_> = row.trimmed().take(width).map(str::to_owned).collect();
        if row.comment && names[0].len() > 1 {
            names[0] = names[0][1..].trim_start().to_owned();
        }
        // R writes no name, not even an empty one, above the names of the rows.
        if row.cells.len() + 1 == self.numeric.len() && !below.is_empty() {
            let mut labels: Vec<_> = below.iter().map(|row| &row.cells[0]).collect();
            let counting = (1..).zip(&labels).all(|(count, label)| label.parse() == Ok(count));
            labels.sort_unstable();
            labels.dedup();
            let distinct = labels.len() == below.len()
                && !labels.iter().any(|label| number::is_missing(label));
            if counting || (distinct && !self.numeric[0]) {
                names.insert(0, String::new());
            }
        }
        if names.len() < self.numeric.len() || names.len() > self.length {
            let problem = format!(
                "the header has {} names, but the rows have {} cells; check --delimiter and \
                 --decimal, or pass --skip-lines {} if the line is a title",
                names.len(),
                self.length,
                row.line
            );
            return Err(Error::new(file, problem).on_line(row.line));
        }
        Ok(names)
    }
}
