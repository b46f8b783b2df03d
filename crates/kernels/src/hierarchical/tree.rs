//! The adaptive tree of cubes: binary on a line, a quadtree in a plane, an octree in space.

use std::ops::Range;

use super::cost;
use super::orders::{Order, Orders};
use super::space::{AXES, Bounds, Point, Space};

/// A cube with no more points than this is never split: its vectors would be mostly padding.
const SMALLEST_SPLIT: usize = 48;
/// Centres have about 106 bits, and this leaves some to spare.
const DEEPEST: usize = 96;
/// The scaled width of the root when all points coincide.
const NARROWEST_ROOT: f64 = 1e-20;

/// Cubes, layer after layer, and the points in an order in which each cube's are together.
pub(super) struct Tree {
    pub space: Space,
    pub points: Vec<Point>,
    /// The user's index of each of those.
    pub indices: Vec<usize>,
    pub cubes: Vec<Cube>,
    pub layers: Vec<Layer>,
}

/// The cubes at one depth.
pub(super) struct Layer {
    pub cubes: Range<usize>,
    /// In scaled units.
    pub half_width: f64,
    /// If a layer has one, so have all below it.
    pub order: Option<Order>,
}

/// A cube that holds at least one point.
pub(super) struct Cube {
    pub depth: usize,
    pub parent: usize,
    /// For each axis, a bit that says whether this is the parent's upper half.
    pub corner: u8,
    pub children: Range<usize>,
    pub points: Range<usize>,
    pub bounds: Bounds,
    centre: [Coordinate; AXES],
}

/// A number as the sum of two, so that a narrow cube far from the origin keeps its exact place.
#[derive(Clone, Copy, Default)]
struct Coordinate {
    rounded: f64,
    rest: f64,
}

#[derive(Clone, Copy)]
struct Indexed {
    point: Point,
    index: usize,
}

impl Tree {
    /// Splits cubes for as long as that saves work. There is no tree if its root would overflow.
    pub fn new(space: Space, points: Vec<Point>, orders: &Orders) -> Option<Self> {
        let bounds = Bounds::around(points.iter().copied());
        let range = |axis: usize| (bounds.high[axis] - bounds.low[axis]) * space.scales[axis];
        let half_width = (0..AXES).map(range).fold(NARROWEST_ROOT, f64::max) / 2.0;

        // The points start at the root's low corner, so that a thin strip is not cut lengthwise.
        let mut centre = [Coordinate::default(); AXES];
        for axis in 0..space.dimensions {
            let low = Coordinate { rounded: bounds.low[axis], rest: 0.0 };
            centre[axis] = low.plus(half_width / space.scales[axis]);
        }
        if !centre.iter().all(|coordinate| (4.0 * coordinate.rounded).is_finite()) {
            return None;
        }

        let all = 0..points.len();
        let root =
            Cube { depth: 0, parent: 0, corner: 0, children: 0..0, points: all, bounds, centre };
        let top = Layer { cubes: 0..1, half_width, order: orders.at(0, half_width) };
        let mut tree = Self {
            space,
            points: Vec::new(),
            indices: Vec::new(),
            cubes: vec![root],
            layers: vec![top],
        };

        let mut sorted: Vec<Indexed> =
            points.into_iter().enumerate().map(|(index, point)| Indexed { point, index }).collect();
        while tree.add_layer(&mut sorted, orders) {}
        tree.points = sorted.iter().map(|item| item.point).collect();
        tree.indices = sorted.iter().map(|item| item.index).collect();
        Some(tree)
    }

    /// The number of nodes in the grid of a cube at this depth, if it has one.
    pub fn grid_size(&self, depth: usize) -> Option<usize> {
        self.layers[depth].order.map(|order| self.nodes_of(order))
    }

    fn nodes_of(&self, order: Order) -> usize {
        order.nodes.pow(self.space.dimensions as u32)
    }

