//! A table of any format: its names, its cells as numbers or categories, and errors that place them.

use std::fmt::Display;

use sketchmo_linalg::Matrix;

use super::column::{Categories, Numbers, TextColumn};
use super::delimited::Delimited;
use super::hints::Hints;
use super::names::{self, Naming};
use crate::error::{Error, quoted};
use crate::limits::{self, Budget};
use crate::number::{self, Cell};

/// A file of rows and columns. A column's cells are interpreted only when it is used.
#[derive(Debug)]
pub struct Table {
    pub(super) file: String,
    pub(super) names: Vec<String>,
    pub(crate) naming: Naming,
    /// Columns on the left that only number the rows, and are not among `names`.
    index_columns: usize,
    body: Body,
    pub(super) budget: Budget,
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
        hints: &Hints,
        budget: Budget,
        notes: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let text = Delimited::new(file, text, hints, notes)?;
        if text.layout.width > limits::COLUMNS {
            return Err(limits::too_wide(file, text.layout.width));
        }

        let header = text.layout.header.as_deref();
        let index_columns = header.map_or(0, names::index_columns);
        if index_columns > 0 {
            notes.push(format!("{file}: the unnamed first column is left out as a row index"));
        }
        let names = match header {
            Some(header) => names::distinct(file, &header[index_columns..], notes),
            None => names::by_position(text.layout.width),
        };

        let naming = if header.is_some() { Naming::Header } else { Naming::Positions };
        let body = Body::Text(text);
        Ok(Self { file: file.to_owned(), names, naming, index_columns, body, budget })
    }

    /// A table of numbers, with LIBSVM's names or with none.
    pub(crate) fn of_numbers(
        file: &str,
        names: Option<Vec<String>>,
        matrix: Matrix,
        budget: Budget,
    ) -> Result<Self, Error> {
        // The features, and the targets.
        if matrix.ncols() > limits::COLUMNS + limits::CATEGORIES {
            return Err(limits::too_wide(file, matrix.ncols()));
        }

        let naming = if names.is_some() { Naming::Indices } else { Naming::Positions };
        let names = names.unwrap_or_else(|| names::by_position(matrix.ncols()));
        let body = Body::Numbers(matrix);
        Ok(Self { file: file.to_owned(), names, naming, index_columns: 0, body, budget })
    }

    /// The names of the columns. Without a header they are `column1`, `column2` and so on.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Whether the file is text, and so could have had a header, but has none.
    pub(super) fn lacks_header(&self) -> bool {
        self.naming == Naming::Positions && matches!(self.body, Body::Text(_))
    }

    /// All cells, which must be numbers.
    pub(crate) fn to_matrix(&self, notes: &mut Vec<String>) -> Result<Matrix, Error> {
        let (rows, columns) = self.numbers(&Vec::from_iter(0..self.names.len()))?;
        let mut values = Vec::with_capacity(rows * columns.len());
        for (column, numbers) in columns.into_iter().enumerate() {
            self.require_numbers(column, &numbers, "")?;
            if let Some(row) = numbers.missing_rows().next() {
                return Err(self.missing_cell(row, column, "fill it"));
            }
            values.extend(numbers.values);
        }

        // The name of a vector may be its first number, misspelt.
        if let [name] = &self.names[..]
            && self.naming == Naming::Header
            && name.contains(|letter: char| letter.is_ascii_digit())
        {
            notes.push(format!("{}: {} is read as a header", self.file, quoted(name)));
        }
        Matrix::from_vec(rows, self.names.len(), values).map_err(|error| self.error(error))
    }

    /// The number of rows, which is not zero, and the given columns as numbers.
    pub(super) fn numbers(&self, columns: &[usize]) -> Result<(usize, Vec<Numbers>), Error> {
        let (rows, numbers) = match &self.body {
            Body::Text(text) => text.numbers(&self.past_index(columns), self.budget)?,
            Body::Numbers(matrix) => {
                self.budget.allow_dense(&self.file, matrix.nrows(), columns.len(), 2)?;
                let read = |&j: &usize| matrix.col(j).iter().copied().map(Cell::of).collect();
                (matrix.nrows(), columns.iter().map(read).collect())
            }
        };

        if rows == 0 {
            return Err(self.error("the file has a header but no rows of data"));
        }
        Ok((rows, numbers))
    }

    /// The given columns one after another, if the table is text that `plain` can read.
    pub(super) fn plain_numbers(&self, columns: &[usize]) -> Result<Option<Vec<f64>>, Error> {
        let Body::Text(text) = &self.body else { return Ok(None) };
        text.allow(columns.len(), self.budget)?;
        Ok(text.plain_numbers(&self.past_index(columns)))
    }

    /// The given columns as categories.
    pub(super) fn categories(&self, columns: &[TextColumn]) -> Result<Vec<Categories>, Error> {
        match &self.body {
            Body::Text(text) => {
                let past_index = |column: &TextColumn| TextColumn {
                    place: column.place + self.index_columns,
                    ..*column
                };
                text.categories(&columns.iter().map(past_index).collect::<Vec<_>>())
            }
            Body::Numbers(matrix) => {
                let read = |column: &TextColumn| Categories::of_numbers(matrix.col(column.place));
                Ok(columns.iter().map(read).collect())
            }
        }
    }

    /// The places of columns in the file, which also has the index.
    fn past_index(&self, columns: &[usize]) -> Vec<usize> {
        columns.iter().map(|column| column + self.index_columns).collect()
    }

    pub(super) fn error(&self, problem: impl Display) -> Error {
        Error::new(&self.file, problem)
    }

    pub(super) fn column_error(&self, column: usize, problem: impl Display) -> Error {
        self.error(problem).in_column(&self.names[column])
    }

    /// A note about a column, which starts as an error in it would.
    pub(super) fn column_note(&self, column: usize, remark: impl Display) -> String {
        self.column_error(column, remark).to_string()
    }

    /// An error at a cell. `problem` is given the cell's text and its line, if the file has lines.
    pub(super) fn cell_error(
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

    pub(super) fn missing_cell(&self, row: usize, column: usize, cure: &str) -> Error {
        self.cell_error(row, column, |cell, line| {
            let mut problem = match cell {
                "" => format!("the cell is empty; {cure}"),
                _ => format!("{} stands for a missing value; {cure}", quoted(cell)),
            };

            // The first row may hold units.
            if let Some(line) = line.filter(|_| row == 0) {
                problem += &format!(" (or --skip-lines {line}, if the line is not data)");
            }
            problem
        })
    }

    /// Fails at the first word or infinity. `other_cure` ends the message about a word.
    pub(super) fn require_numbers(
        &self,
        column: usize,
        numbers: &Numbers,
        other_cure: &str,
    ) -> Result<(), Error> {
        let Some(row) = numbers.first_word else { return self.require_finite(column, numbers) };

        Err(self.cell_error(row, column, |cell, line| {
            let has_other_mark = number::affixes(cell).is_some_and(|affixes| affixes.are_empty());
            let decimal = if has_other_mark { "check --decimal, " } else { "" };
            let skip = line.map_or(String::new(), |line| {
                format!(", or pass --skip-lines {line} if the line is not data")
            });
            format!("{} is not a number; {decimal}correct it{skip}{other_cure}", quoted(cell))
        }))
    }

    pub(super) fn require_finite(&self, column: usize, numbers: &Numbers) -> Result<(), Error> {
        let Some(row) = numbers.first_infinite else { return Ok(()) };
        Err(self.cell_error(row, column, |cell, _| {
            format!("{} is not a finite number; correct it", quoted(cell))
        }))
    }
}
