//! The time of day and its zone: `10:30`, `3:05:09.25 pm`, `T103000Z`, `10:30:00 GMT+0100`.

use super::tokens::Number;
use super::tokens::Token::{self, Mark, Word};

pub(super) const NANOS_IN_SECOND: i64 = 1_000_000_000;
pub(super) const NANOS_IN_DAY: i64 = 86_400 * NANOS_IN_SECOND;
const NANO_DIGITS: u32 = 9;
/// The furthest that a zone is from UTC.
const MOST_OFFSET_HOURS: i64 = 14;

/// The names that stand for one offset wherever they are used, with its hours. CST, IST and BST
/// each have several meanings, and are not here.
const ZONES: [(&str, i64); 22] = [
    ("z", 0),
    ("ut", 0),
    ("utc", 0),
    ("gmt", 0),
    ("wet", 0),
    ("west", 1),
    ("cet", 1),
    ("cest", 2),
    ("eet", 2),
    ("eest", 3),
    ("jst", 9),
    ("kst", 9),
    ("aest", 10),
    ("aedt", 11),
    ("edt", -4),
    ("est", -5),
    ("cdt", -5),
    ("mdt", -6),
    ("mst", -7),
    ("pdt", -7),
    ("pst", -8),
    ("hst", -10),
];

#[derive(Clone, Copy, Default)]
pub(super) struct Clock {
    /// Since midnight. A duration may have more than a day's.
    pub nanos: i64,
    pub zone: Zone,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Zone {
    #[default]
    Unstated,
    /// The seconds by which the clock is ahead of UTC.
    Offset(i64),
    /// A name that does not settle the offset.
    Unknown,
}

/// Where the time of day starts, if there is one.
pub(super) fn start(tokens: &[Token<'_>]) -> Option<usize> {
    (0..tokens.len()).find(|&at| match tokens[at..] {
        [Token::Number(hour), Mark(':'), Token::Number(_), ..] => hour.digits <= 3,
        [Token::Number(_), Word("am" | "pm"), ..] => true,
        [Word("t"), Token::Number(Number { digits: 4 | 6, .. }), ..] => true,
        _ => false,
    })
}

/// Reads a time and its zone from the front of `rest`, and leaves what follows them.
pub(super) fn take(rest: &mut &[Token<'_>]) -> Option<Clock> {
    let [mut hours, minutes, seconds] = take_fields(rest)?;
    let fraction = take_fraction(rest);

    if let Some(afternoon) = take_half_of_day(rest) {
        if !(1..=12).contains(&hours) {
            return None;
        }
        hours = hours % 12 + if afternoon { 12 } else { 0 };
    }

    // A 61st second is a leap second.
    if minutes > 59 || seconds > 60 {
        return None;
    }
    let nanos = ((hours * 60 + minutes) * 60 + seconds) * NANOS_IN_SECOND + fraction;
    Some(Clock { nanos, zone: take_zone(rest)? })
}

/// Spells with colons a time that follows a date without them: `10.30`, `10h30`, `_10-30-00`,
/// `_103000`, `T10`. A zone by itself is at midnight.
pub(super) fn with_colons<'a>(tokens: &[Token<'a>]) -> Option<Vec<Token<'a>>> {
    use Token::Number as N;

    let (joint, tokens) = match tokens {
        [joint @ (Mark('_' | '-' | ',') | Word("t")), rest @ ..] => (Some(*joint), rest),
        _ => (None, tokens),
    };
    let zero = N(Number { value: 0, digits: 2 });
    let colon = Mark(':');

    let (time, rest) = match *tokens {
        [N(Number { digits: 3.., .. }), Mark('.' | '-'), N(_), ..] => return None,
        [h @ N(_), Mark('.' | '-'), m @ N(_), Mark('.' | '-'), s @ N(_), ref rest @ ..] => {
            (vec![h, colon, m, colon, s], rest)
        }
        [h @ N(Number { digits: 1 | 2, .. }), Mark('.') | Word("h"), m @ N(_), ref rest @ ..] => {
            (vec![h, colon, m], rest)
        }
        [run @ N(Number { digits: 6, .. }), ref rest @ ..] => (vec![Word("t"), run], rest),

        // After a hyphen, four digits are likelier to be a serial number.
        [run @ N(Number { digits: 4, .. }), ref rest @ ..] if joint != Some(Mark('-')) => {
            (vec![Word("t"), run], rest)
        }
        [h @ N(Number { digits: 2, .. }), ref rest @ ..] if joint == Some(Word("t")) => {
            (vec![h], rest)
        }
        [Word("z" | "utc" | "gmt") | Mark('+'), ..] if joint.is_none() => (vec![zero], tokens),
        _ => return None,
    };
    Some([&time, rest].concat())
}

