//! Matrix Market files with real values.

use std::io::{self, Write};

use sketchmo_linalg::{MatRef, Matrix, Sparse};

use crate::error::{Error, quoted};
use crate::limits::{self, Budget};
use crate::matrix::StoredMatrix;
use crate::number;

/// The first word of the banner.
const SIGNATURE: &str = "matrixmarket";

/// Whether `bytes` start with the banner, in any case and with any number of `%`.
pub(crate) fn recognise(bytes: &[u8]) -> bool {
    let start = bytes.trim_ascii_start();
    let marks = start.iter().take_while(|&&byte| byte == b'%').count();
    let word = start[marks..].trim_ascii_start().get(..SIGNATURE.len());
    marks > 0 && word.is_some_and(|word| word.eq_ignore_ascii_case(SIGNATURE.as_bytes()))
}

#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

impl Symmetry {
    /// The factor of an entry's mirror image, if only one triangle is stored.
    fn mirror(self) -> Option<f64> {
        match self {
            Self::General => None,
            Self::Symmetric => Some(1.0),
            Self::Skew => Some(-1.0),
        }
    }

    /// The first row of a column that an array file stores.
    fn first_stored_row(self, column: usize) -> usize {
        match self {
            Self::General => 0,
            Self::Symmetric => column,
            Self::Skew => column + 1,
        }
    }
}

/// The first line.
struct Banner {
    vector: bool,
    coordinate: bool,
    pattern: bool,
    symmetry: Symmetry,
}

/// The line after the banner and the comments.
struct Sizes {
    rows: usize,
    columns: usize,
    /// The number of lines that must follow.
    entries: u64,
}

impl Banner {
    fn parse(line: &str) -> Result<Self, String> {
        let line = line.trim_start_matches('%').to_ascii_lowercase();
        let words: Vec<_> = line.split_whitespace().take(5).collect();
        let [SIGNATURE, object, format, field, symmetry] = words[..] else {
            let example = "%%MatrixMarket matrix coordinate real general";
            return Err(format!("a Matrix Market file starts with a line like \"{example}\""));
        };

        if field == "complex" {
            return Err("the values are complex, but only real systems are solved".to_owned());
        }
        require_one_of(object, &["matrix", "vector"])?;
        require_one_of(format, &["coordinate", "array"])?;
        require_one_of(field, &["real", "integer", "pattern", "double", "unsigned-integer"])?;
        require_one_of(symmetry, &["general", "symmetric", "skew-symmetric", "hermitian"])?;
        if format == "array" && field == "pattern" {
            return Err("an array cannot be a pattern".to_owned());
        }

        Ok(Self {
            vector: object == "vector",
            coordinate: format == "coordinate",
            pattern: field == "pattern",
            symmetry: match symmetry {
                "general" => Symmetry::General,
                "skew-symmetric" => Symmetry::Skew,
                _ => Symmetry::Symmetric,
            },
        })
    }

    fn sizes(&self, line: &str) -> Result<Sizes, String> {
        let sides = if self.vector { 1 } else { 2 };
        let expected = sides + usize::from(self.coordinate);
        let sizes: Result<Vec<u64>, _> =
            line.split_whitespace().take(expected + 1).map(str::parse).collect();
        let Some(sizes) = sizes.ok().filter(|sizes| sizes.len() == expected) else {
            let line = quoted(line);
            return Err(format!("the size line must hold {expected} whole numbers, but is {line}"));
        };

        let rows = sizes[0];
        let columns = if self.vector { 1 } else { sizes[1] };
        limits::check_sides(rows, columns)?;
        if self.symmetry != Symmetry::General && rows != columns {
            return Err(format!("a symmetric matrix is square, but this is {rows} × {columns}"));
        }

        let entries = match self.symmetry {
            _ if self.coordinate => sizes[sides],
            Symmetry::General => rows * columns,
            Symmetry::Symmetric => rows * (rows + 1) / 2,
            Symmetry::Skew => rows * (rows - 1) / 2,
        };
        Ok(Sizes { rows: rows as usize, columns: columns as usize, entries })
    }

    /// The row, the column and the value on a line of a coordinate file, with indices from 0.
    fn entry(&self, line: &str, sizes: &Sizes) -> Result<(usize, usize, f64), String> {
        let malformed = || {
            let place = if self.vector { "an index" } else { "a row, a column" };
            let value = if self.pattern { "no value" } else { "one value" };
            format!("an entry is {place} and {value}, but the line is {}", quoted(line))
        };
        let mut tokens = line.split_whitespace();
        let mut next = || tokens.next().ok_or_else(malformed);

        let row = index(next()?, "row", sizes.rows)?;
        let column = if self.vector { 0 } else { index(next()?, "column", sizes.columns)? };
        let value = if self.pattern { 1.0 } else { number::finite(next()?)? };
        if tokens.next().is_some() {
            return Err(malformed());
        }
        Ok((row, column, value))
    }
}

