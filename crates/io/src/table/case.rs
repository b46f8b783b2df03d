//! Categories that differ only in letter case, or in the spaces between their words.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::column::Categories;
use crate::error::listed;

/// The most sets of spellings that a note lists.
const SETS_SHOWN: usize = 5;

/// What letter case means in a column of categories.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Case {
    /// Each spelling is a category of its own.
    #[default]
    Kept,
    /// Case is ignored, though each category had one spelling in training.
    Ignored,
    /// Case is ignored, and some category had several spellings in training.
    Merged,
}

impl Case {
    pub fn is_kept(&self) -> bool {
        *self == Self::Kept
    }
}

/// What all spellings of a category have in common. A code with one letter has only itself.
fn key(value: &str) -> String {
    if value.chars().filter(|letter| letter.is_alphabetic()).count() <= 1 {
        return value.to_owned();
    }

    // Through upper case, so that ß meets SS and ς meets σ. The Turkish İ leaves a dot to remove.
    let folded = value.to_uppercase().to_lowercase().replace("i\u{307}", "i");
    folded.split_whitespace().collect::<Vec<_>>().join(" ")
}

pub(super) fn has_several_spellings(text: &Categories) -> bool {
    let keys: HashSet<_> = text.values.iter().map(|value| key(value)).collect();
    keys.len() < text.values.len()
}

/// Gives each category its commonest spelling in all rows. If any had several, returns a remark
/// that names them.
pub(super) fn merge_spellings(text: &mut Categories) -> Option<String> {
    // The codes of each category, in the order of their first rows.
    let mut sets: Vec<Vec<usize>> = Vec::new();
    let mut set_with_key = HashMap::new();
    for (code, value) in text.values.iter().enumerate() {
        let set = *set_with_key.entry(key(value)).or_insert(sets.len());
        sets.resize(sets.len().max(set + 1), Vec::new());
        sets[set].push(code);
    }
    sets.retain(|codes| codes.len() > 1);
    if sets.is_empty() {
        return None;
    }

    let counts = text.counts();
    let mut new_codes = Vec::from_iter(0..text.values.len() as u32);
    for codes in &mut sets {
        codes.sort_by_key(|&code| std::cmp::Reverse(counts[code]));
        for &code in &*codes {
            new_codes[code] = codes[0] as u32;
        }
    }
    for code in text.codes.iter_mut().flatten() {
        *code = new_codes[*code as usize];
    }

    let spellings =
        |codes: &Vec<usize>| listed(&Vec::from_iter(codes.iter().map(|&code| &text.values[code])));
    let mut shown: Vec<_> = sets.iter().take(SETS_SHOWN).map(spellings).collect();
    if sets.len() > SETS_SHOWN {
        shown.push(format!("{} more", sets.len() - SETS_SHOWN));
    }
    Some(format!("these spellings count as one category: {}", shown.join("; so do ")))
}

/// Spells each value as the one of `known` that differs from it only in case, if any does.
pub(super) fn adopt_spellings(text: &mut Categories, known: &[String]) {
    let known: HashMap<_, _> = known.iter().map(|value| (key(value), value)).collect();
    for value in &mut text.values {
        if let Some(spelling) = known.get(&key(value)) {
            value.clone_from(spelling);
        }
    }
}
