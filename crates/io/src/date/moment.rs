//! A whole cell as a place on a time axis.

use serde::{Deserialize, Serialize};

use super::calendar::{self, Date, DateOrder, Year};
use super::clock::{self, Clock, NANOS_IN_DAY, NANOS_IN_SECOND, Zone};
use super::tokens::Token::{self, Mark, Word};
use super::tokens::{self, Number};

/// No spelling of a date is longer than this.
const LONGEST_CELL: usize = 100;
/// Those of `20240115`.
const COMPACT_DATE_DIGITS: usize = 8;

/// What the days of a moment are counted from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Axis {
    /// The start of 1970, in a zone that is not stated.
    Local,
    /// The start of 1970 in UTC.
    Utc,
    /// Midnight: a time of day without a date, or a duration.
    Clock,
}

/// A date, a time, or both.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    date: Date,
    clock: Clock,
    pub axis: Axis,
}

impl Moment {
    /// Reads a trimmed cell, if it is a date or a time under some order of its fields.
    pub fn parse(cell: &str) -> Option<Self> {
        if cell.len() > LONGEST_CELL || !cell.contains(|letter: char| letter.is_ascii_digit()) {
            return None;
        }

        // Java and JavaScript add the zone's name in brackets.
        let lowercase = cell.to_lowercase().replace(" - ", " ");
        let name_start = lowercase.find(['[', '(']).filter(|_| lowercase.ends_with([']', ')']));
        let tokens = tokens::split(&lowercase[..name_start.unwrap_or(lowercase.len())])?;

        let mut moment = Self::of_tokens(&tokens).or_else(|| Self::without_colons(&tokens))?;
        if name_start.is_some() && moment.clock.zone == Zone::Unstated {
            moment.clock.zone = Zone::Unknown;
        }
        Some(moment)
    }

    fn of_tokens(tokens: &[Token<'_>]) -> Option<Self> {
        let (before, mut after) = tokens.split_at(clock::start(tokens).unwrap_or(tokens.len()));
        let clock = if after.is_empty() { Clock::default() } else { clock::take(&mut after)? };

        // C's `ctime` puts the year after the time, and some put the whole date there.
        let date_tokens = [before, after].concat();
        if let Some(days) = whole_days(&date_tokens) {
            return Some(Self { date: Date::certain(days), clock, axis: Axis::Clock });
        }

        Self::on_date(calendar::read(&date_tokens)?, clock)
    }

    /// Reads a day and then a time that no colon marks, and so could not be found first.
    fn without_colons(tokens: &[Token<'_>]) -> Option<Self> {
        if let [Token::Number(Number { value, digits: digits @ (12 | 14) })] = *tokens {
            let time_digits = digits - COMPACT_DATE_DIGITS;
            let scale = 10_i64.pow(time_digits as u32);
            let date = Number { value: value / scale, digits: COMPACT_DATE_DIGITS };
            let time = Number { value: value % scale, digits: time_digits };
            return Self::without_colons(&[date, time].map(Token::Number));
        }

        (1..tokens.len()).find_map(|end_of_date| {
            let (date, time) = tokens.split_at(end_of_date);
            let time = clock::with_colons(time)?;
            let mut rest = &time[..];
            let clock = clock::take(&mut rest).filter(|_| matches!(rest, [] | [Word("uhr")]))?;
            Self::on_date(calendar::read_day(date)?, clock)
        })
    }

    fn on_date(date: Date, clock: Clock) -> Option<Self> {
        let axis = if clock.zone == Zone::Unstated { Axis::Local } else { Axis::Utc };
        (clock.nanos <= NANOS_IN_DAY).then_some(Self { date, clock, axis })
    }

    /// The days on its axis, unless this order of the fields gives no date.
    pub fn days(&self, order: DateOrder) -> Option<f64> {
        let offset = if let Zone::Offset(seconds) = self.clock.zone { seconds } else { 0 };
        let within_day = self.clock.nanos - offset * NANOS_IN_SECOND;

        // Summed in whole numbers, so that every spelling of an instant gives the same bits.
        let days = i128::from(self.date.days[order as usize]?);
        let nanos = days * i128::from(NANOS_IN_DAY) + i128::from(within_day);
        Some(nanos as f64 / NANOS_IN_DAY as f64)
    }

    pub fn has_unknown_zone(&self) -> bool {
        self.clock.zone == Zone::Unknown
    }

    pub fn year(&self) -> Year {
        self.date.year
    }
}

/// Whether a cell that is no moment has the parts of a date all the same.
pub(crate) fn resembles_date(cell: &str) -> bool {
    let has_parts = |tokens: Vec<_>| calendar::has_parts_of_date(&tokens);
    cell.len() <= LONGEST_CELL && tokens::split(&cell.to_lowercase()).is_some_and(has_parts)
}

/// The days before the clock of a duration, as pandas and Python write it; 0 if there are none.
fn whole_days(tokens: &[Token<'_>]) -> Option<i32> {
    let (sign, unsigned) = match tokens {
        [] => return Some(0),
        [Mark('-'), unsigned @ ..] => (-1, unsigned),
        _ => (1, tokens),
    };

    match unsigned {
        [Token::Number(days), Word("day" | "days")]
        | [Token::Number(days), Word("day" | "days"), Mark(',' | '+')] => {
            (sign * days.value).try_into().ok()
        }
        _ => None,
    }
}
