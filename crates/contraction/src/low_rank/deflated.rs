//! Low-rank deflation as an operator.

use sketchmo_linalg::{Matrix, Precision, Real, SymmetricOperator, Target, vector};

use crate::LowRank;

/// The Schur complement A − FFᵀ that is left when the pivots of a [`LowRank`] factor are
/// eliminated, with the identity in the pivots' rows and columns.
///
/// Its largest eigenvalues are gone, so any method converges faster on it (Lok and Rebrova, arXiv
/// 2506.09394). Solve it against [`reduce`](Self::reduce)`(b)`, then [`recover`](Self::recover) x;
/// the two systems have the same residual, up to the precision of F.
/// [`ChainedDescent`](crate::ChainedDescent) does the same for coordinate descent without a change
/// of variables, so that its accuracy does not depend on F's.
///
/// ```
/// use sketchmo_contraction::linalg::{Dense, Faer, Matrix, Precision, Solo, Symmetric};
/// use sketchmo_contraction::sketch::Uniform;
/// use sketchmo_contraction::{CoordinateDescent, Deflated, LowRank, Plain, Problem, Run};
///
/// let a = Matrix::from_fn(30, 30, |i, j| if i == j { 101.0 } else { 100.0 });
/// let (a, b, blocks) = (Dense::new(&a), Matrix::column(vec![3001.0; 30]), Uniform::new(30, 4)?);
/// let a = Symmetric::new(&a)?;
/// let mut factor = LowRank::new(&a, Precision::Double, 0, (&Faer, &Solo));
/// while factor.grow(3) {}
///
/// let deflated = Deflated::new(&factor);
/// let reduced = deflated.reduce(&b);
/// let cd = CoordinateDescent::new(Problem::symmetric(&deflated, &reduced)?, &blocks)?;
/// let x = deflated.recover(&Run::new().solve(&mut Plain::new(&cd, 1)?)?.x, &b);
/// assert!(x.col(0).iter().all(|x| (x - 1.0).abs() < 1e-4));
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct Deflated<'a> {
    factor: &'a LowRank<'a>,
    is_pivot: Vec<bool>,
}

impl<'a> Deflated<'a> {
    /// Deflates the matrix that `factor` was made from.
    pub fn new(factor: &'a LowRank<'a>) -> Self {
        let mut is_pivot = vec![false; factor.operator().size()];
        factor.pivots().iter().for_each(|&pivot| is_pivot[pivot] = true);
        Self { factor, is_pivot }
    }

    /// The right-hand side of the deflated system.
    pub fn reduce(&self, b: &Matrix) -> Matrix {
        let mut reduced = b.clone();
        self.eliminate(&mut reduced, Precision::Double);
        reduced
    }

    /// The solution of Ax = b, from that of the deflated system.
    pub fn recover(&self, deflated: &Matrix, b: &Matrix) -> Matrix {
        let pivots = self.factor.pivots();
        let mut x = deflated.clone();
        (0..x.ncols()).for_each(|j| pivots.iter().for_each(|&pivot| x[(pivot, j)] = 0.0));

        // x[P] = A[P, P]⁻¹·(b − Ax)[P].
        let all: Vec<usize> = (0..self.size()).collect();
        let mut rest = Matrix::default();
        rest.gather(b, pivots);
        rest.scale(-1.0);
        self.factor.operator().add_block(&mut rest, (pivots, &all), &x, Precision::Double);
        self.factor.forward(&mut rest);
        self.factor.backward(&mut rest);
        x.scatter_add(pivots, -1.0, &rest);
        x
    }

    /// y ← y − A[:, P]·A[P, P]⁻¹·y[P], which is 0 on the pivots.
    fn eliminate(&self, y: &mut Matrix, precision: Precision) -> u64 {
        let pivots = self.factor.pivots();
        let mut weights = Matrix::default();
        weights.gather(y, pivots);
        self.factor.forward(&mut weights);
        self.factor.backward(&mut weights);
        weights.scale(-1.0);

        let touched = self.factor.operator().add_columns(y, pivots, &weights, precision);
        (0..y.ncols()).for_each(|j| pivots.iter().for_each(|&pivot| y[(pivot, j)] = 0.0));
        touched
    }

    fn schur<T: Real>(&self, out: &mut Matrix<T>, indices: &[usize]) -> u64 {
        let mut rows = Matrix::<T>::default();
        let touched = self.factor.operator().principal(T::target(out), indices)
            + self.factor.rows(&mut rows, indices);
        T::routines(self.factor.backend()).add_gram(out.view_mut(), -1.0, rows.view().transpose());

        // A pivot has the identity's row and column.
        for place in (0..indices.len()).filter(|&place| self.is_pivot[indices[place]]) {
            for other in 0..indices.len() {
                out[(place.max(other), place.min(other))] = T::narrow(f64::from(place == other));
            }
        }
        touched
    }
}

impl SymmetricOperator for Deflated<'_> {
    fn size(&self) -> usize {
        self.is_pivot.len()
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        if self.is_pivot[row] || self.is_pivot[column] {
            return f64::from(row == column);
        }
        let mut rows = Matrix::default();
        self.factor.rows(&mut rows, &[row, column]);
        self.factor.operator().entry(row, column) - vector::dot(rows.col(0), rows.col(1))
    }

    fn entries(&self) -> u64 {
        self.factor.operator().entries()
    }

    fn principal(&self, out: Target<'_>, indices: &[usize]) -> u64 {
        match out {
            Target::Single(out) => self.schur(out, indices),
            Target::Double(out) => self.schur(out, indices),
        }
    }

    fn add_columns(
        &self,
        out: &mut Matrix,
        columns: &[usize],
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        // A pivot's column of A vanishes in the elimination, and that of the identity is added.
        let mut product = Matrix::zeros(self.size(), weights.ncols());
        let touched = self.factor.operator().add_columns(&mut product, columns, weights, precision)
            + self.eliminate(&mut product, precision);
        out.add_scaled(1.0, &product);
        for (place, &column) in columns.iter().enumerate().filter(|(_, c)| self.is_pivot[**c]) {
            (0..weights.ncols()).for_each(|j| out[(column, j)] += weights[(place, j)]);
        }
        touched
    }
}
