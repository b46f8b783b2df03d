//! LSMR, for least squares and general systems.

use sketchmo_contraction::linalg::{Axis, Matrix, Operator, vector};
use sketchmo_contraction::{Archive, Description, Error, Fault, Method, Problem, Step, Work};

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
/// use sketchmo_accel_baselines::Lsmr;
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
    /// For each right-hand side: α, β, ᾱ, ζ̄, ρ, ρ̄, c̄, s̄, and the first ζ̄.
    scalars: Vec<[f64; 9]>,
}

impl<'a> Lsmr<'a> {
    /// Solves a problem of equations or least squares.
    pub fn new(problem: Problem<'a>) -> Result<Self, Error> {
        let [x, u, v, h, h_bar, product] = Default::default();
        Ok(Self {
            problem,
            a: problem.operator()?,
            x,
            u,
            v,
            h,
            h_bar,
            product,
            scalars: Vec::new(),
        })
    }

    /// βu ← Av − αu for rows, and αv ← Aᵀu − βv for columns.
    fn bidiagonalise(&mut self, axis: Axis, work: &mut Work) {
        let ((next, other), (old, new)) =
            (axis.orient((&mut self.u, &mut self.v)), axis.orient((0, 1)));
        work.entries += self.a.multiply(axis, &mut self.product, other);
        for (j, scalars) in self.scalars.iter_mut().enumerate() {
            let pairs = next.col_mut(j).iter_mut().zip(self.product.col(j));
            pairs.for_each(|(next, product)| *next = product - scalars[old] * *next);
            scalars[new] = normalise(next.col_mut(j));
        }
    }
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
        (self.x, self.u) = (x.clone(), residual.clone());
        let betas: Vec<f64> = (0..x.ncols()).map(|j| normalise(self.u.col_mut(j))).collect();
        work.entries += self.a.multiply(Axis::Columns, &mut self.v, &self.u);
        let first = |(j, &beta): (usize, &f64)| {
            let alpha = normalise(self.v.col_mut(j));
            [alpha, beta, alpha, alpha * beta, 1.0, 1.0, 1.0, 0.0, alpha * beta]
        };
        self.scalars = betas.iter().enumerate().map(first).collect();
        self.h = self.v.clone();
        self.h_bar.reset(x.nrows(), x.ncols());
    }

    fn step(&mut self, _: Step, work: &mut Work) -> Result<(), Fault> {
        self.bidiagonalise(Axis::Rows, work);
        self.bidiagonalise(Axis::Columns, work);
        work.rows += self.u.nrows() as u64;
        for (j, scalars) in self.scalars.iter_mut().enumerate() {
            let [alpha, beta, alpha_bar, zeta_bar, last_rho, last_rho_bar, c_bar, s_bar, first] =
                *scalars;
            let rho = alpha_bar.hypot(beta);
            let theta = beta / rho * alpha;
            let rho_bar = (c_bar * rho).hypot(theta);
            // |ζ̄| is ‖Aᵀr‖. Past rounding level, steps would only add noise from A's null space.
            let gains = rho_bar > 0.0 && zeta_bar.abs() > 1e-17 * first;
            if !gains {
                continue;
            }
            let (c, s) = (c_bar * rho / rho_bar, theta / rho_bar);
            let carry = s_bar * (rho / last_rho) * (rho / last_rho_bar);
            let length = c * zeta_bar / rho / rho_bar;
            let directions = self.h.col_mut(j).iter_mut().zip(self.h_bar.col_mut(j));
            for (((h, h_bar), x), v) in directions.zip(self.x.col_mut(j)).zip(self.v.col(j)) {
                *h_bar = *h - carry * *h_bar;
                *x += length * *h_bar;
                *h = v - theta / rho * *h;
            }
            *scalars =
                [alpha, beta, alpha_bar / rho * alpha, -s * zeta_bar, rho, rho_bar, c, s, first];
        }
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
        archive.values("lsmr.scalars", self.scalars.as_flattened_mut());
    }

    fn patience(&self) -> u64 {
        // A step reaches only neighbours in a sparse A's graph, which may be a chain.
        let n = self.a.shape().0.min(self.a.shape().1) as u64;
        (2 * n).clamp(32, 2000).max(n * n / self.problem.entries().max(n))
    }
}
