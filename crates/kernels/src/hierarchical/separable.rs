//! The product for the Laplacian kernel, which has a crease along every axis and so cannot be
//! interpolated. It is exact up to rounding.
//!
//! The kernel is a product of one factor 2^−|x − y| for each axis. Across a cut at m, that factor
//! is 2^−|x − m| · 2^−|m − y|, so what is left for those pairs is a product with one axis fewer.
//! On the last axis, two running sums cover all pairs. That takes n·log^(d−1) n operations.

use rayon::prelude::*;
use sketchmo_linalg::Matrix;

use super::cost::{self, Cost};
use super::direct::{Direct, Pair};
use super::space::{AXES, Point, Space};

/// Up to this many points, all entries are evaluated.
const LEAF: usize = 160;
/// From this many points, the parts of a cut go to several threads.
const PARALLEL_POINTS: usize = 4096;
/// The scaled distance after which the running sums get a new origin.
const ORIGIN_SPAN: f64 = 8.0;
/// At this scaled distance from a cut, a point's entries across it are below 1e-19.
const REACH: f64 = 64.0;
/// The rows in which the entries within reach are counted.
const COUNTED_ROWS: usize = 16;
/// The ways to lie on one side or the other of a cut on each axis but the last.
const SIDES: usize = 1 << (AXES - 1);

/// The points, sorted along the last axis.
pub(super) struct Separable {
    space: Space,
    sites: Vec<Site>,
    /// The user's index of each.
    indices: Vec<usize>,
}

/// A point in a product whose first axes may have been cut.
#[derive(Clone, Copy)]
struct Site {
    point: Point,
    /// A place on the last axis, shortly before the point, that it shares with its neighbours. A
    /// running sum that decayed from point to point would gather a rounding error at each.
    origin: f64,
    /// 2^(point − origin).
    rise: f64,
    weight: f64,
    /// The product of its factors towards the cuts.
    factor: f64,
    /// For each axis that was cut, a bit that says whether it lies above the cut.
    side: usize,
}

impl Separable {
    pub fn new(space: Space, points: &[Point]) -> Self {
        let last = space.dimensions - 1;
        let mut indices: Vec<usize> = (0..points.len()).collect();
        indices.par_sort_by(|&a, &b| points[a][last].total_cmp(&points[b][last]));

        let mut origin = f64::NEG_INFINITY;
        let site = |&index: &usize| {
            let point = points[index];
            if (point[last] - origin) * space.scales[last] > ORIGIN_SPAN {
                origin = point[last];
            }
            let rise = ((point[last] - origin) * space.scales[last]).exp2();
            Site { point, origin, rise, weight: 0.0, factor: 1.0, side: 0 }
        };
        Self { space, sites: indices.iter().map(site).collect(), indices }
    }

    pub fn cost(&self) -> Cost {
        let n = self.sites.len() as f64;
        let cuts = (n / LEAF as f64).log2().ceil().max(0.0);
        let leaf = LEAF as f64;
        let each_point = match self.space.dimensions {
            1 => cost::SWEEP,
            2 => cuts * cost::SWEEP + leaf,
            _ => cuts * (cuts + 3.0) / 2.0 * cost::SWEEP + (cuts + 1.0) * leaf,
        };
        Cost { shared: 0.0, each: n * each_point }
    }

    /// The entries that are not negligible, estimated from a few rows.
    pub fn entries_in_reach(&self) -> f64 {
        let is_in_reach = |first: &Site, second: &Site| {
            let along = |axis: usize| (first.point[axis] - second.point[axis]).abs();
            (0..AXES).map(|axis| along(axis) * self.space.scales[axis]).sum::<f64>() < REACH
        };
        let in_row = |row: &Site| self.sites.iter().filter(|site| is_in_reach(row, site)).count();
        let stride = self.sites.len().div_ceil(COUNTED_ROWS);
        self.sites.iter().step_by(stride).map(in_row).sum::<usize>() as f64 * stride as f64
    }

    /// The memory that it holds, and that a product takes: each cut copies its sites, and the copies
    /// of all depths add up to twice those of the first.
    pub fn bytes(&self) -> usize {
        2 * self.space.dimensions * size_of_val(&self.sites[..])
    }

    /// `out = K · x`, for an `out` of zeros.
    pub fn apply(&self, out: &mut Matrix, x: &Matrix) {
        for j in 0..x.ncols() {
            let weighted =
                |(site, &index): (&Site, &usize)| Site { weight: x[(index, j)], ..*site };
            let sites: Vec<Site> = self.sites.iter().zip(&self.indices).map(weighted).collect();
            for (&index, sum) in self.indices.iter().zip(self.sums(&sites, 0)) {
                out[(index, j)] = sum;
            }
        }
    }

