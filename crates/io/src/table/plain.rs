//! The quick way through the commonest large table: rows of nothing but unquoted numbers.
//!
//! Anything else makes it give up, and the general reader then reads or explains the file.

use rayon::prelude::*;

use crate::number::{Cell, Decimal};

/// The bytes that one task reads.
const PIECE: usize = 1 << 20;
/// Whole numbers of up to this many digits fit in a `u32`.
const QUICK_DIGITS: usize = 9;

/// How the rows are written, and which cells are wanted.
pub(super) struct Plain<'a> {
    pub delimiter: u8,
    pub decimal: Decimal,
    pub width: usize,
    pub columns: &'a [usize],
}

/// A run of whole lines, which one task reads.
struct Piece<'a> {
    text: &'a str,
    rows: usize,
}

impl Plain<'_> {
    /// The wanted columns, of which there must be some, one after another: if every line of `body`
    /// is a whole row with finite numbers in them.
    pub fn read(&self, body: &str) -> Option<Vec<f64>> {
        let pieces = pieces(body.trim_matches('\n')).into_par_iter().map(|text| self.measure(text));
        let pieces: Vec<_> = pieces.collect::<Option<_>>()?;
        let rows: usize = pieces.iter().map(|piece| piece.rows).sum();

        // Each piece gets its own rows of every column.
        let mut values = vec![0.0; rows * self.columns.len()];
        let mut unassigned: Vec<_> = values.chunks_exact_mut(rows).collect();
        let mut outputs = Vec::new();
        for piece in &pieces {
            let slices = unassigned.iter_mut().map(|column| column.split_off_mut(..piece.rows));
            outputs.push(slices.collect::<Option<Vec<_>>>()?);
        }

        pieces
            .par_iter()
            .zip(outputs)
            .try_for_each(|(piece, mut out)| self.fill(piece, &mut out))?;
        Some(values)
    }

    /// Counts the rows of a text, unless it has quotes or is too short for them.
    fn measure<'text>(&self, text: &'text str) -> Option<Piece<'text>> {
        let rows = line_ends(text) + 1;

        // A row has a byte for each cell, which bounds the memory for the numbers by the text's size.
        let is_long_enough = rows <= (text.len() + 1) / self.width;
        (is_long_enough && !text.contains('"')).then_some(Piece { text, rows })
    }

    fn fill(&self, piece: &Piece<'_>, out: &mut [&mut [f64]]) -> Option<()> {
        let mut wanted = vec![false; self.width];
        for &j in self.columns {
            wanted[j] = true;
        }

        let bytes = piece.text.as_bytes();
        let mut values = vec![0.0; self.width];
        let mut start = 0;
        for row in 0..piece.rows {
            for (j, (value, &wanted)) in values.iter_mut().zip(&wanted).enumerate() {
                let (end, whole_number) = self.scan(bytes, start);
                let ends_line = bytes.get(end) != Some(&self.delimiter);
                let is_last_column = j + 1 == self.width;
                if ends_line != is_last_column {
                    return None;
                }

                if let Some(number) = whole_number {
                    *value = f64::from(number);
                } else if wanted {
                    let cell = Cell::read(piece.text.get(start..end)?, self.decimal);
                    let Cell::Number(number) = cell else { return None };
                    *value = number;
                }
                start = end + 1;
            }

            for (column, &j) in out.iter_mut().zip(self.columns) {
                column[row] = values[j];
            }
        }
        Some(())
    }

    /// The end of the cell at `start`, and its value if it is up to `QUICK_DIGITS` digits.
    #[inline]
    fn scan(&self, text: &[u8], start: usize) -> (usize, Option<u32>) {
        let mut end = start;
        let mut number = 0_u32;
        let mut all_digits = true;
        while let Some(&byte) = text.get(end).filter(|&&b| b != self.delimiter && b != b'\n') {
            // Without a branch: the low four bits of a digit are its value.
            all_digits &= byte.is_ascii_digit();
            number = number.wrapping_mul(10).wrapping_add(u32::from(byte & 0x0f));
            end += 1;
        }

        let is_quick = all_digits && (1..=QUICK_DIGITS).contains(&(end - start));
        (end, is_quick.then_some(number))
    }
}

/// Runs of whole lines, without the line ends between the runs.
fn pieces(mut body: &str) -> Vec<&str> {
    let mut pieces = Vec::new();
    while let Some(end) = body.as_bytes().iter().skip(PIECE).position(|&byte| byte == b'\n') {
        pieces.push(&body[..PIECE + end]);
        body = &body[PIECE + end + 1..];
    }
    pieces.push(body);
    pieces
}

/// The number of `\n` in a text.
pub(super) fn line_ends(text: &str) -> usize {
    // Sums that fit in a byte are vectorised.
    let count = |run: &[u8]| run.iter().map(|&byte| u8::from(byte == b'\n')).sum::<u8>();
    text.as_bytes().chunks(128).map(|run| usize::from(count(run))).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    const LAST_AND_FIRST: Plain<'_> =
        Plain { delimiter: b';', decimal: Decimal::Comma, width: 3, columns: &[2, 0] };

    #[test]
    fn rows_keep_their_order_across_pieces() {
        let rows = 0..200_000;
        let body: String = rows.clone().map(|i| format!("{i};é;{i},5\n")).collect();
        assert!(pieces(&body).len() > 2);
        let first = Vec::from_iter(rows.map(f64::from));
        let last = first.iter().map(|value| value + 0.5).collect();
        assert_eq!(LAST_AND_FIRST.read(&body), Some([last, first].concat()));
    }

    #[test]
    fn whole_numbers_of_any_length_keep_their_value() {
        let read = LAST_AND_FIRST.read("007;;999999999\n4294967297;;-3");
        assert_eq!(read, Some(vec![999_999_999.0, -3.0, 7.0, 4_294_967_297.0]));
    }

    #[test]
    fn anything_but_whole_rows_of_numbers_is_left_to_the_general_reader() {
        assert!(LAST_AND_FIRST.read("1;2;3\n4;5;6\n7;8;9").is_some());
        for line in ["", "4;5", "4;5;6;7", "4;5;", "4;5;inf", "four;5;6", "4;\"5;6", "# 4;5;6"] {
            assert_eq!(LAST_AND_FIRST.read(&format!("1;2;3\n{line}\n7;8;9")), None, "{line}");
        }
        assert_eq!(LAST_AND_FIRST.read(""), None);
    }
}
