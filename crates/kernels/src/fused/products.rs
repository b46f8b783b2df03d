//! Products over all tiles, shared among threads and the processes of a team.
//!
//! Sums are kept tile after tile, each with a line of rows for every target. Every sum is added up
//! in an order that does not depend on which thread takes which task.

use rayon::prelude::*;
use sketchmo_linalg::{Matrix, Precision, Team};

use super::context::Context;
use super::sizes::PANEL;
use super::sweep::{CALL, Call, Mirror, Sweep};
use super::tile::Tile;
use super::weights::Scales;
use crate::points::Points;
use crate::scratch::with_kept;
use crate::simd::BothPrecisions;

/// Waking other threads pays from about this many operations, a tenth of a millisecond.
const PARALLEL_WORK: usize = 3_000_000;
/// The same, for sums that are put back in the user's order.
const PARALLEL_SCATTER: usize = 200_000;
/// The operations of an entry besides those for its features and targets.
const PROFILE_WORK: usize = 8;
/// The same for a custom kernel, whose cost is unknown, but which is not vectorised.
const CUSTOM_WORK: usize = 1000;
/// The most coordinates that are gathered at once, so that they stay in the last cache.
const GATHERED_COORDINATES: usize = 1 << 19;
/// The most columns that are gathered at once.
const GATHERED_COLUMNS: usize = 8192;
/// The symmetric product makes more tasks than threads only while their sums fit in these bytes.
const SPARE_BYTES: usize = 64 << 20;
/// And it makes at most this many for each thread.
const TASKS_PER_THREAD: usize = 8;

/// The weights of a product's columns.
#[derive(Clone, Copy)]
pub(super) enum Weights<'a> {
    /// A row for each column, in the order of the columns.
    ByPlace(&'a Matrix),
    /// A row for each point.
    ByPoint(&'a Matrix),
}

/// The rows of a product, and how it is to be run.
pub(super) struct TileProduct<'a> {
    pub context: &'a Context,
    /// The points that the tiles' rows refer to.
    pub row_points: &'a Points,
    pub tiles: &'a [Tile],
    pub features_per_entry: f64,
    pub precision: Precision,
    pub team: &'a dyn Team,
}

/// The vectors of a symmetric product.
struct Operand<'a> {
    x: &'a Matrix,
    scales: &'a Scales,
    /// Each tile's scaled rows of `x`, by strip, in the precision that the tile runs in.
    by_tile: Vec<BothPrecisions>,
}

