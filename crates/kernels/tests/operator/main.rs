//! The kernel matrix against hand calculations and the plain kernel functions.

mod hard;
mod reference;
mod sharing;
mod values;

use sketchmo_kernels::{Family, Kernel, KernelMatrix, Level};
use sketchmo_linalg::{Matrix, Precision, Real, SymmetricOperator};

const PRECISIONS: [Precision; 2] = [Precision::Double, Precision::Single];
const DISTANCES: [Family; 5] =
    [Family::Rbf, Family::Laplacian, Family::Matern12, Family::Matern32, Family::Matern52];

/// Seeded numbers in [−1, 1), by SplitMix64.
fn random(nrows: usize, ncols: usize, mut seed: u64) -> Matrix {
    Matrix::from_fn(nrows, ncols, |_, _| {
        seed = seed.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (seed ^ (seed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (z >> 11) as f64 / (1u64 << 52) as f64 - 1.0
    })
}

/// Seeded indices below `n`, with repeats.
fn indices(count: usize, n: usize, seed: u64) -> Vec<usize> {
    random(count, 1, seed).col(0).iter().map(|u| (u.abs() * n as f64) as usize % n).collect()
}

fn rows_of(points: &Matrix) -> Vec<Vec<f64>> {
    (0..points.nrows()).map(|i| (0..points.ncols()).map(|k| points[(i, k)]).collect()).collect()
}

fn dense(kernel: &Kernel, rows: &Matrix, columns: &Matrix) -> Matrix {
    let (x, y) = (rows_of(rows), rows_of(columns));
    Matrix::from_fn(x.len(), y.len(), |i, j| kernel.value(&x[i], &y[j]))
}

fn select(k: &Matrix, rows: &[usize], columns: &[usize]) -> Matrix {
    Matrix::from_fn(rows.len(), columns.len(), |i, j| k[(rows[i], columns[j])])
}

fn times(k: &Matrix, w: &Matrix) -> Matrix {
    let entry = |i, t| (0..k.ncols()).map(|j| k[(i, j)] * w[(j, t)]).sum();
    Matrix::from_fn(k.nrows(), w.ncols(), entry)
}

#[track_caller]
fn assert_close<T: Real>(got: &Matrix<T>, want: &Matrix, tolerance: f64, what: &str) {
    assert_eq!((got.nrows(), got.ncols()), (want.nrows(), want.ncols()), "{what}");
    for (i, (got, want)) in got.as_slice().iter().zip(want.as_slice()).enumerate() {
        let error = (got.widen() - want).abs();
        assert!(error <= tolerance, "{what}: entry {i} is {got:?}, not {want}: off by {error:e}");
    }
}

/// Checks every method, in both precisions and on every level, against [`Kernel::value`].
fn check(kernel: &Kernel, points: &Matrix) {
    let (n, k) = (points.nrows(), dense(kernel, points, points));
    let size = k.as_slice().iter().fold(1.0, |size, k| k.abs().max(size));
    let (all, rows, columns) = (Vec::from_iter(0..n), indices(301, n, 1), indices(139, n, 2));
    let (block, tall) = (select(&k, &rows, &columns), select(&k, &all, &columns));
    let lower = Matrix::from_fn(301, 301, |i, j| if i < j { 0.0 } else { k[(rows[i], rows[j])] });
    let products = [1, 4, 7].map(|targets| {
        let (w, x) = (random(columns.len(), targets, 3), random(n, targets, 4));
        (times(&block, &w), times(&tall, &w), times(&k, &x), w, x)
    });
    for level in Level::available() {
        let matrix = KernelMatrix::new(kernel, points).unwrap().level(level);
        let what = |method: &str| format!("{method}, {kernel:?}, {level:?}");
        assert_eq!(matrix.diagonal(), Vec::from_iter((0..n).map(|i| k[(i, i)])));
        assert_eq!(matrix.entry(n - 1, 0), k[(n - 1, 0)]);

        let (mut double, mut single) = (Matrix::<f64>::default(), Matrix::<f32>::default());
        matrix.block(f64::target(&mut double), &rows, &columns);
        matrix.block(f32::target(&mut single), &rows, &columns);
        assert_close(&double, &block, 1e-13 * size, &what("block"));
        assert_close(&single, &block, 1e-6 * size, &what("block"));
        matrix.principal(f64::target(&mut double), &rows);
        matrix.principal(f32::target(&mut single), &rows);
        assert_close(&double, &lower, 1e-13 * size, &what("principal"));
        assert_close(&single, &lower, 1e-6 * size, &what("principal"));
        assert!((0..rows.len()).all(|i| double[(i, i)] == lower[(i, i)]));

        for (block_w, tall_w, k_x, w, x) in &products {
            for (precision, error) in PRECISIONS.into_iter().zip([1e-13, 1e-6]) {
                let tolerance = error * size * (n.max(columns.len()) as f64).sqrt();
                // Starting from minus the answer shows that the product is added.
                let cancels = |want: &Matrix, method, add: &dyn Fn(&mut Matrix) -> u64| {
                    let mut out = want.clone();
                    out.scale(-1.0);
                    add(&mut out);
                    let zero = Matrix::zeros(out.nrows(), out.ncols());
                    assert_close(&out, &zero, tolerance, &what(method));
                };
                let pair = (&rows[..], &columns[..]);
                cancels(block_w, "add_block", &|out| matrix.add_block(out, pair, w, precision));
                cancels(tall_w, "add_columns", &|o| matrix.add_columns(o, &columns, w, precision));
                matrix.apply(&mut double, x, precision);
                assert_close(&double, k_x, tolerance, &what("apply"));
            }
            let predicted = matrix.predict(points, x).unwrap();
            assert_close(&predicted, k_x, 1e-12 * size, &what("predict"));
        }
    }
}
