//! A balanced k-d tree over points with up to three coordinates.

use std::ops::Range;

use sketchmo_contraction::linalg::{Matrix, vector};

/// The most features that are looked at.
pub(super) const AXES: usize = 3;
/// From this many points, the halves of a node are sorted on different threads.
const PARALLEL_POINTS: usize = 4096;

pub(super) type Point = [f64; AXES];

/// A point, and the number that its owner knows it by.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub point: Point,
    pub index: usize,
}

/// Sites in an order in which those of each node are together. A site's *place* is its position in
/// that order. The root is node 0.
pub(super) struct Tree {
    pub sites: Vec<Site>,
    /// Each comes before its children.
    pub nodes: Vec<Node>,
}

#[derive(Clone, Default)]
pub(super) struct Node {
    pub places: Range<usize>,
    pub children: Option<[usize; 2]>,
    low: Point,
    high: Point,
}

/// The rows of `points` on their three widest features, scaled so that no square overflows.
pub(super) fn sites_of(points: &Matrix) -> Vec<Site> {
    // Halved before the subtraction, which then cannot overflow.
    let offset = |row, feature| points[(row, feature)] / 2.0 - points[(0, feature)] / 2.0;
    let width_of =
        |feature| (0..points.nrows()).map(|row| offset(row, feature).abs()).fold(0.0, f64::max);
    let widths: Vec<f64> = (0..points.ncols()).map(width_of).collect();
    let scale = vector::unit_scale(vector::largest(&widths));

    let mut features: Vec<usize> = (0..points.ncols()).collect();
    features.sort_by(|&a, &b| widths[b].total_cmp(&widths[a]));

    let site = |index: usize| {
        let along = |axis| features.get(axis).map_or(0.0, |&f| offset(index, f) * scale);
        Site { point: std::array::from_fn(along), index }
    };
    (0..points.nrows()).map(site).collect()
}

pub(super) fn squared_distance(a: &Point, b: &Point) -> f64 {
    (0..AXES).map(|axis| (a[axis] - b[axis]) * (a[axis] - b[axis])).sum()
}

impl Tree {
    /// Sorts at least one site into as few leaves of up to `leaf_size` as possible.
    pub fn new(mut sites: Vec<Site>, leaf_size: usize) -> Self {
        let leaves = sites.len().div_ceil(leaf_size);
        let mut nodes = vec![Node::default(); 2 * leaves - 1];
        Subtree { sites: &mut sites, nodes: &mut nodes, first_place: 0, root: 0 }.build();
        Self { sites, nodes }
    }

    pub fn sites_in(&self, node: usize) -> &[Site] {
        &self.sites[self.nodes[node].places.clone()]
    }

    /// The sites of each leaf, from one side to the other.
    pub fn leaves(&self) -> impl Iterator<Item = &[Site]> {
        let leaves = self.nodes.iter().filter(|node| node.children.is_none());
        leaves.map(|leaf| &self.sites[leaf.places.clone()])
    }
}

impl Node {
    /// From `point` to the box around the node's sites.
    pub fn squared_distance(&self, point: &Point) -> f64 {
        let gap = |axis: usize| {
            let below = self.low[axis] - point[axis];
            let above = point[axis] - self.high[axis];
            let outside = if below > above { below } else { above };
            if outside > 0.0 { outside } else { 0.0 }
        };
        (0..AXES).map(|axis| gap(axis) * gap(axis)).sum()
    }
}

/// The part of a tree that one task fills in.
struct Subtree<'a> {
    sites: &'a mut [Site],
    nodes: &'a mut [Node],
    first_place: usize,
    root: usize,
}

impl Subtree<'_> {
    fn build(self) {
        let Self { sites, nodes, first_place, root } = self;
        let count = sites.len();
        let leaves = nodes.len().div_ceil(2);
        let Some((node, below)) = nodes.split_first_mut() else { return };

        let values = |axis: usize| sites.iter().map(move |site| site.point[axis]);
        node.low = std::array::from_fn(|axis| values(axis).fold(f64::INFINITY, f64::min));
        node.high = std::array::from_fn(|axis| values(axis).fold(f64::NEG_INFINITY, f64::max));
        node.places = first_place..first_place + count;
        if leaves == 1 {
            return;
        }

        // Cut the widest axis where both sides get whole leaves.
        let width = |axis: usize| node.high[axis] - node.low[axis];
        let axis = (0..AXES).max_by(|&a, &b| width(a).total_cmp(&width(b))).unwrap_or(0);
        let left_leaves = leaves / 2;
        let cut = count * left_leaves / leaves;
        sites.select_nth_unstable_by(cut, |a, b| a.point[axis].total_cmp(&b.point[axis]));

        let (left_sites, right_sites) = sites.split_at_mut(cut);
        let (left_nodes, right_nodes) = below.split_at_mut(2 * left_leaves - 1);
        let left = Subtree { sites: left_sites, nodes: left_nodes, first_place, root: root + 1 };
        let right = Subtree {
            sites: right_sites,
            nodes: right_nodes,
            first_place: first_place + cut,
            root: root + 2 * left_leaves,
        };
        node.children = Some([left.root, right.root]);

        if count < PARALLEL_POINTS {
            left.build();
            right.build();
        } else {
            rayon::join(|| left.build(), || right.build());
        }
    }
}
