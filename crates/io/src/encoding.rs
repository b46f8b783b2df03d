//! From bytes to text: encodings and line ends.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, quoted};
use crate::limits::Budget;
use crate::source::Source;

const UTF_32_MARKS: [&[u8]; 2] = [b"\xff\xfe\0\0", b"\0\0\xfe\xff"];
/// The bytes that are looked at to recognise UTF-16, and to tell binary data from text.
const UTF_16_SAMPLE: usize = 1024;
const BINARY_SAMPLE: usize = 4096;
/// The memory that decoding takes for each byte: the byte itself, and up to three of UTF-8.
const DECODING_FACTOR: u128 = 4;

/// Turns a marked or named encoding into UTF-8, and all line ends into `\n`. Bytes in an unknown
/// code page stay as they are, since only some formats need to understand them.
pub(crate) fn unify(source: &mut Source, label: Option<&str>, budget: Budget) -> Result<(), Error> {
    let Source { name, bytes } = source;
    let named = label.map(|label| encoding_named(name, label)).transpose()?;
    if UTF_32_MARKS.iter().any(|mark| bytes.starts_with(mark)) {
        return Err(Error::new(name, "the file is in UTF-32; save it as UTF-8"));
    }

    let encoding = match Encoding::for_bom(bytes) {
        Some((marked, mark_length)) => {
            bytes.drain(..mark_length);
            marked
        }
        None => named.or_else(|| unmarked_utf16(bytes)).unwrap_or(UTF_8),
    };
    if encoding != UTF_8 {
        budget.allow(name, "decoding the text", DECODING_FACTOR * bytes.len() as u128)?;
        let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
        let problem = format!("the text is not valid {}; check --encoding", encoding.name());
        *bytes = text.ok_or_else(|| Error::new(&name, problem))?.into_owned().into_bytes();
    }

    unify_line_ends(bytes);
    Ok(())
}

/// Turns `\r\n` and `\r` into `\n`.
fn unify_line_ends(bytes: &mut Vec<u8>) {
    if !bytes.contains(&b'\r') {
        return;
    }

    let mut after_return = false;
    bytes.retain_mut(|byte| {
        let ends_pair = after_return && *byte == b'\n';
        after_return = *byte == b'\r';
        if after_return {
            *byte = b'\n';
        }
        !ends_pair
    });
}

/// Takes the web's names for encodings, and Windows' and Python's.
fn encoding_named(file: &str, label: &str) -> Result<&'static Encoding, Error> {
    let lowercase = label.to_ascii_lowercase();
    let web_name = match lowercase.as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "latin-1" => "latin1",
        "utf16" => "utf-16",
        "utf-8-sig" => "utf-8",
        other => other,
    };

    Encoding::for_label_no_replacement(web_name.as_bytes()).ok_or_else(|| {
        let examples = "utf-8, utf-16, windows-1252, windows-1251, gbk, shift_jis and euc-kr";
        let label = quoted(label);
        Error::new(file, format_args!("--encoding {label} is unknown; some are {examples}"))
    })
}

/// In UTF-16 every other byte of digits and separators is zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(UTF_16_SAMPLE)];
    let zeros_from = |first| start.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let half_the_letters = start.len() / 4;
    match (zeros_from(0), zeros_from(1)) {
        (0, odd) if odd > half_the_letters => Some(UTF_16LE),
        (even, 0) if even > half_the_letters => Some(UTF_16BE),
        _ => None,
    }
}

/// The text of a table. Bytes that are not UTF-8 are read as Windows-1252, with a note, if they
/// look like accents in Latin words and no encoding was `named`; otherwise one must be.
pub(crate) fn decode(
    source: Source,
    named: bool,
    notes: &mut Vec<String>,
) -> Result<String, Error> {
    let Source { name, bytes } = source;
    let failure = match String::from_utf8(bytes) {
        Ok(text) => return Ok(text),
        Err(failure) => failure,
    };
    let bytes = failure.as_bytes();
    if bytes[..bytes.len().min(BINARY_SAMPLE)].contains(&0) {
        return Err(Error::new(name, "the file is not text; save the data as CSV or .npy"));
    }

    let valid = &bytes[..failure.utf8_error().valid_up_to()];
    let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count() as u64;
    let partly_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    let mut words = bytes.split(|byte| byte.is_ascii() && !byte.is_ascii_alphabetic());
    if named || partly_utf8 || !words.all(looks_latin) {
        let problem = "the text is not UTF-8; save it as UTF-8, or name its code page with \
                       --encoding (such as windows-1252, windows-1251, gbk, shift_jis or euc-kr)";
        return Err(Error::new(name, problem).on_line(line));
    }

    notes.push(format!(
        "{name}, line {line}: the text is not UTF-8 and is read as Windows-1252; \
         --encoding names another code page"
    ));
    let (text, _) = WINDOWS_1252.decode_without_bom_handling(bytes);
    Ok(text.into_owned())
}

/// Whether the bytes beyond ASCII in a word are as few and as scattered as accents are.
fn looks_latin(word: &[u8]) -> bool {
    let accents = word.iter().filter(|byte| !byte.is_ascii()).count();
    let three_in_a_row = word.windows(3).any(|run| run.iter().all(|byte| !byte.is_ascii()));
    accents <= 1 || (2 * accents <= word.len() && !three_in_a_row)
}
