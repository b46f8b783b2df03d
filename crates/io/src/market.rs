//! Matrix Market files with real values.

use std::io::{self, Write};

use sketchmo_linalg::{MatRef, Matrix, Sparse};

use crate::error::quoted;
use crate::limits::{self, Budget};
use crate::{Error, StoredMatrix, number};

/// Whether `bytes` start with the banner, in any case and with any number of `%`.
pub(crate) fn recognise(bytes: &[u8]) -> bool {
    let start = bytes.trim_ascii_start();
    let marks = start.iter().take_while(|&&byte| byte == b'%').count();
    let word = start[marks..].trim_ascii_start().get(..12);
    marks > 0 && word.is_some_and(|word| word.eq_ignore_ascii_case(b"matrixmarket"))
}

struct Banner {
    vector: bool,
    coordinate: bool,
    pattern: bool,
    /// The factor of an entry's mirror image, if only one triangle is stored.
    mirror: Option<f64>,
}

impl Banner {
    fn parse(line: &str) -> Result<Self, String> {
        let line = line.trim_start_matches('%').to_ascii_lowercase();
        let words: Vec<_> = line.split_whitespace().take(5).collect();
        let ["matrixmarket", object, format, field, symmetry] = words[..] else {
            return Err("a Matrix Market file starts with a line like \
                        \"%%MatrixMarket matrix coordinate real general\""
                .to_owned());
        };
        if field == "complex" {
            return Err("the values are complex, but only real systems are solved".to_owned());
        }
        let fields = ["real", "integer", "pattern", "double", "unsigned-integer"];
        for (word, known) in [
            (object, &["matrix", "vector"][..]),
            (format, &["coordinate", "array"]),
            (field, &fields[..]),
            (symmetry, &["general", "symmetric", "skew-symmetric", "hermitian"]),
        ] {
            if !known.contains(&word) {
                let (word, known) = (quoted(word), known.join(", "));
                return Err(format!("the banner has {word} in place of one of: {known}"));
            }
        }
        if (format, field) == ("array", "pattern") {
            return Err("an array cannot be a pattern".to_owned());
        }
        Ok(Self {
            vector: object == "vector",
            coordinate: format == "coordinate",
            pattern: field == "pattern",
            mirror: match symmetry {
                "general" => None,
                "skew-symmetric" => Some(-1.0),
                _ => Some(1.0),
            },
        })
    }

    /// The shape, and the number of entry lines that must follow.
    fn sizes(&self, line: &str) -> Result<((usize, usize), u64), String> {
        let sides = if self.vector { 1 } else { 2 };
        let expected = sides + usize::from(self.coordinate);
        let sizes: Result<Vec<u64>, _> = line.split_whitespace().take(4).map(str::parse).collect();
        let Some(sizes) = sizes.ok().filter(|sizes| sizes.len() == expected) else {
            let line = quoted(line);
            return Err(format!("the size line must hold {expected} whole numbers, but is {line}"));
        };
        let (rows, columns) = (sizes[0], if self.vector { 1 } else { sizes[1] });
        if rows.min(columns) == 0 || rows.max(columns) > limits::SIDE as u64 {
            let limit = limits::SIDE;
            return Err(format!(
                "the matrix is {rows} × {columns}, but a side must be 1 to {limit}"
            ));
        }
        let promised = match self.mirror {
            Some(_) if rows != columns => {
                return Err(format!(
                    "a symmetric matrix is square, but this is {rows} × {columns}"
                ));
            }
            _ if self.coordinate => sizes[sides],
            None => rows * columns,
            Some(sign) if sign < 0.0 => rows * (rows - 1) / 2,
            Some(_) => rows * (rows + 1) / 2,
        };
        Ok(((rows as usize, columns as usize), promised))
    }

