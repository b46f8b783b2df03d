//! What the user has said about how a table is written.

use std::ops::RangeInclusive;

use crate::number::Decimal;

/// Whatever is `None` is found from the file.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hints {
    pub delimiter: Option<char>,
    pub decimal: Option<Decimal>,
    pub header: Option<bool>,
    pub skip_lines: Vec<RangeInclusive<u64>>,
}
