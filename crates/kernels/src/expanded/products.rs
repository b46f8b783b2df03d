//! Blocks and products, tile by tile.
//!
//! Tiles are dealt in turn to the processes of a team, and within each to a few *hands* with sums
//! of their own. So no sum depends on which thread takes which hand.

use std::ops::Range;

use rayon::prelude::*;
use sketchmo_linalg::{MatMut, MatRef, Matrix, Routines, Team};

use super::tile::{Between, TILE, WIDE};
use crate::product::Block;
use crate::simd::Float;

/// There are more hands than threads only while their sums fit in these bytes.
const SPARE_BYTES: usize = 64 << 20;
/// And at most this many for each thread.
const HANDS_PER_THREAD: usize = 8;
/// A block with a side this long has enough tiles for the threads, even if they are large.
const LARGE_BLOCK: usize = 8 * TILE;

/// The rows and the columns of a tile, as places in a block.
#[derive(Clone)]
struct Tile {
    rows: Range<usize>,
    columns: Range<usize>,
}

impl Tile {
    fn entries(&self) -> u64 {
        (self.rows.len() * self.columns.len()) as u64
    }

    fn is_diagonal(&self) -> bool {
        self.rows == self.columns
    }

    /// All entries of this tile of `block`.
    fn of<'a>(&self, block: Block<'a>) -> Block<'a> {
        Block::new(&block.rows[self.rows.clone()], &block.columns[self.columns.clone()])
    }
}

/// The tiles that cover the wanted entries of `block`, for points with this many dense `features`.
fn tiles(block: Block<'_>, features: usize) -> Vec<Tile> {
    let is_large = block.rows.len().max(block.columns.len()) >= LARGE_BLOCK;
    let side = if features >= WIDE && is_large && !block.lower { 2 * TILE } else { TILE };
    let cut = |len: usize| (0..len).step_by(side).map(move |start| start..len.min(start + side));
    let mut tiles = Vec::new();
    for columns in cut(block.columns.len()) {
        let wanted =
            cut(block.rows.len()).filter(|rows| !block.lower || rows.start >= columns.start);
        tiles.extend(wanted.map(|rows| Tile { rows, columns: columns.clone() }));
    }
    tiles
}

impl Between<'_> {
    /// `out = K[block]`, on the calling thread.
    pub fn fill<U: Float>(&self, out: &mut Matrix<U>, block: Block<'_>) -> u64 {
        out.reset(block.rows.len(), block.columns.len());
        for tile in tiles(block, self.centre.len()) {
            let Tile { rows, columns } = &tile;
            let out =
                out.view_mut().submatrix_mut(rows.start, columns.start, rows.len(), columns.len());
            let lower = block.lower && tile.is_diagonal();
            self.evaluate(out, Block { lower, ..tile.of(block) });
        }
        block.entries() as u64
    }

    /// `out += K[block] · weights`, on the calling thread.
    pub fn add_alone(&self, out: &mut Matrix, block: Block<'_>, weights: &Matrix) -> u64 {
        self.add_tiles(
            out.view_mut(),
            block,
            tiles(block, self.centre.len()).iter(),
            weights.view(),
        )
    }

    /// `out += K[block] · weights`, on all threads of the `team`. Of a principal block, each pair
    /// of tiles is evaluated once.
    pub fn add_together(
        &self,
        mut out: MatMut<'_, f64>,
        block: Block<'_>,
        weights: &Matrix,
        team: &dyn Team,
    ) -> u64 {
        let all = tiles(block, self.centre.len());
        let share: Vec<&Tile> = all.iter().skip(team.rank()).step_by(team.size()).collect();

        let (height, targets) = out.shape();
        let threads = rayon::current_num_threads();
        let bytes = (threads * height * targets * size_of::<f64>()).max(1);
        let hands = threads * (SPARE_BYTES / bytes).clamp(1, HANDS_PER_THREAD);
        let hands = hands.min(share.len()).max(1);

        let play = |hand: usize| {
            let mut sums = Matrix::zeros(height, targets);
            let tiles = share.iter().skip(hand).step_by(hands).copied();
            self.add_tiles(sums.view_mut(), block, tiles, weights.view());
            sums
        };
        let mut parts: Vec<Matrix> = (0..hands).into_par_iter().with_max_len(1).map(play).collect();

        let mut sums = parts.swap_remove(0);
        parts.iter().for_each(|part| sums.add_scaled(1.0, part));
        team.sum(sums.as_mut_slice());
        out += sums.view();
        all.iter().map(Tile::entries).sum()
    }

    fn add_tiles<'t>(
        &self,
        mut out: MatMut<'_, f64>,
        block: Block<'_>,
        tiles: impl Iterator<Item = &'t Tile>,
        weights: MatRef<'_, f64>,
    ) -> u64 {
        let routines: &dyn Routines<f64> = self.backend;
        let mut entries = Matrix::<f64>::default();
        let mut evaluated = 0;
        for tile in tiles {
            entries.reset(tile.rows.len(), tile.columns.len());
            self.evaluate(entries.view_mut(), tile.of(block));
            evaluated += tile.entries();

            let mut add = |to: &Range<usize>, entries: MatRef<'_, f64>, from: &Range<usize>| {
                let out = out.as_mut().subrows_mut(to.start, to.len());
                routines.add_product(out, 1.0, entries, weights.subrows(from.start, from.len()));
            };
            add(&tile.rows, entries.view(), &tile.columns);
            if block.lower && !tile.is_diagonal() {
                add(&tile.columns, entries.view().transpose(), &tile.rows);
            }
        }
        evaluated
    }
}
