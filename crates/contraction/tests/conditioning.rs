//! The estimate of κ against the mean projection, enumerated over every block.

use sketchmo_contraction::linalg::{Axis, Dense, Matrix, Symmetric};
use sketchmo_contraction::sketch::{Stream, Uniform, Weighted};
use sketchmo_contraction::{
    ColumnDescent, Conditioning, Contraction, CoordinateDescent, Kaczmarz, Problem,
};

const BLOCKS: u64 = 3_000_000;

fn dot(u: &[f64], v: &[f64]) -> f64 {
    u.iter().zip(v).map(|(u, v)| u * v).sum()
}

/// `count` vectors of `length`, whose entries shrink by `decay` from one to the next.
fn vectors(count: usize, length: usize, decay: f64) -> Vec<Vec<f64>> {
    let mut stream = Stream::new(7, "vectors", 0);
    let mut entry = |j: usize| stream.normal() * decay.powi(j as i32);
    (0..count).map(|_| (0..length).map(&mut entry).collect()).collect()
}

fn rows(vectors: &[Vec<f64>]) -> Matrix {
    Matrix::from_fn(vectors.len(), vectors[0].len(), |i, j| vectors[i][j])
}

fn gram(vectors: &[Vec<f64>]) -> Matrix {
    Matrix::from_fn(vectors.len(), vectors.len(), |i, j| dot(&vectors[i], &vectors[j]))
}

/// Jacobi's rotations.
fn eigenvalues(mut a: Matrix) -> Vec<f64> {
    let n = a.nrows();
    for (p, q) in (0..30).flat_map(|_| (0..n).flat_map(|p| (0..p).map(move |q| (p, q)))) {
        let (s, c) = (0.5 * (2.0 * a[(p, q)]).atan2(a[(p, p)] - a[(q, q)])).sin_cos();

        for i in 0..n {
            (a[(i, p)], a[(i, q)]) = (c * a[(i, p)] + s * a[(i, q)], c * a[(i, q)] - s * a[(i, p)]);
        }

        for j in 0..n {
            (a[(p, j)], a[(q, j)]) = (c * a[(p, j)] + s * a[(q, j)], c * a[(q, j)] - s * a[(p, j)]);
        }
    }

    (0..n).map(|i| a[(i, i)]).collect()
}

/// κ of the projections onto the spans of all sets of `k` vectors, each as likely as its `weight`.
///
/// Kaczmarz on the matrix with these rows, descent on the one with these columns, and coordinate
/// descent on their Gram matrix all have this mean projection, up to a similarity.
fn enumerated(vectors: &[Vec<f64>], k: u32, weight: impl Fn(u32) -> f64) -> f64 {
    let length = vectors[0].len();
    let mut sum = Matrix::zeros(length, length);
    let mut total = 0.0;

    for set in (0..1u32 << vectors.len()).filter(|set| set.count_ones() == k) {
        let mut basis: Vec<Vec<f64>> = Vec::new();
        for mut v in (0..vectors.len()).filter(|i| set >> i & 1 == 1).map(|i| vectors[i].clone()) {
            for q in &basis {
                let along = dot(q, &v);
                v.iter_mut().zip(q).for_each(|(v, q)| *v -= along * q);
            }

            let norm = dot(&v, &v).sqrt();
            basis.push(v.iter().map(|v| v / norm).collect());
        }
        let entry = |i: usize, j: usize| basis.iter().map(|q| q[i] * q[j]).sum();
        sum.add_scaled(weight(set), &Matrix::from_fn(length, length, entry));
        total += weight(set);
    }

    eigenvalues(sum).iter().filter(|&&value| value > 1e-9).map(|v| total / v).fold(0.0, f64::max)
}

#[track_caller]
fn assert_finds(contraction: &dyn Contraction, exact: f64) {
    for seed in 0..3 {
        let found = Conditioning::estimate(contraction, seed, BLOCKS).unwrap();
        let near = (found.kappa / exact - 1.0).abs() < 0.06;
        assert!(found.settled && near, "seed {seed}: {found:?}, but κ is {exact}");
    }
}

