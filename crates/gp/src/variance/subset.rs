//! Solving Av = k on a growing subset of the rows, until the whole residual certifies the variance.
//!
//! v is exact on the subset and 0 elsewhere. The subset starts as the rows nearest to the query, and
//! doubles with rows drawn by their squared residuals. Where near rows screen the far ones, each
//! doubling narrows the interval about tenfold, so that a thousand columns of K replace a solve.

use std::ops::ControlFlow::{self, Break, Continue};

use rayon::prelude::*;
use sketchmo_contraction::Stop;
use sketchmo_linalg::{Matrix, Precision, Target};
use sketchmo_sketch::Stream;

use super::cost::FIRST_SUBSET;
use super::solved::{Certificate, Interval};
use super::system::{System, Watch, go_on};

/// A doubling that narrows the interval by less than this factor shows that a solve is needed.
const LEAST_GAIN: f64 = 2.0;

/// A narrow interval for each of `queries`, or `None` if one needs more than `most_rows`.
pub(super) fn intervals(
    system: &System<'_>,
    queries: &[usize],
    most_rows: usize,
    watch: Watch<'_>,
) -> ControlFlow<Stop, Option<Vec<Interval>>> {
    let each = queries.par_iter().map(|&query| match interval(system, query, most_rows, watch) {
        Continue(interval) => interval,
        Break(_) => None,
    });
    let intervals = each.collect();
    go_on(watch)?;
    Continue(intervals)
}

fn interval(
    system: &System<'_>,
    query: usize,
    most_rows: usize,
    watch: Watch<'_>,
) -> ControlFlow<Stop, Option<Interval>> {
    let column = system.columns(&[query]);
    let k = column.col(0);
    let mut stream = Stream::new(system.seed, "subset", query as u64);

    let gain = |row: usize| k[row] * k[row] / (system.diagonal[row] + system.shifts[row]);
    let mut priorities: Vec<f64> = (0..system.size()).map(gain).collect();
    let mut last_width = f64::INFINITY;
    let mut count = FIRST_SUBSET;

    while count <= most_rows {
        go_on(watch)?;
        let rows = highest(&priorities, count);
        let Some(certificate) = solve_on(system, query, k, &rows) else { break };
        if certificate.interval.is_narrow() {
            return Continue(Some(certificate.interval));
        }
        if LEAST_GAIN * certificate.width > last_width {
            break;
        }
        last_width = certificate.width;
        count *= 2;

        // The largest weights over exponential numbers are a weighted sample without replacement.
        for (row, r) in certificate.residual.iter().enumerate() {
            priorities[row] = r * r / system.shifts[row] / -stream.uniform().ln();
        }
        for row in rows {
            priorities[row] = f64::INFINITY;
        }
    }
    Continue(None)
}

/// The places of the `count` highest of more priorities than that, in order.
fn highest(priorities: &[f64], count: usize) -> Vec<usize> {
    let mut rows: Vec<usize> = (0..priorities.len()).collect();
    rows.select_nth_unstable_by(count, |&a, &b| priorities[b].total_cmp(&priorities[a]));
    rows.truncate(count);
    rows.sort_unstable();
    rows
}

/// `None` if A is not definite to rounding on these rows.
fn solve_on(system: &System<'_>, query: usize, k: &[f64], rows: &[usize]) -> Option<Certificate> {
    let mut lower = Matrix::default();
    system.training.principal(Target::Double(&mut lower), rows);
    for (place, &row) in rows.iter().enumerate() {
        lower[(place, place)] += system.shifts[row];
    }
    system.routines().cholesky(lower.view_mut()).ok()?;

    let mut on_rows = Matrix::from_fn(rows.len(), 1, |place, _| k[rows[place]]);
    system.routines().solve_lower(on_rows.view_mut(), lower.view());
    system.routines().solve_lower_transposed(on_rows.view_mut(), lower.view());
    drop(lower);

    let mut v = vec![0.0; system.size()];
    for (&row, &value) in rows.iter().zip(on_rows.col(0)) {
        v[row] = value;
    }
    let mut kv = Matrix::zeros(system.size(), 1);
    system.training.add_columns(&mut kv, rows, &on_rows, Precision::Double);
    Some(Certificate::new(system, query, k, &v, kv.col(0)))
}