/// The hours, minutes and seconds.
fn take_fields(rest: &mut &[Token<'_>]) -> Option<[i64; 3]> {
    if let [Word("t"), Token::Number(run), after @ ..] = *rest {
        *rest = after;
        let hhmmss = if run.digits == 4 { run.value * 100 } else { run.value };
        return Some([hhmmss / 10_000, hhmmss / 100 % 100, hhmmss % 100]);
    }

    let [Token::Number(hours), after @ ..] = *rest else { return None };
    *rest = after;
    let mut fields = [hours.value, 0, 0];
    for field in &mut fields[1..] {
        let [Mark(':'), Token::Number(number), after @ ..] = *rest else { break };
        *field = (number.digits == 2).then_some(number.value)?;
        *rest = after;
    }
    Some(fields)
}

/// The nanoseconds of a fraction of a second, or 0.
fn take_fraction(rest: &mut &[Token<'_>]) -> i64 {
    // SQL Server puts a colon before the milliseconds.
    let ([Mark('.' | ','), Token::Number(fraction), after @ ..]
    | [Mark(':'), Token::Number(fraction @ Number { digits: 3, .. }), after @ ..]) = *rest
    else {
        return 0;
    };
    *rest = after;

    let digits = fraction.digits as u32;
    match digits.checked_sub(NANO_DIGITS) {
        Some(excess) => fraction.value / 10_i64.pow(excess),
        None => fraction.value * 10_i64.pow(NANO_DIGITS - digits),
    }
}

/// Whether it is after noon, if `am` or `pm` follows.
fn take_half_of_day(rest: &mut &[Token<'_>]) -> Option<bool> {
    let (half, after) = match *rest {
        [Word(half @ ("am" | "pm")), after @ ..]
        | [Word(half @ ("a" | "p")), Mark('.'), Word("m"), Mark('.'), after @ ..] => (half, after),
        _ => return None,
    };
    *rest = after;
    Some(half.starts_with('p'))
}

/// A name, an offset, or both in either order. Fails on an offset that no zone has.
fn take_zone(rest: &mut &[Token<'_>]) -> Option<Zone> {
    let named = take_zone_name(rest);
    let [Mark(sign @ ('+' | '-')), Token::Number(first), after @ ..] = *rest else {
        return Some(named);
    };
    *rest = after;

    let [hours, minutes] = match (first.digits, *rest) {
        (1 | 2, [Mark(':'), Token::Number(minutes), after @ ..]) => {
            *rest = after;
            [first.value, minutes.value]
        }
        (1 | 2, _) => [first.value, 0],
        (4, _) => [first.value / 100, first.value % 100],
        _ => return None,
    };
    take_zone_name(rest);

    let seconds = (hours * 60 + minutes) * 60;
    let is_possible = hours <= MOST_OFFSET_HOURS && minutes < 60;
    is_possible.then_some(Zone::Offset(if *sign == '-' { -seconds } else { seconds }))
}

fn take_zone_name(rest: &mut &[Token<'_>]) -> Zone {
    let zone;
    (zone, *rest) = match *rest {
        [Word("etc"), Mark('/'), Word("utc" | "gmt")] => (Zone::Offset(0), &[][..]),

        // A place, such as Europe/Oslo, whose offset depends on the date.
        [Word(_), Mark('/'), Word(_), ..] => (Zone::Unknown, &[][..]),
        [Word(name), after @ ..] => match ZONES.iter().find(|(known, _)| known == name) {
            Some((_, hours)) => (Zone::Offset(hours * 3600), after),
            None if name.len() <= 5 && name.ends_with('t') => (Zone::Unknown, after),
            None => return Zone::Unstated,
        },
        _ => return Zone::Unstated,
    };
    zone
}
