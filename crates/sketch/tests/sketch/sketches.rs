use sketchmo_linalg::{Matrix, vector};
use sketchmo_sketch::{Gaussian, Hadamard, Sketch, SparseSign, SubsampledHadamard};

use crate::*;

fn sketch(sketch: &dyn Sketch, ordinal: usize) -> Matrix {
    let mut out = Matrix::zeros(sketch.population(), sketch.block_size());
    sketch.sketch(&mut out, &address(ordinal));
    out
}

#[test]
fn the_mean_of_s_times_its_transpose_is_the_identity() {
    let n = 6;
    let k = 3;
    let count = 10_000;
    for law in [
        &Gaussian::new(n, k).unwrap() as &dyn Sketch,
        &SparseSign::new(n, k, 2).unwrap(),
        &SubsampledHadamard::new(n, k, 1).unwrap(),
    ] {
        let mut mean = Matrix::zeros(n, n);
        for s in (0..count).map(|at| sketch(law, at)) {
            let outer = Matrix::from_fn(n, n, |i, j| (0..k).map(|c| s[(i, c)] * s[(j, c)]).sum());
            mean.add_scaled(1.0 / count as f64, &outer);
        }

        mean.add_scaled(-1.0, &Matrix::from_fn(n, n, |i, j| f64::from(i == j)));
        // An entry has a variance of at most 2/k, so its mean deviates by 0.008.
        assert!(vector::largest(mean.as_slice()) < 0.035, "{}", law.name());
        assert_eq!(sketch(law, 5), sketch(law, 5));
    }
}

#[test]
fn a_sparse_sign_row_has_its_stated_entries() {
    let s = sketch(&SparseSign::new(40, 9, 4).unwrap(), 0);
    for i in 0..40 {
        let sizes = (0..9).map(|j| s[(i, j)].abs()).filter(|&size| size != 0.0);
        assert_eq!(sizes.collect::<Vec<_>>(), [0.5; 4]);
    }
}

#[test]
fn hadamard_mixing_is_the_orthogonal_matrix_of_its_entries() {
    for n in [1, 5, 16] {
        let q = Hadamard::new(n, 2);
        let x: Vec<f64> = (1..=n).map(|i| i as f64).collect();
        let (_, mixed_length) = q.lengths();

        let mut y = x.clone();
        y.resize(mixed_length, f64::NAN);
        q.mix(&mut y);
        for (i, y) in y.iter().enumerate() {
            assert!((y - (0..n).map(|j| q.entry(i, j) * x[j]).sum::<f64>()).abs() < 1e-12);
        }
        assert!((vector::norm(&y) - vector::norm(&x)).abs() < 1e-12);

        q.unmix(&mut y);
        assert!(x.iter().zip(&y).all(|(x, y)| (x - y).abs() < 1e-12));
    }
}
