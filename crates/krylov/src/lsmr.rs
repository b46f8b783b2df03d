//! LSMR, for least squares and general systems.

use sketchmo_contraction::linalg::{Axis, Matrix, Operator, vector};
use sketchmo_contraction::{Archive, Description, Error, Fault, Method, Problem, Step, Work};

/// Below this share of its first value, ‖Aᵀr‖ is rounding error. Further steps would only add noise
/// from A's null space.
const EXHAUSTED: f64 = 1e-17;

/// Minimises ‖Aᵀr‖ over a growing Krylov space.
///
/// - **Problem:** least squares or equations, of any shape and rank. From x = 0 it finds the
///   solution of least norm.
/// - **Update:** Golub–Kahan bidiagonalisation, with two plane rotations a step.
/// - **Rate:** 1 − 2/(1 + cond(A)) a step, or better. ‖r‖ and ‖Aᵀr‖ never grow.
/// - **Cost:** one product with A and one with Aᵀ.
/// - **Storage:** six vectors.
/// - **Reference:** Fong and Saunders, 2011. It departs in leaving the stop to recomputed residuals.
///
/// ```
/// use sketchmo_krylov::Lsmr;
/// use sketchmo_contraction::linalg::{Dense, Matrix};
/// use sketchmo_contraction::{Problem, Run};
///
/// let (a, b) = (Matrix::column(vec![1.0, 1.0]), Matrix::column(vec![0.0, 1.0]));
/// let a = Dense::new(&a);
/// let solution = Run::new().solve(&mut Lsmr::new(Problem::least_squares(&a, &b)?)?)?;
/// assert!((solution.x[(0, 0)] - 0.5).abs() < 1e-12);
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct Lsmr<'a> {
    problem: Problem<'a>,
    a: &'a dyn Operator,
    x: Matrix,
    u: Matrix,
    v: Matrix,
    h: Matrix,
    h_bar: Matrix,
    product: Matrix,
    /// One for each right-hand side.
    scalars: Vec<Scalars>,
}

/// The numbers that one step hands to the next, named as in the reference.
#[derive(Clone, Copy)]
struct Scalars {
    alpha: f64,
    beta: f64,
    alpha_bar: f64,
    /// ±‖Aᵀr‖.
    zeta_bar: f64,
    rho: f64,
    rho_bar: f64,
    c_bar: f64,
    s_bar: f64,
    first_zeta_bar: f64,
}

impl Scalars {
    fn new(alpha: f64, beta: f64) -> Self {
        Self {
            alpha,
            beta,
            alpha_bar: alpha,
            zeta_bar: alpha * beta,
            rho: 1.0,
            rho_bar: 1.0,
            c_bar: 1.0,
            s_bar: 0.0,
            first_zeta_bar: alpha * beta,
        }
    }

    /// In the order of a checkpoint.
    fn fields(&mut self) -> [&mut f64; 9] {
        let Self { alpha, beta, alpha_bar, zeta_bar, rho, rho_bar, c_bar, s_bar, first_zeta_bar } =
            self;
        [alpha, beta, alpha_bar, zeta_bar, rho, rho_bar, c_bar, s_bar, first_zeta_bar]
    }
}

impl<'a> Lsmr<'a> {
    /// Solves a problem of equations or least squares.
    ///
    /// # Errors
    ///
    /// If the problem is symmetric.
    pub fn new(problem: Problem<'a>) -> Result<Self, Error> {
        let a = problem.operator()?;
        let [x, u, v, h, h_bar, product] = Default::default();
        Ok(Self { problem, a, x, u, v, h, h_bar, product, scalars: Vec::new() })
    }

    /// One step of Golub and Kahan.
    fn bidiagonalise(&mut self, work: &mut Work) {
        // βu ← Av − αu.
        work.entries += self.a.multiply(Axis::Rows, &mut self.product, &self.v);
        for (j, scalars) in self.scalars.iter_mut().enumerate() {
            scalars.beta = next_vector(self.u.col_mut(j), self.product.col(j), scalars.alpha);
        }

        // αv ← Aᵀu − βv.
        work.entries += self.a.multiply(Axis::Columns, &mut self.product, &self.u);
        for (j, scalars) in self.scalars.iter_mut().enumerate() {
            scalars.alpha = next_vector(self.v.col_mut(j), self.product.col(j), scalars.beta);
        }
    }

