//! Telling the title, the header and the data apart, from the first rows.

use super::hints::Hints;
use super::records::{self, Row};
use super::{names, numeric_header};
use crate::date::Moment;
use crate::error::{Error, quoted};
use crate::number::{self, Cell, Decimal};
use crate::text;

#[derive(Debug, Default)]
pub(super) struct Layout {
    /// The header's cells, one for each column; some may be empty.
    pub header: Option<Vec<String>>,
    pub width: usize,
    /// The lines before this one are not data.
    pub first_line: u64,
    /// The columns on the right, beyond `width`, that have delimiters but no name and no value.
    pub empty_columns: usize,
    /// Whether the first row is read as data, but may be a header of wavelengths or years.
    pub first_row_is_doubtful: bool,
}

pub(super) fn find(
    file: &str,
    rows: &[Row],
    decimal: Decimal,
    hints: &Hints,
    notes: &mut Vec<String>,
) -> Result<Layout, Error> {
    let sample = Sample::new(file, rows, decimal);
    let width = sample.width();
    let first = rows.iter().position(|row| !sample.is_title(row)).filter(|_| width > 0);
    let first = first.ok_or_else(|| Error::new(file, "the file holds no table"))?;

    if let Some(start) =
        sample.start_of_titled_vector().filter(|_| hints.is_matrix && hints.header.is_none())
    {
        let first_line = rows[start].line;
        notes.push(format!(
            "{file}: the numbers start on line {first_line}; the lines above are passed over"
        ));
        return Ok(Layout { width, first_line, ..Layout::default() });
    }

    let header = match hints.header {
        Some(has_header) => has_header.then_some(first),
        None => {
            match sample.row_naming(&hints.expected_names, notes).or_else(|| sample.row_of_names())
            {
                Some(header) => Some(header),
                None => sample.numbers_are_names(first, notes)?.then_some(first),
            }
        }
    };
    sample.note_title_above(header.unwrap_or(first), notes);

    let names = header.map(|header| sample.names(header)).transpose()?;
    let width = names.as_ref().map_or(width, Vec::len);
    let was_left_open = header.is_none() && hints.header.is_none();
    Ok(Layout {
        header: names,
        width,
        first_line: header.map_or(rows[first].line, |header| rows[header].line + 1),
        empty_columns: sample.length.saturating_sub(width),
        first_row_is_doubtful: was_left_open
            && numeric_header::may_mark_a_scale(&rows[first], &rows[first + 1..], decimal),
    })
}

/// The first rows, and which columns hold numbers in the later ones.
struct Sample<'a> {
    file: &'a str,
    rows: &'a [Row],
    decimal: Decimal,
    /// The usual number of cells, empty ones at the end included.
    length: usize,
    numeric: Vec<bool>,
}

/// How much a row of words is like the header. Earlier fields count for more.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Likeness {
    fits_the_columns: bool,
    names: usize,
    is_not_comment: bool,
}

impl<'a> Sample<'a> {
    fn new(file: &'a str, rows: &'a [Row], decimal: Decimal) -> Self {
        let later = records::later(rows);
        let length = records::usual_length(&later);
        let is_usual = |row: &&Row| row.cells.len() == length;
        let width = rows.iter().filter(is_usual).map(Row::width).max().unwrap_or(0);

        let mut numbers = vec![0; width];
        let mut words = vec![0; width];
        for row in later.into_iter().filter(is_usual) {
            for (j, cell) in row.cells.iter().take(width).enumerate() {
                let cell = Cell::read(cell, decimal);
                numbers[j] += usize::from(cell.is_number());
                words[j] += usize::from(cell == Cell::Word);
            }
        }

        let numeric = (0..width).map(|j| numbers[j] > 0 && numbers[j] >= words[j]).collect();
        Self { file, rows, decimal, length, numeric }
    }

    /// The number of columns, without empty ones on the right.
    fn width(&self) -> usize {
        self.numeric.len()
    }

    fn read(&self, cell: &str) -> Cell {
        Cell::read(cell, self.decimal)
    }

