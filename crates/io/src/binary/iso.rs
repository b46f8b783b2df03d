//! Stored dates and times as the text that a CSV file of them would hold.

use chrono::{Datelike, NaiveDate};

pub(super) const NANOS_IN_SECOND: i128 = 1_000_000_000;
pub(super) const NANOS_IN_DAY: i128 = 86_400 * NANOS_IN_SECOND;

/// An instant, from the nanoseconds since the start of 1970. Midnight without a zone is a date.
pub(super) fn instant(nanos: i128, is_utc: bool) -> String {
    let days = nanos.div_euclid(NANOS_IN_DAY);
    let Some(date) = days.try_into().ok().and_then(NaiveDate::from_epoch_days) else {
        return format!("day {days} after 1970");
    };

    let mut text = format!("{:04}-{:02}-{:02}", date.year(), date.month(), date.day());
    if is_utc || nanos % NANOS_IN_DAY != 0 {
        text += " ";
        text += &time_of_day(nanos);
    }
    if is_utc {
        text += "+00:00";
    }
    text
}

/// The first day of a month, from the months since the start of 1970.
pub(super) fn month(months: i128) -> String {
    format!("{:04}-{:02}-01", 1970 + months.div_euclid(12), 1 + months.rem_euclid(12))
}

/// A duration, or a time of day, from its nanoseconds.
pub(super) fn duration(nanos: i128) -> String {
    match nanos.div_euclid(NANOS_IN_DAY) {
        0 => time_of_day(nanos),
        days => format!("{days} days {}", time_of_day(nanos)),
    }
}

fn time_of_day(nanos: i128) -> String {
    let nanos = nanos.rem_euclid(NANOS_IN_DAY);
    let seconds = nanos / NANOS_IN_SECOND;
    let clock = format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    match nanos % NANOS_IN_SECOND {
        0 => clock,
        fraction => format!("{clock}.{fraction:09}").trim_end_matches('0').to_owned(),
    }
}