    /// A point's place as seen from the centre of `cube`, in scaled units.
    pub fn seen_from(&self, cube: &Cube, point: &Point) -> Point {
        std::array::from_fn(|axis| cube.centre[axis].to(point[axis]) * self.space.scales[axis])
    }

    /// Splits the crowded cubes of the last layer, and says whether there were any.
    fn add_layer(&mut self, sorted: &mut [Indexed], orders: &Orders) -> bool {
        let depth = self.layers.len();
        let last = &self.layers[depth - 1];
        if depth > DEEPEST || last.order.is_some_and(|order| order.is_smooth) {
            return false;
        }
        let half_width = last.half_width / 2.0;
        let order = orders.at(depth, half_width);
        let most = self.largest_leaf(order);

        let first = self.cubes.len();
        for parent in last.cubes.clone() {
            if self.cubes[parent].points.len() > most {
                self.split(parent, sorted, half_width);
            }
        }
        let cubes = first..self.cubes.len();
        if cubes.is_empty() {
            return false;
        }
        self.layers.push(Layer { cubes, half_width, order });
        true
    }

    /// The number of points from which a split into children of this order pays.
    fn largest_leaf(&self, order: Option<Order>) -> usize {
        // With c children, a split saves all but 1/c of the 3^d·m² entries beside the cube, and
        // costs c·3^d·(c − 1) translations. The two are equal at m = c·√translation.
        let children = f64::from(1 << self.space.dimensions);
        let translation = order.map_or(0.0, |order| cost::translation(self.nodes_of(order)));
        SMALLEST_SPLIT.max((children * translation.sqrt()) as usize)
    }

    /// Sorts the points of `parent` into its corners, and adds a cube for each that has some.
    fn split(&mut self, parent: usize, sorted: &mut [Indexed], half_width: f64) {
        let Cube { depth, centre, .. } = self.cubes[parent];
        let Space { dimensions, scales, .. } = self.space;

        // The last axis is cut first, so that a part's place in the list is its corner.
        let mut parts = vec![self.cubes[parent].points.clone()];
        for axis in (0..dimensions).rev() {
            let halve = |part: Range<usize>| {
                let is_lower = |item: &Indexed| centre[axis].to(item.point[axis]) < 0.0;
                let middle = part.start + partition(&mut sorted[part.clone()], is_lower);
                [part.start..middle, middle..part.end]
            };
            parts = parts.into_iter().flat_map(halve).collect();
        }

        let first = self.cubes.len();
        for (corner, points) in (0u8..).zip(parts).filter(|(_, points)| !points.is_empty()) {
            let mut centre = centre;
            for axis in 0..dimensions {
                let sign = if (corner >> axis) & 1 == 1 { 1.0 } else { -1.0 };
                centre[axis] = centre[axis].plus(sign * half_width / scales[axis]);
            }
            let bounds = Bounds::around(sorted[points.clone()].iter().map(|item| item.point));
            let depth = depth + 1;
            self.cubes.push(Cube { depth, parent, corner, children: 0..0, points, bounds, centre });
        }
        self.cubes[parent].children = first..self.cubes.len();
    }
}

impl Cube {
    pub fn is_leaf(&self) -> bool {
        self.children.is_empty()
    }
}

impl Coordinate {
    /// The sum with `step`, by Knuth's two-sum.
    fn plus(self, step: f64) -> Self {
        let rounded = self.rounded + step;
        let taken = rounded - self.rounded;
        let lost = (self.rounded - (rounded - taken)) + (step - taken);
        Self { rounded, rest: self.rest + lost }
    }

    /// `value` less this number.
    fn to(self, value: f64) -> f64 {
        (value - self.rounded) - self.rest
    }
}

/// Moves the items that are lower to the front, without a branch, and returns their number.
fn partition(items: &mut [Indexed], is_lower: impl Fn(&Indexed) -> bool) -> usize {
    let mut count = 0;
    for place in 0..items.len() {
        let lower = is_lower(&items[place]);
        items.swap(place, count);
        count += usize::from(lower);
    }
    count
}
