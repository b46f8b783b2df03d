//! Products over all tiles, shared among threads and the processes of a team.
//!
//! Sums are kept tile after tile, each with a line of rows for every target. Every sum is added up
//! in an order that does not depend on which thread takes which task.

use std::cell::Cell;

use rayon::prelude::*;
use sketchmo_linalg::{Matrix, Precision, Team};

use crate::KernelMatrix;
use crate::points::Points;
use crate::shape::Metric;
use crate::simd::{PANEL, Pair};
use crate::sources::{Scales, Sources};
use crate::sweep::{Kept, Mirror, Sweep, with_kept};
use crate::tile::{Staging, Tile};

/// Waking other threads pays from about this many operations, a tenth of a millisecond.
const PARALLEL_WORK: usize = 3_000_000;
/// The same, for sums that are put back in the user's order.
const PARALLEL_SCATTER: usize = 200_000;
/// The most coordinates that are gathered at once, so that they stay in the last cache.
const GATHERED: usize = 1 << 19;
/// The symmetric product makes more tasks than threads only while their sums fit in these bytes.
const SPARE_BYTES: usize = 64 << 20;

/// Scratch for one call.
#[derive(Default)]
pub(crate) struct Call {
    pub sources: Sources,
    pub scales: Scales,
    pub weights: Pair,
    pub sums: Vec<f64>,
    pub tile: Tile,
    pub staging: Staging,
}

thread_local! {
    pub(crate) static CALL: Kept<Call> = const { Cell::new(None) };
}

impl KernelMatrix<'_> {
    /// Adds K[tiles, columns] · weights to `out`. Column `c` has row `weight_row(c)` of `weights`.
    pub(crate) fn add_product(
        &self,
        out: &mut Matrix,
        (row_points, tiles): (&Points, &[Tile]),
        (columns, weight_row): (&[usize], impl Fn(usize) -> usize),
        (weights, precision): (&Matrix, Precision),
        team: &dyn Team,
    ) -> u64 {
        let (targets, rank, size) = (weights.ncols(), team.rank(), team.size());
        let chunk = (GATHERED / self.points.features.max(1)).clamp(1, 8192).next_multiple_of(PANEL);
        with_kept(&CALL, |Call { sources, scales, weights: scaled, sums, .. }| {
            scales.measure(weights);
            sums.clear();
            sums.resize(row_points.count * targets + 1, 0.0);
            let mut evaluated = 0;
            for (c, columns) in columns.chunks(chunk).enumerate().filter(|_| targets > 0) {
                sources.gather((&self.shape, self.level), &self.points, columns);
                let rows = (c * chunk..c * chunk + columns.len()).map(&weight_row);
                scales.by_row(scaled, (weights, rows), precision);
                let weights = &*scaled;
                let sweep =
                    Sweep { matrix: self, row_points, sources, weights, targets, precision };
                // Neighbouring tiles cost alike, so dealing them out in turn balances the team.
                let share = split(sums, tiles, targets).skip(rank).step_by(size);
                let run = |(tile, sums)| sweep.add(sums, tile, None);
                evaluated += if self.is_large(row_points.count / size, columns.len(), targets) {
                    share.collect::<Vec<_>>().into_par_iter().with_max_len(1).map(run).sum::<u64>()
                } else {
                    share.map(run).sum()
                };
            }
            finish(out, (tiles, scales), sums, evaluated, team)
        })
    }

    /// Adds K · x to `out`, evaluating each pair of tiles once.
    pub(crate) fn add_symmetric(&self, out: &mut Matrix, x: &Matrix, precision: Precision) -> u64 {
        let (n, targets, tiles) = (self.points.count, x.ncols(), &self.tiles[..]);
        if targets == 0 {
            return self.add_product(
                out,
                (&self.points, tiles),
                (&[], |c| c),
                (x, precision),
                self.team,
            );
        }
        let mut scales = Scales::default();
        scales.measure(x);
        let own_weights = |tile: &Tile| match tile.single(precision) {
            Some(_) => Pair { single: scales.by_strip(x, &tile.rows), ..Pair::default() },
            None => Pair { double: scales.by_strip(x, &tile.rows), ..Pair::default() },
        };
        let row_weights: Vec<Pair> = tiles.iter().map(own_weights).collect();

        // Tile j is paired with tiles 0 to j, so dealing back and forth evens out the triangle.
        let all: Vec<usize> = (0..tiles.len()).rev().collect();
        let share = deal(&all, self.team.rank(), self.team.size());
        let threads = rayon::current_num_threads();
        let tasks = if self.is_large(n / self.team.size(), n / 2, targets) {
            let per_thread = (SPARE_BYTES / (8 * n * targets * threads)).clamp(1, 8);
            (threads * per_thread).min(share.len()).max(1)
        } else {
            1
        };
        let run = |task| {
            let mut sums = vec![0.0; n * targets + 1];
            let pair = |j| self.add_pairs(&mut sums, j, (x, &scales, &row_weights), precision);
            let evaluated: u64 = deal(&share, task, tasks).into_iter().map(pair).sum();
            (sums, evaluated)
        };
        let mut parts: Vec<(Vec<f64>, u64)> = match tasks {
            1 => vec![run(0)],
            _ => (0..tasks).into_par_iter().with_max_len(1).map(run).collect(),
        };
        let (mut sums, mut evaluated) = parts.swap_remove(0);
        for (part, count) in parts {
            sums.iter_mut().zip(part).for_each(|(sum, term)| *sum += term);
            evaluated += count;
        }
        finish(out, (tiles, &scales), &mut sums, evaluated, self.team)
    }

    /// Adds the products of tile `j` with itself, and both ways with every tile before it.
    fn add_pairs(
        &self,
        sums: &mut [f64],
        j: usize,
        (x, scales, row_weights): (&Matrix, &Scales, &[Pair]),
        precision: Precision,
    ) -> u64 {
        let (tile, targets, row_points) = (&self.tiles[j], x.ncols(), &self.points);
        let start = self.tiles[..j].iter().map(|tile| tile.rows.len() * targets).sum();
        let (before, own) = sums.split_at_mut(start);
        let own = &mut own[..tile.rows.len() * targets];
        with_kept(&CALL, |Call { sources, weights, .. }| {
            sources.gather((&self.shape, self.level), row_points, &tile.rows);
            scales.by_row(weights, (x, tile.rows.iter().copied()), precision);
            let sweep = Sweep { matrix: self, row_points, sources, weights, targets, precision };
            let mut evaluated = sweep.add(own, tile, None);
            for ((other, sums), weights) in
                split(before, &self.tiles[..j], targets).zip(row_weights)
            {
                evaluated += sweep.add(sums, other, Some(Mirror { weights, sums: own }));
            }
            evaluated
        })
    }

    /// Whether a product is worth several threads.
    fn is_large(&self, rows: usize, columns: usize, targets: usize) -> bool {
        // A custom kernel's cost is unknown, but it is not vectorised.
        let overhead = if self.shape.metric == Metric::Opaque { 1000 } else { 8 };
        let per_entry = self.features_per_entry as usize + targets + overhead;
        rows.saturating_mul(columns).saturating_mul(per_entry) >= PARALLEL_WORK
            && rayon::current_num_threads() > 1
    }
}

