//! Agreement with scikit-learn and NumPy. `SKETCHMO_PYTHON` names an interpreter that has them, and
//! `SKETCHMO_DATA` the folder of public data.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use crate::Folder;

fn data(name: &str) -> Vec<u8> {
    let folder = env::var_os("SKETCHMO_DATA").expect("SKETCHMO_DATA names the data folder");
    fs::read(PathBuf::from(folder).join(name)).unwrap()
}

/// Runs a script whose assertions are the test.
fn python(folder: &Folder, script: &str) {
    let python = env::var_os("SKETCHMO_PYTHON").expect("SKETCHMO_PYTHON names an interpreter");
    let output =
        Command::new(python).current_dir(folder.path("")).args(["-c", script]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
#[ignore = "needs SKETCHMO_DATA and SKETCHMO_PYTHON"]
fn predictions_agree_with_scikit_learn_for_every_kernel() {
    let abalone = String::from_utf8(data("tables/abalone.csv")).unwrap();
    let lines: Vec<_> = abalone.lines().collect();
    let folder = Folder::new();
    folder.write("train.csv", lines[..=1000].join("\n"));
    folder.write("test.csv", [&lines[..1], &lines[1001..1300]].concat().join("\n"));
    for kernel in ["rbf", "laplacian", "matern12", "matern32", "matern52", "polynomial", "linear"] {
        for method in ["auto", "cg"] {
            folder.succeed(&format!(
                "fit train.csv --kernel {kernel} --method {method} --ridge 0.5 --tol 1e-10 -o m"
            ));
            folder.succeed(&format!("predict m test.csv -o {kernel}-{method}.csv"));
        }
    }

    let script = "
import numpy as np, pandas as pd
from sklearn.gaussian_process.kernels import Matern
from sklearn.kernel_ridge import KernelRidge
from sklearn.preprocessing import StandardScaler
train, test = pd.read_csv('train.csv'), pd.read_csv('test.csv')
y = train.pop('Rings')
test.pop('Rings')
scaler = StandardScaler()
x, new = scaler.fit_transform(pd.get_dummies(train)), scaler.transform(pd.get_dummies(test))
for kernel in 'rbf laplacian matern12 matern32 matern52 polynomial linear'.split():
    if kernel.startswith('matern'):
        k = Matern(length_scale=x.shape[1], nu=int(kernel[6]) / 2)
        theirs = KernelRidge(alpha=0.5, kernel='precomputed').fit(k(x), y - y.mean()).predict(k(new, x))
    else:
        theirs = KernelRidge(alpha=0.5, kernel=kernel).fit(x, y - y.mean()).predict(new)
    for method in 'auto', 'cg':
        ours = pd.read_csv(f'{kernel}-{method}.csv')['Rings'] - y.mean()
        assert np.abs(ours - theirs).max() <= 1e-6 * np.abs(theirs).max(), (kernel, method)";
    python(&folder, script);
}

#[test]
#[ignore = "needs SKETCHMO_DATA and SKETCHMO_PYTHON"]
fn labels_from_libsvm_agree_with_scikit_learn_and_the_files_open_elsewhere() {
    let folder = Folder::new();
    folder.write("heart", data("libsvm/heart_scale"));
    folder.succeed(
        "fit heart --classify --no-standardize --no-intercept --tol 1e-10 -o m --plot p.svg",
    );
    folder.succeed("predict m heart -o labels.csv");

    let script = "
import json, xml.dom.minidom, numpy as np, pandas as pd
from sklearn.datasets import load_svmlight_file
from sklearn.kernel_ridge import KernelRidge
x, y = load_svmlight_file('heart')
theirs = KernelRidge(kernel='rbf').fit(x, y)
assert np.array_equal(pd.read_csv('labels.csv')['label'], np.sign(theirs.predict(x)))
xml.dom.minidom.parse('p.svg')
model = open('m', 'rb').read()
start = 8 + int.from_bytes(model[:8], 'little')
first, last = json.loads(model[8:start])['coefficients']['data_offsets']
assert np.allclose(np.frombuffer(model[start + first:start + last], '<f8'), theirs.dual_coef_, atol=1e-8)";
    python(&folder, script);
}

#[test]
#[ignore = "needs SKETCHMO_DATA and SKETCHMO_PYTHON"]
fn a_rank_deficient_system_gets_numpys_least_squares_solution() {
    let folder = Folder::new();
    folder
        .write("A.mtx", data("matrices/Maragal_2.mtx"))
        .write("b.mtx", data("matrices/Maragal_2_b.mtx"));
    folder.succeed("solve A.mtx b.mtx --tol 1e-9 -o x.npy");

    let script = "
import numpy as np, scipy.io, scipy.sparse
a, b = (scipy.sparse.coo_array(scipy.io.mmread(name)).toarray() for name in ('A.mtx', 'b.mtx'))
x = np.linalg.lstsq(a, b[:, 0], rcond=1e-10)[0]
assert np.linalg.norm(np.load('x.npy') - x) <= 1e-6 * np.linalg.norm(x)";
    python(&folder, script);
}