    /// One line of a coordinate file, with indices from 0.
    fn entry(&self, line: &str, shape: (usize, usize)) -> Result<(usize, usize, f64), String> {
        let malformed = || {
            let place = if self.vector { "an index" } else { "a row, a column" };
            let value = if self.pattern { "no value" } else { "one value" };
            format!("an entry is {place} and {value}, but the line is {}", quoted(line))
        };
        let mut tokens = line.split_whitespace();
        let mut index = |what: &str, count: usize| {
            let token = tokens.next().ok_or_else(malformed)?;
            match token.parse::<usize>() {
                Ok(index) if (1..=count).contains(&index) => Ok(index - 1),
                _ => Err(format!(
                    "the {what} index {} is out of the range 1 to {count}",
                    quoted(token)
                )),
            }
        };
        let row = index("row", shape.0)?;
        let column = if self.vector { 0 } else { index("column", shape.1)? };
        let value =
            if self.pattern { 1.0 } else { number::finite(tokens.next().ok_or_else(malformed)?)? };
        if tokens.next().is_some() {
            return Err(malformed());
        }
        Ok((row, column, value))
    }
}

pub(crate) fn read(
    file: &str,
    text: &str,
    budget: Budget,
    notes: &mut Vec<String>,
) -> Result<StoredMatrix, Error> {
    let at = |line: u64| move |problem: String| Error::new(file, problem).on_line(line);
    let mut lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty());
    let (number, line) = lines.next().unwrap_or((1, ""));
    let banner = Banner::parse(line).map_err(at(number))?;
    let mut lines = lines.filter(|(_, line)| !line.starts_with('%'));
    let (number, line) =
        lines.next().ok_or_else(|| Error::new(file, "the size line is missing"))?;
    let (shape, promised) = banner.sizes(line).map_err(at(number))?;

    // Counted first, so that nothing is allocated on the header's word.
    let held = lines.clone().count();
    if held as u64 != promised {
        let cause = if (held as u64) < promised { "; it may be cut short" } else { "" };
        let problem = format!("the header promises {promised} entries, but the file holds {held}");
        return Err(at(number)(problem + cause));
    }

    if !banner.coordinate {
        budget.allow_dense(file, shape, 1)?;
        let mut matrix = Matrix::zeros(shape.0, shape.1);
        let top = |j: usize| banner.mirror.map_or(0, |sign| j + usize::from(sign < 0.0));
        let places = (0..shape.1).flat_map(|j| (top(j)..shape.0).map(move |i| (i, j)));
        for ((i, j), (number, line)) in places.zip(lines) {
            matrix[(i, j)] = number::finite(line).map_err(at(number))?;
            if let Some(sign) = banner.mirror {
                matrix[(j, i)] = sign * matrix[(i, j)];
            }
        }
        return Ok(StoredMatrix::Dense(matrix));
    }

    // The triplets, and both compressed forms with their offsets.
    let most = held * if banner.mirror.is_some() { 2 } else { 1 };
    let bytes = 48 * most as u128 + 16 * (shape.0 + shape.1) as u128;
    budget.allow(file, format_args!("a sparse {} × {} matrix", shape.0, shape.1), bytes)?;
    let mut entries = Vec::with_capacity(most);
    let (mut above, mut below) = (false, false);
    for (number, line) in lines {
        let (i, j, value) = banner.entry(line, shape).map_err(at(number))?;
        entries.push((i, j, value));
        if let Some(sign) = banner.mirror.filter(|_| i != j) {
            entries.push((j, i, sign * value));
            (above, below) = (above || i < j, below || i > j);
        }
    }
    if above && below {
        notes.push(format!(
            "{file}: the banner says that one triangle is stored, but both have entries; each is \
             mirrored and repeats are summed, so write \"general\" if the whole matrix is stored"
        ));
    }
    let matrix = Sparse::from_triplets(shape.0, shape.1, &entries);
    matrix.map(StoredMatrix::Sparse).map_err(|error| Error::new(file, error))
}

pub(crate) fn write(out: &mut dyn Write, matrix: MatRef<'_, f64>) -> io::Result<()> {
    writeln!(out, "%%MatrixMarket matrix array real general")?;
    writeln!(out, "{} {}", matrix.nrows(), matrix.ncols())?;
    let mut values = matrix.col_iter().flat_map(|column| column.iter());
    values.try_for_each(|value| writeln!(out, "{value:?}"))
}
