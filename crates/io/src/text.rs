//! From bytes to text: encodings, line ends, and the normal form of names and categories.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::UnicodeNormalization;

use crate::Error;
use crate::error::quoted;
use crate::limits::Budget;
use crate::source::Source;

/// Turns a marked or named encoding into UTF-8, and all line ends into `\n`. Bytes in an unknown
/// code page stay as they are, since only some formats need to understand them.
pub(crate) fn unify(source: &mut Source, label: Option<&str>, budget: Budget) -> Result<(), Error> {
    let Source { name, bytes } = source;
    let named = label.map(|label| {
        encoding_named(label).ok_or_else(|| {
            let examples = "utf-8, utf-16, windows-1252, windows-1251, gbk, shift_jis and euc-kr";
            let label = quoted(label);
            Error::new(&name, format_args!("--encoding {label} is unknown; some are {examples}"))
        })
    });
    let named = named.transpose()?;
    if bytes.starts_with(b"\xff\xfe\0\0") || bytes.starts_with(b"\0\0\xfe\xff") {
        return Err(Error::new(name, "the file is in UTF-32; save it as UTF-8"));
    }
    let marked = Encoding::for_bom(bytes);
    bytes.drain(..marked.map_or(0, |(_, length)| length));
    match marked.map(|(encoding, _)| encoding).or(named).or_else(|| unmarked_utf16(bytes)) {
        Some(encoding) if encoding != encoding_rs::UTF_8 => {
            budget.allow(name, "decoding the text", 4 * bytes.len() as u128)?;
            let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
            let problem = format!("the text is not valid {}; check --encoding", encoding.name());
            *bytes = text.ok_or_else(|| Error::new(&name, problem))?.into_owned().into_bytes();
        }
        _ => {}
    }
    if bytes.contains(&b'\r') {
        let mut after_return = false;
        bytes.retain_mut(|byte| {
            let keep = !(after_return && *byte == b'\n');
            after_return = *byte == b'\r';
            *byte = if after_return { b'\n' } else { *byte };
            keep
        });
    }
    Ok(())
}

/// Takes the web's names for encodings, and Windows' and Python's.
fn encoding_named(label: &str) -> Option<&'static Encoding> {
    let label = label.to_ascii_lowercase();
    let label = match label.as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "latin-1" => "latin1",
        "utf16" => "utf-16",
        "utf-8-sig" => "utf-8",
        other => other,
    };
    Encoding::for_label_no_replacement(label.as_bytes())
}

/// In UTF-16 every other byte of digits and separators is zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(1024)];
    let zeros = |first| start.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (0, odd) if odd > start.len() / 4 => Some(UTF_16LE),
        (even, 0) if even > start.len() / 4 => Some(UTF_16BE),
        _ => None,
    }
}

/// The text of a table. Bytes that are not UTF-8 are read as Windows-1252, with a note, if they look
/// like accents in Latin words and no encoding was named; otherwise the code page must be named.
pub(crate) fn decode(
    source: Source,
    named: bool,
    notes: &mut Vec<String>,
) -> Result<String, Error> {
    let Source { name, bytes } = source;
    let (valid, bytes) = match String::from_utf8(bytes) {
        Ok(text) => return Ok(text),
        Err(error) => (error.utf8_error().valid_up_to(), error.into_bytes()),
    };
    if bytes[..bytes.len().min(4096)].contains(&0) {
        return Err(Error::new(name, "the file is not text; save the data as CSV or .npy"));
    }
    let line = 1 + bytes[..valid].iter().filter(|&&byte| byte == b'\n').count() as u64;
    let some_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    let latin = |word: &[u8]| {
        let high = word.iter().filter(|byte| !byte.is_ascii()).count();
        high <= 1
            || (2 * high <= word.len() && !word.windows(3).any(|w| w.iter().all(|&b| b > 127)))
    };
    let mut words = bytes.split(|byte| byte.is_ascii() && !byte.is_ascii_alphabetic());
    if named || some_utf8 || !words.all(latin) {
        let problem = "the text is not UTF-8; save it as UTF-8, or name its code page with \
                       --encoding (such as windows-1252, windows-1251, gbk, shift_jis or euc-kr)";
        return Err(Error::new(name, problem).on_line(line));
    }
    notes.push(format!(
        "{name}, line {line}: the text is not UTF-8 and is read as Windows-1252; \
         --encoding names another code page"
    ));
    Ok(WINDOWS_1252.decode_without_bom_handling(&bytes).0.into_owned())
}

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
    text.nfc()
        .map(|letter| if matches!(letter, '\u{a0}' | '\u{202f}') { ' ' } else { letter })
        .collect()
}

/// A name without case, spaces, underscores and hyphens, for matching `Shell Weight` to `shell_weight`.
pub(crate) fn folded(name: &str) -> String {
    let kept = |letter: &char| !letter.is_whitespace() && !matches!(letter, '_' | '-');
    normal(name).chars().filter(kept).flat_map(char::to_lowercase).collect()
}
