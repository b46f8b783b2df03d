//! Interpolation on a grid of Chebyshev nodes in the cube [−1, 1]^d.
//!
//! Values on the grid lie in one column, with the first axis varying fastest. Each operation has
//! its transpose beside it, which is what makes the whole product symmetric.

use std::f64::consts::PI;

use sketchmo_linalg::{Faer, MatMut, MatRef, Matrix, Routines, vector};

use super::space::Point;

/// The nodes of one order, and the Lagrange polynomials through them.
pub(super) struct Grid {
    dimensions: usize,
    /// The nodes on one axis.
    line: Vec<f64>,
    /// Column k holds the coefficients of Lagrange polynomial k in Chebyshev polynomials.
    coefficients: Matrix,
}

/// The Lagrange polynomials of a grid at some points, as two factors with a row for each point.
pub(super) struct Stencil {
    /// Those of the first axis.
    first: Matrix,
    /// The products of those of the other axes.
    others: Matrix,
}

/// Interpolation from a cube's grid to the grids of its halves.
pub(super) struct Transfer {
    dimensions: usize,
    /// For the lower and the upper half of an axis, the parent's polynomials at the child's nodes.
    halves: [Matrix; 2],
}

/// The angle whose cosine is node `k` of `order`.
pub(super) fn angle(k: usize, order: usize) -> f64 {
    PI * (k as f64 + 0.5) / order as f64
}

/// T_degree at node `k` of `order`. The angle is reduced exactly, or it would lose digits.
pub(super) fn chebyshev_at_node(degree: usize, k: usize, order: usize) -> f64 {
    let quarter_steps = degree * (2 * k + 1) % (4 * order);
    (PI * quarter_steps as f64 / (2 * order) as f64).cos()
}

impl Grid {
    pub fn new(order: usize, dimensions: usize) -> Self {
        // L_k(x) = (1 + 2 Σ_j T_j(x_k) T_j(x)) / order
        let coefficient = |degree: usize, k: usize| {
            let weight = if degree == 0 { 1.0 } else { 2.0 };
            weight * chebyshev_at_node(degree, k, order) / order as f64
        };
        let line = (0..order).map(|k| angle(k, order).cos()).collect();
        Self { dimensions, line, coefficients: Matrix::from_fn(order, order, coefficient) }
    }

    /// The number of nodes.
    pub fn size(&self) -> usize {
        self.line.len().pow(self.dimensions as u32)
    }

    /// The nodes of a cube of this half width around the origin.
    pub fn nodes(&self, half_width: f64) -> Vec<Point> {
        let order = self.line.len();
        let node = |mut index: usize| {
            let mut point = Point::default();
            for coordinate in &mut point[..self.dimensions] {
                *coordinate = half_width * self.line[index % order];
                index /= order;
            }
            point
        };
        (0..self.size()).map(node).collect()
    }

    /// The Lagrange polynomials at `points` of a cube of this half width around the origin.
    pub fn stencil(&self, points: &[Point], half_width: f64) -> Stencil {
        let along = |axis: usize| {
            let places: Vec<f64> = points.iter().map(|point| point[axis] / half_width).collect();
            self.lagrange(&places)
        };
        let others = match self.dimensions {
            1 => Matrix::column(vec![1.0; points.len()]),
            2 => along(1),
            _ => products_of_columns(&along(1), &along(2)),
        };
        Stencil { first: along(0), others }
    }

    /// The Lagrange polynomials of one axis, with a row for each of `places`.
    fn lagrange(&self, places: &[f64]) -> Matrix {
        let count = places.len();
        let order = self.line.len();

        // T₀ = 1, T₁ = x, and T_j = 2x·T_{j−1} − T_{j−2}.
        let mut chebyshev = Matrix::zeros(count, order);
        chebyshev.col_mut(0).fill(1.0);
        if order > 1 {
            chebyshev.col_mut(1).copy_from_slice(places);
        }
        for degree in 2..order {
            let (known, next) = chebyshev.as_mut_slice().split_at_mut(degree * count);
            let (second_last, last) = known[(degree - 2) * count..].split_at(count);
            for i in 0..count {
                next[i] = 2.0 * places[i] * last[i] - second_last[i];
            }
        }
        product(chebyshev.view(), self.coefficients.view())
    }
}

