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
/// The names of the weekdays in English, and in German with their short forms.
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday montag dienstag \
                        mittwoch donnerstag freitag samstag sonntag";
const SHORT_WEEKDAYS: [&str; 7] = ["mo", "di", "mi", "do", "fr", "sa", "so"];
/// The words within a date, or between it and its time, that say nothing.
const FILLERS: [&str; 13] =
    ["t", "at", "of", "the", "de", "um", "uhr", "г", "st", "nd", "rd", "th", "er"];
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
    pub year: Year,
}

/// How a date's year is written, which tells how far its place is in doubt.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Year {
    Full,
    /// Two digits, which come last by custom: `15/01/24`.
    Short,
    /// Two digits, which come first as often as last: `24-01-15`.
    ShortAtEitherEnd,
    /// Two digits that may as well be a day: `Jan-24`.
    ShortOrDay,
}

impl Date {
    pub fn certain(days: i32) -> Self {
        Self { days: [Some(days); 3], year: Year::Full }
    }
}

pub(super) fn read(tokens: &[Token<'_>]) -> Option<Date> {
    let is_weekday = |word: &str| starts_one_of(word, WEEKDAYS) || SHORT_WEEKDAYS.contains(&word);
    let says_nothing = |token: &Token<'_>| match *token {
        Word(word) => FILLERS.contains(&word) || is_weekday(word),
        Mark(mark) => matches!(mark, ',' | '\'' | '’'),
        Token::Number(_) => false,
    };
    let mut tokens: Vec<_> = tokens.iter().copied().filter(|token| !says_nothing(token)).collect();

    // The marks that end a date, or join it to its time.
    tokens.pop_if(|last| matches!(last, Mark('.' | ':' | '_') | Word("日" | "일")));

    // The point that shortens a weekday.
    let tokens = tokens.strip_prefix(&[Mark('.')]).unwrap_or(&tokens);
    in_numbers(tokens).or_else(|| with_month_name(tokens))
}

/// The same, for a date that names its day and not only its month.
pub(super) fn read_day(tokens: &[Token<'_>]) -> Option<Date> {
    let fields = tokens.iter().filter(|token| !matches!(token, Mark(_))).count();
    let is_compact = matches!(tokens, [Token::Number(_)]);
    if fields >= 3 || is_compact { read(tokens) } else { None }
}

/// Whether the tokens have a date's parts, in whatever arrangement: a month's name and a number,
/// or a year and two small numbers.
pub(super) fn has_parts_of_date(tokens: &[Token<'_>]) -> bool {
    let count = |is_wanted: fn(Number) -> bool| {
        tokens.iter().filter(|token| matches!(token, Token::Number(n) if is_wanted(*n))).count()
    };
    let small_numbers = count(|number| number.digits <= 2);
    let has_year = count(|number| likely(number).is_some()) > 0;
    let has_month =
        tokens.iter().any(|token| matches!(token, Word(word) if month_named(word).is_some()));

    (has_month && (has_year || small_numbers > 0)) || (has_year && small_numbers >= 2)
}

fn in_numbers(tokens: &[Token<'_>]) -> Option<Date> {
    use Token::Number as N;

    let days = match *tokens {
        [N(a), Mark(mark @ ('-' | '/' | '.')), N(b), Mark(second), N(c)] if mark == second => {
            return three_fields([a, b, c], mark);
        }
        [N(a), N(b), N(c)] | [N(a), Mark('_'), N(b), Mark('_'), N(c)]
            if a.digits == 4 || c.digits == 4 =>
        {
            return three_fields([a, b, c], ' ');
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
        [N(year), Mark('-'), Word("w"), N(week)] => monday_of(year, week),
        [
            N(year),
            Mark('-'),
            Word("w"),
            N(week),
            Mark('-'),
            N(Number { value: day @ 1..=7, .. }),
        ] => monday_of(year, week).map(|monday| monday + day as i32 - 1),
        _ => None,
    };
    days.map(Date::certain)
}

/// The first day of a week that is numbered as in ISO 8601.
fn monday_of(year: Number, week: Number) -> Option<i32> {
    let week = week.value.try_into().ok()?;
    let monday = NaiveDate::from_isoywd_opt(likely(year)? as i32, week, chrono::Weekday::Mon);
    monday.map(|date| date.to_epoch_days())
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
    let year = match (c.digits, mark) {
        (4, _) => Year::Full,
        (_, '-') => Year::ShortAtEitherEnd,
        _ => Year::Short,
    };
    days.iter().any(Option::is_some).then_some(Date { days, year })
}

/// A month's name, with a year and perhaps a day in any usual order.
fn with_month_name(tokens: &[Token<'_>]) -> Option<Date> {
    use Token::Number as N;

    let fields: Vec<_> =
        tokens.iter().copied().filter(|token| !matches!(token, Mark('-' | '/' | '.'))).collect();
    let first_day = Number { value: 1, digits: 1 };
    let (year, name, day) = match fields[..] {
        [Word(name), N(year @ Number { digits: 2, .. })] => {
            let days = days_of(full_year(year)?, month_named(name)?, 1)?;
            return Some(Date { year: Year::ShortOrDay, ..Date::certain(days) });
        }
        [N(year @ Number { digits: 4, .. }), Word(name), N(day)]
        | [N(day), Word(name), N(year)]
        | [Word(name), N(day), N(year)] => (year, name, day),
        [Word(name), N(year)] | [N(year), Word(name)] if likely(year).is_some() => {
            (year, name, first_day)
        }
        _ => return None,
    };

    let days = days_of(full_year(year)?, month_named(name)?, day.value)?;
    let year = if year.digits == 2 { Year::Short } else { Year::Full };
    Some(Date { year, ..Date::certain(days) })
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

/// Whether a number could be a date such as 20240115, or one with a time such as 20240115103000.
pub(crate) fn is_compact_date(number: f64) -> bool {
    let whole = number as i64;
    let leading_digits = [whole, whole / 10_000, whole / 1_000_000];
    number.fract() == 0.0 && leading_digits.into_iter().any(|date| compact(date).is_some())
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