    /// Rotates the new column of the bidiagonal matrix, and moves column `j` of x.
    fn advance(&mut self, j: usize) {
        let last = self.scalars[j];

        // The first rotation removes β, and the second θ.
        let rho = last.alpha_bar.hypot(last.beta);
        let theta = last.beta / rho * last.alpha;
        let rho_bar = (last.c_bar * rho).hypot(theta);
        let can_gain = rho_bar > 0.0 && last.zeta_bar.abs() > EXHAUSTED * last.first_zeta_bar;
        if !can_gain {
            return;
        }
        let c_bar = last.c_bar * rho / rho_bar;
        let s_bar = theta / rho_bar;

        // h̄ ← h − carry·h̄, x ← x + length·h̄, h ← v − θ/ρ·h.
        let carry = last.s_bar * (rho / last.rho) * (rho / last.rho_bar);
        let length = c_bar * last.zeta_bar / rho / rho_bar;
        let directions = self.h.col_mut(j).iter_mut().zip(self.h_bar.col_mut(j));
        for (((h, h_bar), x), v) in directions.zip(self.x.col_mut(j)).zip(self.v.col(j)) {
            *h_bar = *h - carry * *h_bar;
            *x += length * *h_bar;
            *h = v - theta / rho * *h;
        }

        let alpha_bar = last.alpha_bar / rho * last.alpha;
        let zeta_bar = -s_bar * last.zeta_bar;
        self.scalars[j] = Scalars { alpha_bar, zeta_bar, rho, rho_bar, c_bar, s_bar, ..last };
    }
}

/// Replaces `last` by `product − weight·last` at unit length, and returns the length that it had.
fn next_vector(last: &mut [f64], product: &[f64], weight: f64) -> f64 {
    last.iter_mut().zip(product).for_each(|(last, product)| *last = product - weight * *last);
    normalise(last)
}

/// Scales to unit length if it can, and returns the length.
fn normalise(x: &mut [f64]) -> f64 {
    let length = vector::norm(x);
    if length > 0.0 {
        x.iter_mut().for_each(|x| *x /= length);
    }
    length
}

impl Method for Lsmr<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        Description::new("lsmr", None, self.a.shape().0)
    }

    fn start(&mut self, x: &Matrix, residual: &Matrix, work: &mut Work) {
        self.x.clone_from(x);

        // βu = r, and αv = Aᵀu.
        self.u.clone_from(residual);
        let betas: Vec<f64> = (0..x.ncols()).map(|j| normalise(self.u.col_mut(j))).collect();
        work.entries += self.a.multiply(Axis::Columns, &mut self.v, &self.u);
        let scalars = (0..x.ncols()).map(|j| Scalars::new(normalise(self.v.col_mut(j)), betas[j]));
        self.scalars = scalars.collect();

        self.h = self.v.clone();
        self.h_bar.reset(x.nrows(), x.ncols());
    }

    fn step(&mut self, _: Step, work: &mut Work) -> Result<(), Fault> {
        self.bidiagonalise(work);
        work.rows += self.u.nrows() as u64;
        (0..self.x.ncols()).for_each(|j| self.advance(j));
        Ok(())
    }

    fn solution(&self) -> &Matrix {
        &self.x
    }

    fn residual(&self) -> Option<&Matrix> {
        None
    }

    fn refresh(&mut self, _: &Matrix) {}

    fn archive(&mut self, archive: &mut Archive) {
        let Self { x, u, v, h, h_bar, .. } = self;
        for (name, matrix) in [("x", x), ("u", u), ("v", v), ("h", h), ("h_bar", h_bar)] {
            archive.values(&format!("lsmr.{name}"), matrix.as_mut_slice());
        }

        let fields: Vec<&mut f64> = self.scalars.iter_mut().flat_map(Scalars::fields).collect();
        let mut values: Vec<f64> = fields.iter().map(|field| **field).collect();
        archive.values("lsmr.scalars", &mut values);
        fields.into_iter().zip(values).for_each(|(field, value)| *field = value);
    }

    fn patience(&self) -> u64 {
        // A step reaches only neighbours in a sparse A's graph, which may be a chain.
        let (nrows, ncols) = self.a.shape();
        let n = nrows.min(ncols) as u64;
        (2 * n).clamp(32, 2000).max(n * n / self.problem.entries().max(n))
    }
}
