//! A tree over numbered boxes, which yields those below some number from near to far.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The range of one feature in a box.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    pub low: f32,
    pub high: f32,
}

/// Boxes around ever smaller groups of boxes. The root is the last node.
#[derive(Clone, Debug)]
pub(crate) struct BoxTree {
    features: usize,
    nodes: Vec<Node>,
    /// For each node in turn, the range of each feature.
    intervals: Vec<Interval>,
}

#[derive(Clone, Copy, Debug)]
struct Node {
    /// The lowest number of a box in it.
    first: usize,
    /// A leaf has none, and is box `first`.
    children: Option<[usize; 2]>,
}

/// A box that a search has reached.
pub(crate) struct Found {
    pub number: usize,
    pub distance: f32,
}

impl Interval {
    /// The distance from `x`, which is 0 inside.
    pub fn distance(self, x: f32) -> f32 {
        (self.low - x).max(x - self.high).max(0.0)
    }

    fn join(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }
}

impl BoxTree {
    /// `boxes` holds at least one box, each as a run of `features` intervals.
    pub fn new(boxes: &[Interval], features: usize) -> Self {
        let mut tree = Self { features, nodes: Vec::new(), intervals: Vec::new() };
        let mut numbers: Vec<usize> = (0..boxes.len() / features).collect();
        tree.add(boxes, &mut numbers);
        tree
    }

    /// Adds the nodes for some boxes, and returns the place of the one that holds them all.
    fn add(&mut self, boxes: &[Interval], numbers: &mut [usize]) -> usize {
        let features = self.features;
        let interval = |number: usize, feature: usize| boxes[number * features + feature];
        let whole = |feature: usize| {
            let all = numbers.iter().map(|&number| interval(number, feature));
            all.fold(interval(numbers[0], feature), Interval::join)
        };
        let around: Vec<Interval> = (0..features).map(whole).collect();
        let first = numbers.iter().copied().fold(usize::MAX, usize::min);

        let children = (numbers.len() > 1).then(|| {
            let width = |feature: usize| around[feature].high - around[feature].low;
            let widest = (0..features).max_by(|&a, &b| width(a).total_cmp(&width(b))).unwrap_or(0);
            let low = |number: usize| interval(number, widest).low;
            let middle = numbers.len() / 2;
            numbers.select_nth_unstable_by(middle, |&a, &b| low(a).total_cmp(&low(b)));

            let (left, right) = numbers.split_at_mut(middle);
            [self.add(boxes, left), self.add(boxes, right)]
        });

        self.intervals.extend(around);
        self.nodes.push(Node { first, children });
        self.nodes.len() - 1
    }

    /// The boxes whose numbers are below `limit`, by their distance from `point`.
    pub fn nearest_first(&self, point: &[f32], limit: usize) -> impl Iterator<Item = Found> {
        // Distances are not negative, so their bits sort as they do.
        let entry = move |node: usize| {
            let intervals = &self.intervals[node * self.features..];
            let gaps = point.iter().zip(intervals).map(|(&x, interval)| interval.distance(x));
            let distance = gaps.map(|gap| gap * gap).sum::<f32>().sqrt();
            (self.nodes[node].first < limit).then_some(Reverse((distance.to_bits(), node)))
        };

        let mut waiting: BinaryHeap<_> = entry(self.nodes.len() - 1).into_iter().collect();
        std::iter::from_fn(move || {
            loop {
                let Reverse((bits, node)) = waiting.pop()?;
                let Node { first, children } = self.nodes[node];
                match children {
                    Some(children) => waiting.extend(children.into_iter().filter_map(entry)),
                    None => return Some(Found { number: first, distance: f32::from_bits(bits) }),
                }
            }
        })
    }
}
