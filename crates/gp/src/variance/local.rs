//! The variance of a query given a basis and the training rows that tell most about it.

use std::ops::ControlFlow::{self, Continue};

use rayon::prelude::*;
use sketchmo_contraction::Stop;
use sketchmo_linalg::{Matrix, Target, vector};

use super::basis::Basis;
use super::surroundings::Surroundings;
use super::system::{System, Watch, go_on};

/// Shares of each row's shift that are added to it, in turn, until a neighbourhood is definite. A
/// basis may have explained a row almost wholly. More noise only loosens the bound.
const JITTERS: [f64; 4] = [0.0, 1e-3, 1.0, 1e3];

/// A wide neighbourhood is tried too where the nearest rows leave more than this share of the noise.
const WIDE_FROM: f64 = 0.25;

/// Lowers each of `bounds` to its query's variance given `basis` and its `count` best rows.
pub(super) fn tighten(
    bounds: &mut [f64],
    system: &System<'_>,
    queries: &[usize],
    neighbourhood: Neighbourhood<'_>,
    watch: Watch<'_>,
) -> ControlFlow<Stop> {
    let Neighbourhood { basis, count } = neighbourhood;
    if let Some(surroundings) = system.surroundings.as_ref().filter(|_| basis.rank() == 0) {
        return queries.par_iter().zip(bounds).try_for_each(|(&query, bound)| {
            go_on(watch)?;
            *bound = bound.min(given_surroundings(system, surroundings, query, neighbourhood));
            Continue(())
        });
    }

    let width = system.strip_width.min(queries.len().div_ceil(rayon::current_num_threads())).max(1);

    let strips = queries.par_chunks(width).zip(bounds.par_chunks_mut(width));
    strips.try_for_each(|(queries, bounds)| {
        // t = Qᵀk.
        let columns = system.columns(queries);
        let mut t = Matrix::zeros(basis.rank(), queries.len());
        system.routines().add_product(t.view_mut(), 1.0, basis.directions.view(), columns.view());

        for (place, (&query, bound)) in queries.iter().zip(bounds).enumerate() {
            go_on(watch)?;
            let k = columns.col(place);
            let t = t.col(place);
            let rows = most_telling(system, k, count);

            let by_basis = vector::dot(t, t);
            let k_on_rows: Vec<f64> = rows.iter().map(|&row| k[row]).collect();
            let by_rows = explained_by_rows(system, basis, &rows, &k_on_rows, t).unwrap_or(0.0);
            *bound = bound.min(system.prior(query) - by_basis - by_rows);
        }
        Continue(())
    })
}

/// The variance of a query given the rows that trees find around it, with no basis.
fn given_surroundings(
    system: &System<'_>,
    surroundings: &Surroundings,
    query: usize,
    neighbourhood: Neighbourhood<'_>,
) -> f64 {
    let Neighbourhood { basis, count } = neighbourhood;
    let given = |rows: &[usize]| {
        let mut k = Matrix::default();
        system.joint.block(Target::Double(&mut k), rows, &[system.size() + query]);
        system.prior(query) - explained_by_rows(system, basis, rows, k.col(0), &[]).unwrap_or(0.0)
    };

    let nearest = surroundings.nearest(query, count);
    let variance = given(&nearest);
    let noise = nearest.first().map_or(0.0, |&row| system.shifts[row]);
    if variance <= WIDE_FROM * noise {
        return variance;
    }
    variance.min(given(&surroundings.wide(query, count)))
}

/// What a query is conditioned on.
#[derive(Clone, Copy)]
pub(super) struct Neighbourhood<'a> {
    pub basis: &'a Basis,
    /// The number of training rows.
    pub count: usize,
}

/// A row, and the variance that it would explain alone.
#[derive(Clone, Copy)]
struct Candidate {
    gain: f64,
    row: usize,
}

/// Up to `count` rows with the largest kᵢ²/Aᵢᵢ: for a kernel of distances, the nearest ones.
fn most_telling(system: &System<'_>, k: &[f64], count: usize) -> Vec<usize> {
    let keep_best = |candidates: &mut Vec<Candidate>| {
        let by_gain = |a: &Candidate, b: &Candidate| b.gain.total_cmp(&a.gain);
        let first_dropped = *candidates.select_nth_unstable_by(count, by_gain).1;
        candidates.truncate(count);
        first_dropped.gain
    };

    let mut candidates = Vec::with_capacity(2 * count);
    let mut cutoff = 0.0;
    let variances = system.diagonal.iter().zip(&system.shifts);
    for (row, (k, (prior, shift))) in k.iter().zip(variances).enumerate() {
        if k * k > cutoff * (prior + shift) {
            candidates.push(Candidate { gain: k * k / (prior + shift), row });
            if candidates.len() == 2 * count {
                cutoff = keep_best(&mut candidates);
            }
        }
    }
    if candidates.len() > count {
        keep_best(&mut candidates);
    }
    candidates.iter().map(|candidate| candidate.row).collect()
}

/// cᵀS⁻¹c on the given rows, where S = A − GGᵀ and c = k − Gt are what the basis leaves. `k` has
/// only those rows.
fn explained_by_rows(
    system: &System<'_>,
    basis: &Basis,
    rows: &[usize],
    k: &[f64],
    t: &[f64],
) -> Option<f64> {
    let count = Some(rows.len()).filter(|&count| count > 0)?;
    let images = Matrix::from_fn(basis.rank(), count, |i, j| basis.images[(i, rows[j])]);
    let mut c = Matrix::from_fn(count, 1, |i, _| k[i] - vector::dot(images.col(i), t));

    let has_basis = basis.rank() > 0;
    let mut s = Matrix::default();
    for jitter in JITTERS.into_iter().skip(usize::from(has_basis)) {
        system.training.principal(Target::Double(&mut s), rows);
        for (place, &row) in rows.iter().enumerate() {
            s[(place, place)] += (1.0 + jitter) * system.shifts[row];
        }
        if has_basis {
            system.routines().add_gram(s.view_mut(), -1.0, images.view().transpose());
        }

        if system.routines().cholesky(s.view_mut()).is_ok() {
            system.routines().solve_lower(c.view_mut(), s.view());
            return Some(vector::dot(c.col(0), c.col(0)));
        }
    }
    None
}
