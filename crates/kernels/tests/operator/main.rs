//! The kernel matrix against hand calculations and the plain kernel functions.

mod expanded;
mod hard;
mod hierarchical;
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
    let x = rows_of(rows);
    let y = rows_of(columns);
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
    let reference = Reference::new(kernel, points);
    for level in Level::available() {
        let matrix = KernelMatrix::new(kernel, points).unwrap().level(level);
        reference.check_entries(&matrix);
        for products in &reference.products {
            reference.check_products(&matrix, products);
            let predicted = matrix.predict(points, &products.x).unwrap();
            assert_close(&predicted, &products.whole, 1e-12 * reference.largest, "predict");
        }
    }
}

/// A kernel matrix from the plain function, with some rows and columns of it.
struct Reference {
    k: Matrix,
    /// The largest entry, or 1.
    largest: f64,
    rows: Vec<usize>,
    columns: Vec<usize>,
    products: Vec<Products>,
}

/// The right products for one number of targets.
struct Products {
    weights: Matrix,
    x: Matrix,
    /// K[rows, columns] · weights.
    block: Matrix,
    /// K[:, columns] · weights.
    tall: Matrix,
    /// K · x.
    whole: Matrix,
}

impl Reference {
    fn new(kernel: &Kernel, points: &Matrix) -> Self {
        let n = points.nrows();
        let k = dense(kernel, points, points);
        let largest = k.as_slice().iter().fold(1.0, |largest, k| k.abs().max(largest));
        let rows = indices(301, n, 1);
        let columns = indices(139, n, 2);

        let products = Vec::from([1, 4, 7].map(|targets| {
            let weights = random(columns.len(), targets, 3);
            let x = random(n, targets, 4);
            Products {
                block: times(&select(&k, &rows, &columns), &weights),
                tall: times(&select(&k, &Vec::from_iter(0..n), &columns), &weights),
                whole: times(&k, &x),
                weights,
                x,
            }
        }));
        Self { k, largest, rows, columns, products }
    }

    fn check_entries(&self, matrix: &KernelMatrix<'_>) {
        let Self { k, largest, rows, columns, .. } = self;
        let n = k.nrows();
        let what = |method: &str| format!("{method} of {matrix:?}");
        assert_eq!(matrix.diagonal(), Vec::from_iter((0..n).map(|i| k[(i, i)])));
        assert_eq!(matrix.entry(n - 1, 0), k[(n - 1, 0)]);

        let mut double = Matrix::<f64>::default();
        let mut single = Matrix::<f32>::default();
        let block = select(k, rows, columns);
        matrix.block(f64::target(&mut double), rows, columns);
        matrix.block(f32::target(&mut single), rows, columns);
        assert_close(&double, &block, 1e-13 * largest, &what("block"));
        assert_close(&single, &block, 1e-6 * largest, &what("block"));

        let lower_entry = |i, j| if i < j { 0.0 } else { k[(rows[i], rows[j])] };
        let lower = Matrix::from_fn(rows.len(), rows.len(), lower_entry);
        matrix.principal(f64::target(&mut double), rows);
        matrix.principal(f32::target(&mut single), rows);
        assert_close(&double, &lower, 1e-13 * largest, &what("principal"));
        assert_close(&single, &lower, 1e-6 * largest, &what("principal"));
        assert!((0..rows.len()).all(|i| double[(i, i)] == lower[(i, i)]));
    }

    fn check_products(&self, matrix: &KernelMatrix<'_>, products: &Products) {
        let Self { rows, columns, .. } = self;
        let Products { weights, x, block, tall, whole } = products;
        let what = |method: &str| format!("{method} of {matrix:?}");
        let terms = self.k.nrows().max(columns.len());

        for (precision, error) in PRECISIONS.into_iter().zip([1e-13, 1e-6]) {
            let tolerance = error * self.largest * (terms as f64).sqrt();

            // Starting from minus the answer shows that the product is added.
            let cancels = |want: &Matrix, method, add: &dyn Fn(&mut Matrix) -> u64| {
                let mut out = want.clone();
                out.scale(-1.0);
                add(&mut out);
                let zero = Matrix::zeros(out.nrows(), out.ncols());
                assert_close(&out, &zero, tolerance, &what(method));
            };
            cancels(block, "add_block", &|out| {
                matrix.add_block(out, (rows, columns), weights, precision)
            });
            cancels(tall, "add_columns", &|out| {
                matrix.add_columns(out, columns, weights, precision)
            });

            let mut out = Matrix::default();
            matrix.apply(&mut out, x, precision);
            assert_close(&out, whole, tolerance, &what("apply"));
        }
    }
}
