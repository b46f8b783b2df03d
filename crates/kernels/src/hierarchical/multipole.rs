//! The product by interpolation: the black-box multipole method of Fong and Darve (2009).
//!
//! Between separated cubes A and B the kernel is smooth, so K[A, B] ≈ L_A · K[nodes, nodes] · L_Bᵀ,
//! where L holds a cube's Lagrange polynomials at its points. A cube's *moments* are Lᵀ times its
//! weights, and its *field* is what all distant points add up to on its nodes.

use std::ops::Range;

use rayon::prelude::*;
use sketchmo_linalg::{MatMut, MatRef, Matrix, Team, vector};

use super::chebyshev::{Grid, Transfer};
use super::cost::Cost;
use super::direct::{Direct, Pair};
use super::interactions::{Batch, Interactions, batch_length};
use super::orders::Orders;
use super::space::{Point, Space};
use super::tree::{Cube, Tree};

/// The most points of a leaf that are taken at once. Where the kernel is smooth, leaves are large.
const PIECE: usize = 256;
/// The most vectors of moments in one matrix product.
const TRANSLATED_VECTORS: usize = 512;

/// A tree with its interactions and grids.
pub(super) struct Multipole {
    tree: Tree,
    interactions: Interactions,
    /// For each layer, if it is interpolated.
    grids: Vec<Option<LayerGrid>>,
    pieces: Vec<Piece>,
}

struct LayerGrid {
    grid: Grid,
    /// Around the origin, in scaled units.
    nodes: Vec<Point>,
    /// From the layer above, if that is interpolated.
    transfer: Option<Transfer>,
}

/// Some of the points of a leaf.
struct Piece {
    leaf: usize,
    points: Range<usize>,
}

/// Moments or fields: for each layer, and in it for each cube, a column for each vector.
type Expansions = Vec<Vec<f64>>;

impl Multipole {
    /// The product whose entries are within about `accuracy`.
    pub fn new(space: Space, points: Vec<Point>, accuracy: f64) -> Option<Self> {
        let orders = Orders::new(space, accuracy);
        let tree = Tree::new(space, points, &orders)?;
        let interactions = Interactions::new(&tree, orders.reach);

        let mut grids: Vec<Option<LayerGrid>> = Vec::new();
        for layer in &tree.layers {
            let above = grids.last().and_then(Option::as_ref);
            grids.push(layer.order.map(|order| {
                let grid = Grid::new(order.nodes, space.dimensions);
                let transfer = above.map(|above| Transfer::new(&above.grid, &grid));
                LayerGrid { nodes: grid.nodes(layer.half_width), grid, transfer }
            }));
        }

        let leaves = tree.cubes.iter().enumerate().filter(|(_, cube)| cube.is_leaf());
        let pieces = leaves
            .flat_map(|(leaf, cube)| pieces_of(cube).map(move |points| Piece { leaf, points }))
            .collect();
        Some(Self { tree, interactions, grids, pieces })
    }

    pub fn cost(&self) -> Cost {
        self.interactions.cost(&self.tree)
    }

    /// The entries that are not so small that they are dropped.
    pub fn entries_in_reach(&self) -> f64 {
        self.interactions.entries_in_reach
    }

    /// The memory that it holds, and that a product with so many vectors takes.
    pub fn bytes(&self, vectors: usize) -> usize {
        let Tree { points, indices, cubes, layers, .. } = &self.tree;
        let tree = size_of_val(&points[..]) + size_of_val(&indices[..]) + size_of_val(&cubes[..]);
        let nodes: usize =
            (0..layers.len()).map(|depth| layers[depth].cubes.len() * self.grid_size(depth)).sum();
        tree + self.interactions.bytes() + 2 * (nodes + points.len()) * vectors * size_of::<f64>()
    }

    /// `out = K · x`, for an `out` of zeros, with one [`Team::sum`].
    pub fn apply(&self, out: &mut Matrix, x: &Matrix, team: &dyn Team) {
        let mut weights = Matrix::default();
        weights.gather(x, &self.tree.indices);
        let pass = Pass { product: self, weights, team };

        let moments = pass.moments();
        let fields = pass.fields(&moments);
        let sums_of = |direct: &mut Direct, place| pass.sums(direct, place, &moments, &fields);
        let sums: Vec<Matrix> =
            (0..self.pieces.len()).into_par_iter().map_init(Direct::default, sums_of).collect();

        for (piece, sums) in self.pieces.iter().zip(&sums) {
            out.scatter_add(&self.tree.indices[piece.points.clone()], 1.0, sums);
        }
        team.sum(out.as_mut_slice());
    }

    fn grid_size(&self, depth: usize) -> usize {
        self.tree.grid_size(depth).unwrap_or(0)
    }

