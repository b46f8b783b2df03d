//! The QR factorisation of the whole matrix.

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{
    Axis, Backend, Equilibration, Householder, Matrix, Operator, Poll, Stopped, Tall, magnitudes,
};

use super::rank::{RankRevealing, is_stiff, of_tall};
use crate::inverse::{Effort, Halt, Inverse};
use crate::normal::NormalFactor;

/// A⁺ through Householder QR. It is the slowest inverse, and takes any matrix.
///
/// - **Problem:** any shape and rank. Rows of very different weight are sorted with the heaviest
///   first and the columns pivoted, which keeps each row's error in proportion to that row.
/// - **Cost:** 2·m·n² operations, at the speed of matrix products unless it has to pivot.
/// - **Storage:** a copy of A, and up to four times n² numbers.
/// - **Reference:** Businger and Golub, 1965; Cox and Higham, 1998, on weighted rows.
pub struct Orthogonal {
    qr: RankRevealing,
    /// The rows of B in the order in which they were factored.
    rows: Vec<usize>,
    axis: Axis,
}

impl Orthogonal {
    /// Beside the copy of A, it may hold this many squares of the shorter side: two triangles, and a
    /// null space with its factorisation.
    pub const SQUARES: usize = 4;

    /// Factors `a`, whose `scales` tell whether its rows differ in weight.
    ///
    /// # Errors
    ///
    /// If `poll` breaks.
    pub fn new(
        a: &dyn Operator,
        scales: &Equilibration,
        backend: &dyn Backend,
        poll: &mut Poll<'_>,
    ) -> Result<Self, Stopped> {
        let b = Tall::new(a);
        let (m, n) = b.shape();
        let (row_scales, column_scales) = of_tall(scales);
        let sizes = magnitudes(a, b.axis(), column_scales);
        let mut rows: Vec<usize> = (0..m).collect();
        let axis = b.axis();

        if !is_stiff(row_scales, &sizes) {
            let qr = RankRevealing::new(b.rows(&rows), &vec![1.0; n], backend, poll)?;
            return Ok(Self { qr, rows, axis });
        }

        // Weights change no null space, so the rank is read from the matrix without them.
        let unweighted = scaled(b.rows(&rows), row_scales, column_scales);
        let RankRevealing { factor: revealed, .. } =
            RankRevealing::new(unweighted, column_scales, backend, poll)?;

        rows.sort_by(|&i, &j| sizes[j].total_cmp(&sizes[i]));
        let sorted = scaled(b.rows(&rows), &vec![1.0; m], column_scales);
        let pivoted = Householder::pivoted(sorted, poll)?;
        let factor = NormalFactor {
            scales: column_scales.to_vec(),
            kept: pivoted.order()[..revealed.rank()].to_vec(),
            lower: pivoted.lower(revealed.rank()),
            ..revealed
        };
        Ok(Self { qr: RankRevealing { stages: vec![pivoted], factor }, rows, axis })
    }

    pub(crate) fn rank(&self) -> usize {
        self.qr.factor.rank()
    }

    /// A⁺·b.
    pub(crate) fn solve(&self, b: &Matrix) -> Matrix {
        let factor = &self.qr.factor;

        // B⁺ = (I − Z·Zᵀ)·P·Qᵀ, and a wide A has the transpose of that.
        if self.axis == Axis::Rows {
            let mut sorted = Matrix::default();
            sorted.gather(b, &self.rows);
            return factor.null_space.remove_from(factor.colour(&self.qr.reduce(sorted)));
        }

        let reachable = factor.null_space.remove_from(b.clone());
        let mut x = Matrix::zeros(self.rows.len(), b.ncols());
        x.scatter_add(&self.rows, 1.0, &self.qr.expand(factor.whiten(&reachable)));
        x
    }
}

fn scaled(mut b: Matrix, row_scales: &[f64], column_scales: &[f64]) -> Matrix {
    for (j, column_scale) in column_scales.iter().enumerate() {
        let entries = b.col_mut(j).iter_mut().zip(row_scales);
        entries.for_each(|(entry, row_scale)| *entry = *entry * row_scale * column_scale);
    }
    b
}

impl Inverse for Orthogonal {
    fn apply(
        &self,
        _: &dyn Operator,
        residual: &Matrix,
        _: &mut Effort<'_>,
    ) -> Result<Matrix, Halt> {
        Ok(self.solve(residual))
    }

    fn describe(&self) -> Description {
        let (nrows, _) = self.axis.orient((self.rows.len(), self.qr.factor.scales.len()));
        Description::new("qr", None, nrows)
    }

    fn normal_factor(&self) -> Option<&NormalFactor> {
        Some(&self.qr.factor)
    }
}