/// Each tile with its part of `sums`.
fn split<'a>(
    mut sums: &'a mut [f64],
    tiles: &'a [Tile],
    targets: usize,
) -> impl Iterator<Item = (&'a Tile, &'a mut [f64])> {
    tiles.iter().map(move |tile| {
        let (own, rest) = std::mem::take(&mut sums).split_at_mut(tile.rows.len() * targets);
        sums = rest;
        (tile, own)
    })
}

/// What one of `hands` gets when `items` are dealt back and forth.
fn deal(items: &[usize], hand: usize, hands: usize) -> Vec<usize> {
    let place = |round: usize| if round.is_multiple_of(2) { hand } else { hands - 1 - hand };
    items.chunks(hands).enumerate().filter_map(|(i, round)| round.get(place(i)).copied()).collect()
}

/// Sums over the team, with the count of entries in the last place, and adds the result to `out`.
fn finish(
    out: &mut Matrix,
    (tiles, scales): (&[Tile], &Scales),
    sums: &mut [f64],
    evaluated: u64,
    team: &dyn Team,
) -> u64 {
    let last = sums.len() - 1;
    sums[last] = evaluated as f64;
    team.sum(sums);
    // One target at a time, because the rows are scattered and one column is likelier to be cached.
    let (n, targets) = (out.nrows().max(1), out.ncols());
    let scatter = |(t, column): (usize, &mut [f64])| {
        let (inverse, mut start) = (scales.inverse(t), 0);
        for Tile { rows, .. } in tiles {
            let line = &sums[start + t * rows.len()..];
            rows.iter().zip(line).for_each(|(&i, sum)| column[i] += inverse * sum);
            start += targets * rows.len();
        }
    };
    if targets > 1 && last >= PARALLEL_SCATTER {
        out.as_mut_slice().par_chunks_mut(n).enumerate().for_each(scatter);
    } else {
        out.as_mut_slice().chunks_mut(n).enumerate().for_each(scatter);
    }
    sums[last] as u64
}
