//! Predictions, and files that are whole or untouched.

use std::{fs, io};

use sketchmo_io::{
    Missing, Reader, Selection, check_writable, write_atomically, write_predictions,
};
use sketchmo_linalg::Matrix;

use crate::{assert_refused, dataset, table};

#[test]
fn labels_stay_text_and_dropped_rows_keep_their_place() {
    let training = "x,=y\n1,\"=SUM(1,2)\"\n2,-1\n3,@a\n";
    let data = dataset(training, &Selection::new().classify(true)).unwrap();
    let new = table(&Reader::new(), "x\n1\nNA\n2\n3\n").unwrap();
    let inputs = new.inputs(&data.schema, Some(Missing::Drop), &mut Vec::new()).unwrap();

    let mut out = Vec::new();
    write_predictions(&mut out, &data.schema, &inputs, &data.targets).unwrap();
    assert_eq!(String::from_utf8(out).unwrap(), "'=y\n\"'=SUM(1,2)\"\n\"\"\n-1\n'@a\n");
    assert!(
        write_predictions(&mut Vec::new(), &data.schema, &inputs, &Matrix::zeros(1, 1)).is_err()
    );
}

#[test]
fn a_failed_write_leaves_the_previous_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.csv");
    write_atomically(&path, |out| out.write_all(b"old")).unwrap();

    let failed = write_atomically(&path, |out| {
        out.write_all(&[b'x'; 1 << 20])?;
        Err(io::ErrorKind::StorageFull.into())
    });
    assert_refused(failed, &["cannot write", "out.csv"]);

    check_writable(&path).unwrap();
    assert_eq!(fs::read(&path).unwrap(), b"old");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    assert_refused(check_writable(folder.path().join("no/out.csv")), &["does not exist"]);
    assert_refused(check_writable(folder.path()), &["is a folder"]);
}

#[test]
fn a_gz_name_is_compressed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("x.csv.gz");
    write_atomically(&path, |out| out.write_all(b"1\n2\n")).unwrap();
    assert_eq!(fs::read(&path).unwrap()[..2], [0x1f, 0x8b]);
    assert_eq!(Reader::new().dense(&path, &mut Vec::new()).unwrap().as_slice(), [1.0, 2.0]);
}

#[cfg(unix)]
#[test]
fn links_and_permissions_survive_a_write() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("link");
    let file = folder.path().join("file");
    symlink("file", &link).unwrap();
    write_atomically(&link, |out| out.write_all(b"old")).unwrap();
    fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();

    write_atomically(&link, |out| out.write_all(b"new")).unwrap();
    assert!(link.is_symlink());
    assert_eq!(fs::read(&file).unwrap(), b"new");
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o640);
}
