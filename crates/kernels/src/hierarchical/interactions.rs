//! Which cubes act on which, and how: every pair of points within reach is covered once.
//!
//! Each pair of cubes is visited once and recorded in both directions, so the product is symmetric.

use std::collections::BTreeMap;
use std::ops::Range;

use super::cost::{self, Cost};
use super::space::AXES;
use super::tree::{Cube, Tree};

/// The most cubes in a batch of translations. A batch evaluates each of its matrices anew, which
/// costs as much as 20 translations, and in return none is stored.
const LARGEST_BATCH: usize = 256;
/// A layer with fewer cubes than this is one batch. Any other has at least two, for the threads.
const SMALLEST_SHARED_LAYER: usize = 32;
/// A point is separated from a cube from this many half widths from its centre: 3, less rounding.
const SEPARATION: f64 = 2.999;

/// Where one cube lies from another of its layer, in widths.
pub(super) type Offset = [i32; AXES];

/// All that acts on each cube.
pub(super) struct Interactions {
    /// For each leaf, the points whose entries with its own are evaluated.
    pub near: Vec<Vec<Range<usize>>>,
    /// For each leaf, the narrower cubes whose nodes act on its points.
    pub grids: Vec<Vec<usize>>,
    /// For each cube, the wider leaves whose points act on its nodes.
    pub leaves: Vec<Vec<usize>>,
    /// For each layer, the nodes that act on nodes, by runs of receiving cubes.
    pub batches: Vec<Vec<Batch>>,
    /// The entries that are not dropped.
    pub entries_in_reach: f64,
}

/// The translations to a run of cubes. Those of one offset share a matrix.
#[derive(Default)]
pub(super) struct Batch {
    pub by_offset: BTreeMap<Offset, Vec<Translation>>,
}

/// Two cubes of one layer.
#[derive(Clone, Copy)]
pub(super) struct Translation {
    /// The place of the cube that acts, in the layer.
    pub source: u32,
    /// The place of the cube that is acted on, in the batch.
    pub target: u32,
}

/// The number of cubes in each batch of a layer of so many.
pub(super) fn batch_length(cubes: usize) -> usize {
    if cubes < SMALLEST_SHARED_LAYER { cubes } else { cubes.div_ceil(2).min(LARGEST_BATCH) }
}

impl Interactions {
    pub fn new(tree: &Tree, reach: f64) -> Self {
        let empty_batches = |cubes: usize| {
            (0..cubes.div_ceil(batch_length(cubes))).map(|_| Batch::default()).collect()
        };
        let lists = Self {
            near: vec![Vec::new(); tree.cubes.len()],
            grids: vec![Vec::new(); tree.cubes.len()],
            leaves: vec![Vec::new(); tree.cubes.len()],
            batches: tree.layers.iter().map(|layer| empty_batches(layer.cubes.len())).collect(),
            entries_in_reach: 0.0,
        };

        let mut traversal = Traversal { tree, reach, lists };
        traversal.visit_equals(0, 0, Offset::default());
        traversal.lists.near.iter_mut().for_each(join_runs);
        traversal.lists
    }

    pub fn cost(&self, tree: &Tree) -> Cost {
        let mut total = Cost::default();
        for (id, cube) in tree.cubes.iter().enumerate() {
            let points = cube.points.len();
            let near: usize = self.near[id].iter().map(Range::len).sum();
            let grids = self.grids[id].iter().flat_map(|&id| tree.grid_size(tree.cubes[id].depth));
            total.add_entries(points * (near + 2 * grids.sum::<usize>()));

            if cube.is_leaf() {
                let nodes = tree.grid_size(cube.depth).unwrap_or(0) as f64;
                total.shared += points as f64 * cost::POINT;
                total.each += points as f64 * 4.0 * nodes * cost::MULTIPLY_ADD;
            }
        }

        for (depth, batches) in self.batches.iter().enumerate() {
            let nodes = tree.grid_size(depth).unwrap_or(0);
            for translations in batches.iter().flat_map(|batch| batch.by_offset.values()) {
                total.shared += (nodes * nodes) as f64;
                total.each += translations.len() as f64 * cost::translation(nodes);
            }
        }
        total
    }

    pub fn bytes(&self) -> usize {
        fn held<T>(list: &Vec<T>) -> usize {
            size_of_val(list) + list.capacity() * size_of::<T>()
        }
        let translations = self.batches.iter().flatten().flat_map(|batch| batch.by_offset.values());
        let cubes = self.grids.iter().chain(&self.leaves);
        self.near.iter().map(held).chain(cubes.map(held)).chain(translations.map(held)).sum()
    }
}

/// Goes down the tree on both sides of the matrix at once.
struct Traversal<'a> {
    tree: &'a Tree,
    reach: f64,
    lists: Interactions,
}