impl Stencil {
    /// Moves the `weights` of the points to the nodes: `moments += Lᵀ · weights`.
    pub fn add_moments(&self, moments: &mut [f64], weights: &[f64]) {
        let mut weighted = self.first.clone();
        for k in 0..weighted.ncols() {
            weighted.col_mut(k).iter_mut().zip(weights).for_each(|(entry, w)| *entry *= w);
        }
        let moments =
            MatMut::from_column_major_slice_mut(moments, self.first.ncols(), self.others.ncols());
        Faer.add_product(moments, 1.0, weighted.view().transpose(), self.others.view());
    }

    /// Interpolates a `field` on the nodes at the points: `sums += L · field`.
    pub fn add_values(&self, sums: &mut [f64], field: &[f64]) {
        let field = MatRef::from_column_major_slice(field, self.first.ncols(), self.others.ncols());
        let partial = product(self.others.view(), field.transpose());
        for k in 0..partial.ncols() {
            for ((sum, first), rest) in sums.iter_mut().zip(self.first.col(k)).zip(partial.col(k)) {
                *sum += first * rest;
            }
        }
    }
}

impl Transfer {
    pub fn new(parent: &Grid, child: &Grid) -> Self {
        let half = |centre: f64| {
            let places: Vec<f64> = child.line.iter().map(|node| centre + node / 2.0).collect();
            parent.lagrange(&places)
        };
        Self { dimensions: parent.dimensions, halves: [half(-0.5), half(0.5)] }
    }

    /// Adds the moments of the child in `corner`, which has a bit for each axis, to its parent's.
    pub fn add_up(&self, parent: &mut [f64], child: &[f64], corner: u8) {
        self.add_along_axes(parent, child, |axis| self.half(corner, axis));
    }

    /// Adds a parent's field to that of its child in `corner`.
    pub fn add_down(&self, child: &mut [f64], parent: &[f64], corner: u8) {
        self.add_along_axes(child, parent, |axis| self.half(corner, axis).transpose());
    }

    fn half(&self, corner: u8, axis: usize) -> MatRef<'_, f64> {
        self.halves[usize::from((corner >> axis) & 1)].view()
    }

    /// Multiplies each axis of `values` by its `factor`, and adds the result to `out`.
    fn add_along_axes<'a>(
        &self,
        out: &mut [f64],
        values: &[f64],
        factor: impl Fn(usize) -> MatRef<'a, f64>,
    ) {
        // Each product turns the fastest axis into the slowest, so that all end where they began.
        let mut values = values.to_vec();
        for factor in (0..self.dimensions).map(factor) {
            let length = factor.nrows();
            let lines = MatRef::from_column_major_slice(&values, length, values.len() / length);
            values = product(lines.transpose(), factor).into_vec();
        }
        vector::add_scaled(out, 1.0, &values);
    }
}

fn product(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Matrix {
    let mut out = Matrix::zeros(left.nrows(), right.ncols());
    Faer.add_product(out.view_mut(), 1.0, left, right);
    out
}

/// Each column of `fast` times each of `slow`, entry by entry.
fn products_of_columns(fast: &Matrix, slow: &Matrix) -> Matrix {
    let mut out = Matrix::zeros(fast.nrows(), fast.ncols() * slow.ncols());
    for k in 0..out.ncols() {
        let factors = fast.col(k % fast.ncols()).iter().zip(slow.col(k / fast.ncols()));
        out.col_mut(k).iter_mut().zip(factors).for_each(|(out, (a, b))| *out = a * b);
    }
    out
}