    fn error(&self, row: &Row, problem: String) -> Error {
        Error::new(self.file, problem).on_line(row.line)
    }

    /// The cells of `row` that are in numeric columns.
    fn expected_numbers(&self, row: &'a Row) -> impl Iterator<Item = &'a str> {
        row.trimmed().zip(&self.numeric).filter(|(_, numeric)| **numeric).map(|(cell, _)| cell)
    }

    fn has_number(&self, row: &'a Row) -> bool {
        !row.comment && self.expected_numbers(row).any(|cell| self.read(cell).is_number())
    }

    /// The first word of `row` in a numeric column.
    fn first_word(&self, row: &'a Row) -> Option<&'a str> {
        self.expected_numbers(row).find(|cell| self.read(cell) == Cell::Word)
    }

    /// A comment, or one piece of text above several columns.
    fn is_title(&self, row: &'a Row) -> bool {
        let is_one_text =
            row.filled() == 1 && row.trimmed().any(|cell| self.read(cell) == Cell::Word);
        let is_name_beside_index = self.width() == 2 && row.width() == 2;
        row.comment || (self.width() > 1 && is_one_text && !is_name_beside_index)
    }

    fn note_title_above(&self, top: usize, notes: &mut Vec<String>) {
        let Some(title) = self.rows[..top].iter().find(|row| !row.comment) else { return };
        let title = quoted(title.trimmed().find(|cell| !cell.is_empty()).unwrap_or_default());
        notes.push(format!(
            "{}: the table starts on line {}, below the title {title}",
            self.file, self.rows[top].line
        ));
    }

    /// The first number of a single column that has more above it than one name: a title, blank
    /// rows, a name and a unit.
    fn start_of_titled_vector(&self) -> Option<usize> {
        let is_value = |row: &'a Row| row.filled() == 1 && self.has_number(row);
        let start = self.rows.iter().position(is_value).filter(|_| self.width() == 1)?;

        // The rows that touch the numbers are a name and units, or else spoilt data.
        let is_blank = |at: usize| self.rows[at].filled() == 0;
        let gap_follows =
            |at: usize| is_blank(at) || self.rows[at].line + 1 < self.rows[at + 1].line;
        let top = (0..start).rfind(|&at| gap_follows(at)).map_or(0, |gap| gap + 1);
        let touching: Vec<_> = self.rows[top..start].iter().filter(|row| !row.comment).collect();
        let is_word = |row: &&Row| row.width() == 1 && self.read(&row.cells[0]) == Cell::Word;
        let has_digit = |row: &&Row| row.cells[0].contains(|letter: char| letter.is_ascii_digit());
        let are_names = touching.iter().all(is_word) && !touching.iter().skip(1).any(has_digit);

        let is_title = |row: &Row| !row.comment && self.read(&row.cells[0]) != Cell::Missing;
        let title_is_sound =
            self.rows[..top].iter().all(|row| is_title(row) || row.comment || row.filled() == 0);
        let is_unusual =
            |at: usize| is_blank(at) || (is_title(&self.rows[at]) && self.rows[at].width() > 1);
        let is_more_than_name = touching.len() > 1 || (0..top).any(is_unusual);
        (are_names && title_is_sound && is_more_than_name).then_some(start)
    }

    /// The row that holds the names of a model's features, if some are numbers and so would pass
    /// for data. It is no lower than the first row of numbers.
    fn row_naming(&self, features: &[String], notes: &mut Vec<String>) -> Option<usize> {
        if !features.iter().any(|name| names::is_numeric(name)) {
            return None;
        }

        let candidates = &self.rows[..=self.first_row_of_numbers()?];
        let header =
            candidates.iter().position(|row| numeric_header::holds_names(row, features))?;

        // Names such as 0 and 1 could be data as well.
        let row = &self.rows[header];
        if counts_from_zero(row, 0) {
            notes.push(format!(
                "{}: line {} holds the model's column names and is read as a header; --no-header \
                 reads it as data",
                self.file, row.line
            ));
        }
        Some(header)
    }

    /// The fullest row of words above the first row of numbers.
    fn row_of_names(&self) -> Option<usize> {
        let rows = self.rows;
        let Some(data) = self.first_row_of_numbers() else {
            let first = rows.iter().position(|row| self.could_be_header(row))?;
            return (!self.recurs(first)).then_some(first);
        };

        let likeness = |at: usize| {
            let row = &rows[at];
            let is_candidate = self.could_be_header(row) && self.has_words_for_numbers(row);
            is_candidate.then(|| self.likeness(row))
        };
        let mut best =
            (0..data).filter(|&at| likeness(at).is_some()).max_by_key(|&at| likeness(at))?;

        // Of equal rows that touch, the first has the names. The next may be units or spoilt data,
        // and is reported when it is read.
        let touches_above = |at: usize| at > 0 && rows[at - 1].line + 1 == rows[at].line;
        while touches_above(best) && likeness(best - 1) == likeness(best) && !rows[best].comment {
            best -= 1;
        }
        Some(best)
    }

    /// A row that is mostly filled is preferred, since a title may have a number beside it.
    fn first_row_of_numbers(&self) -> Option<usize> {
        let is_solid =
            |row: &Row| row.cells.len() >= self.width() && 2 * row.filled() > self.width();
        let solid = self.rows.iter().position(|row| is_solid(row) && self.has_number(row));
        solid.or_else(|| self.rows.iter().position(|row| self.has_number(row)))
    }

    fn could_be_header(&self, row: &'a Row) -> bool {
        if row.comment {
            // NumPy writes its header as a comment. `# key: value` is not one.
            row.filled() == self.width() && !row.cells.as_slice().contains(':')
        } else {
            !self.is_title(row)
        }
    }

    /// Whether a row has words where the data have numbers. A short one may not line up with the
    /// columns, so it must have no number at all.
    fn has_words_for_numbers(&self, row: &'a Row) -> bool {
        if row.cells.len() < self.width() {
            row.trimmed().all(|cell| !self.read(cell).is_number())
        } else {
            !self.has_number(row) && self.first_word(row).is_some()
        }
    }

    fn likeness(&self, row: &Row) -> Likeness {
        Likeness {
            // One name may be lacking, above the names of the rows.
            fits_the_columns: row.cells.len() + 1 >= self.width() && row.width() <= self.length,
            names: row.filled().min(self.width()),
            is_not_comment: !row.comment,
        }
    }

    /// Whether most cells of a row come again below it, as categories and dates do and names do not.
    fn recurs(&self, at: usize) -> bool {
        let row = &self.rows[at];
        let below = &self.rows[at + 1..];
        let comes_again = |j: usize, cell: &str| {
            let mut column = below.iter().filter_map(|other| other.cells.get(j).map(text::trim));
            let is_date = Moment::parse(cell).is_some();
            column.any(|other| other == cell || (is_date && Moment::parse(other).is_some()))
        };

        let filled = row.trimmed().enumerate().filter(|(_, cell)| !cell.is_empty());
        2 * filled.filter(|&(j, cell)| comes_again(j, cell)).count() > row.filled()
    }

    /// Whether a first row that has numbers in it is a header all the same.
    fn numbers_are_names(&self, first: usize, notes: &mut Vec<String>) -> Result<bool, Error> {
        let row = &self.rows[first];

        // pandas calls unnamed columns 0, 1, 2, …, and leaves the name of its index empty.
        if row.trimmed().next() == Some("") && counts_from_zero(row, 1) {
            return Ok(true);
        }

        if let Some(word) = self.first_word(row) {
            let problem = format!(
                "the first row has numbers, but also {} above a column of numbers; pass --header \
                 if the row holds names, or else correct the cell or pass --skip-lines {}",
                quoted(word),
                row.line
            );
            return Err(self.error(row, problem));
        }

        self.doubt_counting_row(first, notes)?;
        self.doubt_decimal_commas(first)?;
        Ok(false)
    }

    /// A first row of 0, 1, 2, … is refused above fractions, and noted above whole numbers.
    fn doubt_counting_row(&self, first: usize, notes: &mut Vec<String>) -> Result<(), Error> {
        let row = &self.rows[first];
        if row.width() < 2 || !counts_from_zero(row, 0) {
            return Ok(());
        }

        let problem = "the first row counts 0, 1, …, as pandas names columns; pass --header if \
                       these are names, or --no-header if they are data";
        let is_whole = |cell| matches!(self.read(cell), Cell::Number(x) if x.fract() == 0.0);
        let mut below = self.rows[first + 1..].iter();
        let all_whole = below.all(|row| row.trimmed().take(row.width()).all(is_whole));
        if row.width() > 2 && !all_whole {
            return Err(self.error(row, problem.to_owned()));
        }
        notes.push(format!("{}: {problem} (read as data)", self.file));
        Ok(())
    }

    /// A name above 1,5 and 2,25 need not be a title above two columns.
    fn doubt_decimal_commas(&self, first: usize) -> Result<(), Error> {
        let row = &self.rows[first];
        let is_digits = |cell: &str| !cell.is_empty() && cell.bytes().all(|b| b.is_ascii_digit());
        let may_be_one_number = |row: &Row| {
            row.cells.len() == 2
                && is_digits(row.cells[0].trim_start_matches('-'))
                && is_digits(&row.cells[1])
        };
        let is_below_one_name = self.rows[..first].last().is_some_and(|above| {
            above.cells.len() == 1 && above.line + 1 == row.line && !above.comment
        });

        if is_below_one_name && self.rows[first..].iter().all(may_be_one_number) {
            let problem = format!(
                "the rows may be one number with a decimal comma or two numbers; pass --decimal \
                 comma, or --skip-lines {} if the line above is a title",
                row.line - 1
            );
            return Err(self.error(row, problem));
        }
        Ok(())
    }

    fn names(&self, header: usize) -> Result<Vec<String>, Error> {
        let row = &self.rows[header];
        let count = self.width().min(row.cells.len()).max(row.width());
        let mut names: Vec<_> = row.trimmed().take(count).map(str::to_owned).collect();
        if row.comment && names[0].len() > 1 {
            names[0] = names[0][1..].trim_start().to_owned();
        }

        // R writes no name, not even an empty one, above the names of the rows.
        if row.cells.len() + 1 == self.width() && self.start_with_names(&self.rows[header + 1..]) {
            names.insert(0, String::new());
        }

        if names.len() < self.width() || names.len() > self.length {
            let problem = format!(
                "the header has {} names, but the rows have {} cells; check --delimiter and \
                 --decimal, or pass --skip-lines {} if the line is a title",
                names.len(),
                self.length,
                row.line
            );
            return Err(self.error(row, problem));
        }
        Ok(names)
    }

    /// Whether the first cells of `rows` count from 1, or are all different words.
    fn start_with_names(&self, rows: &[Row]) -> bool {
        let mut labels: Vec<_> = rows.iter().map(|row| &row.cells[0]).collect();
        let count_up = (1..).zip(&labels).all(|(count, label)| label.parse() == Ok(count));

        labels.sort_unstable();
        labels.dedup();
        let all_differ = labels.len() == rows.len();
        let are_words = !self.numeric[0] && !labels.iter().any(|label| number::is_missing(label));

        // Spaces also split a date from its time.
        let is_clock = |cell: &str| cell.contains(':') && Moment::parse(cell).is_some();
        let is_split_moment = |row: &Row| {
            Moment::parse(&row.cells[0]).is_some() && row.cells.get(1).is_some_and(is_clock)
        };
        let are_labels = all_differ && are_words && !rows.iter().all(is_split_moment);
        !rows.is_empty() && (count_up || are_labels)
    }
}

/// Whether the cells after the first `skip` are 0, 1, 2, …
fn counts_from_zero(row: &Row, skip: usize) -> bool {
    let cells = row.trimmed().take(row.width()).skip(skip);
    row.width() > skip && cells.enumerate().all(|(j, cell)| cell == j.to_string())
}
