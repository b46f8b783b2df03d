//! The momentum step.

use sketchmo_contraction::linalg::Matrix;
use sketchmo_contraction::{
    Archive, Contraction, Description, Error, Fault, Keeps, Method, MiniBatch, Problem, State,
    Step, Work,
};

use crate::beta::Beta;
use crate::recursion::Recursion;

/// Heavy ball (ω = 0), Nesterov (ω = α) and the steps between them.
///
/// - **Problem:** any that the contraction solves.
/// - **Update:** with g the mean of m updates at w: z = w − ω·g, then w ← w − α·g + β·(z − z_previous).
/// - **Rate:** with β = 1 − 1/m, m times that of the contraction, until the batch saturates at m ≈ √κ/2.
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
    /// w − ω·g, of the last step.
    pub z: State,
    pub beta: f64,
}

impl<'a> Momentum<'a> {
    /// Nesterov's step, with α = 1 and β = 1 − 1/`batch_size`: the paper's NAG.
    ///
    /// # Errors
    ///
    /// If `batch_size` is out of range.
    pub fn nesterov(contraction: &'a dyn Contraction, batch_size: usize) -> Result<Self, Error> {
        let stepper = Stepper {
            contraction,
            batch: MiniBatch::new(batch_size)?,
            alpha: 1.0,
            omega: None,
            direction: State::default(),
        };
        Self { stepper, arm: Arm::default() }.beta(Beta::Simple)
    }

    /// The heavy-ball step, with the same α and β: the paper's HBM.
    ///
    /// # Errors
    ///
    /// If `batch_size` is out of range.
    pub fn heavy_ball(contraction: &'a dyn Contraction, batch_size: usize) -> Result<Self, Error> {
        Self::nesterov(contraction, batch_size)?.omega(0.0)
    }

    /// Sets the step size.
    ///
    /// # Errors
    ///
    /// If `alpha` is not positive and finite.
    pub fn alpha(mut self, alpha: f64) -> Result<Self, Error> {
        let is_valid = alpha > 0.0 && alpha.is_finite();
        Error::require(is_valid, "alpha", alpha, "positive and finite")?;
        self.stepper.alpha = alpha;
        Ok(self)
    }

    /// Sets the rule for β.
    ///
    /// # Errors
    ///
    /// As [`Beta::value`].
    pub fn beta(mut self, beta: Beta) -> Result<Self, Error> {
        self.arm.beta = beta.value(self.batch_size())?;
        Ok(self)
    }

    /// Sets how much of g the momentum term sees.
    ///
    /// # Errors
    ///
    /// If `omega` is negative or not finite.
    pub fn omega(mut self, omega: f64) -> Result<Self, Error> {
        let is_valid = omega >= 0.0 && omega.is_finite();
        Error::require(is_valid, "omega", omega, "finite and not negative")?;
        self.stepper.omega = Some(omega);
        Ok(self)
    }

    pub(crate) fn batch_size(&self) -> usize {
        self.stepper.batch.size()
    }
}

impl Stepper<'_> {
    pub fn step(&mut self, arm: &mut Arm, step: Step, work: &mut Work) -> Result<(), Fault> {
        let Arm { w, z, beta } = arm;

        // d = −g, the mean of the batch's updates at w.
        let d = &mut self.direction;
        d.clear_like(w);
        self.batch.advance(self.contraction, (w, Some(d)), 1.0, step, work)?;

        // The step is linear, so what the contraction keeps beside x follows the same recursion.
        let omega = self.omega.unwrap_or(self.alpha);
        let recursion = Recursion { alpha: self.alpha, beta: *beta, omega };
        recursion.apply(w.x.as_mut_slice(), z.x.as_mut_slice(), d.x.as_slice());
        recursion.apply(w.aux.as_mut_slice(), z.aux.as_mut_slice(), d.aux.as_slice());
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
        self.stepper.contraction.describe().driven(self.batch_size(), Some(self.arm.beta))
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
