//! Putting points in order from coarse to fine, in groups, and finding each group's neighbours.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::ControlFlow::{self, Continue};

use sketchmo_contraction::linalg::Poll;

use super::tree::{Point, Site, Tree, squared_distance};

/// The most points in a leaf of the tree that is searched.
const LEAF_SIZE: usize = 16;
/// Points that are put in order between two polls.
const POINTS_PER_POLL: usize = 1 << 16;
/// Within a level, the squared gaps differ by at most this factor.
const LEVEL_SPREAD: f64 = 8.0;

/// Groups of points. Those of one level cover the map evenly, and each level fills the gaps that
/// the ones before it have left.
pub(super) struct Order {
    /// The sites of each group. They are numbered as they were given.
    pub groups: Vec<Vec<Site>>,
    tree: Tree,
    /// For each place in the tree, its group.
    group_at: Vec<usize>,
    /// For each node, the first group that has a point in it.
    first_group: Vec<usize>,
}

/// A site, and its squared distance from the nearest one before it.
struct Pick {
    site: Site,
    gap: f64,
}

/// What a search has yet to look at.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Waiting {
    Place(usize),
    Node(usize),
}

impl Order {
    /// `sites` are numbered from 0. The first group has `first_size` of them, and the others up to
    /// `group_size`.
    pub fn new(
        sites: Vec<Site>,
        first_size: usize,
        group_size: usize,
        poll: &mut Poll<'_>,
    ) -> ControlFlow<(), Self> {
        let tree = Tree::new(sites, LEAF_SIZE);
        let picks = FarthestFirst::new(&tree).finish(poll)?;
        let sites_of = |picks: &[Pick]| picks.iter().map(|pick| pick.site).collect::<Vec<_>>();

        // A level ends when it has doubled the points, or when its gaps have become much smaller.
        let mut done = first_size.min(picks.len());
        let mut groups = vec![sites_of(&picks[..done])];
        while done < picks.len() {
            let level = &picks[done..picks.len().min(2 * done)];
            let length = level.partition_point(|pick| LEVEL_SPREAD * pick.gap >= level[0].gap);
            let cut = Tree::new(sites_of(&level[..length]), group_size);
            groups.extend(cut.leaves().map(<[Site]>::to_vec));
            done += length;
        }
        Continue(Self::index(groups, tree))
    }

    fn index(groups: Vec<Vec<Site>>, tree: Tree) -> Self {
        let mut group_of = vec![0; tree.sites.len()];
        for (group, sites) in groups.iter().enumerate() {
            sites.iter().for_each(|site| group_of[site.index] = group);
        }
        let group_at: Vec<usize> = tree.sites.iter().map(|site| group_of[site.index]).collect();

        let mut first_group = vec![0; tree.nodes.len()];
        for (id, node) in tree.nodes.iter().enumerate().rev() {
            first_group[id] = match node.children {
                Some([left, right]) => first_group[left].min(first_group[right]),
                None => group_at[node.places.clone()].iter().copied().fold(usize::MAX, usize::min),
            };
        }
        Self { groups, tree, group_at, first_group }
    }

    /// The numbers of up to `count` points of earlier groups: those nearest to any point of `group`.
    pub fn neighbours(&self, group: usize, count: usize) -> Vec<usize> {
        let members = &self.groups[group];
        let node_key = |id: usize| {
            let node = &self.tree.nodes[id];
            Reverse((least(members, |point| node.squared_distance(point)), Waiting::Node(id)))
        };
        let place_key = |place: usize| {
            let other = &self.tree.sites[place].point;
            Reverse((least(members, |point| squared_distance(point, other)), Waiting::Place(place)))
        };

        let mut found = Vec::with_capacity(count + members.len());
        let mut waiting = BinaryHeap::from([node_key(0)]);
        while found.len() < count
            && let Some(Reverse((_, next))) = waiting.pop()
        {
            let node = match next {
                Waiting::Node(id) => &self.tree.nodes[id],
                Waiting::Place(place) => {
                    found.push(self.tree.sites[place].index);
                    continue;
                }
            };
            if let Some(children) = node.children {
                let earlier = children.into_iter().filter(|&id| self.first_group[id] < group);
                waiting.extend(earlier.map(node_key));
            } else {
                let earlier = node.places.clone().filter(|&place| self.group_at[place] < group);
                waiting.extend(earlier.map(place_key));
            }
        }
        found
    }
}

/// The bits of the least distance from any of `members`. They sort as the distances do.
fn least(members: &[Site], distance: impl Fn(&Point) -> f64) -> u64 {
    members.iter().map(|site| distance(&site.point).to_bits()).fold(u64::MAX, u64::min)
}

/// The maximin order: each point is the one farthest from all before it.
struct FarthestFirst<'a> {
    tree: &'a Tree,
    /// For each place, the squared distance to the nearest pick.
    gaps: Vec<f64>,
    /// For each node, the largest of those.
    widest: Vec<f64>,
}

impl<'a> FarthestFirst<'a> {
    fn new(tree: &'a Tree) -> Self {
        let gaps = vec![f64::INFINITY; tree.sites.len()];
        Self { tree, gaps, widest: vec![f64::INFINITY; tree.nodes.len()] }
    }

    fn finish(mut self, poll: &mut Poll<'_>) -> ControlFlow<(), Vec<Pick>> {
        let sites = &self.tree.sites;
        let mut picks = Vec::with_capacity(sites.len());
        let mut is_picked = vec![false; sites.len()];

        while self.widest[0] > 0.0 {
            let place = self.farthest();
            picks.push(Pick { site: sites[place], gap: self.gaps[place] });
            is_picked[place] = true;
            self.narrow(0, &sites[place].point);
            if picks.len().is_multiple_of(POINTS_PER_POLL) {
                poll()?;
            }
        }

        // What is left repeats earlier points.
        let repeats = sites.iter().zip(is_picked).filter(|(_, is_picked)| !is_picked);
        picks.extend(repeats.map(|(&site, _)| Pick { site, gap: 0.0 }));
        Continue(picks)
    }

    /// The place with the largest gap.
    fn farthest(&self) -> usize {
        let mut node = &self.tree.nodes[0];
        while let Some([left, right]) = node.children {
            let wider = if self.widest[left] >= self.widest[right] { left } else { right };
            node = &self.tree.nodes[wider];
        }
        let by_gap = |&a: &usize, &b: &usize| self.gaps[a].total_cmp(&self.gaps[b]);
        node.places.clone().max_by(by_gap).unwrap_or(0)
    }

    /// Lowers the gaps in node `id` to the distances from a new `pick`.
    fn narrow(&mut self, id: usize, pick: &Point) {
        let node = &self.tree.nodes[id];
        if node.squared_distance(pick) >= self.widest[id] {
            return;
        }

        if let Some([left, right]) = node.children {
            self.narrow(left, pick);
            self.narrow(right, pick);
            self.widest[id] = self.widest[left].max(self.widest[right]);
            return;
        }

        let mut widest = 0.0f64;
        for (gap, site) in self.gaps[node.places.clone()].iter_mut().zip(self.tree.sites_in(id)) {
            *gap = gap.min(squared_distance(&site.point, pick));
            widest = widest.max(*gap);
        }
        self.widest[id] = widest;
    }
}
