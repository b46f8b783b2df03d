//! The numbers, words and marks of a cell that may hold a date.

/// The most digits in a number that is kept: a fraction of a second down to picoseconds has 12, and
/// `20240115103000` has 14.
const MOST_DIGITS: usize = 14;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Number(Number),
    Word(&'a str),
    Mark(char),
}

/// A run of digits. Leading zeros count, since `01` and `2001` are different fields.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Number {
    pub value: i64,
    pub digits: usize,
}

/// Splits text at every change between digits, letters and marks. Spaces only separate.
pub(super) fn split(mut text: &str) -> Option<Vec<Token<'_>>> {
    let mut tokens = Vec::new();
    while let Some(first) = text.chars().next() {
        let run = |continues: fn(char) -> bool| {
            &text[..text.find(|letter| !continues(letter)).unwrap_or(text.len())]
        };

        let length = if first.is_ascii_digit() {
            let digits = Some(run(|letter| letter.is_ascii_digit()));
            let digits = digits.filter(|digits| digits.len() <= MOST_DIGITS)?;
            tokens
                .push(Token::Number(Number { value: digits.parse().ok()?, digits: digits.len() }));
            digits.len()
        } else if first.is_alphabetic() {
            let word = run(char::is_alphabetic);
            tokens.push(Token::Word(word));
            word.len()
        } else {
            let is_dash = matches!(first, '−' | '–' | '‐' | '‑');
            let mark = if is_dash { '-' } else { first };
            tokens.extend((!mark.is_whitespace()).then_some(Token::Mark(mark)));
            first.len_utf8()
        };
        text = &text[length..];
    }
    Some(tokens)
}
