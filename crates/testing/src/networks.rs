//! Sparse matrices of grids and graphs.

use sketchmo_linalg::{Matrix, Operator, Sparse};
use sketchmo_sketch::Stream;

/// Finite differences for diffusion on a box with fixed edges, and convection if there is `wind`.
pub fn grid(sides: &[usize], wind: f64) -> Sparse {
    let size = sides.iter().product();
    let mut entries = Vec::new();
    let mut stride = 1;
    for &side in sides {
        for i in 0..size {
            entries.push((i, i, 2.0));
            if i / stride % side > 0 {
                entries.extend([(i, i - stride, -1.0 - wind), (i - stride, i, -1.0 + wind)]);
            }
        }
        stride *= side;
    }
    Sparse::from_triplets(size, size, &entries).unwrap()
}

/// The Laplacian of a graph, given each edge's ends and weight, plus `shift` on the diagonal.
pub fn laplacian(size: usize, edges: &[(usize, usize, f64)], shift: f64) -> Sparse {
    let edge = |&(i, j, w): &(usize, usize, f64)| [(i, i, w), (j, j, w), (i, j, -w), (j, i, -w)];
    let shifts = (0..size).map(|i| (i, i, shift));
    let entries: Vec<_> = edges.iter().flat_map(edge).chain(shifts).collect();
    Sparse::from_triplets(size, size, &entries).unwrap()
}

/// The edges of [`grid`], with weight 1.
pub fn grid_edges(sides: &[usize]) -> Vec<(usize, usize, f64)> {
    grid(sides, 0.0).triplets().filter(|(i, j, _)| i < j).map(|(i, j, _)| (i, j, 1.0)).collect()
}

/// `degree` edges of weight 1 from each node to others at random.
pub fn random_edges(size: usize, degree: usize, seed: u64) -> Vec<(usize, usize, f64)> {
    let mut stream = Stream::new(seed, "test", 0);
    let mut ends = Vec::new();
    let mut edges = Vec::new();
    for i in 0..size {
        stream.subset(&mut ends, size, degree);
        edges.extend(ends.iter().filter(|&&j| j != i).map(|&j| (i, j, 1.0)));
    }
    edges
}

/// The square matrix of `size` with the entries that `change` makes of those of `a`.
pub fn remade<I: IntoIterator<Item = (usize, usize, f64)>>(
    size: usize,
    a: &Sparse,
    mut change: impl FnMut(usize, usize, f64) -> I,
) -> Sparse {
    let entries: Vec<_> = a.triplets().flat_map(|(i, j, value)| change(i, j, value)).collect();
    Sparse::from_triplets(size, size, &entries).unwrap()
}

/// The saddle-point matrix [K Bᵀ; B 0], where K has `size` rows and B ties them in pairs.
pub fn saddle(size: usize, k: &Sparse) -> Sparse {
    let ties = size / 4;
    let tie = |c: usize| [(size + c, 4 * c, 1.0), (size + c, 4 * c + 1, -1.0)];
    let mirrored = (0..ties).flat_map(tie).flat_map(|(i, j, value)| [(i, j, value), (j, i, value)]);
    let entries: Vec<_> = k.triplets().chain(mirrored).collect();
    Sparse::from_triplets(size + ties, size + ties, &entries).unwrap()
}

/// A·x, for a square A.
pub fn image(a: &Sparse, x: &Matrix) -> Matrix {
    let mut out = Matrix::zeros(a.shape().0, x.ncols());
    for (i, j, value) in a.triplets() {
        (0..x.ncols()).for_each(|k| out[(i, k)] += value * x[(j, k)]);
    }
    out
}

/// Aᵀ·x. It has no part in A's null space.
pub fn transposed_image(a: &Sparse, x: &Matrix) -> Matrix {
    let (nrows, ncols) = a.shape();
    let entries: Vec<_> = a.triplets().map(|(i, j, value)| (j, i, value)).collect();
    image(&Sparse::from_triplets(ncols, nrows, &entries).unwrap(), x)
}