impl Traversal<'_> {
    /// Covers two cubes of one layer, or a cube with itself. `second` lies at `offset` from `first`.
    fn visit_equals(&mut self, first: usize, second: usize, offset: Offset) {
        let tree = self.tree;
        let [a, b] = [first, second].map(|id| &tree.cubes[id]);
        if self.is_out_of_reach(a, b) {
            return;
        }

        let is_separated = offset.iter().any(|steps| steps.abs() > 1);
        if let Some(nodes) = self.usable_grid(a, is_separated) {
            let entries = a.points.len() as f64 * b.points.len() as f64;
            if entries <= cost::translation(nodes) {
                return self.add_near(first, second);
            }
            self.count(first, second);
            self.add_translation(first, second, offset);
            if first != second {
                self.add_translation(second, first, offset.map(|steps| -steps));
            }
            return;
        }

        match (a.is_leaf(), b.is_leaf()) {
            (true, true) => self.add_near(first, second),
            (true, false) => b.children.clone().for_each(|child| self.visit_unequal(first, child)),
            (false, true) => a.children.clone().for_each(|child| self.visit_unequal(second, child)),
            (false, false) => self.visit_children(first, second, offset),
        }
    }

    fn visit_children(&mut self, first: usize, second: usize, offset: Offset) {
        let cubes = &self.tree.cubes;
        let upper = |id: usize, axis: usize| i32::from((cubes[id].corner >> axis) & 1);

        for one in cubes[first].children.clone() {
            let is_new = |other: &usize| first != second || *other >= one;
            for other in cubes[second].children.clone().filter(is_new) {
                let steps = |axis: usize| 2 * offset[axis] + upper(other, axis) - upper(one, axis);
                self.visit_equals(one, other, std::array::from_fn(steps));
            }
        }
    }

    /// Covers a leaf and a `narrower` cube.
    fn visit_unequal(&mut self, leaf: usize, narrower: usize) {
        let tree = self.tree;
        let [wide, narrow] = [leaf, narrower].map(|id| &tree.cubes[id]);
        if self.is_out_of_reach(wide, narrow) {
            return;
        }

        let low = tree.seen_from(narrow, &wide.bounds.low);
        let high = tree.seen_from(narrow, &wide.bounds.high);
        let least = SEPARATION * tree.layers[narrow.depth].half_width;
        let is_separated = (0..AXES).any(|axis| low[axis] >= least || high[axis] <= -least);

        match self.usable_grid(narrow, is_separated) {
            Some(nodes) if nodes < narrow.points.len() => {
                self.count(leaf, narrower);
                self.lists.grids[leaf].push(narrower);
                self.lists.leaves[narrower].push(leaf);
            }
            None if !narrow.is_leaf() => {
                narrow.children.clone().for_each(|child| self.visit_unequal(leaf, child));
            }
            _ => self.add_near(leaf, narrower),
        }
    }

    fn is_out_of_reach(&self, first: &Cube, second: &Cube) -> bool {
        self.tree.space.gap(&first.bounds, &second.bounds) > self.reach
    }

    /// The size of the cube's grid, if that can stand for it towards a source.
    fn usable_grid(&self, cube: &Cube, source_is_separated: bool) -> Option<usize> {
        let order = self.tree.layers[cube.depth].order?;
        self.tree.grid_size(cube.depth).filter(|_| source_is_separated || order.is_smooth)
    }

    fn count(&mut self, first: usize, second: usize) {
        let [rows, columns] = [first, second].map(|id| self.tree.cubes[id].points.len() as f64);
        let blocks = if first == second { 1.0 } else { 2.0 };
        self.lists.entries_in_reach += blocks * rows * columns;
    }

    fn add_near(&mut self, first: usize, second: usize) {
        self.count(first, second);
        self.add_near_to_leaves(first, second);
        if first != second {
            self.add_near_to_leaves(second, first);
        }
    }

    fn add_near_to_leaves(&mut self, target: usize, source: usize) {
        let cubes = &self.tree.cubes;
        if cubes[target].is_leaf() {
            self.lists.near[target].push(cubes[source].points.clone());
        }
        cubes[target].children.clone().for_each(|child| self.add_near_to_leaves(child, source));
    }

    fn add_translation(&mut self, target: usize, source: usize, offset: Offset) {
        let depth = self.tree.cubes[target].depth;
        let layer = &self.tree.layers[depth].cubes;
        let length = batch_length(layer.len());
        let place = target - layer.start;

        let translation =
            Translation { source: (source - layer.start) as u32, target: (place % length) as u32 };
        let batch = &mut self.lists.batches[depth][place / length];
        batch.by_offset.entry(offset).or_default().push(translation);
    }
}

/// Sorts runs of points and joins those that follow each other, since long ones vectorise better.
fn join_runs(runs: &mut Vec<Range<usize>>) {
    runs.sort_unstable_by_key(|run| run.start);
    runs.dedup_by(|next, run| {
        let follows = run.end == next.start;
        if follows {
            run.end = next.end;
        }
        follows
    });
    runs.shrink_to_fit();
}
