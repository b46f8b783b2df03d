use sketchmo_contraction::linalg::{Dense, Matrix, Symmetric};
use sketchmo_contraction::sketch::{Draw, Sampler, Stream, Uniform};
use sketchmo_contraction::{
    Contraction, CoordinateDescent, Error, Kaczmarz, Method, Plain, Problem, Step, Work,
};
use sketchmo_momentum::{Beta, LineSearch, Momentum};
use sketchmo_testing::*;

const N: usize = 12;
const SEED: u64 = 3;
const STEPS: u64 = 15;

/// A definite system with a known solution, and two contractions on it.
struct Fixture<'a> {
    a: &'a Matrix,
    x: &'a Matrix,
    blocks: &'a Uniform,
    kaczmarz: &'a dyn Contraction,
    descent: &'a dyn Contraction,
}

fn with_fixture(test: impl FnOnce(&Fixture<'_>) -> Result<(), Error>) -> Result<(), Error> {
    let a = definite(N, 1);
    let x = random(N, 2, 2);
    let b = product(&a, &x);

    let dense = Dense::new(&a);
    let symmetric = Symmetric::new(&dense)?;
    let blocks = Uniform::new(N, 3)?;
    let kaczmarz = Kaczmarz::new(Problem::equations(&dense, &b)?, &blocks)?;
    let descent = CoordinateDescent::new(Problem::symmetric(&symmetric, &b)?, &blocks)?;

    test(&Fixture { a: &a, x: &x, blocks: &blocks, kaczmarz: &kaczmarz, descent: &descent })
}

impl Fixture<'_> {
    /// ΠΔ: the mean of the projections of the error Δ, over the batch of iteration `t`.
    fn mean_projection(&self, error: &Matrix, by_rows: bool, t: u64, m: usize) -> Matrix {
        let mut mean = Matrix::zeros(N, error.ncols());
        for member in 0..m {
            let mut block = Vec::new();
            self.blocks.sample(&mut block, &Draw::new(SEED, t, member, m));

            let sampled = rows(self.a, &block);
            let span = if by_rows { transpose(&sampled) } else { selection(N, &block) };
            let weights = eliminate(&product(&sampled, &span), &product(&sampled, error));
            mean = sum(&mean, 1.0 / m as f64, &product(&span, &weights));
        }
        mean
    }

    fn residual(&self, iterate: &Matrix) -> Matrix {
        product(self.a, &sum(self.x, -1.0, iterate))
    }
}

/// The iterates from x = 0.
fn iterates(method: &mut dyn Method) -> Vec<Matrix> {
    let b = method.problem().rhs().clone();
    let mut work = Work::default();
    method.start(&Matrix::zeros(N, b.ncols()), &b, &mut work);

    let next = |t| {
        method.step(Step::new(SEED, t), &mut work).unwrap();
        method.solution().clone()
    };
    (0..STEPS).map(next).collect()
}

/// The paper's Definition 2: Δ ← 𝒜ₜ(Δₜ; α) + β·[𝒜ₜ(Δₜ; ω) − 𝒜ₜ₋₁(Δₜ₋₁; ω)], with 𝒜(Δ; s) = Δ − sΠΔ.
#[test]
fn errors_follow_the_stochastic_momentum_process_for_any_alpha_beta_and_omega() -> Result<(), Error>
{
    with_fixture(|fixture| {
        let mut stream = Stream::new(1, "parameters", 0);
        for case in 0..40 {
            let alpha = 1.5 * stream.uniform();
            let beta = stream.uniform();
            let m = 1 + stream.below(5);
            let omega = [0.0, alpha, 1.5 * stream.uniform()][case % 3];
            let by_rows = case % 2 == 0;

            let contraction = if by_rows { fixture.kaczmarz } else { fixture.descent };
            let momentum = match case % 3 {
                0 => Momentum::heavy_ball(contraction, m)?,
                1 => Momentum::nesterov(contraction, m)?,
                _ => Momentum::nesterov(contraction, m)?.omega(omega)?,
            };
            let found = iterates(&mut momentum.alpha(alpha)?.beta(Beta::Fixed(beta))?);

            let mut error = scaled(fixture.x, -1.0);
            let mut z_previous = error.clone();
            for (t, found) in (0..).zip(found) {
                let projected = fixture.mean_projection(&error, by_rows, t, m);
                let z = sum(&error, -omega, &projected);
                error = sum(&sum(&error, -alpha, &projected), beta, &sum(&z, -1.0, &z_previous));
                z_previous = z;

                assert_close(&sum(&found, -1.0, fixture.x), &error, 1e-10);
            }
        }
        Ok(())
    })
}

#[test]
fn zero_beta_equals_the_plain_step() -> Result<(), Error> {
    with_fixture(|fixture| {
        for contraction in [fixture.kaczmarz, fixture.descent] {
            let mut momentum = Momentum::nesterov(contraction, 4)?.beta(Beta::Fixed(0.0))?;
            let mut plain = Plain::new(contraction, 4)?;
            for (found, expected) in iterates(&mut momentum).iter().zip(&iterates(&mut plain)) {
                assert_close(found, expected, 1e-13);
            }
        }
        Ok(())
    })
}

#[test]
fn the_kept_residual_follows_the_momentum() -> Result<(), Error> {
    with_fixture(|fixture| {
        let mut momentum = Momentum::nesterov(fixture.descent, 4)?;
        let last = iterates(&mut momentum).pop().unwrap();
        assert_close(momentum.residual().unwrap(), &fixture.residual(&last), 1e-12);
        Ok(())
    })
}

#[test]
fn a_line_search_leaves_the_residual_orthogonal_to_its_last_two_steps() -> Result<(), Error> {
    with_fixture(|fixture| {
        assert!(LineSearch::new(fixture.kaczmarz, 2).is_err());

        for three in iterates(&mut LineSearch::new(fixture.descent, 2)?).windows(3) {
            let residual = transpose(&fixture.residual(&three[2]));
            for pair in three.windows(2) {
                let slopes = product(&residual, &sum(&pair[1], -1.0, &pair[0]));
                assert!(slopes[(0, 0)].abs().max(slopes[(1, 1)].abs()) < 1e-12);
            }
        }
        Ok(())
    })
}
