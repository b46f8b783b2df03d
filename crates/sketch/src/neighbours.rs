//! Blocks of points that lie near each other, where the residual is large.

use std::ops::Range;

use sketchmo_linalg::{AsView, Matrix, check_finite, vector};

use crate::sampler::checked_block_size;
use crate::{Draw, Error, Sampler};

/// The most points in a cell of the search structure.
const CELL: usize = 64;

/// Picks a centre with a large residual, and the points nearest to it.
///
/// A kernel matrix couples near points most strongly, so a block of neighbours removes far more
/// error than a uniform one. Points with a large residual count as nearer than they are. In a
/// batch of one the centre has the largest residual; in a larger batch it is random, in proportion
/// to the residual's fourth power. Where no residual is kept it is uniform.
///
/// The draws depend on the iterate, so the paper's theorem does not cover them.
#[derive(Clone, Debug)]
pub struct Neighbours {
    /// One point in each column, centred and scaled to at most 2, in the order of the cells.
    points: Matrix<f32>,
    /// The index of the point in each column, and the column of each index.
    order: Vec<usize>,
    places: Vec<usize>,
    cells: Vec<Cell>,
    block_size: usize,
}

/// A run of columns, and the least and greatest value of each feature in it.
#[derive(Clone, Debug)]
struct Cell {
    columns: Range<usize>,
    low: Vec<f32>,
    high: Vec<f32>,
}

impl Neighbours {
    /// Blocks of up to `block_size` rows of `points`, by Euclidean distance.
    pub fn new(points: &(impl AsView + ?Sized), block_size: usize) -> Result<Self, Error> {
        let view = points.as_view();
        let (n, d) = view.shape();
        let block_size = checked_block_size(n, block_size)?;
        check_finite("points", view)?;
        let offset = |f: usize, i: usize| view[(i, f)] / 2.0 - view[(0, f)] / 2.0;
        let reach = (0..d).flat_map(|f| (0..n).map(move |i| offset(f, i).abs()));
        let scale = vector::unit_scale(reach.fold(0.0, f64::max));
        // Padded with zeros to whole vectors.
        let entry = |f, i| if f < d { (offset(f, i) * scale) as f32 } else { 0.0 };
        let unsorted = Matrix::from_fn(d.max(1).next_multiple_of(4), n, entry);

        let (mut order, mut cells): (Vec<usize>, _) = ((0..n).collect(), Vec::new());
        split(&unsorted, &mut order, 0..n, &mut cells);
        let mut places = vec![0; n];
        order.iter().enumerate().for_each(|(place, &index)| places[index] = place);
        let points = Matrix::from_fn(unsorted.nrows(), n, |f, place| unsorted[(f, order[place])]);
        Ok(Self { points, order, places, cells, block_size })
    }

    /// The centre of a block, and the mean and largest squared residual.
    fn centre(&self, draw: &Draw) -> (usize, f64, f64) {
        let (mut stream, n) = (draw.stream(), self.population());
        let Some(residual) = draw.residual() else { return (stream.below(n), 1.0, 1.0) };
        let (largest, total) = survey(residual);
        if !(largest > 0.0 && total.is_finite()) {
            return (stream.below(n), 1.0, 1.0);
        }
        let centre = if draw.batch_size() == 1 {
            residual.iter().position(|&value| value == largest)
        } else {
            let weights = || residual.iter().map(|value| (value.max(0.0) / largest).powi(2));
            let mut left = stream.uniform() * weights().sum::<f64>();
            weights().position(|weight| {
                left -= weight;
                left < 0.0
            })
        };
        (centre.unwrap_or(0), total / n as f64, largest)
    }
}

impl Sampler for Neighbours {
    fn population(&self) -> usize {
        self.order.len()
    }

