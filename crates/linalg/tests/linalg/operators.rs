//! Every operator's methods, against its entries.

use ndarray::{Array2, s};
use sketchmo_linalg::{
    Axis, Dense, Error, Operator, Precision, Shifted, Sparse, Stacked, Symmetric,
    SymmetricOperator, Target, vector,
};

use crate::*;

/// An operator with only the required methods.
struct Entries<'a> {
    matrix: &'a Matrix,
}

impl Operator for Entries<'_> {
    fn shape(&self) -> (usize, usize) {
        self.matrix.view().shape()
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.matrix[(row, column)]
    }
}

fn sparse(a: &Matrix) -> Sparse {
    let all = (0..a.ncols()).flat_map(|j| (0..a.nrows()).map(move |i| (i, j, a[(i, j)])));
    let entries: Vec<_> = all.filter(|&(_, _, value)| value != 0.0).collect();
    Sparse::from_triplets(a.nrows(), a.ncols(), &entries).unwrap()
}

fn pick(a: &Matrix, rows: &[usize]) -> Matrix {
    Matrix::from_fn(rows.len(), a.ncols(), |i, j| a[(rows[i], j)])
}

fn assert_is(operator: &dyn Operator, a: &Matrix) {
    let (m, n) = operator.shape();
    assert_close(&Matrix::from_fn(m, n, |i, j| operator.entry(i, j)), a, 0.0);

    let mut out = Matrix::default();
    let mut scratch = Vec::new();
    for (axis, b) in [(Axis::Rows, a.clone()), (Axis::Columns, transpose(a))] {
        // With repeats, and enough of them for the larger matrix to be divided among threads.
        let lines: Vec<usize> = (0..b.nrows().min(65) + 2).map(|i| 7 * i % b.nrows()).collect();
        let block = pick(&b, &lines);
        let x = random(b.ncols(), 2, 3);
        let weights = random(lines.len(), 2, 4);

        operator.multiply(axis, &mut out, &x);
        assert_close(&out, &product(&b, &x), 1e-11);

        operator.dot_lines(axis, &mut out, &lines, &x);
        assert_close(&out, &product(&block, &x), 1e-11);

        operator.gram(axis, &mut out, &lines, &mut scratch);
        assert_close(&lower(&out), &lower(&product(&block, &transpose(&block))), 1e-11);

        out.clone_from(&x);
        operator.add_lines(axis, &mut out, &lines, &weights);
        out.add_scaled(-1.0, &x);
        assert_close(&out, &product(&transpose(&block), &weights), 1e-11);

        let squares = |i, _| (0..b.ncols()).map(|j| b[(i, j)].powi(2)).sum();
        let norms = Matrix::column(operator.squared_norms(axis));
        assert_close(&norms, &Matrix::from_fn(b.nrows(), 1, squares), 1e-11);
    }
}

#[test]
fn every_storage_gives_the_products_of_its_entries() {
    // The larger one is past the sizes at which products are split among threads.
    for (m, n) in [(9, 5), (2100, 260)] {
        let mut a = random(m, n, 1);
        a.as_mut_slice().iter_mut().filter(|value| **value < -0.2).for_each(|value| *value = 0.0);
        let by_rows = Array2::from_shape_fn((m, n), |place| a[place]);
        let spread = Array2::from_shape_fn((m, 2 * n), |(i, j)| a[(m - 1 - i, j / 2)]);

        for &backend in BACKENDS {
            assert_is(&Dense::new(&a).backend(backend), &a);
            assert_is(&Dense::new(&by_rows).backend(backend), &a);
            assert_is(&Dense::new(&spread.slice(s![..;-1, ..;2])).backend(backend), &a);
        }
        assert_is(&sparse(&a), &a);
        assert_is(&Entries { matrix: &a }, &a);
    }
}

#[test]
fn stacking_joins_a_multiple_of_the_identity() {
    let a = random(6, 4, 1);
    let tall =
        Matrix::from_fn(10, 4, |i, j| if i < 6 { a[(i, j)] } else { 0.5 * f64::from(i == j + 6) });
    assert_is(&Stacked::new(&Dense::new(&a), Axis::Rows, 0.5), &tall);
    assert_is(&Stacked::new(&sparse(&transpose(&a)), Axis::Columns, 0.5), &transpose(&tall));
}

