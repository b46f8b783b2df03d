use sketchmo_contraction::linalg::Symmetric;
use sketchmo_contraction::sketch::Uniform;
use sketchmo_contraction::{CoordinateDescent, Error, Method, Problem, Run};
use sketchmo_momentum::{Adaptive, Beta, Momentum};
use sketchmo_testing::*;

#[test]
fn beta_rules_give_their_formulas() {
    assert_eq!(Beta::Simple.value(1), Ok(0.0));
    assert_eq!(Beta::Simple.value(8), Ok(0.875));
    assert_eq!(Beta::Capped { kappa: 1e6 }.value(8), Ok(0.875));
    assert_eq!(Beta::Capped { kappa: 64.0 }.value(8), Ok(0.75));
    assert_eq!(Beta::Capped { kappa: 1.0 }.value(8), Ok(0.0));
    for beta in [1.0, -0.1, f64::NAN] {
        assert!(Beta::Fixed(beta).value(8).is_err());
    }
}

#[test]
fn past_saturation_the_capped_and_the_adaptive_beta_beat_the_simple_one() -> Result<(), Error> {
    let a = tridiagonal(100, 2.5);
    let a = Symmetric::new(&a)?;
    let b = random(100, 1, 1);
    let blocks = Uniform::new(100, 4)?;
    let cd = CoordinateDescent::new(Problem::symmetric(&a, &b)?, &blocks)?;

    let momentum = || Momentum::nesterov(&cd, 64);
    let iterations = |method: &mut dyn Method| {
        let report = Run::new().tolerance(1e-10).solve(method).unwrap().report;
        assert!(report.converged());
        report.iterations
    };

    // Blocks are nearly diagonal, so κ is about trace/(k·λmin) = 250/(4·0.5).
    let capped = iterations(&mut momentum()?.beta(Beta::Capped { kappa: 125.0 })?);
    let adaptive = iterations(&mut Adaptive::new(momentum()?));
    let simple = iterations(&mut momentum()?);

    assert!(2 * capped < simple);
    assert!(2 * adaptive < simple);
    Ok(())
}
