//! Points with many features, dense and sparse.

use sketchmo_kernels::{Rows, SparseRows, predict};

use super::*;

const WIDE: usize = 140;

fn built_in() -> impl Iterator<Item = Family> {
    DISTANCES.into_iter().chain([Family::Linear, Family::Polynomial { degree: 2.0, coef0: 0.5 }])
}

/// Rows whose feature k is present about once in 2 + k/4 rows, as words are.
fn words(count: usize, seed: u64) -> Matrix {
    let values = random(count, 300, seed);
    let draws = random(count, 300, seed + 1000);
    let is_present = |i, k| draws[(i, k)].abs() * (2.0 + k as f64 / 4.0) < 1.0;
    Matrix::from_fn(count, 300, |i, k| if is_present(i, k) { values[(i, k)] } else { 0.0 })
}

fn sparse(dense: &Matrix) -> SparseRows {
    SparseRows::from_dense(dense).unwrap()
}

#[test]
fn many_features_match_the_reference_over_several_tiles() {
    for family in [Family::Rbf, Family::Matern12, Family::Polynomial { degree: 3.0, coef0: 1.0 }] {
        let kernel = Kernel::new(family, &[0.02]).unwrap();
        let points = random(400, 270, 1);
        assert!(KernelMatrix::new(&kernel, &points).unwrap().work().is_expanded);
        check(&kernel, &points);
    }
}

#[test]
fn near_duplicates_and_distant_clusters_do_not_cancel() {
    let base = random(20, WIDE, 2);
    let noise = random(60, WIDE, 3);
    let twins = Matrix::from_fn(60, WIDE, |i, k| base[(i % 20, k)] + 1e-9 * noise[(i, k)]);
    let clusters = Matrix::from_fn(60, WIDE, |i, k| noise[(i, k)] + 1e9 * (i % 3) as f64);
    for family in [Family::Rbf, Family::Matern12, Family::Matern52] {
        check(&Kernel::new(family.clone(), &[30.0]).unwrap(), &twins);
        check(&Kernel::new(family, &[0.02]).unwrap(), &clusters);
    }
}

#[test]
fn huge_coordinates_in_many_features_give_no_nan() {
    let mut points = random(40, WIDE, 4);
    points.scale(f64::MAX);
    let gammas = Vec::from_iter((0..WIDE).map(|k| (k % 2) as f64));
    check(&Kernel::new(Family::Rbf, &gammas).unwrap(), &points);
}

#[test]
fn one_hot_columns_keep_the_fused_product() {
    let noise = random(4000, 2, 5);
    let kernel = Kernel::new(Family::Rbf, &[0.5]).unwrap();
    let entry = |i, k| if k < 2 { noise[(i, k)] } else { f64::from(i % 100 == k - 2) };
    let matrix = KernelMatrix::new(&kernel, &Matrix::from_fn(4000, 202, entry)).unwrap();
    assert!(matrix.features_per_entry() < 3.0);
}

#[test]
fn sparse_rows_give_the_products_of_their_dense_copy() {
    let points = words(400, 6);
    let gammas = Vec::from_iter((0..300).map(|k| 0.05 * (k % 4) as f64));
    for family in built_in() {
        let kernel = Kernel::new(family, &gammas).unwrap();
        let reference = Reference::new(&kernel, &points);
        let matrix = KernelMatrix::from_rows(&kernel, Rows::Sparse(&sparse(&points))).unwrap();
        assert!(matrix.work().sparse_features > 1.0);

        let entries = Matrix::from_fn(400, 400, |i, j| matrix.entry(i, j));
        assert_close(&entries, &reference.k, 1e-13 * reference.largest, "entry");
        reference.products.iter().for_each(|products| reference.check_products(&matrix, products));
    }
}

#[test]
fn queries_count_the_features_that_no_point_has() {
    let mut points = words(100, 7);
    (200..300).for_each(|k| points.col_mut(k).fill(0.0));
    let queries = words(30, 8);
    let weights = random(100, 2, 9);
    let sparse_points = sparse(&points);
    let sparse_queries = sparse(&queries);

    for family in built_in() {
        let kernel = Kernel::new(family, &[0.1]).unwrap();
        let want = times(&dense(&kernel, &queries, &points), &weights);
        for points in [Rows::dense(&points), Rows::Sparse(&sparse_points)] {
            for queries in [Rows::dense(&queries), Rows::Sparse(&sparse_queries)] {
                let got = predict(&kernel, points, queries, &weights).unwrap();
                assert_close(&got, &want, 1e-12, kernel.family().name());
            }
        }
    }
}

#[test]
fn centred_sparse_rows_equal_shifted_dense_ones() {
    let points = words(150, 10);
    let queries = words(20, 11);
    let centre = random(1, 300, 12);
    let shifted = |x: &Matrix| Matrix::from_fn(x.nrows(), 300, |i, k| x[(i, k)] - centre[(0, k)]);
    let weights = random(150, 2, 13);

    for family in built_in() {
        let kernel = Kernel::new(family, &[0.01]).unwrap();
        let matrix = KernelMatrix::centred(&kernel, &sparse(&points), &sparse(&centre)).unwrap();
        let reference = Reference::new(&kernel, &shifted(&points));
        reference.check_products(&matrix, &reference.products[1]);
        assert!((matrix.diagonal()[7] / reference.k[(7, 7)] - 1.0).abs() < 1e-13);

        let want = times(&dense(&kernel, &shifted(&queries), &shifted(&points)), &weights);
        let got = matrix.predict_rows(Rows::Sparse(&sparse(&queries)), &weights).unwrap();
        assert_close(&got, &want, 1e-12 * reference.largest, "predict");
    }
}

#[test]
fn memory_follows_the_entries_and_sparse_twins_do_not_cancel() {
    // Twenty rows, of which the first two differ by 1 in a coordinate of 10⁹.
    let features = usize::MAX / 2;
    let indices = Vec::from_iter((0..20).map(|row: usize| features - 1 - row.max(1)));
    let values = Vec::from_iter((0..20).map(|row| 1e9 + f64::from(row)));
    let rows = SparseRows::new(features, Vec::from_iter(0..=20), indices, values).unwrap();

    for family in [Family::Rbf, Family::Laplacian] {
        let kernel = Kernel::new(family, &[0.5]).unwrap();
        let matrix = KernelMatrix::from_rows(&kernel, Rows::Sparse(&rows)).unwrap();
        assert!(matrix.bytes() < 4000);

        let mut out = Matrix::<f64>::default();
        matrix.block(f64::target(&mut out), &[0, 1, 2], &[1]);
        assert_close(&out, &Matrix::column(vec![f64::exp(-0.5), 1.0, 0.0]), 1e-13, "block");
    }
}

#[test]
fn sparse_rows_are_sorted_summed_and_checked() {
    let rows = SparseRows::new(5, vec![0, 3, 3], vec![4, 1, 4], vec![1.0, 2.0, 3.0]).unwrap();
    assert_eq!(Vec::from_iter(rows.row(0)), [(1, 2.0), (4, 4.0)]);
    assert_eq!(rows.select([1, 0]).starts(), [0, 0, 2]);

    assert!(SparseRows::new(5, vec![], vec![], vec![]).is_err());
    assert!(SparseRows::new(5, vec![0, 2], vec![0], vec![1.0]).is_err());
    assert!(SparseRows::new(5, vec![0, 1], vec![5], vec![1.0]).is_err());
    assert!(SparseRows::new(5, vec![0, 2], vec![1, 1], vec![f64::MAX; 2]).is_err());
}
