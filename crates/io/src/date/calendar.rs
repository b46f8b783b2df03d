//! Dates: `2024-01-15`, `15/01/2024`, `Mon, 15 Jan 2024`, `January 15th, 2024`, `2024-Q1`.

use std::ops::RangeInclusive;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::tokens::Number;
use super::tokens::Token::{self, Mark, Word};

/// Two-digit years from this one on are in the 1900s, and earlier ones in the 2000s, as in POSIX.
const FIRST_SHORT_YEAR: i64 = 69;
/// The years of spellings that codes could have by chance: `2024-01`, `2024Q1` and `20240115`.
const LIKELY_YEARS: RangeInclusive<i64> = 1800..=2199;

/// The names of each month in English, German, French, Spanish, Italian, Portuguese and Dutch.
const MONTHS: [&str; 12] = [
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
];
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";
/// The words within a date, or between it and its time, that say nothing.
const FILLERS: [&str; 11] = ["t", "at", "of", "the", "de", "um", "st", "nd", "rd", "th", "er"];
/// A name may be cut to as few letters as this.
const SHORTEST_NAME: usize = 3;

/// The order of the fields in a date such as `01/02/03`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum DateOrder {
    /// Day, month, year.
    #[serde(rename = "dmy")]
    DayFirst,
    /// Month, day, year.
    #[serde(rename = "mdy")]
    MonthFirst,
    /// Year, month, day.
    #[serde(rename = "ymd")]
    YearFirst,
}

impl DateOrder {
    pub(crate) const ALL: [Self; 3] = [Self::DayFirst, Self::MonthFirst, Self::YearFirst];

    /// The value of `--date-order`.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::DayFirst => "dmy",
            Self::MonthFirst => "mdy",
            Self::YearFirst => "ymd",
        }
    }
}

/// A written date, which may stand for another day under each order.
#[derive(Clone, Copy)]
pub(super) struct Date {
    /// The days since 1970-01-01 under each of `DateOrder::ALL`, where that gives a date.
    pub days: [Option<i32>; 3],
    pub has_short_year: bool,
    /// Whether it is written like `24-01-15`, which starts with the year as often as not.
    pub may_be_short_iso: bool,
}

impl Date {
    pub fn certain(days: i32) -> Self {
        Self { days: [Some(days); 3], has_short_year: false, may_be_short_iso: false }
    }
}

pub(super) fn read(tokens: &[Token<'_>]) -> Option<Date> {
    let says_nothing = |token: &Token<'_>| match *token {
        Word(word) => FILLERS.contains(&word) || starts_one_of(word, WEEKDAYS),
        Mark(mark) => mark == ',',
        Token::Number(_) => false,
    };
    let mut tokens: Vec<_> = tokens.iter().copied().filter(|token| !says_nothing(token)).collect();

    // The marks that end a date, or join it to its time.
    tokens.pop_if(|last| matches!(last, Mark('.' | ':' | '_') | Word("日" | "일")));
    in_numbers(&tokens).or_else(|| with_month_name(&tokens))
}

