//! LIBSVM (svmlight) files: a label, then `index:value` for each feature that is not zero.

use sketchmo_linalg::Matrix;

use crate::error::{Error, quoted};
use crate::limits::{self, Budget};
use crate::number;

/// What the name of a feature's column starts with. The index follows as the file spells it, so
/// files that count from 0 and from 1 both match the files that they were split from.
pub(crate) const FEATURE: &str = "feature";
/// The name of the label's column.
const LABEL: &str = "label";

/// The bytes, and the tokens of a line, that are looked at to recognise the format.
const SAMPLE_BYTES: usize = 1 << 16;
const SAMPLE_TOKENS: usize = 4;
/// The numbers exist as this matrix, as the columns in use, and as the data set.
const COPIES: u128 = 3;

/// The columns of a file: the features, then the label if there is one.
pub(crate) struct Columns {
    pub names: Vec<String>,
    pub values: Matrix,
}

/// A feature that a line states.
struct Entry {
    index: usize,
    value: f64,
}

/// Whether the first line with more than a label looks like LIBSVM.
pub(crate) fn recognise(bytes: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(SAMPLE_BYTES)]);
    let line = lines(&start).map(|(_, line)| line).find(|line| number::finite(line).is_err());
    let tokens: Vec<_> = line.unwrap_or_default().split_whitespace().take(SAMPLE_TOKENS).collect();
    let [first, others @ ..] = &tokens[..] else { return false };

    let is_labels = first.split(',').all(|label| number::finite(label).is_ok());
    let entries_follow = !others.is_empty() && others.iter().all(|token| looks_like_entry(token));
    entries_follow && (is_labels || looks_like_entry(first))
}

fn looks_like_entry(token: &str) -> bool {
    let Some((index, value)) = token.split_once(':') else { return false };
    let is_index = index == "qid" || index.parse::<u64>().is_ok();
    is_index && !value.contains([':', ';', ','])
}

pub(crate) fn read(file: &str, text: &str, budget: Budget) -> Result<Columns, Error> {
    let extent = Extent::of(file, text)?;
    let features = extent.last_index + 1 - extent.first_index;
    let width = features + usize::from(extent.has_labels);
    budget.allow_dense(file, extent.rows, width, COPIES)?;

    let mut values = Matrix::zeros(extent.rows, width);
    let mut entries = Vec::new();
    for (row, (_, line)) in lines(text).enumerate() {
        // Every line was checked when the extent was found.
        if let Ok(Some(label)) = parse(line, &mut entries) {
            values[(row, features)] = label;
        }
        for entry in &entries {
            values[(row, entry.index - extent.first_index)] = entry.value;
        }
    }

    let indices = extent.first_index..=extent.last_index;
    let mut names: Vec<_> = indices.map(|index| format!("{FEATURE}{index}")).collect();
    names.extend(extent.has_labels.then(|| LABEL.to_owned()));
    Ok(Columns { names, values })
}

/// What a first pass over the lines finds, before anything is allocated.
struct Extent {
    rows: usize,
    /// 1, unless the file counts from 0.
    first_index: usize,
    last_index: usize,
    has_labels: bool,
}

impl Extent {
    fn of(file: &str, text: &str) -> Result<Self, Error> {
        let mut extent = Self { rows: 0, first_index: 1, last_index: 0, has_labels: false };
        let mut labelled_rows = 0;
        let mut entries = Vec::new();
        for (number, line) in lines(text) {
            let fail = |problem: String| Error::new(file, problem).on_line(number);
            let label = parse(line, &mut entries).map_err(fail)?;

            extent.rows += 1;
            labelled_rows += usize::from(label.is_some());
            extent.has_labels = labelled_rows > 0;
            if extent.has_labels && labelled_rows != extent.rows {
                return Err(fail("some lines start with a label and some do not".to_owned()));
            }

            for entry in &entries {
                extent.first_index = extent.first_index.min(entry.index);
                extent.last_index = extent.last_index.max(entry.index);
            }
        }
        Ok(extent)
    }
}

/// The lines that hold data, with their numbers and without comments.
fn lines(text: &str) -> impl Iterator<Item = (u64, &str)> {
    let bare = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
    (1..).zip(bare).filter(|(_, line)| !line.is_empty())
}

/// Fills `entries` with a line's features in the order of their indices, and returns its label.
fn parse(line: &str, entries: &mut Vec<Entry>) -> Result<Option<f64>, String> {
    let mut tokens = line.split_whitespace().peekable();
    let label = tokens.next_if(|token| !token.contains(':')).map(number::finite).transpose();
    let label = label.map_err(|problem| format!("the label {problem}"))?;

    entries.clear();
    for token in tokens.filter(|token| !token.starts_with("qid:")) {
        entries.push(parse_entry(token)?);
    }

    entries.sort_unstable_by_key(|entry| entry.index);
    match entries.windows(2).find(|two| two[0].index == two[1].index) {
        Some(two) => Err(format!("the index {} appears twice", two[0].index)),
        None => Ok(label),
    }
}

fn parse_entry(token: &str) -> Result<Entry, String> {
    let malformed = || format!("{} is not index:value", quoted(token));
    let (index, value) = token.split_once(':').ok_or_else(malformed)?;
    let index: u64 = index.parse().map_err(|_| malformed())?;
    if index >= limits::COLUMNS as u64 {
        return Err(format!("the index {index} is over the limit of {}", limits::COLUMNS - 1));
    }

    let value = number::finite(value).map_err(|problem| format!("feature {index}: {problem}"))?;
    Ok(Entry { index: index as usize, value })
}
