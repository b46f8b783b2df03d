//! The quick way through the commonest large table: rows of nothing but unquoted numbers.
//!
//! Anything else makes it give up, and the general reader then reads or explains the file.

use rayon::prelude::*;

use crate::Decimal;
use crate::number::Cell;

/// The bytes that one task reads.
const PIECE: usize = 1 << 20;

/// How the rows are written, and which cells are wanted.
pub(super) struct Plain<'a> {
    pub delimiter: u8,
    pub decimal: Decimal,
    pub width: usize,
    pub columns: &'a [usize],
}

impl Plain<'_> {
    /// The wanted columns, of which there must be some, one after another: if every line of `body`
    /// is a whole row with finite numbers in them.
    pub fn read(&self, body: &str) -> Option<Vec<f64>> {
        let body = body.trim_matches('\n');
        // A row has a byte for each cell, which bounds the memory taken below by the text's size.
        let whole = |piece: &str, rows: usize| rows <= (piece.len() + 1) / self.width;
        let count = |piece| {
            let rows = line_ends(piece) + 1;
            (whole(piece, rows) && !piece.contains('"')).then_some((piece, rows))
        };
        let pieces: Vec<_> = pieces(body).into_par_iter().map(count).collect::<Option<_>>()?;
        let rows: usize = pieces.iter().map(|(_, rows)| rows).sum();
        let mut columns = vec![0.0; rows * self.columns.len()];
        let mut rest: Vec<_> = columns.chunks_exact_mut(rows).collect();
        let share = |&(piece, rows)| {
            let slices = rest.iter_mut().map(|rest| rest.split_off_mut(..rows));
            Some((piece, slices.collect::<Option<Vec<_>>>()?))
        };
        let tasks: Vec<_> = pieces.iter().map(share).collect::<Option<_>>()?;
        tasks.into_par_iter().try_for_each(|(piece, mut out)| self.fill(piece, &mut out))?;
        Some(columns)
    }

    fn fill(&self, piece: &str, out: &mut [&mut [f64]]) -> Option<()> {
        let mut wanted = vec![false; self.width];
        self.columns.iter().for_each(|&j| wanted[j] = true);
        let (mut values, mut start) = (vec![0.0; self.width], 0);
        for row in 0..out.first()?.len() {
            for (j, (value, &wanted)) in values.iter_mut().zip(&wanted).enumerate() {
                let (end, whole) = self.scan(piece.as_bytes(), start);
                let ends_line = piece.as_bytes().get(end) != Some(&self.delimiter);
                if ends_line != (j + 1 == self.width) {
                    return None;
                }
                if let Some(whole) = whole {
                    *value = f64::from(whole);
                } else if wanted {
                    let cell = Cell::read(piece.get(start..end)?, self.decimal);
                    let Cell::Number(number) = cell else { return None };
                    *value = number;
                }
                start = end + 1;
            }
            out.iter_mut().zip(self.columns).for_each(|(out, &j)| out[row] = values[j]);
        }
        Some(())
    }

    /// The end of the cell at `start`, and its value if it is one to nine digits.
    #[inline]
    fn scan(&self, text: &[u8], start: usize) -> (usize, Option<u32>) {
        let (mut end, mut whole, mut digits) = (start, 0_u32, true);
        while let Some(&byte) = text.get(end).filter(|&&b| b != self.delimiter && b != b'\n') {
            digits &= byte.is_ascii_digit();
            whole = whole.wrapping_mul(10).wrapping_add(u32::from(byte & 15));
            end += 1;
        }
        (end, (digits && (1..=9).contains(&(end - start))).then_some(whole))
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
