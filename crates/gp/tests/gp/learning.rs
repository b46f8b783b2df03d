use std::ops::ControlFlow::{Break, Continue};

use sketchmo_gp::{Learner, Observations, Parameters};
use sketchmo_kernels::Family;
use sketchmo_linalg::{Error, Matrix, vector};
use sketchmo_testing::random;

const NOISE: f64 = 0.04;

/// The first feature matters on a short scale, the second on a long one, and the third not at all.
fn observations(rows: usize) -> Result<Observations, Error> {
    let x = random(rows, 3, 1);
    let noise = random(rows, 1, 2);
    let y = Matrix::from_fn(rows, 1, |i, _| {
        (4.0 * x[(i, 0)]).sin() + x[(i, 1)].sin() + NOISE.sqrt() * noise[(i, 0)]
    });
    Observations::new(x, y)
}

fn start() -> Parameters {
    Parameters::new(vec![1.0; 3], 1.0, 0.5).unwrap()
}

fn learn(learner: &Learner<'_>) -> Result<Parameters, Error> {
    Ok(learner.learn(&Family::Matern52, &start(), &mut |_| Continue(()))?.parameters)
}

#[test]
fn blocks_find_the_noise_and_rank_the_features() -> Result<(), Error> {
    let data = observations(2000)?;
    let learner = Learner::new(&data);
    let learned = learn(&learner)?;

    assert!((learned.noise_variance() / NOISE - 1.0).abs() < 0.15, "{learned:?}");
    let lengths = learned.length_scales();
    assert!(2.0 * lengths[0] < lengths[1] && 5.0 * lengths[1] < lengths[2], "{learned:?}");

    let score = learner.score(&Family::Matern52, &learned)?;
    assert!((score.error / NOISE.sqrt() - 1.0).abs() < 0.1, "{score:?}");
    assert!((score.variance_ratios[0] - 1.0).abs() < 0.1, "{score:?}");
    Ok(())
}

#[test]
fn on_a_single_block_the_marginal_likelihood_is_stationary() -> Result<(), Error> {
    let data = observations(100)?;
    let learned = learn(&Learner::new(&data))?;

    let all: Vec<usize> = (0..100).collect();
    let slope = |parameters: &Parameters| {
        let loss = data.loss(&Family::Matern52, parameters, &[], &all).unwrap().unwrap();
        vector::norm(&loss.gradient)
    };
    assert!(slope(&learned) < 0.01 * slope(&start()));
    Ok(())
}

#[test]
fn the_seed_alone_decides_the_result() -> Result<(), Error> {
    let data = observations(600)?;
    let run = |seed, threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| learn(&Learner::seeded(&data, seed).steps(8)))
    };
    assert_eq!(run(1, 1)?, run(1, 3)?);
    assert_ne!(run(1, 1)?, run(2, 1)?);
    Ok(())
}

#[test]
fn bounds_hold_and_equal_ones_fix_a_parameter() -> Result<(), Error> {
    let data = observations(60)?;
    let low = Parameters::new(vec![0.01; 3], 2.0, 0.0)?;
    let high = Parameters::new(vec![3.0; 3], 2.0, 1.0)?;
    let learned = learn(&Learner::new(&data).bounds(&low, &high))?;

    assert!((learned.signal_variance() - 2.0).abs() < 1e-12);
    assert!((learned.length_scales()[2] - 3.0).abs() < 1e-9);
    assert!(learn(&Learner::new(&data).bounds(&high, &low)).is_err());
    Ok(())
}

#[test]
fn the_observer_stops_the_run() -> Result<(), Error> {
    let data = observations(30)?;
    let mut observer = |done: f64| if done < 0.5 { Continue(()) } else { Break(()) };
    let outcome = Learner::new(&data).steps(10).learn(&Family::Rbf, &start(), &mut observer)?;
    assert!(outcome.was_stopped);
    assert_eq!(outcome.steps, 5);
    Ok(())
}

#[test]
fn copies_are_dropped_but_repeated_measurements_stay() -> Result<(), Error> {
    let x = Matrix::column(vec![1.0, 2.0, 1.0, 2.0, 2.0, 3.0]);
    let y = Matrix::column(vec![5.0, 6.0, 5.0, 6.0, 7.0, 5.0]);
    assert_eq!(Observations::new(x, y)?.without_copies().rows(), 5);
    Ok(())
}