#[test]
fn coordinate_descent_matches_enumeration_on_definite_and_singular_matrices() {
    for (length, k) in [(12, 1), (12, 3), (12, 8), (5, 2)] {
        let vectors = vectors(8, length, 0.8);
        let a = gram(&vectors);
        let b = Matrix::column(vec![1.0; 8]);
        let a = Dense::new(&a);
        let blocks = Uniform::new(8, k).unwrap();
        let a = Symmetric::new(&a).unwrap();
        let cd = CoordinateDescent::new(Problem::symmetric(&a, &b).unwrap(), &blocks).unwrap();
        assert_finds(&cd, enumerated(&vectors, k as u32, |_| 1.0));
    }
}

#[test]
fn kaczmarz_matches_enumeration_on_tall_and_wide_matrices_whatever_the_right_hand_sides() {
    for (count, length, k, size) in [(12, 5, 1, 0.0), (12, 5, 2, 1e9), (5, 9, 2, 1.0)] {
        let vectors = vectors(count, length, 0.6);
        let a = rows(&vectors);
        let b = Matrix::from_fn(count, 2, |i, j| size * (i + j) as f64);
        let a = Dense::new(&a);
        let blocks = Uniform::new(count, k).unwrap();
        let kaczmarz = Kaczmarz::new(Problem::equations(&a, &b).unwrap(), &blocks).unwrap();
        assert_finds(&kaczmarz, enumerated(&vectors, k as u32, |_| 1.0));
    }
}

#[test]
fn weighted_rows_match_enumeration() {
    let vectors = vectors(12, 4, 0.4);
    let a = rows(&vectors);
    let b = Matrix::column(vec![1.0; 12]);
    let a = Dense::new(&a);
    let blocks = Weighted::squared_norms(&a, Axis::Rows, 1).unwrap();
    let kaczmarz = Kaczmarz::new(Problem::equations(&a, &b).unwrap(), &blocks).unwrap();
    let weight = |set: u32| gram(&vectors[set.ilog2() as usize..])[(0, 0)];
    assert_finds(&kaczmarz, enumerated(&vectors, 1, weight));
}

#[test]
fn column_descent_matches_enumeration() {
    let vectors = vectors(6, 10, 0.7);
    let a = Matrix::from_fn(10, 6, |i, j| vectors[j][i]);
    let b = Matrix::column(vec![1.0; 10]);
    let a = Dense::new(&a);
    let blocks = Uniform::new(6, 2).unwrap();
    let descent = ColumnDescent::new(Problem::least_squares(&a, &b).unwrap(), &blocks).unwrap();
    assert_finds(&descent, enumerated(&vectors, 2, |_| 1.0));
}

#[test]
fn too_few_blocks_give_a_lower_bound() {
    let vectors = vectors(12, 6, 0.3);
    let a = rows(&vectors);
    let b = Matrix::column(vec![1.0; 12]);
    let a = Dense::new(&a);
    let blocks = Uniform::new(12, 1).unwrap();
    let kaczmarz = Kaczmarz::new(Problem::equations(&a, &b).unwrap(), &blocks).unwrap();
    let found = Conditioning::estimate(&kaczmarz, 0, 5_000).unwrap();
    assert!(!found.settled && found.blocks < 5_500, "{found:?}");
    assert!((2.0..enumerated(&vectors, 1, |_| 1.0)).contains(&found.kappa), "{found:?}");
}

#[test]
fn zero_and_indefinite_matrices_are_refused() {
    for (values, word) in [([0.0; 4], "zero"), ([1.0, 2.0, 2.0, 1.0], "indefinite")] {
        let a = Matrix::from_vec(2, 2, values.into()).unwrap();
        let b = Matrix::column(vec![1.0; 2]);
        let a = Dense::new(&a);
        let blocks = Uniform::new(2, 1).unwrap();
        let a = Symmetric::new(&a).unwrap();
        let cd = CoordinateDescent::new(Problem::symmetric(&a, &b).unwrap(), &blocks).unwrap();
        let error = Conditioning::estimate(&cd, 0, BLOCKS).unwrap_err().to_string();
        assert!(error.contains(word), "{error}");
    }
}
