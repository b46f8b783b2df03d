//! LIBSVM (svmlight) files: a label or a list of labels, then `index:value` for each feature that
//! is not zero.

use std::collections::BTreeSet;

use sketchmo::SparseRows;
use sketchmo_linalg::Matrix;

use crate::error::{Error, listed, quoted};
use crate::limits::{self, Budget};
use crate::number;
use crate::table::{Hints, IndexRange, LABEL, STAND_IN, SparseFeatures, Sparsity, Table};

/// The bytes, and the tokens of a line, that are looked at to recognise the format.
const SAMPLE_BYTES: usize = 1 << 16;
const SAMPLE_TOKENS: usize = 4;
/// The numbers exist as this matrix, as the columns in use, and as the data set.
const COPIES: u128 = 3;
/// The bytes of an entry and its index, in the table and in the data set.
const SPARSE_ENTRY_BYTES: u128 = 32;

/// A feature that a line states.
struct Entry {
    index: usize,
    value: f64,
}

/// Whether the first line with more than labels looks like LIBSVM.
pub(crate) fn recognise(bytes: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(SAMPLE_BYTES)]);
    let line = lines(&start).map(|(_, line)| line).find(|line| !is_labels(line));
    let tokens: Vec<_> = line.unwrap_or_default().split_whitespace().take(SAMPLE_TOKENS).collect();
    let [first, others @ ..] = &tokens[..] else { return false };

    let entries_follow = !others.is_empty() && others.iter().all(|token| looks_like_entry(token));
    entries_follow && (is_labels(first) || looks_like_entry(first))
}

fn is_labels(token: &str) -> bool {
    token.split(',').all(|label| number::finite(label).is_ok())
}

fn looks_like_entry(token: &str) -> bool {
    let Some((index, value)) = token.split_once(':') else { return false };
    let is_index = index == "qid" || index.parse::<u64>().is_ok();
    is_index && !value.contains([':', ';', ','])
}

/// The table of a file: the features, or one column that stands for sparse ones, and then the labels.
pub(crate) fn read(
    file: &str,
    text: &str,
    hints: &Hints,
    budget: Budget,
    notes: &mut Vec<String>,
) -> Result<Table, Error> {
    let may_stay_sparse = hints.sparsity != Sparsity::Never;
    let index_limit = if may_stay_sparse { limits::SPARSE_INDICES } else { limits::COLUMNS as u64 };
    let extent = Extent::of(file, text, index_limit)?;
    let range = extent.range();
    let is_sparse = match hints.sparsity {
        Sparsity::Never => false,
        Sparsity::UnlessNearlyDense => !extent.is_nearly_dense(),
        Sparsity::Always => true,
    };

    let label_names = extent.labels.names();
    let feature_columns = if is_sparse { 1 } else { range.count };
    let width = feature_columns + label_names.len();
    budget.allow_dense(file, extent.rows, width, COPIES)?;
    if is_sparse {
        let bytes = SPARSE_ENTRY_BYTES * extent.entries as u128;
        budget.allow(file, format_args!("holding {} entries", extent.entries), bytes)?;
    }

    let mut values = Matrix::zeros(extent.rows, width);
    let mut sparse = Compressed::default();
    let mut parsed = Line::new(index_limit);
    for (row, (number, line)) in lines(text).enumerate() {
        parsed.read(line).map_err(|problem| Error::new(file, problem).on_line(number))?;
        let entries = parsed.entries.iter().map(|entry| (entry.index - range.first, entry.value));
        if is_sparse {
            sparse.push(entries);
        } else {
            entries.for_each(|(column, value)| values[(row, column)] = value);
        }
        for (place, target) in extent.labels.targets(&parsed.labels).into_iter().enumerate() {
            values[(row, feature_columns + place)] = target;
        }
    }

    if matches!(extent.labels, Labels::Lists(_)) {
        notes.push(format!(
            "{file}: rows have lists of labels, so each label is a target, +1 where a row has it \
             and −1 elsewhere: {}",
            listed(&label_names)
        ));
    }

    let features = if is_sparse { vec![STAND_IN.to_owned()] } else { range.names().collect() };
    let names = [features, label_names].concat();
    let mut table = Table::of_numbers(file, Some(names), values, hints, budget)?;
    if is_sparse {
        let rows = sparse.finish(range.count).map_err(|error| Error::new(file, error))?;
        table.sparse = Some(SparseFeatures { range, rows });
    }
    Ok(table)
}

/// Sparse rows as they are read.
#[derive(Default)]
struct Compressed {
    starts: Vec<usize>,
    columns: Vec<usize>,
    values: Vec<f64>,
}

impl Compressed {
    fn push(&mut self, entries: impl Iterator<Item = (usize, f64)>) {
        self.starts.push(self.values.len());
        for (column, value) in entries {
            self.columns.push(column);
            self.values.push(value);
        }
    }

    fn finish(mut self, features: usize) -> Result<SparseRows, sketchmo::Error> {
        self.starts.push(self.values.len());
        SparseRows::new(features, self.starts, self.columns, self.values)
    }
}

/// What the lines of a file start with.
enum Labels {
    None,
    /// One number each.
    Single,
    /// Any of these, in a list such as `1,3`.
    Lists(Vec<i64>),
}

