//! The normal forms of cells, names and categories.

use unicode_normalization::UnicodeNormalization;

/// A cell without the padding around it, and without quotes that the padding hid from the splitter.
pub(crate) fn trim(cell: &str) -> &str {
    let padding = |letter: char| letter.is_whitespace() || matches!(letter, '\0' | '\u{feff}');
    let bare = cell.trim_matches(padding);
    match bare.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) if cell.starts_with(' ') => inner.trim_matches(padding),
        _ => bare,
    }
}

/// One spelling for text that looks the same: composed accents and plain spaces.
pub(crate) fn normal(text: &str) -> String {
    if text.is_ascii() {
        return text.to_owned();
    }

    let is_fixed_space = |letter| matches!(letter, '\u{a0}' | '\u{202f}');
    text.nfc().map(|letter| if is_fixed_space(letter) { ' ' } else { letter }).collect()
}

/// A name without case, spaces, underscores and hyphens, for matching `Shell Weight` to
/// `shell_weight`.
pub(crate) fn folded(name: &str) -> String {
    let kept = |letter: &char| !letter.is_whitespace() && !matches!(letter, '_' | '-');
    normal(name).chars().filter(kept).flat_map(char::to_lowercase).collect()
}
