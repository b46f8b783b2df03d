//! Finding the delimiter and the decimal mark of a text.

use std::ops::RangeInclusive;

use super::hints::Hints;
use super::records::{self, Records};
use crate::error::{Error, quoted};
use crate::number::{Cell, Decimal};
use crate::text;

/// The comma is last and loses ties, since it may be a decimal mark in every row.
const DELIMITERS: [u8; 4] = *b"\t;|,";
/// The lines that decide whether spaces separate columns.
const SPACE_SAMPLE_LINES: usize = 1000;
/// The rows that decide the decimal mark, unless they leave it open.
const DECIMAL_SAMPLE_ROWS: usize = 400;

/// Empties the given lines, so that the others keep their numbers.
pub(super) fn blank_lines(text: &str, lines: &[RangeInclusive<u64>]) -> String {
    let skipped = |number: u64| lines.iter().any(|range| range.contains(&number));
    let lines = (1..).zip(text.split_inclusive('\n'));
    lines.map(|(number, line)| if skipped(number) { "\n" } else { line }).collect()
}

/// Finds the delimiter, and prepares `text` for being split at it.
pub(super) fn delimiter(file: &str, text: &mut String, hints: &Hints) -> Result<u8, Error> {
    let stated = take_sep_line(text);
    let delimiter = match hints.delimiter.or(stated) {
        Some(given) if given.is_ascii() && !matches!(given, '"' | '\n' | '\r') => given as u8,
        Some(given) => {
            let given = quoted(&given.to_string());
            return Err(Error::new(file, format_args!("{given} cannot be the delimiter")));
        }
        None => detect(text, hints.decimal),
    };

    if delimiter == b' ' {
        *text = squeeze(text);
    }
    Ok(delimiter)
}

/// Empties a first line such as Excel's `sep=;`, and returns the delimiter that it states.
fn take_sep_line(text: &mut String) -> Option<char> {
    let first_line = text.lines().next()?;
    let (&delimiter, key) = first_line.trim_matches('"').as_bytes().split_last()?;
    if !key.eq_ignore_ascii_case(b"sep=") {
        return None;
    }
    text.drain(..first_line.len());
    Some(delimiter.into())
}

fn detect(text: &str, decimal: Option<Decimal>) -> u8 {
    if let Some(delimiter) = most_regular_delimiter(text, decimal) {
        delimiter
    } else if spaces_separate_columns(text, decimal.unwrap_or(Decimal::Point)) {
        b' '
    } else if decimal == Some(Decimal::Comma) {
        // One column, which its decimal commas must not split.
        b';'
    } else {
        b','
    }
}

/// The candidate that splits the most rows into the same number of cells, if that is several.
fn most_regular_delimiter(text: &str, decimal: Option<Decimal>) -> Option<u8> {
    let commas_are_marks = decimal == Some(Decimal::Comma) && !text.contains('"');

    let mut best = None;
    let mut best_share = 0.0;
    for candidate in DELIMITERS {
        if candidate == b',' && commas_are_marks {
            continue;
        }

        let rows = records::sample(text, candidate);
        let length = records::usual_length(&records::later(&rows));
        let usual_rows = rows.iter().filter(|row| row.cells.len() == length).count();
        let share = usual_rows as f64 / rows.len() as f64;
        if length > 1 && share > best_share {
            best = Some(candidate);
            best_share = share;
        }
    }
    best
}

/// Spaces separate columns only where there are numbers; "New York" is one cell.
fn spaces_separate_columns(text: &str, decimal: Decimal) -> bool {
    let sample_end = text.split_inclusive('\n').take(SPACE_SAMPLE_LINES).map(str::len).sum();
    let rows = records::sample(&squeeze(&text[..sample_end]), b' ');
    let rows = records::later(&rows);

    let cells = rows.iter().flat_map(|row| row.trimmed());
    let numbers = cells.filter(|cell| Cell::read(cell, decimal).is_number()).count();
    records::usual_length(&rows) > 1 && numbers >= rows.len()
}

/// Leaves one space between cells and none around a line, and joins `#` to the word after it.
fn squeeze(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for line in text.lines() {
        let mut line = line.trim_matches([' ', '\t']);
        if let Some(comment) = line.strip_prefix('#') {
            out.push('#');
            line = comment.trim_start();
        }

        let mut in_quotes = false;
        let mut after_gap = false;
        for letter in line.chars() {
            let in_gap = matches!(letter, ' ' | '\t') && !in_quotes;
            if !in_gap {
                out.extend(after_gap.then_some(' '));
                out.push(letter);
                in_quotes ^= letter == '"';
            }
            after_gap = in_gap;
        }
        out.push('\n');
    }
    out
}

/// The decimal mark under which more cells are numbers. Cells like `1,234` are numbers under both,
/// so a file that has only those is refused.
pub(super) fn decimal(file: &str, text: &str, delimiter: u8) -> Result<Decimal, Error> {
    // Semicolons come from places where 1.234 may be a whole number.
    let points_may_group = delimiter == b';';
    let cells_may_hold_commas = text.contains(if delimiter == b',' { '"' } else { ',' });
    if !cells_may_hold_commas && !points_may_group {
        return Ok(Decimal::Point);
    }

    let mut records = Records::new(text, delimiter);
    let mut rows = 0;
    let mut for_point = 0;
    let mut for_comma = 0;
    let mut first_doubt = None;
    while (rows < DECIMAL_SAMPLE_ROWS || for_point == for_comma) && records.advance() {
        rows += 1;
        for cell in records.cells.iter().filter(|cell| cell.contains(['.', ','])) {
            match (Cell::read(cell, Decimal::Point), Cell::read(cell, Decimal::Comma)) {
                (Cell::Number(_), Cell::Word) => for_point += 1,
                (Cell::Word, Cell::Number(_)) => for_comma += 1,
                (Cell::Number(a), Cell::Number(b)) if points_may_group || cell.contains(',') => {
                    first_doubt.get_or_insert_with(|| {
                        let cell = quoted(text::trim(cell));
                        let cure = "pass --decimal point or --decimal comma";
                        let problem = format!("{cell} may be {a} or {b}; {cure}");
                        Error::new(file, problem).on_line(records.line())
                    });
                }
                // Unquoted, in a file of commas, a point is the decimal mark.
                (Cell::Number(_), Cell::Number(_)) if delimiter == b',' => for_point += 1,
                _ => {}
            }
        }
    }

    match first_doubt {
        Some(doubt) if for_point == for_comma => Err(doubt),
        _ if for_comma > for_point => Ok(Decimal::Comma),
        _ => Ok(Decimal::Point),
    }
}
