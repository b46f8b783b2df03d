//! The settings for reading, and the choice of a parser by a file's content.

use std::ops::RangeInclusive;
use std::path::Path;

use sketchmo_linalg::Matrix;

#[cfg(feature = "binary-formats")]
use crate::binary::{self, Opened};
use crate::date::DateOrder;
use crate::error::Error;
use crate::limits::Budget;
use crate::matrix::StoredMatrix;
use crate::number::Decimal;
use crate::parts::{Parts, split_part};
use crate::source::Source;
use crate::table::{Column, Hints, Naming, Schema, Sparsity, Table};
use crate::{encoding, libsvm, market, npy};

/// Reads tables and matrices. Whatever is not set is found from the file.
///
/// Every method that reads adds to `notes` what a person should be told about: a skipped title,
/// a dropped index column, a guessed code page.
#[derive(Clone, Debug, Default)]
pub struct Reader {
    hints: Hints,
    parts: Parts,
    budget: Budget,
    encoding: Option<String>,
}

/// What is expected of a matrix.
#[derive(Clone, Copy, PartialEq)]
enum Shape {
    /// It is that of a system, so an empty column that would make it square is suspect.
    MayBeSquare,
    Any,
}

enum Content {
    Table(Box<Table>),
    Matrix(StoredMatrix),
}

impl Reader {
    /// A reader that detects everything.
    pub fn new() -> Self {
        Self::default()
    }

    /// The ASCII character between cells. A space stands for any run of spaces and tabs.
    pub fn delimiter(mut self, delimiter: char) -> Self {
        self.hints.delimiter = Some(delimiter);
        self
    }

    /// The decimal mark.
    pub fn decimal(mut self, decimal: Decimal) -> Self {
        self.hints.decimal = Some(decimal);
        self
    }

    /// Whether the table starts with a row of names.
    pub fn header(mut self, header: bool) -> Self {
        self.hints.header = Some(header);
        self
    }

    /// Leaves out these lines of a table, counted from 1. Calls add up.
    pub fn skip_lines(mut self, lines: RangeInclusive<u64>) -> Self {
        self.hints.skip_lines.push(lines);
        self
    }

    /// The encoding of text without a byte-order mark, such as `windows-1251`.
    pub fn encoding(mut self, name: &str) -> Self {
        self.encoding = Some(name.to_owned());
        self
    }

    /// The order of the fields in dates such as `01/02/2024`. With the year first, a column of
    /// numbers such as `20240115` is read as dates too.
    pub fn date_order(mut self, order: DateOrder) -> Self {
        self.hints.date_order = Some(order);
        self
    }

    /// The sheet of a workbook, by its name or by its position from 1. The default is the only one
    /// that holds a table.
    pub fn sheet(mut self, sheet: &str) -> Self {
        self.parts.sheet = Some(sheet.to_owned());
        self
    }

    /// The array of a .npz file that has several. Those in a list such as `X,y` stand side by side.
    pub fn array(mut self, names: &str) -> Self {
        self.parts.arrays = Some(names.to_owned());
        self
    }

    /// Reads tables for the model with this schema: a first row that holds the names of its
    /// features is a header, even if they are numbers.
    pub fn for_model(mut self, schema: &Schema) -> Self {
        self.hints.expected_names = schema.header_names();
        self.hints.expected_indices = schema.0.sparse;
        let is_sparse = schema.0.sparse.is_some();
        self.hints.sparsity = if is_sparse { Sparsity::Always } else { Sparsity::Never };
        self
    }

    /// Keeps the features of a LIBSVM file or a sparse matrix sparse, unless they are nearly dense.
    /// They then have no names, and the targets are among the labels, or the matrix's last column.
    pub fn keep_sparse(mut self) -> Self {
        if !self.hints.version_1_rules {
            self.hints.sparsity = Sparsity::UnlessNearlyDense;
        }
        self
    }

    /// Reads as release 0.1.0 did, so that its checkpoints resume: dates are categories, each
    /// spelling is one of its own, a first row of numbers is data, and an empty last column is none.
    pub fn version_1_rules(mut self) -> Self {
        self.hints.version_1_rules = true;
        self
    }

    /// Refuses a file if its text or its numbers need more than this many bytes. It also replaces
    /// the limit on how far a compressed file may expand.
    pub fn max_memory(mut self, bytes: u64) -> Self {
        self.budget = Budget::given(bytes);
        self
    }

    /// Reads a table from a file of any format. `-` is standard input, and `book.xlsx:Sales` or
    /// `data.npz:X,y` names a sheet or arrays.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, is malformed or ambiguous, or is over a limit.
    pub fn table(&self, path: impl AsRef<Path>, notes: &mut Vec<String>) -> Result<Table, Error> {
        let (reader, source) = self.open(path.as_ref())?;
        reader.table_of(source, notes)
    }

    /// Reads a matrix from a file of any format but LIBSVM, named as for [`table`](Self::table).
    ///
    /// # Errors
    ///
    /// As [`table`](Self::table), and if a cell is not a finite number.
    pub fn matrix(
        &self,
        path: impl AsRef<Path>,
        notes: &mut Vec<String>,
    ) -> Result<StoredMatrix, Error> {
        let (reader, source) = self.open(path.as_ref())?;
        reader.matrix_of(source, Shape::MayBeSquare, notes)
    }

    /// Like [`table`](Self::table), for the content of a file called `name`.
    ///
    /// # Errors
    ///
    /// As [`table`](Self::table).
    pub fn table_from_bytes(
        &self,
        name: &str,
        bytes: Vec<u8>,
        notes: &mut Vec<String>,
    ) -> Result<Table, Error> {
        self.table_of(Source::new(name, bytes, self.budget)?, notes)
    }

