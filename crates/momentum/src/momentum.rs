//! The momentum step.

use sketchmo_contraction::linalg::Matrix;
use sketchmo_contraction::{
    Archive, Contraction, Description, Error, Fault, Keeps, Method, MiniBatch, Problem, State,
    Step, Work,
};

use crate::Beta;

/// Heavy ball (ω = 0), Nesterov (ω = α) and the steps between them.
///
/// - **Problem:** any that the contraction solves.
/// - **Update:** with g the mean of m updates at w: z = w − ω·g, then w ← w − α·g + β·(z − z_previous).
/// - **Rate:** with β = 1 − 1/m, m times that of the contraction, up to m ≈ √κ.
/// - **Cost:** m updates, one application of their mean, and a sweep over the iterate.
/// - **Storage:** three states.
/// - **Reference:** Garg and Dereziński, Definition 2. It departs in starting from z_previous = w₀,
///   since their start needs the solution.
///
/// The crate's front page has an example.
pub struct Momentum<'a> {
    pub(crate) stepper: Stepper<'a>,
    pub(crate) arm: Arm,
}

/// What is shared between sequences that take the same kind of step.
pub(crate) struct Stepper<'a> {
    pub contraction: &'a dyn Contraction,
    pub batch: MiniBatch,
    alpha: f64,
    /// `None` follows α.
    omega: Option<f64>,
    /// −g.
    direction: State,
}

/// One sequence of iterates.
#[derive(Clone, Default)]
pub(crate) struct Arm {
    pub w: State,
    pub z: State,
    pub beta: f64,
}

impl<'a> Momentum<'a> {
    /// Nesterov's step, with α = 1 and β = 1 − 1/`batch_size`: the paper's NAG.
    pub fn nesterov(contraction: &'a dyn Contraction, batch_size: usize) -> Result<Self, Error> {
        let (batch, direction) = (MiniBatch::new(batch_size)?, State::default());
        let stepper = Stepper { contraction, batch, alpha: 1.0, omega: None, direction };
        Self { stepper, arm: Arm::default() }.beta(Beta::Simple)
    }

    /// The heavy-ball step, with the same α and β: the paper's HBM.
    pub fn heavy_ball(contraction: &'a dyn Contraction, batch_size: usize) -> Result<Self, Error> {
        Self::nesterov(contraction, batch_size)?.omega(0.0)
    }

    /// Sets the step size, which must be positive.
    pub fn alpha(mut self, alpha: f64) -> Result<Self, Error> {
        Error::require(alpha > 0.0 && alpha.is_finite(), "alpha", alpha, "positive and finite")?;
        self.stepper.alpha = alpha;
        Ok(self)
    }

    /// Sets the rule for β.
    pub fn beta(mut self, beta: Beta) -> Result<Self, Error> {
        self.arm.beta = beta.value(self.stepper.batch.size())?;
        Ok(self)
    }

    /// Sets how much of g the momentum term sees.
    pub fn omega(mut self, omega: f64) -> Result<Self, Error> {
        let fits = omega >= 0.0 && omega.is_finite();
        Error::require(fits, "omega", omega, "finite and not negative")?;
        self.stepper.omega = Some(omega);
        Ok(self)
    }
}

impl Stepper<'_> {
    pub fn step(&mut self, arm: &mut Arm, step: Step, work: &mut Work) -> Result<(), Fault> {
        let (Arm { w, z, beta }, d) = (arm, &mut self.direction);
        d.clear_like(w);
        self.batch.advance(self.contraction, (w, Some(d)), 1.0, step, work)?;
        let (alpha, beta, omega) = (self.alpha, *beta, self.omega.unwrap_or(self.alpha));
        for (w, z, d) in [(&mut w.x, &mut z.x, &d.x), (&mut w.aux, &mut z.aux, &d.aux)] {
            for ((w, z), d) in w.as_mut_slice().iter_mut().zip(z.as_mut_slice()).zip(d.as_slice()) {
                let next = *w + omega * d;
                *w += alpha * d + beta * (next - *z);
                *z = next;
            }
        }
        Ok(())
    }
}

impl Arm {
    pub fn archive(&mut self, name: &str, archive: &mut Archive) {
        self.w.archive(&format!("{name}.w"), archive);
        self.z.archive(&format!("{name}.z"), archive);
        archive.number(&format!("{name}.beta"), &mut self.beta);
    }
}

impl Method for Momentum<'_> {
    fn problem(&self) -> Problem<'_> {
        self.stepper.contraction.problem()
    }

    fn describe(&self) -> Description {
        self.stepper.contraction.describe().driven(self.stepper.batch.size(), Some(self.arm.beta))
    }

    fn start(&mut self, x: &Matrix, residual: &Matrix, _: &mut Work) {
        self.arm.w = State::new(self.stepper.contraction, x, residual);
        self.arm.z = self.arm.w.clone();
    }

    fn step(&mut self, step: Step, work: &mut Work) -> Result<(), Fault> {
        self.stepper.step(&mut self.arm, step, work)
    }

    fn solution(&self) -> &Matrix {
        &self.arm.w.x
    }

    fn residual(&self) -> Option<&Matrix> {
        self.arm.w.residual(self.stepper.contraction)
    }

    fn refresh(&mut self, residual: &Matrix) {
        // z gets the same correction as w, or momentum would carry the jump on as a velocity.
        if self.stepper.contraction.keeps() == Keeps::Residual {
            self.arm.z.aux.add_scaled(-1.0, &self.arm.w.aux);
            self.arm.z.aux.add_scaled(1.0, residual);
            self.arm.w.aux.clone_from(residual);
        }
    }

    fn archive(&mut self, archive: &mut Archive) {
        self.arm.archive("momentum", archive);
    }
}
