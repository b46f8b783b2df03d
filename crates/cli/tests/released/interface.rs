//! Released flags and JSON keys are all still there.

use std::mem::discriminant;

use serde_json::Value;

use crate::{records, sketchmo, stdout_of, text};

/// The words of a flag's entry in a help text, which may go on over several lines.
fn entry<'a>(help: &'a str, flag: &str) -> Option<Vec<&'a str>> {
    let words = |line: &'a str| line.split([' ', ',', '[', ']']).filter(|word| !word.is_empty());
    let starts_entry = |line: &str| line.trim_start().starts_with('-');
    let declares = |line| starts_entry(line) && words(line).take(2).any(|word| word == flag);

    let mut lines = help.lines().skip_while(|line| !declares(line));
    let first = lines.next()?;
    let rest = lines.take_while(|line| !starts_entry(line));
    Some([first].into_iter().chain(rest).flat_map(words).collect())
}

#[test]
fn every_released_flag_is_offered_with_its_values() {
    for released in records("flags.jsonl") {
        let command = text(&released["command"]);
        let help = stdout_of(&mut sketchmo(&format!("{command} -h")));

        for (flag, values) in released["flags"].as_object().unwrap() {
            let entry = entry(&help, flag).unwrap_or_else(|| panic!("{command} has lost {flag}"));
            for value in values.as_array().unwrap().iter().map(text) {
                assert!(entry.contains(&value), "{command} {flag} has lost {value}");
            }
        }
    }
}

/// Fails unless `found` has every key of `released`, with the same type where that was not `null`.
fn assert_keeps_keys(found: &Value, released: &Value, path: &str) {
    if released.is_null() {
        return;
    }
    assert_eq!(discriminant(found), discriminant(released), "{path}: {found} was {released}");

    if let Some(members) = released.as_object() {
        for (key, released) in members {
            let found = found.get(key).unwrap_or_else(|| panic!("{path} has lost {key}"));
            assert_keeps_keys(found, released, &format!("{path}.{key}"));
        }
    }
    if let Some(first) = released.get(0) {
        assert_keeps_keys(&found[0], first, &format!("{path}[0]"));
    }
}

#[test]
fn every_released_json_key_is_reported_with_its_type() {
    for released in records("reports.jsonl") {
        let arguments = text(&released["arguments"]);
        let report = stdout_of(&mut sketchmo(&format!("{arguments} --json")));
        assert_keeps_keys(&report.parse().unwrap(), &released["report"], arguments);
    }
}
