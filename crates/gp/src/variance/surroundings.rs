//! Finding the training rows around a query by trees, where the kernel has few features.

use std::collections::HashSet;

use rayon::prelude::*;
use sketchmo_linalg::{Error, Matrix};
use sketchmo_sketch::Nearest;

/// The cells along the widest feature in the coarsest grid.
const FEWEST_CELLS: f64 = 4.0;
/// Each grid has this many times the cells of the one before along each feature.
const REFINEMENT: f64 = 3.0;
const MOST_GRIDS: i32 = 10;
/// A grid is worth having if it drops all but one in this many of the rows.
const LEAST_THINNING: usize = 3;
/// Each sample gives one in this many of a wide neighbourhood's nominal count.
const SHARE_OF_SAMPLE: usize = 4;

pub(super) struct Surroundings {
    /// The training rows, and then the queries, where the kernel falls with the distance.
    points: Matrix,
    all: Sample,
    /// One row from each cell of a grid, from coarse to fine.
    thinned: Vec<Sample>,
}

/// Some training rows, sorted for searching.
struct Sample {
    rows: Vec<usize>,
    nearest: Nearest,
}

impl Surroundings {
    /// The first `rows` of `points`, which has up to three columns, are the training rows.
    pub fn new(points: Matrix, rows: usize) -> Result<Self, Error> {
        let width_of = |feature: usize| {
            let values = points.col(feature)[..rows].iter().copied();
            values.clone().fold(f64::MIN, f64::max) - values.fold(f64::MAX, f64::min)
        };
        let width = (0..points.ncols()).map(width_of).fold(f64::MIN_POSITIVE, f64::max);

        let sides = (0..MOST_GRIDS).map(|grid| width / (FEWEST_CELLS * REFINEMENT.powi(grid)));
        let subsets: Vec<Vec<usize>> = sides
            .map(|side| one_in_each_cell(&points, rows, side))
            .take_while(|kept| LEAST_THINNING * kept.len() <= rows)
            .collect();

        let thinned = subsets.into_par_iter().map(|rows| Sample::new(&points, rows));
        let thinned = thinned.collect::<Result<_, _>>()?;
        Ok(Self { all: Sample::new(&points, (0..rows).collect())?, thinned, points })
    }

    /// The `count` rows nearest to a query.
    pub fn nearest(&self, query: usize, count: usize) -> Vec<usize> {
        self.all.find(&self.point_of(query), count).collect()
    }

    /// About `count` rows at all distances from a query. Beside a road or a cluster, the nearest
    /// rows all lie on one side and repeat each other.
    pub fn wide(&self, query: usize, count: usize) -> Vec<usize> {
        let point = self.point_of(query);
        let each = count.div_ceil(SHARE_OF_SAMPLE);
        let samples = self.thinned.iter().chain([&self.all]);

        let mut rows: Vec<usize> = samples.flat_map(|sample| sample.find(&point, each)).collect();
        rows.sort_unstable();
        rows.dedup();
        rows
    }

    fn point_of(&self, query: usize) -> Vec<f64> {
        self.points.view().row(self.all.rows.len() + query).iter().copied().collect()
    }
}

impl Sample {
    fn new(points: &Matrix, rows: Vec<usize>) -> Result<Self, Error> {
        let mut chosen = Matrix::default();
        chosen.gather(points, &rows);
        Ok(Self { nearest: Nearest::new(&chosen)?, rows })
    }

    fn find(&self, point: &[f64], count: usize) -> impl Iterator<Item = usize> {
        self.nearest.find(point, count).into_iter().map(|place| self.rows[place])
    }
}

/// Of the first `rows` of `points`, the first in each cell of a grid with this `side`.
fn one_in_each_cell(points: &Matrix, rows: usize, side: f64) -> Vec<usize> {
    let cell_of = |row: usize| {
        let mut cell = [0i64; 3];
        for (place, value) in cell.iter_mut().zip(points.view().row(row).iter()) {
            *place = (value / side).floor() as i64;
        }
        cell
    };
    let mut seen = HashSet::new();
    (0..rows).filter(|&row| seen.insert(cell_of(row))).collect()
}