impl TileProduct<'_> {
    /// `out += K[tiles, columns] · weights`.
    pub fn add_columns(&self, out: &mut Matrix, columns: &[usize], weights: Weights<'_>) -> u64 {
        let Self { context, row_points, precision, .. } = *self;
        let (Weights::ByPlace(values) | Weights::ByPoint(values)) = weights;
        let targets = values.ncols();
        let columns = if targets == 0 { &[] } else { columns };
        let weight_row = |place: usize| match weights {
            Weights::ByPlace(_) => place,
            Weights::ByPoint(_) => columns[place],
        };
        let fitting = GATHERED_COORDINATES / context.points.features.max(1);
        let chunk = fitting.clamp(1, GATHERED_COLUMNS).next_multiple_of(PANEL);

        with_kept(&CALL, |Call { sources, scales, weights: scaled, sums, .. }| {
            scales.measure(values);
            sums.clear();
            sums.resize(self.sums_len(targets), 0.0);

            let mut evaluated = 0;
            for (first, columns) in (0..).step_by(chunk).zip(columns.chunks(chunk)) {
                sources.gather(context, columns);
                let rows = (first..first + columns.len()).map(weight_row);
                scales.by_row(scaled, values, rows, precision);
                let sweep =
                    Sweep { context, row_points, sources, weights: scaled, targets, precision };
                evaluated += self.sweep_share(sums, &sweep);
            }
            self.finish(out, scales, sums, evaluated)
        })
    }

    /// Takes this process's tiles through `sweep`.
    fn sweep_share(&self, sums: &mut [f64], sweep: &Sweep<'_>) -> u64 {
        // Neighbouring tiles cost alike, so dealing them out in turn balances the team.
        let all = with_sums(self.tiles, sums, sweep.targets);
        let share = all.skip(self.team.rank()).step_by(self.team.size());

        let run = |(tile, sums)| sweep.add(sums, tile, None);
        if self.is_worth_threads(sweep.sources.columns.len(), sweep.targets) {
            share.collect::<Vec<_>>().into_par_iter().with_max_len(1).map(run).sum()
        } else {
            share.map(run).sum()
        }
    }

    /// `out += K · x`, evaluating each pair of tiles once.
    pub fn add_symmetric(&self, out: &mut Matrix, x: &Matrix) -> u64 {
        let targets = x.ncols();
        if targets == 0 {
            return self.add_columns(out, &[], Weights::ByPlace(x));
        }

        let mut scales = Scales::default();
        scales.measure(x);
        let tile_weights = |tile: &Tile| match tile.single(self.precision) {
            Some(_) => {
                BothPrecisions { single: scales.by_strip(x, &tile.rows), ..Default::default() }
            }
            None => BothPrecisions { double: scales.by_strip(x, &tile.rows), ..Default::default() },
        };
        let by_tile = self.tiles.iter().map(tile_weights).collect();
        let operand = Operand { x, scales: &scales, by_tile };

        // Tile j is paired with tiles 0 to j, so dealing back and forth evens out the triangle.
        let all: Vec<usize> = (0..self.tiles.len()).rev().collect();
        let share = deal(&all, self.team.rank(), self.team.size());
        let tasks = self.symmetric_tasks(targets).min(share.len()).max(1);

        // Each task has sums of its own, because a pair adds to the rows of both its tiles.
        let run = |task| {
            let mut sums = vec![0.0; self.sums_len(targets)];
            let add_pairs = |j| self.add_pairs(&mut sums, j, &operand);
            let evaluated: u64 = deal(&share, task, tasks).into_iter().map(add_pairs).sum();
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
        self.finish(out, &scales, &mut sums, evaluated)
    }

    /// The number of tasks that balances the threads in a symmetric product.
    fn symmetric_tasks(&self, targets: usize) -> usize {
        let n = self.row_points.count;
        if !self.is_worth_threads(n / 2, targets) {
            return 1;
        }
        let threads = rayon::current_num_threads();
        let task_bytes = n * targets * size_of::<f64>();
        threads * (SPARE_BYTES / (task_bytes * threads)).clamp(1, TASKS_PER_THREAD)
    }

    /// Adds the products of tile `j` with itself, and both ways with every tile before it.
    fn add_pairs(&self, sums: &mut [f64], j: usize, operand: &Operand<'_>) -> u64 {
        let Self { context, row_points, precision, .. } = *self;
        let targets = operand.x.ncols();
        let tile = &self.tiles[j];
        let earlier = &self.tiles[..j];

        let start = earlier.iter().map(|tile| tile.rows.len() * targets).sum();
        let (earlier_sums, own_sums) = sums.split_at_mut(start);
        let own_sums = &mut own_sums[..tile.rows.len() * targets];

        with_kept(&CALL, |Call { sources, weights, .. }| {
            sources.gather(context, &tile.rows);
            operand.scales.by_row(weights, operand.x, tile.rows.iter().copied(), precision);
            let sweep = Sweep { context, row_points, sources, weights, targets, precision };

            let mut evaluated = sweep.add(own_sums, tile, None);
            let others = with_sums(earlier, earlier_sums, targets);
            for ((other, sums), weights) in others.zip(&operand.by_tile) {
                evaluated += sweep.add(sums, other, Some(Mirror { weights, sums: own_sums }));
            }
            evaluated
        })
    }

    /// Whether this process's share of a product with so many columns is worth several threads.
    fn is_worth_threads(&self, columns: usize, targets: usize) -> bool {
        let rows = self.row_points.count / self.team.size();
        let fixed = if self.context.shape.is_opaque() { CUSTOM_WORK } else { PROFILE_WORK };
        let per_entry = self.features_per_entry as usize + targets + fixed;
        let work = rows.saturating_mul(columns).saturating_mul(per_entry);
        work >= PARALLEL_WORK && rayon::current_num_threads() > 1
    }

    /// A sum for each row and target, and a last place for the count of entries.
    fn sums_len(&self, targets: usize) -> usize {
        self.row_points.count * targets + 1
    }

    /// Sums over the team, adds the result to `out`, and returns the team's count of entries.
    fn finish(&self, out: &mut Matrix, scales: &Scales, sums: &mut [f64], evaluated: u64) -> u64 {
        let last = sums.len() - 1;
        sums[last] = evaluated as f64;
        self.team.sum(sums);

        // One target at a time, because the rows are scattered and one column is likelier to be
        // cached.
        let targets = out.ncols();
        let scatter = |(target, column): (usize, &mut [f64])| {
            let inverse = scales.inverse(target);
            let mut start = 0;
            for Tile { rows, .. } in self.tiles {
                let line = &sums[start + target * rows.len()..];
                rows.iter().zip(line).for_each(|(&i, sum)| column[i] += inverse * sum);
                start += targets * rows.len();
            }
        };
        let height = out.nrows().max(1);
        if targets > 1 && last >= PARALLEL_SCATTER {
            out.as_mut_slice().par_chunks_mut(height).enumerate().for_each(scatter);
        } else {
            out.as_mut_slice().chunks_mut(height).enumerate().for_each(scatter);
        }
        sums[last] as u64
    }
}

/// Each tile with its part of `sums`.
fn with_sums<'a>(
    tiles: &'a [Tile],
    mut sums: &'a mut [f64],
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
