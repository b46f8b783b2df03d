//! Every family against the plain reference, on tiles of every form.

use std::sync::Arc;

use super::*;

#[test]
fn distance_kernels_match_the_reference_at_every_width() {
    for family in DISTANCES {
        for gamma in [0.2, 4.0, 300.0] {
            check(&Kernel::new(family.clone(), &[gamma]).unwrap(), &random(530, 3, 5));
        }
    }
}

#[test]
fn inner_product_and_custom_kernels_match_the_reference() {
    let cauchy = |x: &[f64], y: &[f64]| 1.0 / (1.0 + (x[0] - y[0]).powi(2));
    let polynomials =
        [0.0, 2.0, 2.5, 3.0, 6.0].map(|degree| Family::Polynomial { degree, coef0: 1.5 });
    for family in polynomials.into_iter().chain([Family::Linear, Family::Custom(Arc::new(cauchy))])
    {
        check(&Kernel::new(family, &[0.3, 0.0, 0.5]).unwrap(), &random(300, 3, 6));
    }
}

#[test]
fn many_features_match_the_reference() {
    check(&Kernel::new(Family::Rbf, &[0.01]).unwrap(), &random(270, 130, 7));
}

#[test]
fn indicators_cost_nothing_and_match_the_reference() {
    // Two measurements, then four common categories and a rare one, standardised.
    let noise = random(900, 2, 8);
    let points = Matrix::from_fn(900, 7, |i, k| match k {
        0 | 1 => noise[(i, k)],
        6 if i % 300 == 0 => 17.3,
        6 => -0.06,
        _ if i % 3 == k - 2 => 1.41,
        _ => -0.71,
    });
    for family in DISTANCES {
        let kernel = Kernel::new(family, &[0.5, 1.0, 0.3, 0.3, 0.2, 0.1, 2.0]).unwrap();
        assert!(KernelMatrix::new(&kernel, &points).unwrap().features_per_entry() < 2.1);
        check(&kernel, &points);
    }
}

#[test]
fn large_sets_of_indicators_are_separated_and_multiplied_right() {
    // Twelve categories of falling frequency, and enough targets to scatter them in parallel.
    let n = 20_000;
    let noise = random(20_000, 3, 17);
    let points = Matrix::from_fn(n, 14, |i, k| match k {
        0 | 1 => noise[(i, k)],
        _ if (-noise[(i, 2)].abs().log2()) as usize == k - 2 => k as f64,
        _ => -0.1,
    });

    let kernel = Kernel::new(Family::Rbf, &[0.2]).unwrap();
    let matrix = KernelMatrix::new(&kernel, &points).unwrap();
    assert!(matrix.features_per_entry() < 2.1);

    let columns = indices(20, n, 18);
    let w = random(20, 10, 19);
    let want = times(&Matrix::from_fn(n, 20, |i, j| matrix.entry(i, columns[j])), &w);
    let mut out = Matrix::zeros(n, 10);
    matrix.add_columns(&mut out, &columns, &w, Precision::Single);
    assert_close(&out, &want, 3e-6, "add_columns");
}

#[test]
fn long_products_and_new_points_match_the_reference() {
    let kernel = Kernel::new(Family::Rbf, &[2.0]).unwrap();
    let points = random(9000, 2, 9);
    let queries = random(70, 2, 10);
    let w = random(9000, 2, 11);
    let want = times(&dense(&kernel, &queries, &points), &w);
    let got = KernelMatrix::new(&kernel, &points).unwrap().predict(&queries, &w).unwrap();
    assert_close(&got, &want, 1e-11, "predict");

    let matrix = KernelMatrix::new(&kernel, &queries).unwrap();
    let columns = indices(9000, 70, 12);
    let k = select(&dense(&kernel, &queries, &queries), &Vec::from_iter(0..70), &columns);
    let mut out = Matrix::zeros(70, 2);
    matrix.add_columns(&mut out, &columns, &w, Precision::Single);
    assert_close(&out, &times(&k, &w), 1e-4, "add_columns");
}

#[test]
fn equal_bandwidths_give_the_bits_of_one() {
    let points = random(400, 3, 13);
    let x = random(400, 1, 14);
    for (family, precision) in DISTANCES.into_iter().zip(PRECISIONS.into_iter().cycle()) {
        let [one, each] = [&[0.7][..], &[0.7; 3]].map(|gamma| {
            let kernel = Kernel::new(family.clone(), gamma).unwrap();
            let mut out = x.clone();
            let count = KernelMatrix::new(&kernel, &points).unwrap().apply(&mut out, &x, precision);
            (out, count)
        });
        assert_eq!(one, each);
    }
}

#[test]
fn counts_are_of_the_entries_evaluated() {
    // Two clusters of four tiles, out of each other's reach.
    let noise = random(2048, 1, 15);
    let points = Matrix::from_fn(2048, 1, |i, _| noise[(i, 0)] + 100.0 * (i % 2) as f64);
    let matrix = KernelMatrix::new(&Kernel::new(Family::Rbf, &[1.0]).unwrap(), &points).unwrap();
    for precision in PRECISIONS {
        let mut out = Matrix::zeros(2048, 1);
        assert_eq!(
            matrix.add_columns(&mut out, &[0, 1, 2], &random(3, 1, 16), precision),
            3 * 1024
        );
        assert_eq!(matrix.apply(&mut out, &noise, precision), 2 * 10 * 256 * 256);
    }

    let even = Vec::from_iter((0..600).step_by(2));
    assert_eq!(matrix.principal(f32::target(&mut Matrix::default()), &even), 300 * 301 / 2);
}
