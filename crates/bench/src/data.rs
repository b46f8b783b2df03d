//! A table as a standardised data set.

use std::path::Path;

use anyhow::{Result, ensure};
use sketchmo_contraction::linalg::Matrix;
use sketchmo_contraction::sketch::Stream;
use sketchmo_io::{Reader, Selection};

/// Features with mean 0 and population deviation 1, and targets as the file has them.
#[derive(Clone, Debug)]
pub(crate) struct Standardised {
    /// A row for each point. A text column becomes an indicator for each value.
    pub features: Matrix,
    /// The last column of the file.
    pub targets: Matrix,
}

/// Reads a table, keeps `rows` random rows of it (the same ones each time) or all, and then
/// standardises those.
pub(crate) fn load(path: &Path, rows: Option<usize>) -> Result<Standardised> {
    let notes = &mut Vec::new();
    let all = Reader::new().table(path, notes)?.dataset(&Selection::new(), notes)?;
    let count = all.features.nrows();
    let rows = rows.unwrap_or(count);
    ensure!(rows <= count, "{} has {count} rows, but the matrix asks for {rows}", path.display());

    let mut chosen = Vec::new();
    Stream::new(0, "rows", 0).subset(&mut chosen, count, rows);
    let mut features = Matrix::default();
    let mut targets = Matrix::default();
    features.gather(&all.features, &chosen);
    targets.gather(&all.targets, &chosen);

    for j in 0..features.ncols() {
        standardise(features.col_mut(j));
    }
    Ok(Standardised { features, targets })
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(crate) fn standardise(column: &mut [f64]) {
    if column.iter().all(|&value| value == column[0]) {
        column.fill(0.0);
        return;
    }

    let centre = mean(column);
    let squares: f64 = column.iter().map(|value| (value - centre).powi(2)).sum();
    let deviation = (squares / column.len() as f64).sqrt();
    column.iter_mut().for_each(|value| *value = (*value - centre) / deviation);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn features_are_standardised_and_targets_are_not() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("t.csv");
        std::fs::write(&path, "a,b,y\n1,0.1,5\n5,0.1,6\n1,0.1,7\n5,0.1,9\n").unwrap();
        let data = load(&path, None).unwrap();
        assert_eq!(data.features.as_slice(), [-1.0, 1.0, -1.0, 1.0, 0.0, 0.0, 0.0, 0.0]);
        assert_eq!(data.targets.as_slice(), [5.0, 6.0, 7.0, 9.0]);
        assert!(load(&path, Some(5)).unwrap_err().to_string().contains("has 4 rows"));
    }
}
