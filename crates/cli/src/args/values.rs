//! Parsers for the values of flags. Each error says what the value must be.

use std::ops::RangeInclusive;

type Parsed<T> = Result<T, &'static str>;

fn number(text: &str, holds: impl Fn(f64) -> bool, requirement: &'static str) -> Parsed<f64> {
    match text.trim().parse::<f64>() {
        Ok(value) if value.is_finite() && holds(value) => Ok(value),
        _ => Err(requirement),
    }
}

pub fn finite(text: &str) -> Parsed<f64> {
    number(text, |_| true, "it must be a finite number")
}

pub fn not_negative(text: &str) -> Parsed<f64> {
    number(text, |value| value >= 0.0, "it must be a finite number, at least 0")
}

pub fn positive(text: &str) -> Parsed<f64> {
    number(text, |value| value > 0.0, "it must be a finite number above 0")
}

pub fn fraction(text: &str) -> Parsed<f64> {
    number(text, |value| 0.0 < value && value < 1.0, "it must be between 0 and 1, such as 0.2")
}

pub fn count(text: &str) -> Parsed<usize> {
    text.parse().ok().filter(|&count| count > 0).ok_or("it must be a whole number, at least 1")
}

pub fn threads(text: &str) -> Parsed<usize> {
    match count(text) {
        Ok(count @ ..=4096) => Ok(count),
        _ => Err("it must be a whole number from 1 to 4096"),
    }
}

/// Bytes, with an optional K, M, G or T for a power of 1024.
pub fn size(text: &str) -> Parsed<u64> {
    const REQUIREMENT: &str = "it must be a size such as 500M or 1.5G";
    let text = text.to_ascii_lowercase();
    let text = text.strip_suffix("ib").or(text.strip_suffix('b')).unwrap_or(&text);

    let power = match text.chars().last() {
        Some('k') => 1,
        Some('m') => 2,
        Some('g') => 3,
        Some('t') => 4,
        _ => 0,
    };
    let digits = if power == 0 { text } else { &text[..text.len() - 1] };
    let amount = number(digits, |amount| amount > 0.0, REQUIREMENT)?;
    Ok((amount * 1024_f64.powi(power)) as u64)
}

pub fn delimiter(text: &str) -> Parsed<char> {
    match text {
        "comma" => Ok(','),
        "semicolon" => Ok(';'),
        "tab" | "\\t" => Ok('\t'),
        "space" => Ok(' '),
        _ => {
            text.parse().map_err(|_| "it must be one character, or comma, semicolon, tab or space")
        }
    }
}

pub fn lines(text: &str) -> Parsed<RangeInclusive<u64>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first @ 1..), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err("it must be a line number from 1, or a range such as 1-3"),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn sizes_are_powers_of_1024() {
        for (text, bytes) in
            [("512", 512), ("2k", 2048), ("1.5GiB", 3 << 29), ("100 MB", 100 << 20)]
        {
            assert_eq!(super::size(text), Ok(bytes));
        }
        assert!(["", "G", "-1M", "1X", "inf"].iter().all(|text| super::size(text).is_err()));
    }
}
