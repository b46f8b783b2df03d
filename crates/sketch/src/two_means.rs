//! Bisecting k-means, with every part but one of the same size.

use sketchmo_linalg::Matrix;

use crate::Stream;

/// The most points that the two means of a part are fitted to.
const SAMPLE_SIZE: usize = 256;
/// Random starts, of which the one that explains most variance is kept.
const STARTS: usize = 3;
/// Steps of Lloyd's algorithm from each start.
const LLOYD_STEPS: usize = 3;
/// Each side of a cut gets at least one in this many of the cells, so that the tree stays shallow.
const MOST_IMBALANCE: usize = 10;

/// A point, and which side of the latest cut it lies on.
#[derive(Clone, Copy)]
struct Projected {
    /// Its signed distance from the cut, times the distance between the two means.
    offset: f64,
    index: usize,
}

/// Two means, and so the plane halfway between them.
#[derive(Default)]
struct Means {
    left: Vec<f64>,
    right: Vec<f64>,
}

/// Cuts the points, one in each column, into cells of `size`. One may be short.
pub(crate) fn partition(columns: &Matrix, size: usize, stream: &mut Stream) -> Vec<Vec<usize>> {
    let mut points: Vec<_> =
        (0..columns.ncols()).map(|index| Projected { offset: 0.0, index }).collect();
    let mut parts = vec![&mut points[..]];
    let mut cells = Vec::new();

    while let Some(part) = parts.pop() {
        if part.len() <= size {
            cells.push(part.iter().map(|point| point.index).collect());
            continue;
        }

        let means = Means::fit(columns, &sample(part, stream), stream);
        for point in part.iter_mut() {
            point.offset = means.offset(columns.col(point.index));
        }

        // Move the cut to the nearest place that leaves whole cells on the left.
        let points_on_left = part.iter().filter(|point| point.offset < 0.0).count();
        let cell_count = part.len().div_ceil(size);
        let fewest = cell_count.div_ceil(MOST_IMBALANCE);
        let cells_on_left = ((points_on_left + size / 2) / size).clamp(fewest, cell_count - fewest);
        let cut = size * cells_on_left;

        part.select_nth_unstable_by(cut, |a, b| a.offset.total_cmp(&b.offset));
        let (left, right) = part.split_at_mut(cut);
        parts.push(left);
        parts.push(right);
    }
    cells
}

fn sample(part: &[Projected], stream: &mut Stream) -> Vec<usize> {
    if part.len() <= SAMPLE_SIZE {
        part.iter().map(|point| point.index).collect()
    } else {
        (0..SAMPLE_SIZE).map(|_| part[stream.below(part.len())].index).collect()
    }
}

impl Means {
    /// The best of a few short runs of Lloyd's algorithm on the points of `sample`.
    fn fit(columns: &Matrix, sample: &[usize], stream: &mut Stream) -> Self {
        let mut random_point = || columns.col(sample[stream.below(sample.len())]).to_vec();
        let mut best = Self::default();
        let mut most_explained = -1.0;

        for _ in 0..STARTS {
            let mut means = Self { left: random_point(), right: random_point() };
            let mut on_left = 0;
            for _ in 0..LLOYD_STEPS {
                let (left, right): (Vec<usize>, Vec<usize>) =
                    sample.iter().partition(|&&index| means.offset(columns.col(index)) < 0.0);
                means = Self { left: mean(columns, &left), right: mean(columns, &right) };
                on_left = left.len();
            }

            // The variance between the two sides, up to a factor that all starts share.
            let pairs_across = on_left * (sample.len() - on_left);
            let explained = squared_distance(&means.left, &means.right) * pairs_across as f64;
            if explained > most_explained {
                best = means;
                most_explained = explained;
            }
        }
        best
    }

    /// (right − left) · (point − midpoint), which is negative nearer to the left mean.
    fn offset(&self, point: &[f64]) -> f64 {
        let terms = point.iter().zip(self.left.iter().zip(&self.right));
        terms.map(|(x, (left, right))| (right - left) * (x - (left + right) / 2.0)).sum()
    }
}

pub(crate) fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

/// The mean of some columns, or zeros if there are none.
pub(crate) fn mean(columns: &Matrix, indices: &[usize]) -> Vec<f64> {
    let mut sums = vec![0.0; columns.nrows()];
    for &index in indices {
        for (sum, x) in sums.iter_mut().zip(columns.col(index)) {
            *sum += x;
        }
    }
    let count = indices.len().max(1) as f64;
    sums.into_iter().map(|sum| sum / count).collect()
}
