//! The fused product behind the kernel matrix's seam.

use rayon::prelude::*;
use sketchmo_linalg::{Error, Matrix, Precision, Solo, Target, Team};

use super::context::Context;
use super::products::{TileProduct, Weights};
use super::sizes::TILE;
use super::tile::{Staging, Tile};
use super::{blocks, order};
use crate::kernel::Kernel;
use crate::points::Points;
use crate::product::{Block, Product};
use crate::rows::Rows;
use crate::shape::Shape;
use crate::simd::Level;
use crate::source::Source;

/// The rows in a tile of a custom kernel, or of a few queries: few, to keep all threads busy.
const SMALL_TILE: usize = 32;
/// Up to this many queries get small tiles.
const FEW_QUERIES: usize = 2 * TILE;
/// The fewest tiles that one thread packs.
const TILES_PER_TASK: usize = 16;

/// The points, and their tiles in both precisions.
pub(crate) struct Fused {
    context: Context,
    tiles: Vec<Tile>,
    features_per_entry: f64,
}

impl Fused {
    pub fn new(kernel: &Kernel, points: Points) -> Self {
        let shape = Shape::new(kernel, points.features);
        let context = Context { kernel: kernel.clone(), shape, points, level: Level::default() };
        let points = &context.points;
        let tiles = pack_tiles(&context, points, TILE, &[Precision::Single, Precision::Double]);

        let features_per_entry = if context.shape.is_opaque() {
            points.features as f64
        } else {
            let work: usize = tiles.iter().map(|tile| tile.rows.len() * tile.varying.len()).sum();
            work as f64 / points.count as f64
        };
        Self { context, tiles, features_per_entry }
    }

    /// A product whose rows are the matrix's own.
    fn own_rows<'a>(&'a self, precision: Precision, team: &'a dyn Team) -> TileProduct<'a> {
        TileProduct {
            context: &self.context,
            row_points: &self.context.points,
            tiles: &self.tiles,
            features_per_entry: self.features_per_entry,
            precision,
            team,
        }
    }
}

impl Product for Fused {
    fn entry(&self, row: usize, column: usize) -> f64 {
        self.context.entry(row, column)
    }

    fn diagonal_entry(&self, index: usize) -> f64 {
        self.context.diagonal_entry(index)
    }

    fn fill(&self, out: Target<'_>, block: Block<'_>) -> u64 {
        blocks::fill(&self.context, out, block)
    }

    fn add_block(
        &self,
        out: &mut Matrix,
        block: Block<'_>,
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        blocks::add_product(&self.context, out, block, weights, precision)
    }

    fn add_columns(
        &self,
        out: &mut Matrix,
        columns: &[usize],
        weights: &Matrix,
        precision: Precision,
        team: &dyn Team,
    ) -> u64 {
        self.own_rows(precision, team).add_columns(out, columns, Weights::ByPlace(weights))
    }

    fn add_symmetric(
        &self,
        out: &mut Matrix,
        x: &Matrix,
        precision: Precision,
        team: &dyn Team,
    ) -> u64 {
        self.own_rows(precision, team).add_symmetric(out, x)
    }

    fn predict(&self, queries: Rows<'_>, weights: &Matrix) -> Result<Matrix, Error> {
        let queries = Points::from_rows("queries", queries)?;
        let size = if queries.count <= FEW_QUERIES { SMALL_TILE } else { TILE };
        let tiles = pack_tiles(&self.context, &queries, size, &[Precision::Double]);
        let product = TileProduct {
            row_points: &queries,
            tiles: &tiles,
            ..self.own_rows(Precision::Double, &Solo)
        };

        // In the order of the tiles, panels are compact and far ones are skipped whole.
        let columns: Vec<usize> = self.tiles.iter().flat_map(|tile| &tile.rows).copied().collect();
        let mut out = Matrix::zeros(queries.count, weights.ncols());
        product.add_columns(&mut out, &columns, Weights::ByPoint(weights));
        Ok(out)
    }

    fn source(&self) -> Option<Source<'_>> {
        let Context { shape, points, level, .. } = &self.context;
        Some(Source { shape, points, level: *level })
    }

    fn bytes(&self) -> usize {
        self.context.points.bytes() + self.tiles.iter().map(Tile::bytes).sum::<usize>()
    }

    fn features_per_entry(&self) -> f64 {
        self.features_per_entry
    }

    fn set_level(&mut self, level: Level) {
        self.context.level = level;
    }
}

/// Groups `points` into tiles of at most `size` rows, packed for these `precisions`.
fn pack_tiles(
    context: &Context,
    points: &Points,
    size: usize,
    precisions: &[Precision],
) -> Vec<Tile> {
    let size = if context.shape.is_opaque() { SMALL_TILE } else { size };
    let groups = order::groups(context, points, size);

    let pack = |staging: &mut Staging, rows: &Vec<usize>| {
        let mut tile = Tile::default();
        tile.pack(context, points, rows, precisions, staging);
        tile
    };
    groups.par_iter().with_min_len(TILES_PER_TASK).map_init(Staging::default, pack).collect()
}
