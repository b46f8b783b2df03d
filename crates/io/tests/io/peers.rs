//! Agreement with SciPy, NumPy, pandas and scikit-learn. `SKETCHMO_PYTHON` names an interpreter that
//! has them, and `SKETCHMO_DATA` the folder of public data.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use sketchmo_io::{MatrixFormat, Reader, Selection, write_atomically};
use sketchmo_linalg::Matrix;

use crate::assert_refused;

fn data(name: &str) -> PathBuf {
    PathBuf::from(env::var_os("SKETCHMO_DATA").expect("SKETCHMO_DATA names the data folder"))
        .join(name)
}

/// Runs a script in `folder`, with `paths` as its arguments.
fn python(folder: &Path, script: &str, paths: &[PathBuf]) {
    let python = env::var_os("SKETCHMO_PYTHON").expect("SKETCHMO_PYTHON names an interpreter");
    let output =
        Command::new(python).current_dir(folder).args(["-c", script]).args(paths).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

/// Numbers that NumPy wrote raw, so that none of our parsers is the judge.
fn raw(path: PathBuf) -> Vec<f64> {
    fs::read(path).unwrap().as_chunks().0.iter().map(|bytes| f64::from_ne_bytes(*bytes)).collect()
}

fn market_files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files =
        entries.flat_map(|path| if path.is_dir() { market_files(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|extension| extension == "mtx")).collect()
}

#[test]
#[ignore = "needs SKETCHMO_DATA and SKETCHMO_PYTHON"]
fn every_real_matrix_reads_as_scipy_reads_it() {
    let read = |path: &Path| Reader::new().dense(path, &mut Vec::new());
    let mut real = Vec::new();
    for path in
        [market_files(&data("matrix-market-format")), market_files(&data("matrices"))].concat()
    {
        let banner = fs::read_to_string(&path).unwrap().lines().next().unwrap().to_owned();
        if banner.contains("complex") {
            assert_refused(read(&path), &["the values are complex"]);
        } else if banner.contains("vector") {
            // SciPy refuses these.
            assert_eq!(read(&path).unwrap().ncols(), 1);
        } else {
            real.push(path);
        }
    }
    assert!(real.len() > 60, "only {} files were found", real.len());

    let folder = tempfile::tempdir().unwrap();
    let script = "
import sys, numpy as np, scipy.io, scipy.sparse
for n, path in enumerate(sys.argv[1:]):
    a = scipy.sparse.csc_array(scipy.io.mmread(path))
    a.eliminate_zeros()
    a.sort_indices()
    a = a.tocoo()
    np.r_[a.shape, np.c_[a.row, a.col, a.data].ravel()].astype(float).tofile(str(n))";
    python(folder.path(), script, &real);

    for (n, path) in real.iter().enumerate() {
        let ours = read(path).unwrap();
        let entries = ours.as_slice().iter().enumerate().filter(|(_, value)| **value != 0.0);
        let entries = entries.flat_map(|(at, &value)| {
            [(at % ours.nrows()) as f64, (at / ours.nrows()) as f64, value]
        });
        let ours: Vec<_> =
            [ours.nrows() as f64, ours.ncols() as f64].into_iter().chain(entries).collect();
        assert!(ours == raw(folder.path().join(n.to_string())), "{}", path.display());
    }
}

#[test]
#[ignore = "needs SKETCHMO_PYTHON"]
fn scipy_and_numpy_read_what_we_write_and_we_read_theirs() {
    let folder = tempfile::tempdir().unwrap();
    let values = vec![0.1, -1.0 / 3.0, 5e-324, f64::MAX, 1e22, 0.0];
    let matrix = Matrix::from_vec(3, 2, values.clone()).unwrap();
    for name in ["a.mtx", "a.mtx.gz", "a.npy", "a.csv", "v.mtx", "v.npy", "v.csv"] {
        let format = MatrixFormat::of(name).unwrap();
        let matrix =
            if name.starts_with('a') { matrix.clone() } else { Matrix::column(values.clone()) };
        write_atomically(folder.path().join(name), |out| format.write(out, &matrix)).unwrap();
    }

    let script = "
import numpy as np, pandas as pd, scipy.io
v = np.array([0.1, -1 / 3, 5e-324, np.finfo(float).max, 1e22, 0])
a = v.reshape(2, 3).T
markets = scipy.io.mmread('a.mtx'), scipy.io.mmread('a.mtx.gz')
for ours in *markets, np.load('a.npy'), np.loadtxt('a.csv', delimiter=','):
    assert np.array_equal(ours, a)
for ours in scipy.io.mmread('v.mtx')[:, 0], np.load('v.npy'), np.loadtxt('v.csv'):
    assert np.array_equal(ours, v)
np.save('f.npy', np.asfortranarray(a))
np.save('c.npy', np.ascontiguousarray(a).astype('>f8'))
np.savetxt('t.txt', a, header='x y')
pd.DataFrame(a).to_csv('p.csv')
scipy.io.mmwrite('s.mtx', a)
pd.DataFrame(a).to_csv('e.csv', sep=';', decimal=',', encoding='utf-16')";
    python(folder.path(), script, &[]);

    for name in ["f.npy", "c.npy", "t.txt", "p.csv", "s.mtx", "e.csv"] {
        assert_eq!(
            Reader::new().dense(folder.path().join(name), &mut Vec::new()).unwrap(),
            matrix,
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs SKETCHMO_DATA and SKETCHMO_PYTHON"]
fn real_tables_read_as_pandas_and_scikit_learn_read_them() {
    let folder = tempfile::tempdir().unwrap();
    let paths = [
        "tables/abalone.csv",
        "tables/california_housing.csv",
        "tables/ijcnn1.csv.gz",
        "libsvm/heart_scale",
        "libsvm/abalone_scale",
    ]
    .map(data);

    let script = "
import sys, numpy as np, pandas as pd, sklearn.datasets
for n, path in enumerate(sys.argv[1:]):
    if '.csv' in path:
        t = pd.read_csv(path, float_precision='round_trip')
        a = pd.concat([pd.get_dummies(t[[name]]) for name in t], axis=1).to_numpy(float)
    else:
        x, y = sklearn.datasets.load_svmlight_file(path)
        a = np.c_[x.toarray(), y]
    a.T.tofile(str(n))";
    python(folder.path(), script, &paths);

    for (n, path) in paths.iter().enumerate() {
        let notes = &mut Vec::new();
        let ours =
            Reader::new().table(path, notes).unwrap().dataset(&Selection::new(), notes).unwrap();
        let ours = [ours.features.as_slice(), ours.targets.as_slice()].concat();
        assert!(ours == raw(folder.path().join(n.to_string())), "{}", path.display());
        assert_eq!(notes, &[""; 0]);
    }
}
