//! The features that sparse rows have, numbered without gaps, so that an array over them follows the
//! entries and not the largest index.

use sketchmo_kernels::SparseRows;

/// A table over all features is used while it has at most this many places for each entry.
const TABLE_PLACES_PER_ENTRY: usize = 8;

/// The features that some row has, rising.
pub(super) fn occurring(rows: &SparseRows) -> Vec<usize> {
    if affords_table(rows) {
        let mut occurs = vec![false; rows.ncols()];
        rows.indices().iter().for_each(|&feature| occurs[feature] = true);
        return (0..rows.ncols()).filter(|&feature| occurs[feature]).collect();
    }

    let mut features = rows.indices().to_vec();
    features.sort_unstable();
    features.dedup();
    features.shrink_to_fit();
    features
}

/// For each entry of `rows`, the place of its feature among the rising `features`. One that is not
/// among them gets the place after the last.
pub(super) fn places(rows: &SparseRows, features: &[usize]) -> Vec<usize> {
    let absent = features.len();
    let entries = rows.indices().iter();
    if !affords_table(rows) {
        return entries.map(|feature| features.binary_search(feature).unwrap_or(absent)).collect();
    }

    let mut table = vec![absent; rows.ncols()];
    features.iter().enumerate().for_each(|(place, &feature)| table[feature] = place);
    entries.map(|&feature| table[feature]).collect()
}

fn affords_table(rows: &SparseRows) -> bool {
    rows.ncols() <= TABLE_PLACES_PER_ENTRY * rows.indices().len()
}
