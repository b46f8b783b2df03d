//! Tables, and their way to the matrices that a model is fitted to and applied to.
//!
//! `dialect` and `layout` find out how a text is written, `delimited` reads its columns (through
//! `plain` where it can), `training` makes a data set and a `schema` of them, and `inputs` applies
//! that schema to another table.

mod column;
mod delimited;
mod dialect;
mod inputs;
mod layout;
mod names;
mod plain;
mod records;
mod schema;
mod selection;
mod training;

use std::fmt::Display;

use sketchmo_linalg::Matrix;

use self::column::{Categories, Numbers};
use self::delimited::Delimited;
pub use self::inputs::Inputs;
pub(crate) use self::schema::Description;
pub use self::schema::Schema;
pub use self::selection::{Missing, Selection};
pub use self::training::Dataset;
use crate::error::{counted, quoted};
use crate::limits::{self, Budget};
use crate::number::Cell;
use crate::{Error, Reader};

/// A file of rows and columns. A column's cells are interpreted only when it is used.
#[derive(Debug)]
pub struct Table {
    file: String,
    names: Vec<String>,
    pub(crate) naming: Naming,
    /// Columns on the left that only number the rows, and are not among `names`.
    index_columns: usize,
    body: Body,
    budget: Budget,
}

/// Where the names of the columns come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Naming {
    Header,
    /// `column1`, `column2`, …
    Positions,
    /// LIBSVM's indices. A column that the file never mentions holds zeros.
    Indices,
}

#[derive(Debug)]
enum Body {
    Text(Delimited),
    Numbers(Matrix),
}

impl Table {
    pub(crate) fn of_text(
        file: &str,
        text: String,
        reader: &Reader,
        notes: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let (body, header) = Delimited::new(file, text, reader, notes)?;
        if body.width > limits::COLUMNS {
            return Err(too_wide(file, body.width));
        }
        let (naming, index_columns, names) = match header {
            None => (Naming::Positions, 0, names::by_position(body.width)),
            Some(header) => {
                let index = header[..header.len() - 1]
                    .iter()
                    .take_while(|name| names::is_index(name))
                    .count();
                if index > 0 {
                    notes.push(format!(
                        "{file}: the unnamed first column is left out as a row index"
                    ));
                }
                (Naming::Header, index, names::distinct(file, &header[index..], notes))
            }
        };
        let (file, body) = (file.to_owned(), Body::Text(body));
        Ok(Self { file, names, naming, index_columns, body, budget: reader.budget })
    }

    /// A table of numbers, with LIBSVM's names or with none.
    pub(crate) fn of_numbers(
        file: &str,
        names: Option<Vec<String>>,
        matrix: Matrix,
        budget: Budget,
    ) -> Result<Self, Error> {
        if matrix.ncols() > limits::COLUMNS + 1 {
            return Err(too_wide(file, matrix.ncols()));
        }
        let naming = if names.is_some() { Naming::Indices } else { Naming::Positions };
        let names = names.unwrap_or_else(|| names::by_position(matrix.ncols()));
        let (file, body) = (file.to_owned(), Body::Numbers(matrix));
        Ok(Self { file, names, naming, index_columns: 0, body, budget })
    }

    /// The names of the columns. Without a header they are `column1`, `column2` and so on.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// All cells, which must be numbers.
    pub(crate) fn to_matrix(&self, notes: &mut Vec<String>) -> Result<Matrix, Error> {
        let (rows, columns) = self.numbers(&Vec::from_iter(0..self.names.len()))?;
        let mut values = Vec::with_capacity(rows * columns.len());
        for (column, numbers) in columns.into_iter().enumerate() {
            self.require_numbers(column, &numbers, "")?;
            if let Some(row) = numbers.values.iter().position(|value| value.is_nan()) {
                return Err(self.missing_cell(row, column, "fill it"));
            }
            values.extend(numbers.values);
        }
        if self.naming == Naming::Header
            && self.names.len() == 1
            && self.names[0].contains(|letter: char| letter.is_ascii_digit())
        {
            notes.push(format!("{}: {} is read as a header", self.file, quoted(&self.names[0])));
        }
        Matrix::from_vec(rows, self.names.len(), values).map_err(|error| self.error(error))
    }

    /// The number of rows, which is not zero, and the given columns as numbers.
    fn numbers(&self, columns: &[usize]) -> Result<(usize, Vec<Numbers>), Error> {
        let (rows, numbers) = match &self.body {
            Body::Text(text) => {
                let columns: Vec<_> = columns.iter().map(|j| j + self.index_columns).collect();
                text.numbers(&columns, self.budget)?
            }
            Body::Numbers(matrix) => {
                self.budget.allow_dense(&self.file, (matrix.nrows(), columns.len()), 2)?;
                let read = |&j: &usize| {
                    let mut numbers = Numbers::with_capacity(matrix.nrows());
                    matrix.col(j).iter().for_each(|&value| numbers.push(Cell::of(value)));
                    numbers
                };
                (matrix.nrows(), columns.iter().map(read).collect())
            }
        };
        if rows == 0 {
            return Err(self.error("the file has a header but no rows of data"));
        }
        Ok((rows, numbers))
    }

