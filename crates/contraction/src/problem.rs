//! A linear system, and what it means to have solved it.

use sketchmo_linalg::{
    Axis, Backend, Faer, Matrix, Operator, Precision, Solo, SymmetricOperator, Team, check_finite,
    vector,
};
use sketchmo_sketch::{Sampler, Stream};

use crate::{Error, Work};

/// A matrix A, right-hand sides b, and the backend and team that work on them.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    kind: Kind<'a>,
    rhs: &'a Matrix,
    backend: &'a dyn Backend,
    team: &'a dyn Team,
}

#[derive(Clone, Copy)]
enum Kind<'a> {
    Symmetric(&'a dyn SymmetricOperator),
    Equations(&'a dyn Operator),
    LeastSquares(&'a dyn Operator),
}

impl<'a> Problem<'a> {
    /// Ax = b for a positive semidefinite A. It is solved when ‖b − Ax‖ ≤ tolerance · ‖b‖ holds for
    /// every column of b.
    ///
    /// # Errors
    ///
    /// If A is empty, or b is empty, not finite or of another length than A's columns.
    pub fn symmetric(a: &'a dyn SymmetricOperator, b: &'a Matrix) -> Result<Self, Error> {
        Self::new(Kind::Symmetric(a), b)
    }

    /// Ax = b for an A of any shape, with the same test as [`symmetric`](Self::symmetric).
    ///
    /// # Errors
    ///
    /// As for [`symmetric`](Self::symmetric).
    pub fn equations(a: &'a dyn Operator, b: &'a Matrix) -> Result<Self, Error> {
        Self::new(Kind::Equations(a), b)
    }

    /// The least ‖b − Ax‖. It is also solved when the cosine between the residual and every column
    /// of A is at most the tolerance, a test on Aᵀr that no scaling of the columns changes.
    ///
    /// # Errors
    ///
    /// As for [`symmetric`](Self::symmetric).
    pub fn least_squares(a: &'a dyn Operator, b: &'a Matrix) -> Result<Self, Error> {
        Self::new(Kind::LeastSquares(a), b)
    }

    fn new(kind: Kind<'a>, rhs: &'a Matrix) -> Result<Self, Error> {
        let problem = Self { kind, rhs, backend: &Faer, team: &Solo };
        let (nrows, ncols) = problem.shape();
        let shape = format_args!("{nrows} × {ncols}");
        Error::require(nrows > 0 && ncols > 0, "the matrix", shape, "at least 1 × 1")?;

        let rows = format_args!("{nrows}, the number of rows of the matrix");
        Error::require(
            rhs.nrows() == nrows,
            "the length of the right-hand side",
            rhs.nrows(),
            rows,
        )?;
        Error::require(rhs.ncols() > 0, "the number of right-hand sides", 0, "at least 1")?;
        check_finite("the right-hand side", rhs.view())?;
        Ok(problem)
    }

    /// Does dense work with `backend` rather than faer.
    pub fn with_backend(self, backend: &'a dyn Backend) -> Self {
        Self { backend, ..self }
    }

    /// Divides mini-batches among `team`, whose processes all run the same solve.
    pub fn with_team(self, team: &'a dyn Team) -> Self {
        Self { team, ..self }
    }

    /// The numbers of rows and columns of A.
    pub fn shape(&self) -> (usize, usize) {
        match self.kind {
            Kind::Symmetric(a) => (a.size(), a.size()),
            Kind::Equations(a) | Kind::LeastSquares(a) => a.shape(),
        }
    }

    /// The right-hand sides, one in each column.
    pub fn rhs(&self) -> &'a Matrix {
        self.rhs
    }

    /// The backend.
    pub fn backend(&self) -> &'a dyn Backend {
        self.backend
    }

    /// The team.
    pub fn team(&self) -> &'a dyn Team {
        self.team
    }

    /// Whether the problem was made by [`symmetric`](Self::symmetric).
    pub fn is_symmetric(&self) -> bool {
        matches!(self.kind, Kind::Symmetric(_))
    }

    /// A, if the problem was made by [`symmetric`](Self::symmetric).
    ///
    /// # Errors
    ///
    /// If it was not.
    pub fn symmetric_operator(&self) -> Result<&'a dyn SymmetricOperator, Error> {
        match self.kind {
            Kind::Symmetric(a) => Ok(a),
            _ => Err(Error::invalid("the problem", "general", "symmetric for this method")),
        }
    }

    /// A, unless the problem was made by [`symmetric`](Self::symmetric).
    ///
    /// # Errors
    ///
    /// If it was.
    pub fn operator(&self) -> Result<&'a dyn Operator, Error> {
        let needed = "one of equations or least squares for this method";
        match self.kind {
            Kind::Symmetric(_) => Err(Error::invalid("the problem", "symmetric", needed)),
            Kind::Equations(a) | Kind::LeastSquares(a) => Ok(a),
        }
    }

    /// The number of entries in one pass over A.
    pub fn entries(&self) -> u64 {
        match self.kind {
            Kind::Symmetric(a) => a.entries().max(1),
            Kind::Equations(a) | Kind::LeastSquares(a) => a.entries().max(1),
        }
    }

    /// `out = b − Ax`, in `f64`.
    pub fn residual(&self, out: &mut Matrix, x: &Matrix, work: &mut Work) {
        if x.as_slice().iter().all(|&value| value == 0.0) {
            return out.clone_from(self.rhs);
        }
        work.entries += match self.kind {
            Kind::Symmetric(a) => a.apply(out, x, Precision::Double),
            Kind::Equations(a) | Kind::LeastSquares(a) => a.multiply(Axis::Rows, out, x),
        };
        out.as_mut_slice().iter_mut().zip(self.rhs.as_slice()).for_each(|(ax, b)| *ax = b - *ax);
    }

    /// The largest ‖r‖/‖b‖ over the columns, where `residual` is all of r or a uniform sample of
    /// its rows. A column with r = 0 counts as 0, and NaN counts as infinite.
    pub fn relative(&self, residual: &Matrix) -> f64 {
        let share = (self.rhs.nrows() as f64 / residual.nrows() as f64).sqrt();
        let each = |j| ratio(share * vector::norm(residual.col(j)), vector::norm(self.rhs.col(j)));
        (0..self.rhs.ncols()).map(each).fold(0.0, f64::max)
    }

    /// The residual of an iterate on `count` uniform rows. `iterate` is x, and its whole residual if
    /// that is at hand.
    pub fn sampled_residual(
        &self,
        iterate: (&Matrix, Option<&Matrix>),
        count: usize,
        mut stream: Stream,
        work: &mut Work,
    ) -> Matrix {
        let (x, kept) = iterate;
        let mut rows = Vec::new();
        stream.subset(&mut rows, self.rhs.nrows(), count);

        let mut out = Matrix::default();
        if let Some(residual) = kept {
            out.gather(residual, &rows);
            return out;
        }

        // b[rows] − A[rows, :]·x.
        let mut product = Matrix::zeros(rows.len(), x.ncols());
        work.entries += match self.kind {
            Kind::Symmetric(a) => {
                let all: Vec<usize> = (0..a.size()).collect();
                a.add_block(&mut product, (&rows, &all), x, Precision::Double)
            }
            Kind::Equations(a) | Kind::LeastSquares(a) => {
                a.dot_lines(Axis::Rows, &mut product, &rows, x)
            }
        };
        out.gather(self.rhs, &rows);
        out.add_scaled(-1.0, &product);
        out
    }

    pub(crate) fn is_least_squares(&self) -> bool {
        matches!(self.kind, Kind::LeastSquares(_))
    }

    /// Fails unless the sampler draws from the lines of A along `axis`.
    pub(crate) fn check_sampler(&self, sampler: &dyn Sampler, axis: Axis) -> Result<(), Error> {
        self.check_population(sampler.population(), axis)
    }

    pub(crate) fn check_population(&self, population: usize, axis: Axis) -> Result<(), Error> {
        let (count, _) = axis.orient(self.shape());
        let lines = if axis == Axis::Rows { "rows" } else { "columns" };
        let needed = format_args!("{count}, the number of {lines} of the matrix");
        Error::require(population == count, "the population of the sampler", population, needed)
    }
}

/// `size / reference`, where 0/0 is 0 and NaN is infinite, so that maxima never lose it.
pub(crate) fn ratio(size: f64, reference: f64) -> f64 {
    match size / reference {
        _ if size == 0.0 => 0.0,
        ratio if ratio.is_nan() => f64::INFINITY,
        ratio => ratio,
    }
}
