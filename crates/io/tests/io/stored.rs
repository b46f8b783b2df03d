//! Model and checkpoint files.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use sketchmo::{
    Control, Dense, Family, Kernel, Matrix, MethodName, Model, Options, Scaling, Snapshot,
};
use sketchmo_io::{
    Reader, Selection, read_checkpoint, read_model, write_atomically, write_checkpoint, write_model,
};

use crate::{assert_refused, dataset, rows, table};

/// Files of format version 1. They must stay readable, so they are never written again.
fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

fn predict(path: &Path, text: &str) -> Matrix {
    let (model, schema) = read_model(path).unwrap();
    let inputs = table(&Reader::new(), text).unwrap().inputs(&schema, None, &mut Vec::new());
    model.predict(&inputs.unwrap().features).unwrap()
}

fn model(family: Family) -> Model {
    let points = rows(&[[0.1, 1.0], [2.0, -3.0], [0.5, 0.25]]);
    let coefficients = rows(&[[1.0, 0.3], [-2.0, 0.0], [1.0 / 3.0, 7.0]]);
    let model =
        Model::new(Kernel::new(family, &[0.3, 0.7]).unwrap(), points, coefficients).unwrap();
    let scaling = Scaling::new(vec![1.0, -1.0], vec![0.1, 3.0]).unwrap();
    model.with_scaling(scaling).unwrap().with_intercepts(vec![5.0, 0.1]).unwrap()
}

#[test]
fn the_version_1_model_predicts_the_hand_value() {
    // Fitted to (kind, x, y) = (a, 1, 2), (b, 3, 6) with the kernel (x·x′ + 1)² and a ridge of 1.
    // The points standardise to ±(1, −1, −1), so K = [16 4; 4 16], w = ∓2/13, and the mean is 4.
    let predicted = predict(&fixture("version-1.model"), "x,kind\n3,b\n");
    assert!((predicted[(0, 0)] - (4.0 + 12.0 * 2.0 / 13.0)).abs() < 1e-12);
}

#[test]
fn a_version_1_model_keeps_its_dates_as_categories_and_its_spellings_apart() {
    let (_, schema) = read_model(fixture("version-1-text.model")).unwrap();
    let new = table(&Reader::new(), "day,city\n2024-01-02,OSLO\n2024-01-03,oslo\n").unwrap();
    let inputs = new.inputs(&schema, None, &mut Vec::new()).unwrap();

    // The indicators are of the two days, and then of Lima, OSLO and Oslo.
    assert_eq!(inputs.features, rows(&[[0.0, 1.0, 0.0, 1.0, 0.0], [0.0; 5]]));
}

#[test]
fn a_model_has_version_2_only_if_version_1_would_misread_it() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (text, version) in [
        ("k,y,z\nLima,1,1\nOslo,2,2\n", 1),
        ("k,y,z\nLima,1,1\nOslo,2,2\nOSLO,3,3\n", 2),
        ("day,x,y,z\n2024-01-15,1,1,1\n", 2),
    ] {
        let schema = dataset(text, &Selection::new().target(["y", "z"])).unwrap().schema;
        let mut bytes = Vec::new();
        write_model(&mut bytes, &model(Family::Rbf), Some(&schema)).unwrap();
        assert!(String::from_utf8_lossy(&bytes).contains(&format!(r#"version\":{version}"#)));

        fs::write(&file, bytes).unwrap();
        assert_eq!(read_model(&file).unwrap().1, schema);
    }
}

#[test]
fn the_version_1_checkpoint_resumes_its_own_run_only() {
    // The state after one iteration of CG, which ends in as many iterations as there are unknowns.
    let snapshot = read_checkpoint(fixture("version-1.checkpoint")).unwrap();
    let a = rows(&[[2.0, 1.0], [1.0, 3.0]]);
    let options = Options::new().method(MethodName::Cg);
    let resume = |b: [f64; 2]| {
        sketchmo::solve_with(&Dense::new(&a), &b, 0.0, &options, Control::new().resume(&snapshot))
    };

    let solution = resume([3.0, 5.0]).unwrap();
    assert_eq!(solution.report.iterations, 2);
    assert!((solution.x[(0, 0)] - 0.8).abs() < 1e-12 && (solution.x[(1, 0)] - 1.4).abs() < 1e-12);
    assert!(resume([3.0, 6.0]).unwrap_err().to_string().contains("other data"));
}

#[test]
fn a_stored_model_predicts_the_same_bits() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model");
    for family in [Family::Rbf, Family::Matern32, Family::Polynomial { degree: 2.0, coef0: 0.1 }] {
        let model = model(family);
        write_atomically(&path, |out| write_model(out, &model, None)).unwrap();
        assert_eq!(predict(&path, "1.1,2\n"), model.predict(&rows(&[[1.1, 2.0]])).unwrap());
    }
}

#[test]
fn a_model_that_could_not_be_read_back_is_not_written() {
    let custom = model(Family::Custom(Arc::new(|_: &[f64], _: &[f64]| 1.0)));
    assert!(write_model(&mut Vec::new(), &custom, None).is_err());
    let other = dataset("x,y\n1,2\n", &Selection::new()).unwrap().schema;
    assert!(write_model(&mut Vec::new(), &model(Family::Rbf), Some(&other)).is_err());
}

#[test]
fn a_checkpoint_keeps_infinities_and_empty_arrays() {
    let mut snapshot = Snapshot::default();
    snapshot.insert("checksum", vec![f64::INFINITY, 5e-324]);
    snapshot.insert("empty", Vec::new());
    let file = tempfile::NamedTempFile::new().unwrap();
    write_checkpoint(&mut file.as_file(), &snapshot).unwrap();
    assert_eq!(read_checkpoint(&file).unwrap(), snapshot);
}

#[test]
fn every_flipped_bit_and_every_cut_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let whole = fs::read(fixture("version-1.model")).unwrap();
    for at in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[at] ^= 1 << (at % 8);
        for bytes in [&flipped[..], &whole[..at]] {
            fs::write(&file, bytes).unwrap();
            assert!(read_model(&file).is_err(), "at byte {at}");
        }
    }
    assert_refused(read_model(&file), &["damaged"]);
}

#[test]
fn a_newer_file_and_one_of_the_other_kind_are_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut bytes = fs::read(fixture("version-1.checkpoint")).unwrap();
    let key = br#"version\":"#;
    let at = bytes.windows(key.len()).position(|window| window == key).unwrap();
    bytes[at + key.len()] = b'2';
    fs::write(&file, bytes).unwrap();
    assert_refused(read_checkpoint(&file), &["format version 2", "newer"]);

    assert_refused(read_model(fixture("version-1.checkpoint")), &["\"checkpoint\", not a model"]);
    assert_refused(read_checkpoint(fixture("version-1.model")), &["\"model\", not a checkpoint"]);
}