fn assert_is_symmetric(operator: &dyn SymmetricOperator, a: &Matrix) {
    let n = a.nrows();
    let rows = [4, 0, 2];
    let columns = [2, 5];
    let double = Precision::Double;
    let x = random(n, 2, 1);
    let weights = random(2, 2, 2);
    let mut out = Matrix::default();
    let strip = transpose(&pick(a, &columns));
    assert_eq!(operator.diagonal(), (0..n).map(|i| a[(i, i)]).collect::<Vec<_>>());

    operator.block(Target::Double(&mut out), &rows, &columns);
    assert_close(&out, &pick(&strip, &rows), 1e-13);

    operator.principal(Target::Double(&mut out), &rows);
    assert_close(&lower(&out), &lower(&pick(&transpose(&pick(a, &rows)), &rows)), 1e-13);

    operator.apply(&mut out, &x, double);
    assert_close(&out, &product(a, &x), 1e-12);

    out.reset(n, 2);
    operator.add_columns(&mut out, &columns, &weights, double);
    assert_close(&out, &product(&strip, &weights), 1e-12);

    for rows in [rows.to_vec(), (0..n).collect()] {
        out.reset(rows.len(), 2);
        operator.add_block(&mut out, (&rows, &columns), &weights, double);
        assert_close(&out, &product(&pick(&strip, &rows), &weights), 1e-12);
    }
}

#[test]
fn symmetric_and_shifted_operators_give_the_products_of_their_entries() {
    let a = definite(7);
    let shifted = Matrix::from_fn(7, 7, |i, j| a[(i, j)] + if i == j { i as f64 } else { 0.0 });
    for general in [&Dense::new(&a) as &dyn Operator, &sparse(&a)] {
        let symmetric = Symmetric::new(general).unwrap();
        assert_is_symmetric(&symmetric, &a);
        assert_is_symmetric(&Shifted::from_fn(&symmetric, |i| i as f64), &shifted);
    }
}

#[test]
fn an_entry_without_its_mirror_image_is_not_symmetric() {
    for place in [(0, 1, 1.0), (1, 0, 1.0)] {
        let a = Sparse::from_triplets(2, 2, &[(0, 0, 1.0), (1, 1, 1.0), place]).unwrap();
        assert!(Symmetric::new(&a).is_err());
    }
}

#[test]
fn sparse_entries_are_sorted_summed_and_checked() {
    let a = Sparse::from_triplets(2, 3, &[(1, 2, 1.0), (0, 1, 2.0), (1, 2, 3.0), (1, 0, 5.0)]);
    let a = a.unwrap();
    assert_eq!(a.triplets().collect::<Vec<_>>(), [(0, 1, 2.0), (1, 0, 5.0), (1, 2, 4.0)]);

    let compressed =
        |axis, starts, at, values| Sparse::from_compressed(axis, (2, 3), starts, at, values);
    assert_eq!(compressed(Axis::Rows, &[0, 1, 3], &[1, 2, 0], &[2.0, 4.0, 5.0]).unwrap(), a);
    assert_eq!(compressed(Axis::Columns, &[0, 1, 2, 3], &[1, 0, 1], &[5.0, 2.0, 4.0]).unwrap(), a);
    assert!(compressed(Axis::Rows, &[0, 2, 1], &[0], &[1.0]).is_err());
    assert!(compressed(Axis::Rows, &[0, 1, 1], &[3], &[1.0]).is_err());

    let overflowing = Sparse::from_triplets(1, 1, &[(0, 0, f64::MAX), (0, 0, f64::MAX)]);
    assert!(matches!(overflowing, Err(Error::NotFinite { .. })));
}

#[test]
fn norm_neither_overflows_nor_underflows() {
    for scale in [1e-300, 1e-160, 1.0, 1e160, 1e300] {
        assert!((vector::norm(&[3.0 * scale, -4.0 * scale]) / scale - 5.0).abs() < 1e-14);
    }
    assert!(vector::norm(&[1.0, f64::NAN]).is_nan());
}

#[test]
fn dot_covers_every_length_of_tail() {
    for n in 0..100 {
        let x: Vec<f64> = (1..=n).map(f64::from).collect();
        assert_eq!(vector::dot(&x, &x), f64::from(n * (n + 1) * (2 * n + 1) / 6));
    }
}
