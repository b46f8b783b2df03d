//! The comparisons that are not fits: a product, a tall system and reading a table.

use std::fs::File;
use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, ensure};
use flate2::read::GzDecoder;
use sketchmo::kernels::KernelMatrix;
use sketchmo::linalg::{Axis, MatRef, Operator, Precision, SymmetricOperator};
use sketchmo::sketch::Stream;
use sketchmo::{Dense, Family, Kernel, Matrix, MethodName, Options};
use sketchmo_io::{Reader, Selection};

use super::site::{Site, table};
use crate::document::Block;

/// A task is repeated at least this often, and for at least this long. `peers.py` does the same.
const LEAST_RUNS: usize = 3;
const LEAST_SECONDS: f64 = 3.0;

/// The times that we and one peer took for a task.
struct Comparison {
    task: String,
    our_seconds: f64,
    peer: &'static str,
    peer_seconds: f64,
}

pub(super) fn measure(site: &Site) -> Result<Vec<Block>> {
    let mut stream = Stream::new(0, "peers", 0);
    let mut comparisons = kernel_products(site, &mut stream)?;
    comparisons.extend(tall_system(site, &mut stream)?);
    comparisons.push(reading(site)?);

    let rows = comparisons.into_iter().map(|comparison| {
        [
            comparison.task,
            format!("{:.3}", comparison.our_seconds),
            comparison.peer.to_string(),
            format!("{:.3}", comparison.peer_seconds),
            format!("{:.3}", comparison.peer_seconds / comparison.our_seconds),
        ]
    });
    Ok(vec![table(["task", "our seconds", "peer", "its seconds", "its time over ours"], rows)])
}

/// The least time of several runs.
pub(super) fn fastest(mut run: impl FnMut() -> Result<()>) -> Result<f64> {
    let mut times = Vec::new();
    while times.len() < LEAST_RUNS || times.iter().sum::<f64>() < LEAST_SECONDS {
        let clock = Instant::now();
        run()?;
        times.push(clock.elapsed().as_secs_f64());
    }
    Ok(times.into_iter().fold(f64::INFINITY, f64::min))
}

fn kernel_products(site: &Site, stream: &mut Stream) -> Result<Vec<Comparison>> {
    let n = 12_000;
    let points = Matrix::from_fn(n, 8, |_, _| stream.normal());
    let matrix = KernelMatrix::new(&Kernel::new(Family::Rbf, &[0.1])?, &points)?;
    let weights = Matrix::from_fn(n, 1, |_, _| stream.normal());
    let columns = Vec::from_iter(0..n);
    let mut out = Matrix::zeros(n, 1);

    let peer_seconds = site.python.ask("product", &n.to_string())?;
    let mut comparisons = Vec::new();
    for (name, precision) in [("f64", Precision::Double), ("f32", Precision::Single)] {
        let our_seconds = fastest(|| {
            let touched = matrix.add_columns(&mut out, &columns, &weights, precision);
            ensure!(touched >= (n * n) as u64, "entries were skipped");
            Ok(())
        })?;
        comparisons.push(Comparison {
            task: format!("RBF product in {name}, 8 features, all {n}² entries"),
            our_seconds,
            peer: "NumPy K @ v, stored in f64",
            peer_seconds,
        });
    }
    Ok(comparisons)
}

fn tall_system(site: &Site, stream: &mut Stream) -> Result<Vec<Comparison>> {
    let nrows = 200_000;
    let ncols = 500;
    let entries: Vec<f64> = (0..nrows * ncols).map(|_| stream.normal()).collect();
    let view = MatRef::from_row_major_slice(&entries, nrows, ncols);
    let a = Dense::new(&view);
    let mut b = Matrix::default();
    a.multiply(Axis::Rows, &mut b, &Matrix::from_fn(ncols, 1, |_, _| stream.normal()));

    let peer_seconds = site.python.ask("lsqr", &format!("{nrows},{ncols}"))?;
    let mut comparisons = Vec::new();
    for method in [MethodName::Kaczmarz, MethodName::Auto] {
        let options = Options::new().method(method).tolerance(1e-8);
        let our_seconds = fastest(|| {
            let solution = sketchmo::solve(&a, &b, &options)?;
            ensure!(solution.report.converged(), "{method} did not converge");
            Ok(())
        })?;
        comparisons.push(Comparison {
            task: format!("Gaussian {nrows} × {ncols}, consistent, to 1e-8, by {method}"),
            our_seconds,
            peer: "SciPy lsqr",
            peer_seconds,
        });
    }
    Ok(comparisons)
}

fn reading(site: &Site) -> Result<Comparison> {
    let packed = File::open(site.data.join("covtype.csv.gz"))?;
    let plain = site.out.join("covtype.csv");
    std::io::copy(&mut GzDecoder::new(packed), &mut File::create(&plain)?)?;

    let our_seconds = fastest(|| {
        let notes = &mut Vec::new();
        black_box(Reader::new().table(&plain, notes)?.dataset(&Selection::new(), notes)?);
        Ok(())
    })?;
    Ok(Comparison {
        task: "Reading Covtype's CSV into a matrix".to_string(),
        our_seconds,
        peer: "pandas read_csv",
        peer_seconds: site.python.ask("read", &plain.to_string_lossy())?,
    })
}
