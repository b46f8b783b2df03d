//! A QR factorisation that reveals the rank, and the null space that goes with it.

use sketchmo_contraction::linalg::{
    Backend, Equilibration, Faer, Householder, Matrix, Poll, Routines, Stopped, vector,
};

use crate::normal::NormalFactor;
use crate::null_space::NullSpace;

/// Up to this condition of R, the rank is full without a doubt.
const CLEARLY_FULL: f64 = 1e12;
/// Rounding may leave a dependent column this many roundoffs, times the root of the columns.
const DEPENDENT: f64 = 6.0;
/// A fall by this factor along the pivoted diagonal marks a rank. A smoother fall has none.
const GAP: f64 = 300.0;
/// Rows whose scales differ by more than this factor can hide each other's directions.
const UNEVEN: f64 = 1e4;

/// B·C·E = Q·Lᵀ, in the terms of [`NormalFactor`]. Q is a product of one or two stages.
pub(super) struct RankRevealing {
    pub stages: Vec<Householder>,
    pub factor: NormalFactor,
}

impl RankRevealing {
    /// Factors the `b` whose columns have been multiplied by `prescales`. Pivoting is slow, so it is
    /// applied only to the triangle, and only if that is nearly singular.
    pub fn new(
        mut b: Matrix,
        prescales: &[f64],
        backend: &dyn Backend,
        poll: &mut Poll<'_>,
    ) -> Result<Self, Stopped> {
        let mut scales = prescales.to_vec();
        for (j, scale) in scales.iter_mut().enumerate() {
            let unit = vector::unit_scale(vector::norm(b.col(j)));
            b.col_mut(j).iter_mut().for_each(|entry| *entry *= unit);
            *scale *= unit;
        }

        let plain = Householder::new(b, backend, poll)?;
        let factor = NormalFactor::new(plain.lower(scales.len()), scales);
        if factor.condition() <= CLEARLY_FULL {
            return Ok(Self { stages: vec![plain], factor });
        }

        let NormalFactor { scales, .. } = factor;
        let pivoted = Householder::pivoted(plain.triangle(), poll)?;
        let factor = truncated(&pivoted, scales, backend, poll)?;
        Ok(Self { stages: vec![plain, pivoted], factor })
    }

    /// Qᵀ·b.
    pub fn reduce(&self, b: Matrix) -> Matrix {
        let n = self.factor.scales.len();
        let (last, earlier) = self.stages.split_last().expect("there is a stage");
        let b = earlier.iter().fold(b, |b, stage| stage.reduce(b, n));
        last.reduce(b, self.factor.rank())
    }

    /// Q·y.
    pub fn expand(&self, y: Matrix) -> Matrix {
        self.stages.iter().rev().fold(y, |y, stage| stage.expand(&y))
    }
}

/// Whether some rows are so much larger than others that they must be taken first. `rows` are the
/// scales of an [`Equilibration`], and `sizes` tell the empty rows.
pub(super) fn is_stiff(scales: &[f64], sizes: &[f64]) -> bool {
    let filled = scales.iter().zip(sizes).filter(|(_, size)| **size > 0.0).map(|(scale, _)| *scale);
    let least = filled.clone().fold(f64::INFINITY, f64::min);
    filled.fold(0.0, f64::max) > UNEVEN * least
}

/// The scales of B's rows and of its columns.
pub(super) fn of_tall(scales: &Equilibration) -> (&[f64], &[f64]) {
    let Equilibration { rows, columns, .. } = scales;
    if rows.len() >= columns.len() { (rows, columns) } else { (columns, rows) }
}

/// The factor of the independent columns, from a pivoted factorisation of B·C.
fn truncated(
    pivoted: &Householder,
    scales: Vec<f64>,
    backend: &dyn Backend,
    poll: &mut Poll<'_>,
) -> Result<NormalFactor, Stopped> {
    let r = pivoted.triangle();
    let n = scales.len();
    let diagonal: Vec<f64> = (0..n).map(|i| r[(i, i)].abs()).collect();
    let (rank, is_clear) = numerical_rank(&diagonal);

    let mut factor = NormalFactor::new(pivoted.lower(rank), scales);
    factor.kept = pivoted.order()[..rank].to_vec();
    if rank == n {
        return Ok(factor);
    }

    // The null space is spanned by C·Π·[−R₁₁⁻¹·R₁₂; I].
    let mut weights = Matrix::copy_of(&r.view().get(..rank, rank..));
    Faer.solve_lower_transposed(weights.view_mut(), factor.lower.view());
    let mut span = Matrix::zeros(n, n - rank);
    span.scatter_add(&factor.kept, -1.0, &weights);
    pivoted.order()[rank..].iter().enumerate().for_each(|(j, &i)| span[(i, j)] = 1.0);

    let span = Householder::new(span.scaled_rows(&factor.scales), backend, poll)?;
    let identity = Matrix::from_fn(n - rank, n - rank, |i, j| f64::from(i == j));
    factor.null_space = NullSpace::new(span.expand(&identity));

    // Rounding tilts a null vector by ε·cond in scaled units, and unscaling may magnify that.
    if rank > 0 {
        let lengths = span.triangle();
        let shortest = (0..n - rank).map(|i| lengths[(i, i)].abs()).fold(f64::INFINITY, f64::min);
        let largest_scale = factor.kept.iter().map(|&j| factor.scales[j]).fold(0.0, f64::max);
        let tilt = f64::EPSILON * factor.condition() * (largest_scale / shortest).max(1.0);
        factor.doubt = if is_clear { tilt } else { tilt.max(1.0) };
    }
    Ok(factor)
}

/// The rank that a falling `diagonal` shows, and whether a gap marks it.
fn numerical_rank(diagonal: &[f64]) -> (usize, bool) {
    let roundoff = f64::EPSILON * diagonal[0];
    let dependent = DEPENDENT * (diagonal.len() as f64).sqrt() * roundoff;
    let above = |level: f64| diagonal.iter().take_while(|&&entry| entry > level).count();

    let rank = above(dependent);
    let is_inside = 0 < rank && rank < diagonal.len();
    if !is_inside || diagonal[rank - 1] > GAP * diagonal[rank].max(roundoff) {
        return (rank, true);
    }

    let rank = above(2.0 * roundoff);
    (rank, rank == diagonal.len())
}
