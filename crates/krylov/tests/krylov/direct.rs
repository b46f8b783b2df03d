use sketchmo_contraction::linalg::{Dense, Symmetric};
use sketchmo_contraction::{Error, Problem, Run};
use sketchmo_krylov::Direct;
use sketchmo_testing::*;

use crate::*;

#[test]
fn one_step_solves_a_system_of_any_shape() -> Result<(), Error> {
    for (m, n) in [(20, 20), (30, 8), (8, 30)] {
        let a = random(m, n, 1);
        let b = random(m, 2, 2);
        let operator = sparse(&a);
        let mut direct = Direct::new(Problem::least_squares(&operator, &b)?)?;
        assert_eq!(direct.fallback(), None);
        assert_close(&iterates(&mut direct, 1)[0], &least_squares(&a, &b, 0.0), 1e-9);
    }
    Ok(())
}

#[test]
fn a_symmetric_system_is_solved_and_any_fallback_is_told() -> Result<(), Error> {
    let root = random(70, 9, 1);
    for (a, fallback) in [
        (definite(70, 1), None),
        (product(&root, &transpose(&root)), Some("shift")),
        (sum(&definite(70, 1), -1.0, &diagonal(&[1.0; 70])), Some("not positive definite")),
    ] {
        let b = product(&a, &random(70, 2, 2));
        let dense = Dense::new(&a);
        let symmetric = Symmetric::new(&dense)?;
        let mut direct = Direct::new(Problem::symmetric(&symmetric, &b)?)?;
        assert_eq!(direct.fallback().is_some(), fallback.is_some());
        assert!(direct.fallback().zip(fallback).is_none_or(|(note, words)| note.contains(words)));
        assert_close(&product(&a, &Run::new().tolerance(1e-12).solve(&mut direct)?.x), &b, 1e-12);
    }
    Ok(())
}