    /// Some points as seen from the centre of `cube`.
    fn seen_from(&self, cube: &Cube, points: Range<usize>) -> Vec<Point> {
        self.tree.points[points].iter().map(|point| self.tree.seen_from(cube, point)).collect()
    }
}

/// One product. The processes of a team divide the interactions, and each interpolates its share.
struct Pass<'a> {
    product: &'a Multipole,
    /// In the order of the tree.
    weights: Matrix,
    team: &'a dyn Team,
}

impl Pass<'_> {
    /// The way up: a leaf's moments come from its points, and any other cube's from its children.
    fn moments(&self) -> Expansions {
        let Multipole { tree, grids, .. } = self.product;
        let mut moments = vec![Vec::new(); tree.layers.len()];

        for (depth, layer) in tree.layers.iter().enumerate().rev() {
            let Some(own) = &grids[depth] else { break };
            let mut values = vec![0.0; layer.cubes.len() * self.block_len(depth)];
            let blocks = values.par_chunks_mut(self.block_len(depth));
            blocks.zip(&tree.cubes[layer.cubes.clone()]).for_each(|(block, cube)| {
                if cube.is_leaf() {
                    self.add_point_moments(block, cube, &own.grid);
                } else {
                    self.add_child_moments(block, cube, &moments);
                }
            });
            moments[depth] = values;
        }
        moments
    }

    fn add_point_moments(&self, block: &mut [f64], leaf: &Cube, grid: &Grid) {
        let half_width = self.product.tree.layers[leaf.depth].half_width;
        for points in pieces_of(leaf) {
            let stencil = grid.stencil(&self.product.seen_from(leaf, points.clone()), half_width);
            for (j, moments) in block.chunks_exact_mut(grid.size()).enumerate() {
                stencil.add_moments(moments, &self.weights.col(j)[points.clone()]);
            }
        }
    }

    fn add_child_moments(&self, block: &mut [f64], cube: &Cube, moments: &Expansions) {
        let Multipole { tree, grids, .. } = self.product;
        let Some(LayerGrid { grid, transfer: Some(transfer), .. }) = &grids[cube.depth + 1] else {
            return;
        };
        for child in cube.children.clone() {
            let own = block.chunks_exact_mut(self.product.grid_size(cube.depth));
            for (own, below) in own.zip(self.block(moments, child).chunks_exact(grid.size())) {
                transfer.add_up(own, below, tree.cubes[child].corner);
            }
        }
    }

    /// The way down: a cube's field comes from its equals, from wider leaves and from its parent.
    fn fields(&self, moments: &Expansions) -> Expansions {
        let Multipole { tree, grids, interactions, .. } = self.product;
        let mut fields = vec![Vec::new(); tree.layers.len()];

        for (depth, layer) in tree.layers.iter().enumerate() {
            let Some(own) = &grids[depth] else { continue };
            let block_len = self.block_len(depth);
            let mut values = vec![0.0; layer.cubes.len() * block_len];

            let runs = values.par_chunks_mut(batch_length(layer.cubes.len()) * block_len);
            let batches = runs.zip(&interactions.batches[depth]).enumerate().with_max_len(1);
            batches.filter(|(place, _)| self.is_own(*place)).for_each(|(_, (run, batch))| {
                self.translate(run, batch, depth, &moments[depth]);
            });

            let blocks = values.par_chunks_mut(block_len).zip(layer.cubes.clone());
            blocks.for_each_init(Direct::default, |direct, (block, id)| {
                if self.is_own(id) {
                    self.add_wider_leaves(direct, block, id, &own.nodes);
                }
                self.add_parent_field(block, &tree.cubes[id], own, &fields);
            });
            fields[depth] = values;
        }
        fields
    }

    /// Adds a batch of translations to the `fields` of its cubes. `moments` are the whole layer's.
    fn translate(&self, fields: &mut [f64], batch: &Batch, depth: usize, moments: &[f64]) {
        let Multipole { tree, grids, .. } = self.product;
        let Some(LayerGrid { nodes, .. }) = &grids[depth] else { return };
        let width = 2.0 * tree.layers[depth].half_width;
        let vectors = self.weights.ncols();
        let block_len = self.block_len(depth);
        let block_at = |place: u32| place as usize * block_len..(place as usize + 1) * block_len;

        let mut direct = Direct::default();
        let mut gathered = Vec::new();
        let mut results = Matrix::default();
        for (offset, translations) in &batch.by_offset {
            let shift = |node: &Point| -> Point {
                std::array::from_fn(|axis| node[axis] + width * f64::from(offset[axis]))
            };
            let sources: Vec<Point> = nodes.iter().map(shift).collect();
            let pair = Pair { rows: nodes, columns: &sources };

            for translations in translations.chunks(TRANSLATED_VECTORS.div_ceil(vectors)) {
                gathered.clear();
                for translation in translations {
                    gathered.extend_from_slice(&moments[block_at(translation.source)]);
                }

                let count = translations.len() * vectors;
                let weights = MatRef::from_column_major_slice(&gathered, nodes.len(), count);
                results.reset(nodes.len(), count);
                direct.add(&tree.space.scaled(), &mut results.view_mut(), pair, weights);

                let blocks = results.as_slice().chunks_exact(block_len);
                for (translation, block) in translations.iter().zip(blocks) {
                    vector::add_scaled(&mut fields[block_at(translation.target)], 1.0, block);
                }
            }
        }
    }

    fn add_wider_leaves(&self, direct: &mut Direct, block: &mut [f64], id: usize, nodes: &[Point]) {
        let Multipole { tree, interactions, .. } = self.product;
        let vectors = self.weights.ncols();
        let mut field = MatMut::from_column_major_slice_mut(block, nodes.len(), vectors);

        for &leaf in &interactions.leaves[id] {
            let points = &tree.cubes[leaf].points;
            let columns = self.product.seen_from(&tree.cubes[id], points.clone());
            let pair = Pair { rows: nodes, columns: &columns };
            direct.add(&tree.space.scaled(), &mut field, pair, self.weights_of(points));
        }
    }

    fn add_parent_field(&self, block: &mut [f64], cube: &Cube, own: &LayerGrid, all: &Expansions) {
        let Some(transfer) = &own.transfer else { return };
        let above = self.block(all, cube.parent);
        let above = above.chunks_exact(self.product.grid_size(cube.depth - 1));
        for (field, above) in block.chunks_exact_mut(own.grid.size()).zip(above) {
            transfer.add_down(field, above, cube.corner);
        }
    }

    /// The rows of the product for the piece at `place`.
    fn sums(
        &self,
        direct: &mut Direct,
        place: usize,
        moments: &Expansions,
        fields: &Expansions,
    ) -> Matrix {
        let Multipole { tree, grids, pieces, .. } = self.product;
        let piece = &pieces[place];
        let leaf = &tree.cubes[piece.leaf];
        let mut sums = Matrix::zeros(piece.points.len(), self.weights.ncols());

        if let Some(LayerGrid { grid, .. }) = &grids[leaf.depth] {
            let points = self.product.seen_from(leaf, piece.points.clone());
            let stencil = grid.stencil(&points, tree.layers[leaf.depth].half_width);
            for (j, field) in self.block(fields, piece.leaf).chunks_exact(grid.size()).enumerate() {
                stencil.add_values(sums.col_mut(j), field);
            }
        }
        if self.is_own(place) {
            self.add_neighbours(direct, &mut sums.view_mut(), piece, moments);
        }
        sums
    }

    /// Adds what is too close to a leaf for its own grid: points, and the grids of narrower cubes.
    fn add_neighbours(
        &self,
        direct: &mut Direct,
        sums: &mut MatMut<'_, f64>,
        piece: &Piece,
        moments: &Expansions,
    ) {
        let Multipole { tree, grids, interactions, .. } = self.product;

        let rows = &tree.points[piece.points.clone()];
        for near in &interactions.near[piece.leaf] {
            let pair = Pair { rows, columns: &tree.points[near.clone()] };
            direct.add(&tree.space, sums, pair, self.weights_of(near));
        }

        for &id in &interactions.grids[piece.leaf] {
            let cube = &tree.cubes[id];
            let Some(LayerGrid { nodes, .. }) = &grids[cube.depth] else { continue };
            let rows = self.product.seen_from(cube, piece.points.clone());
            let moments = self.block(moments, id);
            let weights = MatRef::from_column_major_slice(moments, nodes.len(), sums.ncols());
            direct.add(&tree.space.scaled(), sums, Pair { rows: &rows, columns: nodes }, weights);
        }
    }

    /// Whether the task at `place` in some list falls to this process.
    fn is_own(&self, place: usize) -> bool {
        place % self.team.size() == self.team.rank()
    }

    fn weights_of(&self, points: &Range<usize>) -> MatRef<'_, f64> {
        self.weights.view().subrows(points.start, points.len())
    }

    /// The numbers that one cube at this depth has in an expansion.
    fn block_len(&self, depth: usize) -> usize {
        self.product.grid_size(depth) * self.weights.ncols()
    }

    /// The moments or the field of one cube.
    fn block<'e>(&self, expansions: &'e Expansions, id: usize) -> &'e [f64] {
        let tree = &self.product.tree;
        let depth = tree.cubes[id].depth;
        let place = id - tree.layers[depth].cubes.start;
        &expansions[depth][place * self.block_len(depth)..][..self.block_len(depth)]
    }
}

fn pieces_of(leaf: &Cube) -> impl Iterator<Item = Range<usize>> + use<> {
    let end = leaf.points.end;
    leaf.points.clone().step_by(PIECE).map(move |start| start..end.min(start + PIECE))
}