    /// A table of columns in memory, each with its name. Messages call it `name`.
    ///
    /// # Errors
    ///
    /// If there are no columns or too many, or their lengths differ.
    pub fn table_from_columns(
        &self,
        name: &str,
        columns: Vec<(String, Column)>,
        notes: &mut Vec<String>,
    ) -> Result<Table, Error> {
        Table::of_columns(name, columns, 0, &self.hints, self.budget, notes)
    }

    /// Like [`matrix`](Self::matrix), for the content of a file called `name`.
    ///
    /// # Errors
    ///
    /// As [`matrix`](Self::matrix).
    pub fn matrix_from_bytes(
        &self,
        name: &str,
        bytes: Vec<u8>,
        notes: &mut Vec<String>,
    ) -> Result<StoredMatrix, Error> {
        self.matrix_of(Source::new(name, bytes, self.budget)?, Shape::MayBeSquare, notes)
    }

    /// Like [`matrix`](Self::matrix), with a sparse matrix made dense.
    ///
    /// # Errors
    ///
    /// As [`matrix`](Self::matrix), and if the dense form needs more memory than is allowed.
    pub fn dense(&self, path: impl AsRef<Path>, notes: &mut Vec<String>) -> Result<Matrix, Error> {
        let (reader, source) = self.open(path.as_ref())?;
        let file = source.name.clone();
        reader.matrix_of(source, Shape::Any, notes)?.into_dense(&file, self.budget)
    }

    /// The file at `path`, and a reader for the part of it that `path` names.
    fn open(&self, path: &Path) -> Result<(Self, Source), Error> {
        let (file, part) = split_part(path);
        let mut reader = self.clone();
        reader.parts.suffix = part.map(str::to_owned);
        Ok((reader, Source::open(file, self.budget)?))
    }

    fn table_of(&self, source: Source, notes: &mut Vec<String>) -> Result<Table, Error> {
        let file = source.name.clone();
        let matrix = match self.parse(source, notes)? {
            Content::Table(table) => return Ok(*table),
            Content::Matrix(matrix) => matrix,
        };

        if let StoredMatrix::Sparse(sparse) = &matrix
            && let Some(table) = Table::of_sparse_matrix(&file, sparse, &self.hints, self.budget)?
        {
            return Ok(table);
        }
        let dense = matrix.into_dense(&file, self.budget)?;
        Table::of_numbers(&file, None, dense, &self.hints, self.budget)
    }

    fn matrix_of(
        &self,
        source: Source,
        shape: Shape,
        notes: &mut Vec<String>,
    ) -> Result<StoredMatrix, Error> {
        let file = source.name.clone();
        let mut reader = self.clone();
        reader.hints.is_matrix = true;

        let matrix = match reader.parse(source, notes)? {
            Content::Table(table) if table.naming == Naming::Indices => {
                let problem = "a LIBSVM file holds a data set; a matrix is read from Matrix \
                               Market, .npy, .npz, CSV, Parquet or .xlsx";
                return Err(Error::new(file, problem));
            }
            Content::Table(table) => {
                let mut remarks = Vec::new();
                let matrix = table.to_matrix(&mut remarks)?;
                if shape == Shape::MayBeSquare && !self.hints.version_1_rules {
                    table.refuse_square_with_empty_column(&matrix)?;
                }
                notes.extend(remarks);
                StoredMatrix::Dense(matrix)
            }
            Content::Matrix(matrix) => matrix,
        };

        matrix.require_finite(&file)?;
        Ok(matrix)
    }

    fn parse(&self, source: Source, notes: &mut Vec<String>) -> Result<Content, Error> {
        #[cfg(feature = "binary-formats")]
        let source = match binary::open(source, &self.parts, &self.hints, self.budget, notes)? {
            Opened::Table(table) => return Ok(Content::Table(table)),
            Opened::Matrix(matrix) => return Ok(Content::Matrix(matrix)),
            Opened::Other(source) => source,
        };
        self.parts.refuse_suffix(&source.name)?;
        self.parse_plain(source, notes)
    }

    /// Reads .npy, or one of the formats that are text.
    fn parse_plain(&self, mut source: Source, notes: &mut Vec<String>) -> Result<Content, Error> {
        let file = source.name.clone();
        if source.bytes.starts_with(npy::MAGIC) {
            let matrix = npy::read(&file, &source.bytes, self.budget)?;
            return Ok(Content::Matrix(StoredMatrix::Dense(matrix)));
        }

        source.refuse_foreign()?;
        encoding::unify(&mut source, self.encoding.as_deref(), self.budget)?;

        // Without its banner, a coordinate file would pass for a table of three columns.
        let called_market = file.to_ascii_lowercase().trim_end_matches(".gz").ends_with(".mtx");

        // In the next two formats only comments can hold anything but ASCII.
        if called_market || market::recognise(&source.bytes) {
            let text = String::from_utf8_lossy(&source.bytes);
            return market::read(&file, &text, self.budget, notes).map(Content::Matrix);
        }
        if self.hints.delimiter.is_none() && libsvm::recognise(&source.bytes) {
            let text = String::from_utf8_lossy(&source.bytes);
            let table = libsvm::read(&file, &text, &self.hints, self.budget, notes)?;
            return Ok(Content::Table(Box::new(table)));
        }

        let text = encoding::decode(source, self.encoding.is_some(), notes)?;
        Table::of_text(&file, text, &self.hints, self.budget, notes)
            .map(Box::new)
            .map(Content::Table)
    }
}
