//! Finding the delimiter and the decimal mark of a text.

use std::ops::RangeInclusive;

use super::records::{self, Records};
use crate::error::quoted;
use crate::number::Cell;
use crate::{Decimal, Error, Reader, text};

/// Empties the given lines, so that the others keep their numbers.
pub(super) fn blank_lines(text: &str, lines: &[RangeInclusive<u64>]) -> String {
    let skipped = |number: u64| lines.iter().any(|range| range.contains(&number));
    let lines = (1..).zip(text.split_inclusive('\n'));
    lines.map(|(number, line)| if skipped(number) { "\n" } else { line }).collect()
}

/// Finds the delimiter, and prepares `text` for being split at it.
pub(super) fn delimiter(file: &str, text: &mut String, reader: &Reader) -> Result<u8, Error> {
    // Excel's hint, such as `sep=;`.
    let first = text.lines().next().unwrap_or_default();
    let hint = match first.trim_matches('"').as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', hint] => Some(char::from(*hint)),
        _ => None,
    };
    if hint.is_some() {
        text.drain(..first.len());
    }
    let delimiter = match reader.delimiter.or(hint) {
        Some(given) if given.is_ascii() && !matches!(given, '"' | '\n' | '\r') => given as u8,
        Some(given) => {
            let given = quoted(&given.to_string());
            return Err(Error::new(file, format_args!("{given} cannot be the delimiter")));
        }
        None => detect(text, reader.decimal),
    };
    if delimiter == b' ' {
        *text = squeeze(text);
    }
    Ok(delimiter)
}

/// The candidate that splits the most rows into the same number of cells.
fn detect(text: &str, decimal: Option<Decimal>) -> u8 {
    let mut best: Option<(f64, u8)> = None;
    // The comma is last and loses ties, since it may be a decimal mark in every row.
    for candidate in *b"\t;|," {
        if candidate == b',' && decimal == Some(Decimal::Comma) && !text.contains('"') {
            continue;
        }
        let rows = records::sample(text, candidate);
        let length = records::usual_length(&records::later(&rows));
        let share =
            rows.iter().filter(|row| row.cells.len() == length).count() as f64 / rows.len() as f64;
        if length > 1 && best.is_none_or(|(most, _)| share > most) {
            best = Some((share, candidate));
        }
    }
    if let Some((_, delimiter)) = best {
        return delimiter;
    }
    // Spaces separate columns only where there are numbers; "New York" is one cell.
    let start = text.split_inclusive('\n').take(1000).map(str::len).sum();
    let rows = records::sample(&squeeze(&text[..start]), b' ');
    let rows = records::later(&rows);
    let is_number = |cell: &&str| Cell::read(cell, decimal.unwrap_or(Decimal::Point)).is_number();
    let numbers = rows.iter().flat_map(|row| row.trimmed()).filter(is_number).count();
    match (records::usual_length(&rows) > 1 && numbers >= rows.len(), decimal) {
        (true, _) => b' ',
        (false, Some(Decimal::Comma)) => b';',
        (false, _) => b',',
    }
}

/// Leaves one space between cells and none around a line, and joins `#` to the word after it.
fn squeeze(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for line in text.lines() {
        let (mut in_quotes, mut gap) = (false, false);
        let line = line.trim_matches([' ', '\t']);
        let uncommented = line.strip_prefix('#').map(str::trim_start);
        out.extend(uncommented.map(|_| '#'));
        for letter in uncommented.unwrap_or(line).chars() {
            if matches!(letter, ' ' | '\t') && !in_quotes {
                gap = true;
                continue;
            }
            out.extend(std::mem::take(&mut gap).then_some(' '));
            in_quotes ^= letter == '"';
            out.push(letter);
        }
        out.push('\n');
    }
    out
}

/// The decimal mark under which more cells are numbers. Cells like `1,234` are numbers under both,
/// so a file that has only those is refused.
pub(super) fn decimal(file: &str, text: &str, delimiter: u8) -> Result<Decimal, Error> {
    let commas_in_cells = text.contains(if delimiter == b',' { '"' } else { ',' });
    // Semicolons come from places where 1.234 may be a whole number.
    if !commas_in_cells && delimiter != b';' {
        return Ok(Decimal::Point);
    }
    let mut records = Records::new(text, delimiter);
    let (mut points, mut commas, mut rows, mut doubt) = (0, 0, 0, None);
    while (rows < 400 || points == commas) && records.advance() {
        rows += 1;
        for cell in records.cells.iter().filter(|cell| cell.contains(['.', ','])) {
            match (Cell::read(cell, Decimal::Point), Cell::read(cell, Decimal::Comma)) {
                (Cell::Number(_), Cell::Word) => points += 1,
                (Cell::Word, Cell::Number(_)) => commas += 1,
                (Cell::Number(a), Cell::Number(b)) if delimiter == b';' || cell.contains(',') => {
                    doubt.get_or_insert_with(|| (records.line(), quoted(text::trim(cell)), a, b));
                }
                // Unquoted, in a file of commas, a point is the decimal mark.
                (Cell::Number(_), Cell::Number(_)) if delimiter == b',' => points += 1,
                _ => {}
            }
        }
    }
    match doubt {
        Some((line, cell, a, b)) if points == commas => {
            let problem =
                format!("{cell} may be {a} or {b}; pass --decimal point or --decimal comma");
            Err(Error::new(file, problem).on_line(line))
        }
        _ => Ok(if commas > points { Decimal::Comma } else { Decimal::Point }),
    }
}
