//! Numbers as people and programs spell them.

use crate::error::quoted;
use crate::text;

/// What stands for no value in a column of any kind, in lower case.
const MISSING_MARKS: [&str; 16] = [
    "", "?", "na", "n/a", "n.a.", "nan", "null", "<na>", "\\n", "#n/a", "#div/0!", "#value!",
    "#ref!", "#name?", "#num!", "#null!",
];
/// What stands for no value where a number is expected, and is a category elsewhere.
const MISSING_NUMBER_MARKS: [&str; 6] = ["-", "--", "–", "—", ".", "none"];
/// What may stand between thousands, besides the point or comma that is not the decimal mark.
const GROUP_MARKS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// The mark between the whole part of a number and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// `1234.5` or `1,234.5`.
    Point,
    /// `1234,5` or `1.234,5`.
    Comma,
}

/// What a cell holds, if a number is expected.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cell {
    Number(f64),
    Missing,
    Infinite,
    Word,
}

impl Cell {
    #[inline]
    pub fn read(cell: &str, decimal: Decimal) -> Self {
        // A single digit is the commonest cell of many large tables.
        if let &[digit @ b'0'..=b'9'] = cell.as_bytes() {
            return Self::Number(f64::from(digit - b'0'));
        }

        if decimal == Decimal::Point
            && let Ok(value) = fast_float2::parse(cell)
        {
            return Self::of(value);
        }
        Self::read_slowly(text::trim(cell), decimal)
    }

    pub fn of(value: f64) -> Self {
        match value {
            _ if value.is_finite() => Self::Number(value),
            _ if value.is_nan() => Self::Missing,
            _ => Self::Infinite,
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Number(_) | Self::Infinite)
    }

    fn read_slowly(cell: &str, decimal: Decimal) -> Self {
        let is_mark = MISSING_NUMBER_MARKS.iter().any(|mark| cell.eq_ignore_ascii_case(mark));
        if is_mark || is_missing(cell) {
            return Self::Missing;
        }

        let points_group_thousands = decimal == Decimal::Comma && cell.contains('.');
        let as_written = if points_group_thousands { None } else { fast_float2::parse(cell).ok() };
        let value = as_written.or_else(|| fast_float2::parse(respell(cell, decimal)?).ok());
        value.map_or(Self::Word, Self::of)
    }
}

/// Whether a trimmed cell stands for no value, in a column of any kind.
pub(crate) fn is_missing(cell: &str) -> bool {
    MISSING_MARKS.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// Whether a mark for a missing value is also a name: NA of North America, Na of sodium, Nan, Null.
pub(crate) fn may_be_name(mark: &str) -> bool {
    mark.starts_with(char::is_alphabetic) && mark != "NaN"
}

/// Rewrites a number with a decimal point, a plain minus and no marks between thousands.
fn respell(cell: &str, decimal: Decimal) -> Option<String> {
    let mark = if decimal == Decimal::Point { '.' } else { ',' };
    let other_mark = if decimal == Decimal::Point { ',' } else { '.' };

    // The sign.
    let unsigned = cell.strip_prefix(['-', '−', '+']).unwrap_or(cell);
    if !unsigned.starts_with(|letter: char| letter.is_ascii_digit() || letter == mark) {
        return None;
    }
    let mut out = String::with_capacity(cell.len());
    out.extend(cell.starts_with(['-', '−']).then_some('-'));

    // The whole part, in groups of three after the first.
    let (whole, rest) =
        unsigned.split_at(unsigned.find([mark, 'e', 'E']).unwrap_or(unsigned.len()));
    let mut groups = whole.split(|letter| letter == other_mark || GROUP_MARKS.contains(&letter));
    let first = groups.next()?;
    let may_lead_groups = (1..=3).contains(&first.len()) && !first.starts_with('0');
    out.push_str(first);
    for group in groups {
        if group.len() != 3 || !may_lead_groups {
            return None;
        }
        out.push_str(group);
    }

    // The fraction and the exponent.
    for letter in rest.chars() {
        out.push(match letter {
            _ if letter == other_mark => return None,
            _ if letter == mark => '.',
            'D' | 'd' => 'e',
            '−' => '-',
            _ => letter,
        });
    }
    Some(out)
}

/// A finite number in a format that programs write, where Fortran's `1.0D+03` is the only oddity.
pub(crate) fn finite(token: &str) -> Result<f64, String> {
    let value = fast_float2::parse::<f64, _>(token);
    match value.or_else(|_| fast_float2::parse(token.replace(['D', 'd'], "e"))) {
        Ok(value) if value.is_finite() => Ok(value),
        Ok(_) => Err(format!("{} is not a finite number", quoted(token))),
        Err(_) => Err(format!("{} is not a number", quoted(token))),
    }
}

/// What stands before and after the number in `$12`, `12 kg` or `(12)`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Affixes<'a> {
    before: &'a str,
    after: &'a str,
}

impl Affixes<'_> {
    pub fn are_empty(self) -> bool {
        self.before.is_empty() && self.after.is_empty()
    }
}

/// The affixes of a cell that holds one number, under either decimal mark, and no word before it.
pub(crate) fn affixes(cell: &str) -> Option<Affixes<'_>> {
    let start = cell.find(|letter: char| letter.is_ascii_digit())?;
    let end = cell.rfind(|letter: char| letter.is_ascii_digit())? + 1;
    let before = cell[..start].trim_matches(['-', '−', '+', ' ']);
    let after = cell[end..].trim();

    let reads_with = |decimal| Cell::read(&cell[start..end], decimal).is_number();
    let is_number = reads_with(Decimal::Point) || reads_with(Decimal::Comma);
    (is_number && !before.contains(char::is_alphabetic)).then_some(Affixes { before, after })
}

#[cfg(test)]
mod tests {
    use super::Cell::{Infinite, Missing, Number, Word};
    use super::*;

    #[test]
    fn each_spelling_has_its_value_under_each_decimal_mark() {
        for (cell, point, comma) in [
            ("12", Number(12.0), Number(12.0)),
            (" 12. ", Number(12.0), Word),
            ("0,5", Word, Number(0.5)),
            ("0.455", Number(0.455), Word),
            ("1,234", Number(1234.0), Number(1.234)),
            ("1.234", Number(1.234), Number(1234.0)),
            ("-1,234.5", Number(-1234.5), Word),
            ("1.234.567,5", Word, Number(1234567.5)),
            ("1\u{a0}234,5", Word, Number(1234.5)),
            ("12,34,567", Word, Word),
            ("−2,5E−1", Word, Number(-0.25)),
            ("1.0D+03", Number(1000.0), Word),
            ("1e999", Infinite, Infinite),
            ("-Inf", Infinite, Infinite),
            ("NaN", Missing, Missing),
            ("#DIV/0!", Missing, Missing),
            ("--1", Word, Word),
            ("12 kg", Word, Word),
        ] {
            assert_eq!(Cell::read(cell, Decimal::Point), point, "{cell}");
            assert_eq!(Cell::read(cell, Decimal::Comma), comma, "{cell}");
        }
    }
}
