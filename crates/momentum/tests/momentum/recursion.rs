use sketchmo_contraction::linalg::{Dense, Matrix, Symmetric};
use sketchmo_contraction::sketch::{Draw, Sampler, Stream, Uniform};
use sketchmo_contraction::{
    Contraction, CoordinateDescent, Error, Kaczmarz, Method, Plain, Problem, Step, Work,
};
use sketchmo_momentum::{Beta, LineSearch, Momentum};
use sketchmo_testing::*;

const N: usize = 12;

/// The iterates from x = 0.
fn iterates(method: &mut dyn Method) -> Vec<Matrix> {
    let (b, mut work) = (method.problem().rhs().clone(), Work::default());
    method.start(&Matrix::zeros(N, b.ncols()), &b, &mut work);
    let next = |t| {
        method.step(Step::new(3, t), &mut work).unwrap();
        method.solution().clone()
    };
    (0..15).map(next).collect()
}

/// Calls `each` with A, the solution, the sampler, and Kaczmarz and coordinate descent.
fn with_contractions(
    each: impl FnOnce((&Matrix, &Matrix), &Uniform, [&dyn Contraction; 2]) -> Result<(), Error>,
) -> Result<(), Error> {
    let (a, x, blocks) = (definite(N, 1), random(N, 2, 2), Uniform::new(N, 3)?);
    let (b, dense) = (product(&a, &x), Dense::new(&a));
    let symmetric = Symmetric::new(&dense)?;
    let kaczmarz = Kaczmarz::new(Problem::equations(&dense, &b)?, &blocks)?;
    let cd = CoordinateDescent::new(Problem::symmetric(&symmetric, &b)?, &blocks)?;
    each((&a, &x), &blocks, [&kaczmarz, &cd])
}

/// The paper's Definition 2: Δ ← 𝒜ₜ(Δₜ; α) + β·[𝒜ₜ(Δₜ; ω) − 𝒜ₜ₋₁(Δₜ₋₁; ω)], with 𝒜(Δ; s) = Δ − sΠΔ.
#[test]
fn errors_follow_the_stochastic_momentum_process_for_any_alpha_beta_and_omega() -> Result<(), Error>
{
    with_contractions(|(a, x), blocks, contractions| {
        let mut stream = Stream::new(1, "parameters", 0);
        for case in 0..40 {
            let (alpha, beta, m) = (1.5 * stream.uniform(), stream.uniform(), 1 + stream.below(5));
            let (omega, by_rows) = ([0.0, alpha, 1.5 * stream.uniform()][case % 3], case % 2 == 0);
            let momentum = match case % 3 {
                0 => Momentum::heavy_ball(contractions[case % 2], m)?,
                1 => Momentum::nesterov(contractions[case % 2], m)?,
                _ => Momentum::nesterov(contractions[case % 2], m)?.omega(omega)?,
            };
            let found = iterates(&mut momentum.alpha(alpha)?.beta(Beta::Fixed(beta))?);

            let mut delta = scaled(x, -1.0);
            let mut earlier = delta.clone();
            for (t, found) in (0..).zip(found) {
                let mut moved = Matrix::zeros(N, 2);
                for member in 0..m {
                    let mut s = Vec::new();
                    blocks.sample(&mut s, &Draw::new(3, t, member, m));
                    let own = rows(a, &s);
                    let span = if by_rows { transpose(&own) } else { selection(N, &s) };
                    let weights = eliminate(&product(&own, &span), &product(&own, &delta));
                    moved = sum(&moved, 1.0 / m as f64, &product(&span, &weights));
                }
                let now = sum(&delta, -omega, &moved);
                delta = sum(&sum(&delta, -alpha, &moved), beta, &sum(&now, -1.0, &earlier));
                earlier = now;
                assert_close(&sum(&found, -1.0, x), &delta, 1e-10);
            }
        }
        Ok(())
    })
}

#[test]
fn zero_beta_equals_the_plain_step() -> Result<(), Error> {
    with_contractions(|_, _, contractions| {
        for contraction in contractions {
            let mut momentum = Momentum::nesterov(contraction, 4)?.beta(Beta::Fixed(0.0))?;
            let plain = iterates(&mut Plain::new(contraction, 4)?);
            iterates(&mut momentum).iter().zip(&plain).for_each(|(a, b)| assert_close(a, b, 1e-13));
        }
        Ok(())
    })
}

#[test]
fn the_kept_residual_follows_the_momentum() -> Result<(), Error> {
    with_contractions(|(a, x), _, [_, cd]| {
        let mut momentum = Momentum::nesterov(cd, 4)?;
        let last = iterates(&mut momentum).pop().unwrap();
        assert_close(momentum.residual().unwrap(), &product(a, &sum(x, -1.0, &last)), 1e-12);
        Ok(())
    })
}

#[test]
fn a_line_search_leaves_the_residual_orthogonal_to_its_last_two_steps() -> Result<(), Error> {
    with_contractions(|(a, x), _, [kaczmarz, cd]| {
        assert!(LineSearch::new(kaczmarz, 2).is_err());
        for three in iterates(&mut LineSearch::new(cd, 2)?).windows(3) {
            let residual = transpose(&product(a, &sum(x, -1.0, &three[2])));
            for pair in three.windows(2) {
                let slopes = product(&residual, &sum(&pair[1], -1.0, &pair[0]));
                assert!(slopes[(0, 0)].abs().max(slopes[(1, 1)].abs()) < 1e-12);
            }
        }
        Ok(())
    })
}