    fn block_size(&self) -> usize {
        self.block_size
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        let (centre, mean, largest) = self.centre(draw);
        let origin = self.points.col(self.places[centre]);
        // The eighth root of the squared residual divides the squared distance.
        let pull = |residual: f64| ((residual / mean) as f32 + 0.01).sqrt().sqrt().sqrt();
        let strongest = pull(largest);
        let mut cells: Vec<_> = self.cells.iter().map(|c| (c.distance(origin), c)).collect();
        cells.sort_unstable_by_key(|(distance, cell)| (distance.to_bits(), cell.columns.start));

        // Scores are not negative, so their bits sort as they do.
        let mut nearest: Vec<(u32, usize)> = Vec::with_capacity(2 * self.block_size + CELL);
        let (others, mut cutoff) = (self.block_size - 1, f32::INFINITY);
        let trim = |nearest: &mut Vec<(u32, usize)>| {
            let cutoff = f32::from_bits(nearest.select_nth_unstable(others).1.0);
            nearest.truncate(others);
            cutoff
        };
        for (distance, cell) in cells {
            if distance >= cutoff * strongest {
                break;
            }
            for place in cell.columns.clone() {
                let index = self.order[place];
                let residual = draw.residual().map_or(1.0, |residual| residual[index]);
                let score = squared_distance(self.points.col(place), origin) / pull(residual);
                if score < cutoff && residual >= 0.0 && index != centre {
                    nearest.push((score.to_bits(), index));
                }
            }
            if nearest.len() > others + others / 2 {
                cutoff = trim(&mut nearest);
            }
        }
        if nearest.len() > others {
            trim(&mut nearest);
        }
        out.extend(nearest.iter().map(|&(_, index)| index).chain([centre]));
        out.sort_unstable_by_key(|&index| self.places[index]);
    }

    fn name(&self) -> &str {
        "neighbours"
    }

    fn reads_residual(&self) -> bool {
        true
    }
}

impl Cell {
    /// The squared distance from `point` to the cell's box.
    fn distance(&self, point: &[f32]) -> f32 {
        let bounds = self.low.iter().zip(&self.high).zip(point);
        bounds.map(|((low, high), x)| (low - x).max(x - high).max(0.0).powi(2)).sum()
    }
}

/// The largest value and the sum of the positive ones, in lanes that vectorise.
fn survey(values: &[f64]) -> (f64, f64) {
    let (mut largest, mut total) = ([0.0f64; 8], [0.0; 8]);
    let mut take = |values: &[f64]| {
        for (lane, &value) in values.iter().enumerate() {
            largest[lane] = if value > largest[lane] { value } else { largest[lane] };
            total[lane] += if value > 0.0 { value } else { 0.0 };
        }
    };
    let (whole, rest) = values.as_chunks::<8>();
    whole.iter().for_each(|chunk| take(chunk));
    take(rest);
    (vector::largest(&largest), total.iter().sum())
}

fn squared_distance(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; 4];
    for (a, b) in a.as_chunks::<4>().0.iter().zip(b.as_chunks::<4>().0) {
        (0..4).for_each(|lane| sums[lane] += (a[lane] - b[lane]) * (a[lane] - b[lane]));
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}

/// Halves `order[columns]` along its widest feature until the parts fit in cells.
fn split(points: &Matrix<f32>, order: &mut [usize], columns: Range<usize>, cells: &mut Vec<Cell>) {
    let part = &mut order[columns.clone()];
    let (mut low, mut high) = (points.col(part[0]).to_vec(), points.col(part[0]).to_vec());
    for &index in part.iter() {
        for ((low, high), &x) in low.iter_mut().zip(&mut high).zip(points.col(index)) {
            (*low, *high) = (low.min(x), high.max(x));
        }
    }
    if part.len() <= CELL {
        return cells.push(Cell { columns, low, high });
    }
    let width = |f: usize| high[f] - low[f];
    let f = (0..low.len()).max_by(|&a, &b| width(a).total_cmp(&width(b))).unwrap_or(0);
    let half = part.len() / 2;
    let median =
        *part.select_nth_unstable_by(half, |&a, &b| points[(f, a)].total_cmp(&points[(f, b)])).1;
    // A median at one end of the range marks an indicator: part its values, or the box never narrows.
    let (median, mut cut) = (points[(f, median)], half);
    if width(f) > 0.0 && (median == low[f] || median == high[f]) {
        let upper = |index: usize| {
            if median == low[f] {
                points[(f, index)] > median
            } else {
                points[(f, index)] == median
            }
        };
        part.sort_by_key(|&index| upper(index));
        cut = part.partition_point(|&index| !upper(index));
    }
    split(points, order, columns.start..columns.start + cut, cells);
    split(points, order, columns.start + cut..columns.end, cells);
}
