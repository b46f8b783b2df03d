//! Input that breaks a careless kernel matrix.

use super::*;

fn check_distances(gamma: &[f64], points: &Matrix) {
    for family in DISTANCES {
        check(&Kernel::new(family, gamma).unwrap(), points);
    }
}

#[test]
fn points_far_from_the_origin_keep_their_digits() {
    check_distances(&[0.3], &Matrix::from_fn(300, 1, |i, _| 1e8 + i as f64));
    check_distances(&[1.0], &Matrix::from_fn(513, 1, |i, _| 500.0 + i as f64 / 512.0));
}

#[test]
fn distant_clusters_in_one_tile_keep_their_digits() {
    let noise = random(100, 2, 1);
    check_distances(&[0.7], &Matrix::from_fn(100, 2, |i, k| noise[(i, k)] + 1e9 * (i % 3) as f64));
}

#[test]
fn duplicates_and_near_duplicates_are_exact() {
    let base = random(20, 3, 2);
    let points = Matrix::from_fn(280, 3, |i, k| base[(i % 20, k)] + 1e-9 * (i / 100) as f64);
    check_distances(&[1.0], &points);
}

#[test]
fn one_point_constant_features_and_no_features_work() {
    check_distances(&[1.0], &random(1, 4, 3));
    check_distances(&[1.0], &Matrix::from_fn(270, 2, |_, k| 3.0 + k as f64));
    check_distances(&[1.0], &Matrix::zeros(5, 0));
    check_distances(&[0.0], &random(40, 2, 4));
}

#[test]
fn extreme_magnitudes_give_no_nan() {
    for (size, gamma) in [(f64::MAX, 1.0), (1e150, 1e-300), (1e-300, 1.0), (1e-150, 1e300)] {
        let mut points = random(260, 2, 5);
        points.scale(size);
        check_distances(&[gamma, 0.0], &points);
    }
    check_distances(&[f64::MAX], &random(50, 2, 6));
}

#[test]
fn each_target_keeps_its_digits_at_any_scale() {
    let kernel = Kernel::new(Family::Rbf, &[1.0]).unwrap();
    let points = random(300, 2, 7);
    let matrix = KernelMatrix::new(&kernel, &points).unwrap();
    let unit = random(300, 1, 8);
    let sizes = [1e-300, 1e-60, 1e60, 1e300];
    let want = times(&dense(&kernel, &points, &points), &unit);
    let x = Matrix::from_fn(300, 4, |i, t| unit[(i, 0)] * sizes[t]);
    let mut out = Matrix::default();

    matrix.apply(&mut out, &x, Precision::Single);
    for (t, size) in sizes.into_iter().enumerate() {
        assert_close(&Matrix::from_fn(300, 1, |i, _| out[(i, t)] / size), &want, 1e-5, "apply");
    }

    matrix.apply(&mut out, &Matrix::zeros(300, 1), Precision::Single);
    assert_eq!(out, Matrix::zeros(300, 1));
}

#[test]
fn empty_operands_give_empty_results() {
    let kernel = Kernel::new(Family::Rbf, &[1.0]).unwrap();
    let matrix = KernelMatrix::new(&kernel, &random(50, 2, 9)).unwrap();
    let mut out = Matrix::zeros(50, 1);
    let precision = Precision::Double;

    assert_eq!(matrix.add_columns(&mut out, &[], &Matrix::zeros(0, 1), precision), 0);
    assert_eq!(matrix.predict(&Matrix::zeros(0, 2), &out).unwrap(), Matrix::zeros(0, 1));
    assert_eq!(matrix.apply(&mut out, &Matrix::zeros(50, 0), precision), 0);
    assert_eq!(matrix.block(f64::target(&mut out), &[], &[1]), 0);
}

#[test]
fn bad_input_is_an_error() {
    for gamma in [&[][..], &[-1.0], &[1.0, f64::NAN], &[f64::INFINITY]] {
        assert!(Kernel::new(Family::Rbf, gamma).is_err());
    }
    for (degree, coef0) in [(-1.0, 1.0), (f64::NAN, 1.0), (2.0, f64::INFINITY)] {
        assert!(Kernel::new(Family::Polynomial { degree, coef0 }, &[1.0]).is_err());
    }

    let kernel = Kernel::new(Family::Rbf, &[1.0, 2.0]).unwrap();
    let points = random(4, 2, 10);
    let mut broken = points.clone();
    broken[(3, 1)] = f64::NAN;
    let message = KernelMatrix::new(&kernel, &broken).unwrap_err().to_string();
    assert!(message.contains("points[3, 1]"), "{message}");
    assert!(KernelMatrix::new(&kernel, &random(4, 3, 11)).is_err());
    assert!(KernelMatrix::new(&kernel, &Matrix::zeros(0, 2)).is_err());

    let matrix = KernelMatrix::new(&kernel, &points).unwrap();
    assert!(matrix.predict(&broken, &points).is_err());
    assert!(matrix.predict(&points, &broken).is_err());
    assert!(matrix.predict(&random(4, 3, 12), &points).is_err());
    assert!(matrix.predict(&points, &random(5, 1, 13)).is_err());
}
