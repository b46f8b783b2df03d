//! The kernel functions against hand calculations.

use super::*;

#[test]
fn values_are_the_textbook_ones() {
    // x − y = (3, −4) and x·y = 9, so with γ = 0.2 the Matérn radius is 1.
    let x = [4.0, 1.0];
    let y = [1.0, 5.0];
    let root3 = 3f64.sqrt();
    let root5 = 5f64.sqrt();
    for (name, want) in [
        ("rbf", f64::exp(-5.0)),
        ("laplacian", f64::exp(-1.4)),
        ("matern12", f64::exp(-1.0)),
        ("matern32", (1.0 + root3) * f64::exp(-root3)),
        ("matern52", (8.0 / 3.0 + root5) * f64::exp(-root5)),
        ("polynomial", 21.952),
        ("linear", 9.0),
    ] {
        let kernel = Kernel::new(name.parse().unwrap(), &[0.2]).unwrap();
        assert_eq!(kernel.family().name(), name);
        assert!((kernel.value(&x, &y) / want - 1.0).abs() < 1e-14, "{name}");
    }

    let each = Kernel::new(Family::Rbf, &[1.0, 0.25]).unwrap();
    assert_eq!(each.value(&x, &y), f64::exp(-13.0));
    assert!("custom".parse::<Family>().is_err());
}

#[test]
fn small_blocks_are_the_textbook_ones() {
    let kernel = Kernel::new(Family::Laplacian, &[std::f64::consts::LN_2]).unwrap();
    let matrix = KernelMatrix::new(&kernel, &[0.0, 1.0, 3.0]).unwrap();
    let mut out = Matrix::default();
    assert_eq!(matrix.principal(f64::target(&mut out), &[2, 0]), 3);
    assert_close(&out, &Matrix::from_vec(2, 2, vec![1.0, 0.125, 0.0, 1.0]).unwrap(), 1e-15, "K");

    let mut out = Matrix::column(vec![1.0]);
    let w = Matrix::column(vec![2.0, 8.0]);
    assert_eq!(matrix.add_block(&mut out, (&[1], &[0, 2]), &w, Precision::Double), 2);
    assert_close(&out, &Matrix::column(vec![4.0]), 1e-15, "K · w");
}
