//! The fingerprint of a fit.
//!
//! It is of what the caller gave, which is the same on every processor. Release 0.1.0 hashed the
//! standardised rows instead, whose last bits depend on the width of the processor's vectors. So
//! for its checkpoints, its arithmetic is repeated here at every width, and must never change.

use sketchmo_kernels::Rows;
use sketchmo_linalg::MatRef;

use super::data::Input;
use crate::job::{self, Fingerprint, Identity};
use crate::{Control, Family, Kernel};

/// The numbers of `f64` in a vector: no SIMD, NEON, AVX2 and AVX-512.
const LANES: [usize; 4] = [1, 2, 4, 8];

/// The fingerprint of fitting `input`, as far as `control` needs one.
pub(super) fn of_fit(
    input: &Input<'_>,
    kernel: &Kernel,
    ridge: f64,
    control: &Control<'_>,
) -> Fingerprint {
    if !control.is_durable() {
        return Fingerprint::default();
    }

    let weights: Vec<f64> = (0..input.x.nrows()).map(|row| input.weight(row)).collect();
    let mut given = Identity::default();
    add_rows(&mut given, input.x);
    given.matrix(input.y);
    given.numbers(&weights);
    given.numbers(&[ridge, f64::from(input.standardize), f64::from(input.intercept)]);
    add_kernel(&mut given, kernel);

    let is_released = control.resume.is_some_and(|snapshot| !job::has_plans(snapshot));
    let released = match input.x {
        Rows::Dense(x) if is_released => {
            LANES.map(|lanes| released(x, input, kernel, ridge, lanes)).to_vec()
        }
        _ => Vec::new(),
    };
    Fingerprint { given, released }
}

/// The fingerprint of a search among `kernels` and `ridges`, of which neither is empty.
pub(super) fn of_search(
    input: &Input<'_>,
    held_out: Rows<'_>,
    kernels: &[Kernel],
    ridges: &[f64],
    control: &Control<'_>,
) -> Fingerprint {
    if !control.is_durable() {
        return Fingerprint::default();
    }

    let mut given = of_fit(input, &kernels[0], ridges[0], control).given;
    add_rows(&mut given, held_out);
    kernels.iter().for_each(|kernel| add_kernel(&mut given, kernel));
    given.numbers(ridges);
    Fingerprint { given, released: Vec::new() }
}

fn add_rows(identity: &mut Identity, rows: Rows<'_>) {
    match rows {
        Rows::Dense(x) => identity.matrix(x),
        Rows::Sparse(x) => {
            identity.word(x.ncols() as u64);
            x.starts().iter().chain(x.indices()).for_each(|&index| identity.word(index as u64));
            identity.numbers(x.values());
        }
    }
}

fn add_kernel(identity: &mut Identity, kernel: &Kernel) {
    identity.text(kernel.family().name());
    identity.numbers(kernel.gamma());
    if let Family::Polynomial { degree, coef0 } = kernel.family() {
        identity.numbers(&[*degree, *coef0]);
    }
}

/// What release 0.1.0 stored on a processor with vectors of `lanes`.
fn released(
    x: MatRef<'_, f64>,
    input: &Input<'_>,
    kernel: &Kernel,
    ridge: f64,
    lanes: usize,
) -> Identity {
    let rows = input.kept_rows();
    let weights: Vec<f64> = rows.iter().map(|&row| input.weight(row)).collect();
    let mut identity = Identity::default();

    identity.word(x.ncols() as u64);
    for column in x.col_iter() {
        let mut values: Vec<f64> = rows.iter().map(|&row| column[row]).collect();
        if input.standardize {
            released_standardise(&mut values, &weights, lanes);
        }
        values.iter().for_each(|value| identity.word(value.to_bits()));
    }
    add_kernel(&mut identity, kernel);

    identity.word(input.y.ncols() as u64);
    for column in input.y.col_iter() {
        let values: Vec<f64> = rows.iter().map(|&row| column[row]).collect();
        let intercept = if input.intercept { released_mean(&values, &weights) } else { 0.0 };
        values.iter().for_each(|value| identity.word((value - intercept).to_bits()));
    }

    let shifts: Vec<f64> = weights.iter().map(|weight| (ridge / weight).min(1e300)).collect();
    identity.numbers(&shifts);
    identity
}

fn released_standardise(values: &mut [f64], weights: &[f64], lanes: usize) {
    let total: f64 = weights.iter().sum();
    let mean = released_mean(values, weights);
    let terms = values.iter().zip(weights).map(|(value, w)| (value - mean) * (w / total).sqrt());
    let deviation = released_norm(&terms.collect::<Vec<_>>(), lanes);

    let scale = if deviation > 2.0 * f64::EPSILON * mean.abs() { deviation } else { 1.0 };
    values.iter_mut().for_each(|value| *value = (*value - mean) / scale);
}

fn released_mean(values: &[f64], weights: &[f64]) -> f64 {
    let share = weights.iter().sum::<f64>().recip();
    let terms = values.iter().zip(weights).map(|(value, w)| (value - values[0]) * (w * share));
    values[0] + terms.sum::<f64>()
}

/// The Euclidean norm, with its squares summed in four vectors of `lanes`.
fn released_norm(x: &[f64], lanes: usize) -> f64 {
    let chunks = x.chunks_exact(4 * lanes);
    let tail: f64 = chunks.remainder().iter().map(|x| x * x).sum();
    let mut sums = vec![0.0; 4 * lanes];
    for chunk in chunks {
        for (sum, &x) in sums.iter_mut().zip(chunk) {
            *sum = if lanes == 1 { x * x + *sum } else { x.mul_add(x, *sum) };
        }
    }

    // The four vectors are added in pairs, and then each half of the result to the other.
    let at = |vector: usize, lane: usize| sums[vector * lanes + lane];
    let mut vector: Vec<f64> =
        (0..lanes).map(|lane| (at(0, lane) + at(1, lane)) + (at(2, lane) + at(3, lane))).collect();
    while vector.len() > 1 {
        let (low, high) = vector.split_at(vector.len() / 2);
        vector = low.iter().zip(high).map(|(low, high)| low + high).collect();
    }

    let squares = vector[0] + tail;
    let largest = x.iter().fold(0.0, |largest: f64, x| largest.max(x.abs()));
    if (1e-280..1e300).contains(&squares) {
        squares.sqrt()
    } else if largest == 0.0 || largest.is_infinite() {
        largest
    } else {
        largest * x.iter().map(|x| (x / largest).powi(2)).sum::<f64>().sqrt()
    }
}
