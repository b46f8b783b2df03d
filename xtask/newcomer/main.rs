//! A user's own crate: a sampler of their own under Nesterov momentum.

use sketchmo_contraction::linalg::{Dense, Matrix, Symmetric};
use sketchmo_contraction::{CoordinateDescent, Error, Problem, Run};
use sketchmo_momentum::Momentum;
use sketchmo_sketch::{Draw, Sampler, check_sampler};

const N: usize = 60;

/// Four indices in a row.
struct Window;

impl Sampler for Window {
    fn population(&self) -> usize {
        N
    }

    fn block_size(&self) -> usize {
        4
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        let start = draw.stream().below(N);
        out.extend((start..start + 4).map(|index| index % N));
    }
}

fn main() -> Result<(), Error> {
    check_sampler(&Window)?;

    let a = Matrix::from_fn(N, N, |i, j| 0.5f64.powi(i.abs_diff(j) as i32));
    let b = Matrix::from_fn(N, 1, |i, _| a.col(i).iter().sum());
    let a = Dense::new(&a);
    let a = Symmetric::new(&a)?;

    let descent = CoordinateDescent::new(Problem::symmetric(&a, &b)?, &Window)?;
    let solution = Run::new().solve(&mut Momentum::nesterov(&descent, 4)?)?;
    assert!(solution.x.col(0).iter().all(|x| (x - 1.0).abs() < 1e-4));
    println!("my-sampler: solved in {} iterations", solution.report.iterations);
    Ok(())
}