    /// The given columns one after another, if the table is text that `plain` can read.
    fn plain_numbers(&self, columns: &[usize]) -> Result<Option<Vec<f64>>, Error> {
        let Body::Text(text) = &self.body else { return Ok(None) };
        let columns: Vec<_> = columns.iter().map(|j| j + self.index_columns).collect();
        text.allow(&columns, self.budget)?;
        Ok(text.plain_numbers(&columns))
    }

    /// The given columns as categories. In those marked literal, `NA` and the like are values.
    fn categories(&self, columns: &[(usize, bool)]) -> Result<Vec<Categories>, Error> {
        match &self.body {
            Body::Text(text) => {
                let shift = |&(j, literal): &(usize, bool)| (j + self.index_columns, literal);
                text.categories(&columns.iter().map(shift).collect::<Vec<_>>())
            }
            Body::Numbers(matrix) => {
                let read = |&(j, _): &(usize, bool)| {
                    let mut categories = Categories::default();
                    for value in matrix.col(j) {
                        let code =
                            (!value.is_nan()).then(|| categories.code((value + 0.0).to_string()));
                        categories.codes.push(code);
                    }
                    categories
                };
                Ok(columns.iter().map(read).collect())
            }
        }
    }

    fn error(&self, problem: impl Display) -> Error {
        Error::new(&self.file, problem)
    }

    fn column_error(&self, column: usize, problem: impl Display) -> Error {
        self.error(problem).in_column(&self.names[column])
    }

    /// An error at a cell. `problem` is given the cell's text and its line, if the file has lines.
    fn cell_error(
        &self,
        row: usize,
        column: usize,
        problem: impl FnOnce(&str, Option<u64>) -> String,
    ) -> Error {
        match &self.body {
            Body::Text(text) => {
                let (line, cell) = text.locate(row, column + self.index_columns);
                self.column_error(column, problem(&cell, Some(line))).on_line(line)
            }
            Body::Numbers(matrix) => {
                let problem = problem(&matrix[(row, column)].to_string(), None);
                self.column_error(column, format_args!("in row {}, {problem}", row + 1))
            }
        }
    }

    fn missing_cell(&self, row: usize, column: usize, cure: &str) -> Error {
        self.cell_error(row, column, |cell, line| {
            let skip = line
                .filter(|_| row == 0)
                .map(|line| format!(" (or --skip-lines {line}, if the line is not data)"));
            let skip = skip.unwrap_or_default();
            match cell {
                "" => format!("the cell is empty; {cure}{skip}"),
                _ => format!("{} stands for a missing value; {cure}{skip}", quoted(cell)),
            }
        })
    }

    /// Fails at the first word or infinity. `other_cure` ends the message about a word.
    fn require_numbers(
        &self,
        column: usize,
        numbers: &Numbers,
        other_cure: &str,
    ) -> Result<(), Error> {
        if let Some(row) = numbers.first_word {
            return Err(self.cell_error(row, column, |cell, line| {
                let (cell, line) = (quoted(cell), line.unwrap_or_default());
                let marked = if crate::number::affixes(cell.trim_matches('"')) == Some(("", "")) { "check --decimal, " } else { "" };
                format!("{cell} is not a number; {marked}correct it, or pass --skip-lines {line} if the line is not data{other_cure}")
            }));
        }
        self.require_finite(column, numbers)
    }

    fn require_finite(&self, column: usize, numbers: &Numbers) -> Result<(), Error> {
        let problem =
            |cell: &str, _| format!("{} is not a finite number; correct it", quoted(cell));
        numbers.first_infinite.map_or(Ok(()), |row| Err(self.cell_error(row, column, problem)))
    }

    /// Applies the rule for missing values to the rows in which `column` has none.
    fn handle_missing(
        &self,
        column: usize,
        absent: impl Iterator<Item = bool>,
        rule: Missing,
        kept: &mut [bool],
    ) -> Result<usize, Error> {
        let mut filled = 0;
        for (row, _) in absent.enumerate().filter(|(_, absent)| *absent) {
            match rule {
                Missing::Refuse => {
                    let cure = "fill it, or pass --missing drop or --missing fill";
                    return Err(self.missing_cell(row, column, cure));
                }
                Missing::Drop => kept[row] = false,
                Missing::Fill => filled += 1,
            }
        }
        Ok(filled)
    }

    /// Tells what the rule for missing values did, and returns the number of rows that are left.
    fn note_missing(&self, kept: &[bool], filled: usize, notes: &mut Vec<String>) -> usize {
        let dropped = kept.iter().filter(|kept| !**kept).count();
        if dropped > 0 {
            notes.push(format!(
                "{}: left out {} with missing values",
                self.file,
                counted(dropped, "row")
            ));
        }
        if filled > 0 {
            notes.push(format!("{}: filled {}", self.file, counted(filled, "missing value")));
        }
        kept.len() - dropped
    }
}

fn too_wide(file: &str, columns: usize) -> Error {
    Error::new(file, format_args!("{columns} columns are over the limit of {}", limits::COLUMNS))
}
