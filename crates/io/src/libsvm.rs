//! LIBSVM (svmlight) files: a label, then `index:value` for each feature that is not zero.

use sketchmo_linalg::Matrix;

use crate::error::quoted;
use crate::limits::{self, Budget};
use crate::{Error, number};

/// What the name of a feature's column starts with. The index follows as the file spells it, so
/// files that count from 0 and from 1 both match the files that they were split from.
pub(crate) const FEATURE: &str = "feature";

/// The lines that hold data, with their numbers and without comments.
fn lines(text: &str) -> impl Iterator<Item = (u64, &str)> {
    let bare = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
    (1..).zip(bare).filter(|(_, line)| !line.is_empty())
}

/// Whether the first line with more than a label looks like LIBSVM.
pub(crate) fn recognise(bytes: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(1 << 16)]);
    let is_pair = |token: &str| {
        token.split_once(':').is_some_and(|(index, value)| {
            (index == "qid" || index.parse::<u64>().is_ok()) && !value.contains([':', ';', ','])
        })
    };
    let line = lines(&start).map(|(_, line)| line).find(|line| number::finite(line).is_err());
    let tokens: Vec<_> = line.unwrap_or_default().split_whitespace().take(4).collect();
    tokens.len() > 1
        && tokens[1..].iter().all(|token| is_pair(token))
        && (is_pair(tokens[0]) || tokens[0].split(',').all(|label| number::finite(label).is_ok()))
}

/// The names and the values of the columns: the features, then the label if there is one.
pub(crate) fn read(file: &str, text: &str, budget: Budget) -> Result<(Vec<String>, Matrix), Error> {
    let (mut rows, mut first, mut last, mut labels) = (0, 1, 0, 0);
    let mut pairs = Vec::new();
    for (number, line) in lines(text) {
        let fail = |problem: String| Error::new(file, problem).on_line(number);
        labels += usize::from(parse(line, &mut pairs).map_err(fail)?.is_some());
        rows += 1;
        if labels != 0 && labels != rows {
            return Err(fail("some lines start with a label and some do not".to_owned()));
        }
        for &(index, _) in &pairs {
            (first, last) = (first.min(index), last.max(index));
        }
    }
    let features = last + 1 - first;
    let shape = (rows, features + usize::from(labels > 0));
    budget.allow_dense(file, shape, 3)?;
    let mut matrix = Matrix::zeros(shape.0, shape.1);
    for (row, (_, line)) in lines(text).enumerate() {
        if let Ok(Some(label)) = parse(line, &mut pairs) {
            matrix[(row, features)] = label;
        }
        pairs.iter().for_each(|&(index, value)| matrix[(row, index - first)] = value);
    }
    let names = (first..=last).map(|index| format!("{FEATURE}{index}"));
    Ok((names.chain((labels > 0).then(|| "label".to_owned())).collect(), matrix))
}

/// Fills `pairs` with a line's features, and returns its label.
fn parse(line: &str, pairs: &mut Vec<(usize, f64)>) -> Result<Option<f64>, String> {
    pairs.clear();
    let mut tokens = line.split_whitespace().peekable();
    let label = tokens.next_if(|token| !token.contains(':')).map(number::finite).transpose();
    let label = label.map_err(|problem| format!("the label {problem}"))?;
    for token in tokens.filter(|token| !token.starts_with("qid:")) {
        let pair = token.split_once(':');
        let pair = pair.and_then(|(index, value)| Some((index.parse::<u64>().ok()?, value)));
        let (index, value) = pair.ok_or_else(|| format!("{} is not index:value", quoted(token)))?;
        if index >= limits::COLUMNS as u64 {
            return Err(format!("the index {index} is over the limit of {}", limits::COLUMNS - 1));
        }
        let value =
            number::finite(value).map_err(|problem| format!("feature {index}: {problem}"))?;
        pairs.push((index as usize, value));
    }
    pairs.sort_unstable_by_key(|pair| pair.0);
    match pairs.windows(2).find(|two| two[0].0 == two[1].0) {
        Some(two) => Err(format!("the index {} appears twice", two[0].0)),
        None => Ok(label),
    }
}
