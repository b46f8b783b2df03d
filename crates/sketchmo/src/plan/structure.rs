//! What a few passes over a sparse square matrix tell of the cost of solving it.

use sketchmo_linalg::{Axis, Operator, Sparse, SparseAnalysis, SparseCost};

/// Rows whose mirror images are looked up, to judge whether the pattern is symmetric.
const SAMPLED_ROWS: usize = 256;

/// The diagonal, as far as it decides which methods apply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Diagonal {
    /// All positive or all negative. Empty rows do not count.
    OneSign,
    BothSigns,
    HasZeros,
}

#[derive(Clone, Debug)]
pub(crate) struct Structure {
    pub size: usize,
    pub entries: f64,
    pub is_symmetric: bool,
    pub is_triangular: bool,
    pub diagonal: Diagonal,
    /// The share of the rows with a zero on the diagonal.
    pub zero_share: f64,
    /// The share of the entries that have a mirror image.
    pub mirrored_share: f64,
    /// The mean over the rows of the diagonal's size beside the sum of the others, counted up to 1.
    pub dominance: f64,
    pub longest_row: usize,
    /// What LU in the given order would take.
    pub band: SparseCost,
    pub levels: Levels,
}

/// The level sets of a breadth-first search. Each one separates the graph, so a factor has a dense
/// block of about that side, and an iteration needs about a step for each to cross the graph.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Levels {
    pub count: usize,
    /// The size of the level that cuts the largest part of the graph in half.
    pub width: usize,
}

impl Structure {
    pub fn of(a: &Sparse) -> Self {
        let (structure, levels) = rayon::join(|| Self::of_rows(a), || levels(a));
        Self { levels, ..structure }
    }

    /// All but the levels.
    fn of_rows(a: &Sparse) -> Self {
        let (size, _) = a.shape();
        let mut positive = 0;
        let mut negative = 0;
        let mut zeros = 0;
        let mut dominance = 0.0;
        let mut longest_row = 0;
        let mut is_lower = true;
        let mut is_upper = true;

        for i in 0..size {
            let (columns, values) = a.line(Axis::Rows, i);
            let place = columns.iter().position(|&j| j as usize == i);
            let entry = place.map_or(0.0, |place| values[place]);
            positive += usize::from(entry > 0.0);
            negative += usize::from(entry < 0.0);
            let rest = values.iter().map(|value| value.abs()).sum::<f64>() - entry.abs();
            zeros += usize::from(entry == 0.0 && rest > 0.0);
            dominance += if rest > entry.abs() { entry.abs() / rest } else { 1.0 };
            longest_row = longest_row.max(columns.len());
            is_lower &= columns.last().is_none_or(|&j| j as usize <= i);
            is_upper &= columns.first().is_none_or(|&j| j as usize >= i);
        }

        let diagonal = match zeros {
            0 if positive == 0 || negative == 0 => Diagonal::OneSign,
            0 => Diagonal::BothSigns,
            _ => Diagonal::HasZeros,
        };
        Self {
            size,
            entries: a.entries() as f64,
            is_symmetric: a.is_symmetric(),
            is_triangular: (is_lower || is_upper) && positive + negative == size,
            diagonal,
            zero_share: zeros as f64 / size as f64,
            mirrored_share: if a.is_symmetric() { 1.0 } else { mirrored_share(a) },
            dominance: dominance / size as f64,
            longest_row,
            band: SparseAnalysis::band(a).cost(),
            levels: Levels::default(),
        }
    }
}

fn mirrored_share(a: &Sparse) -> f64 {
    let (size, _) = a.shape();
    let mut seen = 0;
    let mut mirrored = 0;
    for i in (0..size).step_by(size.div_ceil(SAMPLED_ROWS)) {
        let (columns, _) = a.line(Axis::Rows, i);
        let (rows, _) = a.line(Axis::Columns, i);
        seen += columns.len();
        mirrored += columns.iter().filter(|j| rows.binary_search(j).is_ok()).count();
    }
    mirrored as f64 / seen.max(1) as f64
}

/// The levels of the largest connected part of the graph of A + Aᵀ.
fn levels(a: &Sparse) -> Levels {
    let (size, _) = a.shape();
    let axes: &[Axis] = if a.is_symmetric() { &[Axis::Rows] } else { &[Axis::Rows, Axis::Columns] };
    let mut is_seen = vec![false; size];
    let mut queue: Vec<u32> = Vec::with_capacity(size);
    // Where each level begins in the queue, and where the last one ends.
    let mut starts = Vec::new();
    let mut largest_part = 0;
    let mut levels = Levels::default();

    for first in 0..size {
        if std::mem::replace(&mut is_seen[first], true) {
            continue;
        }
        queue.clear();
        queue.push(first as u32);
        starts.clear();
        starts.push(0);

        while let Some(&start) = starts.last().filter(|&&start| start < queue.len()) {
            starts.push(queue.len());
            for place in start..queue.len() {
                for &axis in axes {
                    let (neighbours, _) = a.line(axis, queue[place] as usize);
                    let is_new = |&&j: &&u32| !std::mem::replace(&mut is_seen[j as usize], true);
                    queue.extend(neighbours.iter().filter(is_new));
                }
            }
        }

        if queue.len() > largest_part {
            largest_part = queue.len();
            let middle = starts.partition_point(|&start| start <= largest_part / 2);
            levels = Levels { count: starts.len() - 1, width: starts[middle] - starts[middle - 1] };
        }
    }
    levels
}