fn in_numbers(tokens: &[Token<'_>]) -> Option<Date> {
    use Token::Number as N;

    let days = match *tokens {
        [N(a), Mark(mark @ ('-' | '/' | '.')), N(b), Mark(second), N(c)] if mark == second => {
            return three_fields([a, b, c], mark);
        }
        [N(year), Word("年" | "년"), N(month), Word("月" | "월"), N(day)] if year.digits == 4 => {
            days_of(year.value, month.value, day.value)
        }
        [N(Number { value, digits: 8 })] => compact(value),

        // A month, a quarter or a week stands for its first day.
        [N(year), Mark('-' | '/') | Word("m"), N(month @ Number { digits: 2, .. })]
        | [N(month @ Number { digits: 1 | 2, .. }), Mark('-' | '/'), N(year)]
        | [N(year), Word("年"), N(month), Word("月")] => days_of(likely(year)?, month.value, 1),
        [N(year), Word("q"), N(quarter)]
        | [N(year), Mark('-'), Word("q"), N(quarter)]
        | [Word("q"), N(quarter), N(year)]
        | [Word("q"), N(quarter), Mark('-' | '/'), N(year)] => {
            days_of(likely(year)?, 3 * quarter.value - 2, 1)
        }
        [N(year), Mark('-'), Word("w"), N(week)] => {
            let week = week.value.try_into().ok()?;
            let monday =
                NaiveDate::from_isoywd_opt(likely(year)? as i32, week, chrono::Weekday::Mon);
            monday.map(|date| date.to_epoch_days())
        }
        _ => None,
    };
    days.map(Date::certain)
}

/// Three numbers with `mark` between them.
fn three_fields([a, b, c]: [Number; 3], mark: char) -> Option<Date> {
    if a.digits == 4 && b.digits <= 2 && c.digits <= 2 {
        return days_of(a.value, b.value, c.value).map(Date::certain);
    }
    if a.digits > 2 || b.digits > 2 {
        return None;
    }

    let in_order = |year, month: Number, day: Number| {
        days_of(full_year(year)?, month.value, day.value).filter(|_| day.digits <= 2)
    };
    let days = [in_order(c, b, a), in_order(c, a, b), in_order(a, b, c)];
    let has_short_year = c.digits <= 2;
    let date = Date { days, has_short_year, may_be_short_iso: has_short_year && mark == '-' };
    days.iter().any(Option::is_some).then_some(date)
}

/// A month's name, with a year and perhaps a day in any usual order.
fn with_month_name(tokens: &[Token<'_>]) -> Option<Date> {
    use Token::Number as N;

    let fields: Vec<_> =
        tokens.iter().copied().filter(|token| !matches!(token, Mark('-' | '/' | '.'))).collect();
    let first_day = Number { value: 1, digits: 1 };
    let (year, name, day) = match fields[..] {
        [N(year @ Number { digits: 4, .. }), Word(name), N(day)]
        | [N(day), Word(name), N(year)]
        | [Word(name), N(day), N(year)] => (year, name, day),
        [Word(name), N(year)] | [N(year), Word(name)] if likely(year).is_some() => {
            (year, name, first_day)
        }
        _ => return None,
    };

    let days = days_of(full_year(year)?, month_named(name)?, day.value)?;
    Some(Date { has_short_year: year.digits == 2, ..Date::certain(days) })
}

/// The month from 1, if `word` starts the name of only one.
fn month_named(word: &str) -> Option<i64> {
    let mut months = (1..).zip(MONTHS).filter(|(_, names)| starts_one_of(word, names));
    let (month, _) = months.next()?;
    months.next().is_none().then_some(month)
}

fn starts_one_of(word: &str, names: &str) -> bool {
    word.len() >= SHORTEST_NAME && names.split(' ').any(|name| name.starts_with(word))
}

fn full_year(year: Number) -> Option<i64> {
    match year.digits {
        4 => Some(year.value),
        2 if year.value >= FIRST_SHORT_YEAR => Some(1900 + year.value),
        2 => Some(2000 + year.value),
        _ => None,
    }
}

fn likely(year: Number) -> Option<i64> {
    LIKELY_YEARS.contains(&year.value).then_some(year.value)
}

/// The days of a date written as one number, `yyyymmdd`.
fn compact(number: i64) -> Option<i32> {
    let year = Some(number / 10_000).filter(|year| LIKELY_YEARS.contains(year))?;
    days_of(year, number / 100 % 100, number % 100)
}

/// Whether a number could be a date such as 20240115.
pub(crate) fn is_compact_date(number: f64) -> bool {
    number.fract() == 0.0 && compact(number as i64).is_some()
}

/// The days since 1970-01-01, if there is such a date.
fn days_of(year: i64, month: i64, day: i64) -> Option<i32> {
    let date = NaiveDate::from_ymd_opt(
        year.try_into().ok()?,
        month.try_into().ok()?,
        day.try_into().ok()?,
    );
    date.map(|date| date.to_epoch_days())
}
