//! A table of any format: its names, its cells as numbers or categories, and errors that place them.

use std::fmt::Display;

use sketchmo_linalg::Matrix;

use super::column::{Categories, Numbers, TextColumn};
use super::delimited::Delimited;
use super::frame::Column;
use super::hints::Hints;
use super::indices::SparseFeatures;
use super::names::{self, Naming};
use crate::error::{Error, counted, listed, quoted};
use crate::limits::{self, Budget};
use crate::number::{self, Cell, Decimal};

/// A file of rows and columns. A column's cells are interpreted only when it is used.
#[derive(Debug)]
pub struct Table {
    pub(super) file: String,
    pub(super) names: Vec<String>,
    pub(crate) naming: Naming,
    /// Columns on the left that only number the rows, and are not among `names`.
    index_columns: usize,
    /// The last of `names`, which are a data frame's index and are used only if they are asked for.
    named_index_columns: usize,
    body: Body,
    pub(crate) sparse: Option<SparseFeatures>,
    pub(super) hints: Hints,
    pub(super) budget: Budget,
}

#[derive(Debug)]
enum Body {
    Text(Delimited),
    Numbers(Matrix),
    Frame(Vec<Column>),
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

        let header = text.layout.header.clone();
        let width = text.layout.width;
        let table = Self::new(file, Body::Text(text), hints, budget);
        Ok(match header {
            Some(header) => table.with_header(&header, notes),
            None => Self { names: names::by_position(width), ..table },
        })
    }

    /// A table of columns that are apart already, of which the last `index` are a data frame's index.
    pub(crate) fn of_columns(
        file: &str,
        columns: Vec<(String, Column)>,
        index: usize,
        hints: &Hints,
        budget: Budget,
        notes: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let (header, columns): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        if columns.len() > limits::COLUMNS {
            return Err(limits::too_wide(file, columns.len()));
        }
        if columns.len() == index {
            return Err(Error::new(file, "the table has no columns"));
        }

        let rows = columns[0].rows();
        if let Some(odd) = columns.iter().position(|column| column.rows() != rows) {
            let found = counted(columns[odd].rows(), "row");
            let problem = format!("the column has {found}, but the first has {rows}");
            return Err(Error::new(file, problem).in_column(&header[odd]));
        }

        if index > 0 {
            let names = listed(&header[header.len() - index..]);
            notes.push(format!(
                "{file}: the index {names} is a feature only if --features names it"
            ));
        }
        let header: Vec<_> = header.iter().map(|name| crate::text::trim(name).to_owned()).collect();
        let table = Self::new(file, Body::Frame(columns), hints, budget);
        Ok(Self { named_index_columns: index, ..table.with_header(&header, notes) })
    }

    /// A table of numbers, with LIBSVM's names or with none.
    pub(crate) fn of_numbers(
        file: &str,
        names: Option<Vec<String>>,
        matrix: Matrix,
        hints: &Hints,
        budget: Budget,
    ) -> Result<Self, Error> {
        // The features, and the targets.
        if matrix.ncols() > limits::COLUMNS + limits::CATEGORIES {
            return Err(limits::too_wide(file, matrix.ncols()));
        }

        let naming = if names.is_some() { Naming::Indices } else { Naming::Positions };
        let names = names.unwrap_or_else(|| names::by_position(matrix.ncols()));
        Ok(Self { names, naming, ..Self::new(file, Body::Numbers(matrix), hints, budget) })
    }

    /// A table that has no names yet.
    fn new(file: &str, body: Body, hints: &Hints, budget: Budget) -> Self {
        Self {
            file: file.to_owned(),
            names: Vec::new(),
            naming: Naming::Positions,
            index_columns: 0,
            named_index_columns: 0,
            body,
            sparse: None,
            hints: hints.clone(),
            budget,
        }
    }

    fn with_header(self, header: &[String], notes: &mut Vec<String>) -> Self {
        let file = &self.file;
        let index_columns = names::index_columns(header);
        if index_columns > 0 {
            notes.push(format!("{file}: the unnamed first column is left out as a row index"));
        }

        let names = names::distinct(file, &header[index_columns..], notes);
        Self { names, naming: Naming::Header, index_columns, ..self }
    }

    /// The names of the columns. Without a header they are `column1`, `column2` and so on.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Whether the file is text, and so could have had a header, but has none.
    pub(super) fn lacks_header(&self) -> bool {
        self.naming == Naming::Positions && matches!(self.body, Body::Text(_))
    }

    /// The number of columns, from the first, that are used unless a selection says otherwise.
    pub(super) fn ordinary_columns(&self) -> usize {
        self.names.len() - self.named_index_columns
    }

    /// The complaint about a first row that is read as data, if it may be a header.
    pub(super) fn doubtful_first_row(&self) -> Option<Error> {
        let Body::Text(Delimited { layout, .. }) = &self.body else { return None };
        let problem = "the first row may be a header of wavelengths, years or the like; pass \
                       --header if it holds names, or --no-header if it is data";
        layout.first_row_is_doubtful.then(|| self.error(problem).on_line(layout.first_line))
    }

    /// The columns on the right of a text that have delimiters, but no name and no value.
    fn empty_columns(&self) -> usize {
        if let Body::Text(text) = &self.body { text.layout.empty_columns } else { 0 }
    }

    pub(super) fn empty_column_note(&self) -> Option<String> {
        let first = self.names.len() + 1;
        let note =
            || format!("{}: column {first} is empty in every row, and is left out", self.file);
        (self.empty_columns() > 0).then(note)
    }

    /// Refuses a matrix that would be square but for empty columns on its right. A delimiter at the
    /// end of each line is common, but here a column of zeros is likelier.
    pub(crate) fn refuse_square_with_empty_column(&self, matrix: &Matrix) -> Result<(), Error> {
        let rows = matrix.nrows();
        let columns = matrix.ncols();
        if rows <= columns || rows > columns + self.empty_columns() {
            return Ok(());
        }

        Err(self.error(format_args!(
            "column {} is empty in every row; fill it if the matrix is {rows} × {rows}, or remove \
             the delimiter that ends each line if it is {rows} × {columns}",
            columns + 1
        )))
    }

    /// All cells, which must be numbers.
    pub(crate) fn to_matrix(&self, notes: &mut Vec<String>) -> Result<Matrix, Error> {
        let width = self.ordinary_columns();
        let (rows, columns) = self.numbers(&Vec::from_iter(0..width))?;
        let mut values = Vec::with_capacity(rows * width);
        for (column, numbers) in columns.into_iter().enumerate() {
            if numbers.is_empty() && rows > 1 {
                return Err(self.column_error(column, "the column is empty; fill it or delete it"));
            }
            self.require_numbers(column, &numbers, "")?;
            if let Some(row) = numbers.missing_rows().next() {
                return Err(self.missing_cell(row, column, "fill it"));
            }
            values.extend(numbers.values);
        }

        notes.extend(self.empty_column_note());
        notes.extend(self.doubtful_first_row().map(|doubt| format!("{doubt} (read as data)")));

        // The name of a vector may be its first number, misspelt.
        if let [name] = &self.names[..]
            && self.naming == Naming::Header
            && matches!(self.body, Body::Text(_))
            && name.contains(|letter: char| letter.is_ascii_digit())
        {
            notes.push(format!("{}: {} is read as a header", self.file, quoted(name)));
        }
        Matrix::from_vec(rows, width, values).map_err(|error| self.error(error))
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
            Body::Frame(frame) => {
                let rows = frame[0].rows();
                self.budget.allow_dense(&self.file, rows, columns.len(), 2)?;
                let read = |&j: &usize| {
                    let numbers = frame[j + self.index_columns].to_numbers(self.decimal());
                    numbers.map_err(|problem| self.column_error(j, problem))
                };
                (rows, columns.iter().map(read).collect::<Result<_, _>>()?)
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
            Body::Frame(frame) => {
                let read = |&TextColumn { place, literal }: &TextColumn| {
                    let text =
                        frame[place + self.index_columns].to_categories(literal, self.decimal());
                    text.map_err(|problem| self.column_error(place, problem))
                };
                columns.iter().map(read).collect()
            }
        }
    }

    /// The decimal mark of numbers that a frame holds as text.
    fn decimal(&self) -> Decimal {
        self.hints.decimal.unwrap_or(Decimal::Point)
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
        let cell = match &self.body {
            Body::Text(text) => {
                let (line, cell) = text.locate(row, column + self.index_columns);
                return self.column_error(column, problem(&cell, Some(line))).on_line(line);
            }
            Body::Numbers(matrix) => matrix[(row, column)].to_string(),
            Body::Frame(frame) => frame[column + self.index_columns].cell(row),
        };
        self.column_error(column, format_args!("in row {}, {}", row + 1, problem(&cell, None)))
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