impl Labels {
    fn names(&self) -> Vec<String> {
        match self {
            Self::None => Vec::new(),
            Self::Single => vec![LABEL.to_owned()],
            Self::Lists(all) => all.iter().map(|label| format!("{LABEL}{label}")).collect(),
        }
    }

    /// The cells of the columns that `names` gives, for a line with these labels.
    fn targets(&self, labels: &[f64]) -> Vec<f64> {
        let Self::Lists(all) = self else { return labels.to_vec() };
        let mut targets = vec![-1.0; all.len()];
        for place in labels.iter().filter_map(|&label| all.binary_search(&(label as i64)).ok()) {
            targets[place] = 1.0;
        }
        targets
    }
}

/// What a first pass over the lines finds, before anything is allocated.
struct Extent {
    rows: usize,
    entries: usize,
    /// 1, unless the file counts from 0.
    first_index: usize,
    last_index: usize,
    labels: Labels,
}

impl Extent {
    fn range(&self) -> IndexRange {
        IndexRange { first: self.first_index, count: self.last_index + 1 - self.first_index }
    }

    fn is_nearly_dense(&self) -> bool {
        let features = self.range().count;
        features < limits::COLUMNS
            && SparseRows::are_nearly_dense(self.rows, features, self.entries)
    }

    fn of(file: &str, text: &str, index_limit: u64) -> Result<Self, Error> {
        let has_lists = lines(text).any(|(_, line)| starts_with_list(line));
        let mut extent =
            Self { rows: 0, entries: 0, first_index: 1, last_index: 0, labels: Labels::None };
        let mut labelled_rows = 0;
        let mut listed_labels = BTreeSet::new();

        let mut parsed = Line::new(index_limit);
        for (number, line) in lines(text) {
            let fail = |problem: String| Error::new(file, problem).on_line(number);
            parsed.read(line).map_err(fail)?;
            extent.rows += 1;
            extent.entries += parsed.entries.len();
            labelled_rows += usize::from(!parsed.labels.is_empty());

            // A list may be empty, but a single label is in every line or in none.
            if has_lists {
                add_labels(&mut listed_labels, &parsed.labels).map_err(fail)?;
            } else if labelled_rows != 0 && labelled_rows != extent.rows {
                return Err(fail("some lines start with a label and some do not".to_owned()));
            }

            for entry in &parsed.entries {
                extent.first_index = extent.first_index.min(entry.index);
                extent.last_index = extent.last_index.max(entry.index);
            }
        }

        if has_lists {
            extent.labels = Labels::Lists(listed_labels.into_iter().collect());
        } else if labelled_rows > 0 {
            extent.labels = Labels::Single;
        }
        Ok(extent)
    }
}

fn starts_with_list(line: &str) -> bool {
    line.split_whitespace().next().is_some_and(|first| first.contains(',') && !first.contains(':'))
}

/// Adds the labels of a list to those seen so far.
fn add_labels(all: &mut BTreeSet<i64>, labels: &[f64]) -> Result<(), String> {
    for &label in labels {
        if label as i64 as f64 != label {
            return Err(format!("the label {label} is not a whole number, as those in lists are"));
        }
        all.insert(label as i64);
    }

    if all.len() > limits::CATEGORIES {
        return Err(format!("the different labels are over the limit of {}", limits::CATEGORIES));
    }
    Ok(())
}

/// The lines that hold data, with their numbers and without comments.
fn lines(text: &str) -> impl Iterator<Item = (u64, &str)> {
    let bare = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
    (1..).zip(bare).filter(|(_, line)| !line.is_empty())
}

/// The content of one line. It is reused, so that a line allocates nothing.
struct Line {
    /// What every index must be below.
    index_limit: u64,
    labels: Vec<f64>,
    /// In the order of their indices.
    entries: Vec<Entry>,
}

impl Line {
    fn new(index_limit: u64) -> Self {
        Self { index_limit, labels: Vec::new(), entries: Vec::new() }
    }

    fn read(&mut self, line: &str) -> Result<(), String> {
        let mut tokens = line.split_whitespace().peekable();

        self.labels.clear();
        if let Some(labels) = tokens.next_if(|token| !token.contains(':')) {
            for label in labels.split(',') {
                let label = number::finite(label).map_err(|problem| format!("the label {problem}"));
                self.labels.push(label?);
            }
        }

        self.entries.clear();
        for token in tokens.filter(|token| !token.starts_with("qid:")) {
            self.entries.push(parse_entry(token, self.index_limit)?);
        }

        self.entries.sort_unstable_by_key(|entry| entry.index);
        match self.entries.windows(2).find(|two| two[0].index == two[1].index) {
            Some(two) => Err(format!("the index {} appears twice", two[0].index)),
            None => Ok(()),
        }
    }
}

fn parse_entry(token: &str, index_limit: u64) -> Result<Entry, String> {
    let malformed = || format!("{} is not index:value", quoted(token));
    let (index, value) = token.split_once(':').ok_or_else(malformed)?;
    let index: u64 = index.parse().map_err(|_| malformed())?;
    if index >= index_limit {
        return Err(format!("the index {index} is over the limit of {}", index_limit - 1));
    }

    let value = number::finite(value).map_err(|problem| format!("feature {index}: {problem}"))?;
    Ok(Entry { index: index as usize, value })
}
