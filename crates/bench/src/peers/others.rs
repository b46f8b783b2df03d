//! The comparisons that are not fits: a product, a tall system and reading a table.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, ensure};
use sketchmo::kernels::KernelMatrix;
use sketchmo::linalg::{Axis, MatRef, Operator, Precision, SymmetricOperator};
use sketchmo::sketch::Stream;
use sketchmo::{Dense, Family, Kernel, Matrix, MethodName, Options};
use sketchmo_io::{Reader, Selection};

use super::{Peers, table};
use crate::document::Block;

/// The least time of at least three runs, which together take at least three seconds.
fn fastest(mut run: impl FnMut() -> Result<()>) -> Result<f64> {
    let mut times = Vec::new();
    while times.len() < 3 || times.iter().sum::<f64>() < 3.0 {
        let clock = Instant::now();
        run()?;
        times.push(clock.elapsed().as_secs_f64());
    }
    Ok(times.into_iter().fold(f64::INFINITY, f64::min))
}

pub(super) fn measure(peers: &Peers) -> Result<Vec<Block>> {
    let (mut stream, mut rows) = (Stream::new(0, "peers", 0), Vec::new());
    let mut add = |task: &str, ours: f64, peer: &str, theirs: f64| {
        let [ours, theirs, ratio] =
            [ours, theirs, theirs / ours].map(|value| format!("{value:.3}"));
        rows.push([task.to_string(), ours, peer.to_string(), theirs, ratio]);
    };

    let n = 12_000;
    let points = Matrix::from_fn(n, 8, |_, _| stream.normal());
    let matrix = KernelMatrix::new(&Kernel::new(Family::Rbf, &[0.1])?, &points)?;
    let (v, all) = (Matrix::from_fn(n, 1, |_, _| stream.normal()), Vec::from_iter(0..n));
    let (mut out, numpy) = (Matrix::zeros(n, 1), peers.ask("product", &n.to_string())?);
    for (name, precision) in [("f64", Precision::Double), ("f32", Precision::Single)] {
        let ours = fastest(|| {
            ensure!(
                matrix.add_columns(&mut out, &all, &v, precision) >= (n * n) as u64,
                "entries were skipped"
            );
            Ok(())
        })?;
        add(
            &format!("RBF product in {name}, 8 features, all {n}² entries"),
            ours,
            "NumPy K @ v, stored in f64",
            numpy,
        );
    }

    let (m, n) = (200_000, 500);
    let entries: Vec<f64> = (0..m * n).map(|_| stream.normal()).collect();
    let (view, mut b) = (MatRef::from_row_major_slice(&entries, m, n), Matrix::default());
    let (a, lsqr) = (Dense::new(&view), peers.ask("lsqr", &format!("{m},{n}"))?);
    a.multiply(Axis::Rows, &mut b, &Matrix::from_fn(n, 1, |_, _| stream.normal()));
    for method in [MethodName::Kaczmarz, MethodName::Auto] {
        let options = Options::new().method(method).tolerance(1e-8);
        let ours = fastest(|| {
            ensure!(
                sketchmo::solve(&a, &b, &options)?.report.converged(),
                "{method} did not converge"
            );
            Ok(())
        })?;
        add(
            &format!("Gaussian {m} × {n}, consistent, to 1e-8, by {method}"),
            ours,
            "SciPy lsqr",
            lsqr,
        );
    }

    let path = peers.data.join("covtype.csv.gz");
    let plain = peers.out.join("covtype.csv");
    std::io::copy(
        &mut flate2::read::GzDecoder::new(std::fs::File::open(path)?),
        &mut std::fs::File::create(&plain)?,
    )?;
    let ours = fastest(|| {
        let notes = &mut Vec::new();
        black_box(Reader::new().table(&plain, notes)?.dataset(&Selection::new(), notes)?);
        Ok(())
    })?;
    add(
        "Reading Covtype's CSV into a matrix",
        ours,
        "pandas read_csv",
        peers.ask("read", &plain.to_string_lossy())?,
    );
    Ok(vec![table(["task", "our seconds", "peer", "its seconds", "its time over ours"], rows)])
}