fn require_one_of(word: &str, known: &[&str]) -> Result<(), String> {
    if known.contains(&word) {
        return Ok(());
    }
    Err(format!("the banner has {} in place of one of: {}", quoted(word), known.join(", ")))
}

/// An index from 0, from one that the file counts from 1.
fn index(token: &str, side: &str, count: usize) -> Result<usize, String> {
    match token.parse::<usize>() {
        Ok(index) if (1..=count).contains(&index) => Ok(index - 1),
        _ => Err(format!("the {side} index {} is out of the range 1 to {count}", quoted(token))),
    }
}

pub(crate) fn read(
    file: &str,
    text: &str,
    budget: Budget,
    notes: &mut Vec<String>,
) -> Result<StoredMatrix, Error> {
    let mut lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty());
    let (number, line) = lines.next().unwrap_or((1, ""));
    let banner = Banner::parse(line).map_err(at(file, number))?;

    let mut lines = lines.filter(|(_, line)| !line.starts_with('%'));
    let (number, line) =
        lines.next().ok_or_else(|| Error::new(file, "the size line is missing"))?;
    let sizes = banner.sizes(line).map_err(at(file, number))?;

    // Counted first, so that nothing is allocated on the header's word.
    let promised = sizes.entries;
    let held = lines.clone().count() as u64;
    if held != promised {
        let cause = if held < promised { "; it may be cut short" } else { "" };
        let problem =
            format!("the header promises {promised} entries, but the file holds {held}{cause}");
        return Err(Error::new(file, problem).on_line(number));
    }

    let header = Header { file, banner, sizes };
    if header.banner.coordinate {
        header.read_coordinates(lines, budget, notes).map(StoredMatrix::Sparse)
    } else {
        header.read_array(lines, budget).map(StoredMatrix::Dense)
    }
}

/// Places a problem on a line of a file.
fn at(file: &str, line: u64) -> impl Fn(String) -> Error {
    move |problem| Error::new(file, problem).on_line(line)
}

/// All that is known of a file before its entries.
struct Header<'a> {
    file: &'a str,
    banner: Banner,
    sizes: Sizes,
}

impl Header<'_> {
    /// One value on each line, column after column.
    fn read_array<'text>(
        &self,
        lines: impl Iterator<Item = (u64, &'text str)>,
        budget: Budget,
    ) -> Result<Matrix, Error> {
        let Sizes { rows, columns, .. } = self.sizes;
        let symmetry = self.banner.symmetry;
        budget.allow_dense(self.file, rows, columns, 1)?;

        let mut matrix = Matrix::zeros(rows, columns);
        let stored_in = |j| (symmetry.first_stored_row(j)..rows).map(move |i| (i, j));
        for ((i, j), (number, line)) in (0..columns).flat_map(stored_in).zip(lines) {
            matrix[(i, j)] = number::finite(line).map_err(at(self.file, number))?;
            if let Some(sign) = symmetry.mirror() {
                matrix[(j, i)] = sign * matrix[(i, j)];
            }
        }
        Ok(matrix)
    }

    /// A row, a column and a value on each line, in any order.
    fn read_coordinates<'text>(
        &self,
        lines: impl Iterator<Item = (u64, &'text str)>,
        budget: Budget,
        notes: &mut Vec<String>,
    ) -> Result<Sparse, Error> {
        let file = self.file;
        let Sizes { rows, columns, entries } = self.sizes;
        let mirror = self.banner.symmetry.mirror();
        let most_entries = entries as usize * if mirror.is_some() { 2 } else { 1 };
        budget.allow_sparse(file, rows, columns, most_entries)?;

        let mut triplets = Vec::with_capacity(most_entries);
        let mut any_above = false;
        let mut any_below = false;
        for (number, line) in lines {
            let (i, j, value) = self.banner.entry(line, &self.sizes).map_err(at(file, number))?;
            triplets.push((i, j, value));
            if let Some(sign) = mirror.filter(|_| i != j) {
                triplets.push((j, i, sign * value));
                any_above |= i < j;
                any_below |= i > j;
            }
        }

        if any_above && any_below {
            notes.push(format!(
                "{file}: the banner says that one triangle is stored, but both have entries; each \
                 is mirrored and repeats are summed, so write \"general\" if the whole matrix is \
                 stored"
            ));
        }
        Sparse::from_triplets(rows, columns, &triplets).map_err(|error| Error::new(file, error))
    }
}

pub(crate) fn write(out: &mut dyn Write, matrix: MatRef<'_, f64>) -> io::Result<()> {
    writeln!(out, "%%MatrixMarket matrix array real general")?;
    writeln!(out, "{} {}", matrix.nrows(), matrix.ncols())?;
    let mut values = matrix.col_iter().flat_map(|column| column.iter());
    values.try_for_each(|value| writeln!(out, "{value:?}"))
}
