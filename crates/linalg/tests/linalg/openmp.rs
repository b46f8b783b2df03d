//! An OpenMP build of OpenBLAS starts no threads inside the caller's.

use std::process::Command;

use sketchmo_linalg::{Blas, Matrix, Routines};

use crate::random;

const TEST: &str = "openmp::no_thread_that_calls_an_openmp_build_starts_others";
/// Set in the process that has loaded that build.
const IS_CHILD: &str = "SKETCHMO_OPENMP_CHILD";

fn thread_count() -> usize {
    std::fs::read_dir("/proc/self/task").unwrap().count()
}

/// The threads that a product, large enough for OpenBLAS to divide, leaves behind.
fn threads_started_by_a_product() -> usize {
    let a = random(400, 400, 1);
    let mut gram = Matrix::zeros(400, 400);

    let before = thread_count();
    Blas.add_gram(gram.view_mut(), 1.0, a.view());
    thread_count() - before
}

#[test]
#[ignore = "needs Debian's libopenblas0-openmp, or its folder in SKETCHMO_OPENMP_BLAS"]
fn no_thread_that_calls_an_openmp_build_starts_others() {
    if std::env::var_os(IS_CHILD).is_some() {
        assert!(std::fs::read_to_string("/proc/self/maps").unwrap().contains("libgomp"));
        assert_eq!(threads_started_by_a_product(), 0);
        assert_eq!(std::thread::spawn(threads_started_by_a_product).join().unwrap(), 0);
        return;
    }

    let debian = format!("/usr/lib/{}-linux-gnu/openblas-openmp", std::env::consts::ARCH);
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--ignored", "--exact", TEST])
        .env("LD_LIBRARY_PATH", std::env::var("SKETCHMO_OPENMP_BLAS").unwrap_or(debian))
        .env("OMP_NUM_THREADS", "4")
        .env(IS_CHILD, "1")
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(printed.contains("1 passed"), "{printed}");
}
