//! LIBSVM files whose rows stay sparse.

use std::fmt::Write;

use crate::Folder;

const ROWS: usize = 120;
const FEATURES: usize = 400;

/// The features of a row, from 1, with their values. Row 0 has the last feature.
fn entries(row: usize) -> impl Iterator<Item = (usize, f64)> {
    let is_there = move |feature: &usize| (feature + row * (1 + feature % 7)).is_multiple_of(40);
    (1..=FEATURES).filter(is_there).map(move |feature| (feature, ((row + feature) as f64).sin()))
}

/// The rows, with every index multiplied by `stretch`.
fn libsvm(stretch: usize) -> String {
    let mut text = String::new();
    for row in 0..ROWS {
        write!(text, "{}", row % 3).unwrap();
        for (feature, value) in entries(row) {
            write!(text, " {}:{value}", feature * stretch).unwrap();
        }
        text.push('\n');
    }
    text
}

fn csv() -> String {
    let mut text = String::new();
    for row in 0..ROWS {
        let mut cells = [0.0; FEATURES];
        entries(row).for_each(|(feature, value)| cells[feature - 1] = value);
        cells.iter().for_each(|cell| write!(text, "{cell},").unwrap());
        writeln!(text, "{}", row % 3).unwrap();
    }
    text
}

#[track_caller]
fn assert_same_numbers(left: &str, right: &str) {
    let numbers = |text: &str| -> Vec<f64> {
        let cells = text.lines().skip(1).flat_map(|line| line.split(','));
        cells.map(|cell| cell.parse().unwrap()).collect()
    };
    let left = numbers(left);
    let right = numbers(right);
    assert!(left.len() >= ROWS && left.len() == right.len());
    assert!(left.iter().zip(&right).all(|(left, right)| (left - right).abs() < 1e-7));
}

#[test]
fn a_sparse_file_gives_the_model_of_its_dense_table() {
    let folder = Folder::new();
    folder.write("rows.svm", libsvm(1)).write("rows.csv", csv());

    for flags in ["", "--kernel linear", "--kernel polynomial --ridge 0.1,1 --holdout 0.2"] {
        folder.succeed(&format!("fit rows.svm {flags} --tol 1e-10 -o sparse"));
        folder.succeed(&format!("fit rows.csv --no-header {flags} --tol 1e-10 -o dense"));
        assert!(5 * folder.read("sparse").len() < folder.read("dense").len());

        let expected = folder.succeed("predict dense rows.csv --no-header --std").stdout;
        for new_rows in ["rows.svm", "rows.csv --no-header"] {
            let found = folder.succeed(&format!("predict sparse {new_rows} --std")).stdout;
            assert_same_numbers(&found, &expected);
        }
    }
}

#[test]
fn memory_and_the_model_follow_the_entries_and_not_the_largest_index() {
    let folder = Folder::new();
    folder.write("near.svm", libsvm(1)).write("far.svm", libsvm(1 << 24));

    let [near, far] = ["near", "far"].map(|name| {
        folder.succeed(&format!("fit {name}.svm --gamma 0.01 --max-memory 8M -o {name}"));
        folder.succeed(&format!("predict {name} {name}.svm --max-memory 8M")).stdout
    });
    assert_same_numbers(&near, &far);
    assert!(folder.read("far").len() < folder.read("near").len() + 100);
}

#[test]
fn features_beyond_those_of_the_training_file_are_ignored_with_a_note() {
    let folder = Folder::new();
    folder.write("rows.svm", libsvm(1)).write("new.svm", "40:1 5000000000:2\n40:1\n");
    folder.succeed("fit rows.svm --classify -o model");

    let outcome = folder.run("predict model new.svm").ended(0, &["unseen", "feature5000000000"]);
    let labels: Vec<&str> = outcome.stdout.lines().collect();
    assert!(labels.len() == 3 && labels[1] == labels[2], "{labels:?}");
}
