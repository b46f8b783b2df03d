//! The points nearest to a given one.

use sketchmo_linalg::{AsView, Error, check_finite};

use crate::box_tree::BoxTree;
use crate::kd_tree::{KdTree, LEAF_SIZE, Leaf};

/// With more features than this a tree over the leaves rules out too few, and all are measured.
const MOST_TREE_FEATURES: usize = 4;

/// Searches a set of points by Euclidean distance, which is measured in `f32`.
///
/// ```
/// let nearest = sketchmo_sketch::Nearest::new(&[0.0, 10.0, 4.0, 7.0])?;
/// assert_eq!(nearest.find(&[6.0], 3), [3, 2, 1]);
/// # Ok::<(), sketchmo_sketch::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Nearest {
    tree: KdTree,
    /// Over its leaves, if there are few features.
    boxes: Option<BoxTree>,
}

impl Nearest {
    /// Sorts the rows of `points` for searching.
    ///
    /// # Errors
    ///
    /// If there are no points, or a coordinate is not finite.
    pub fn new(points: &(impl AsView + ?Sized)) -> Result<Self, Error> {
        let rows = points.as_view();
        Error::require(rows.nrows() > 0, "the number of points", 0, "at least 1")?;
        check_finite("points", rows)?;
        let tree = KdTree::new(rows);

        let boxes = (rows.ncols() <= MOST_TREE_FEATURES).then(|| {
            let intervals: Vec<_> = tree.leaves.iter().flat_map(Leaf::intervals).collect();
            BoxTree::new(&intervals, intervals.len() / tree.leaves.len())
        });
        Ok(Self { tree, boxes })
    }

    /// The indices of the `count` points nearest to `point`, or of all if there are no more, from
    /// near to far.
    ///
    /// # Panics
    ///
    /// If `point` has another number of features than the points.
    pub fn find(&self, point: &[f64], count: usize) -> Vec<usize> {
        let tree = &self.tree;
        let origin = tree.locate(point);

        if let Some(boxes) = &self.boxes {
            let found = boxes.nearest_first(&origin, tree.leaves.len());
            return self.search(found.map(|found| &tree.leaves[found.number]), &origin, count);
        }

        let mut leaves: Vec<&Leaf> = tree.leaves.iter().collect();
        leaves.sort_by_cached_key(|leaf| leaf.squared_distance(&origin).to_bits());
        self.search(leaves.into_iter(), &origin, count)
    }

    /// The `count` points nearest to `origin`, from `leaves` that come from near to far.
    fn search<'a>(
        &self,
        leaves: impl Iterator<Item = &'a Leaf>,
        origin: &[f32],
        count: usize,
    ) -> Vec<usize> {
        // Distances are not negative, so their bits sort as they do.
        let tree = &self.tree;
        let count = count.min(tree.indices.len());
        let mut found: Vec<(u32, usize)> = Vec::with_capacity(2 * count + LEAF_SIZE);
        let mut cutoff = u32::MAX;
        for leaf in leaves {
            if leaf.squared_distance(origin).to_bits() >= cutoff {
                break;
            }
            for place in leaf.places.clone() {
                let distance = tree.squared_distance(place, origin).to_bits();
                if distance < cutoff {
                    found.push((distance, tree.indices[place]));
                }
            }
            // The slack spreads the cost of a selection over many candidates.
            if found.len() > count + count / 2 {
                (cutoff, _) = *found.select_nth_unstable(count).1;
                found.truncate(count);
            }
        }

        found.sort_unstable();
        found.iter().take(count).map(|&(_, index)| index).collect()
    }
}

#[cfg(test)]
mod tests {
    use sketchmo_linalg::Matrix;

    use super::*;
    use crate::Stream;

    #[test]
    fn it_agrees_with_sorting_all_distances() -> Result<(), Error> {
        let mut stream = Stream::new(0, "points", 0);
        let points = Matrix::from_fn(1000, 3, |_, _| 100.0 + stream.normal());
        let query = [100.5, 99.0, 103.0];

        let distance = |i: usize| (0..3).map(|f| (points[(i, f)] - query[f]).powi(2)).sum::<f64>();
        let mut expected: Vec<usize> = (0..1000).collect();
        expected.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));

        let nearest = Nearest::new(&points)?;
        assert_eq!(nearest.find(&query, 70), expected[..70]);
        assert_eq!(nearest.find(&query, 5000).len(), 1000);
        Ok(())
    }
}