    /// For each site, the sum over those that lie across the cuts on all axes before `axis`.
    fn sums(&self, sites: &[Site], axis: usize) -> Vec<f64> {
        if axis + 1 == self.space.dimensions {
            return self.sweep(sites, axis);
        }
        if sites.len() <= LEAF {
            return self.evaluate(sites, axis);
        }

        // The median, with ties broken by place so that repeated values are halved too.
        let mut places: Vec<usize> = (0..sites.len()).collect();
        let by_value =
            |&a: &usize, &b: &usize| sites[a].point[axis].total_cmp(&sites[b].point[axis]);
        let (_, &mut median, _) = places.select_nth_unstable_by(sites.len() / 2, by_value);
        let cut = sites[median].point[axis];
        let mut halves = vec![0; sites.len()];
        places[sites.len() / 2..].iter().for_each(|&place| halves[place] = 1);

        let within = |half: usize| {
            let own = sites.iter().zip(&halves).filter(|(_, own)| **own == half);
            self.sums(&own.map(|(site, _)| *site).collect::<Vec<_>>(), axis).into_iter()
        };
        let across = || self.sums_across(sites, &halves, axis, cut);
        let (mut sums, (lower, upper)) = if sites.len() < PARALLEL_POINTS {
            (across(), (within(0), within(1)))
        } else {
            rayon::join(across, || rayon::join(|| within(0), || within(1)))
        };

        let mut parts = [lower, upper];
        for (sum, &half) in sums.iter_mut().zip(&halves) {
            *sum += parts[half].next().unwrap_or(0.0);
        }
        sums
    }

    /// The part of [`sums`](Self::sums) that also lies across `cut` on `axis`.
    fn sums_across(&self, sites: &[Site], halves: &[usize], axis: usize, cut: f64) -> Vec<f64> {
        let distance = |site: &Site| (site.point[axis] - cut).abs() * self.space.scales[axis];
        let places: Vec<usize> =
            (0..sites.len()).filter(|&place| distance(&sites[place]) < REACH).collect();
        let towards_cut = |&place: &usize| {
            let site = sites[place];
            let factor = site.factor * (-distance(&site)).exp2();
            Site { factor, side: site.side | halves[place] << axis, ..site }
        };
        let close: Vec<Site> = places.iter().map(towards_cut).collect();

        let mut sums = vec![0.0; sites.len()];
        for (&place, sum) in places.iter().zip(self.sums(&close, axis + 1)) {
            sums[place] = sum;
        }
        sums
    }

    /// [`sums`](Self::sums) on the last axis: one running sum forwards, and one backwards.
    fn sweep(&self, sites: &[Site], axis: usize) -> Vec<f64> {
        let mut sums = vec![0.0; sites.len()];
        let scale = self.space.scales[axis];

        // Forwards, a site counts itself. That matters only if there is no cut.
        let mut running = RunningSums::new(scale);
        for (site, sum) in sites.iter().zip(&mut sums) {
            running.move_to(site.origin);
            running.by_side[site.side] += site.factor * site.weight * site.rise;
            *sum = site.factor * running.by_side[opposite(site, axis)] / site.rise;
        }

        let mut running = RunningSums::new(scale);
        for (site, sum) in sites.iter().zip(&mut sums).rev() {
            running.move_to(site.origin);
            *sum += site.factor * running.by_side[opposite(site, axis)] * site.rise;
            running.by_side[site.side] += site.factor * site.weight / site.rise;
        }
        sums
    }

    /// [`sums`](Self::sums) entry by entry, with a vector of weights for each side.
    fn evaluate(&self, sites: &[Site], axis: usize) -> Vec<f64> {
        let uncut = |site: &Site| -> Point {
            std::array::from_fn(|other| if other < axis { 0.0 } else { site.point[other] })
        };
        let points: Vec<Point> = sites.iter().map(uncut).collect();

        let mut weights = Matrix::zeros(sites.len(), 1 << axis);
        for (i, site) in sites.iter().enumerate() {
            weights[(i, site.side)] = site.factor * site.weight;
        }
        let mut sums = Matrix::zeros(sites.len(), 1 << axis);
        let pair = Pair { rows: &points, columns: &points };
        Direct::default().add(&self.space, &mut sums.view_mut(), pair, weights.view());

        let sum_of = |(i, site): (usize, &Site)| site.factor * sums[(i, opposite(site, axis))];
        sites.iter().enumerate().map(sum_of).collect()
    }
}

/// The side that lies across all of a site's first `cuts`.
fn opposite(site: &Site, cuts: usize) -> usize {
    site.side ^ ((1 << cuts) - 1)
}

/// The weights of the sites passed so far, as seen from an origin.
struct RunningSums {
    by_side: [f64; SIDES],
    origin: f64,
    scale: f64,
}

impl RunningSums {
    fn new(scale: f64) -> Self {
        Self { by_side: [0.0; SIDES], origin: f64::INFINITY, scale }
    }

    fn move_to(&mut self, origin: f64) {
        if origin != self.origin {
            let decay = (-(origin - self.origin).abs() * self.scale).exp2();
            self.by_side = self.by_side.map(|sum| sum * decay);
            self.origin = origin;
        }
    }
}
