//! A linear kernel with fewer features than rows, solved in its primal form.
//!
//! With the rows' weights in W, the feature weights w solve G·w = XᵀWy for G = XᵀWX + λI, and the
//! dual coefficients are α = W(y − Xw)/λ. Forming G squares the condition number, so both are then
//! refined against X itself, as in Björck's refinement of the augmented system (1967).

use std::time::Instant;

use sketchmo_contraction::Problem;
use sketchmo_kernels::Rows;
use sketchmo_krylov::Preconditioner;
use sketchmo_linalg::{Backend, CholeskyError, HalfCholesky, Shifted, Symmetric, vector};

use super::data::Data;
use super::design::Design;
use super::feature_weights::FeatureWeights;
use super::fingerprint;
use super::outcome::Coefficients;
use super::regularised::DEFAULT_PASSES;
use crate::build::Refinement;
use crate::job::{Budget, ColumnScales, Job, Memory, Needs};
use crate::plan::cost::DesignShape;
use crate::plan::linear;
use crate::{Control, Dense, Error, Family, Kernel, Matrix, Options, Report, Solution, Stop};

/// Bytes for each row and target: the scaled targets, the coefficients twice, and two products.
const BYTES_PER_TARGET: u64 = 40;
/// The shares of its diagonal that are added to G in turn, until it has a factor.
const SHIFTS: [f64; 3] = [0.0, 1e-13, 1e-10];
/// With pivots above this share of the diagonal, the factor is near enough to G to measure errors.
const SOUND_PIVOT: f64 = 1e-12;
/// A step of refinement must leave less than this share of an error, or it is the last.
const LEAST_GAIN: f64 = 0.5;

/// One ridge regression that the primal form suits.
pub(super) struct Primal<'a> {
    data: &'a Data<'a>,
    kernel: &'a Kernel,
    ridge: f64,
    options: &'a Options,
    features: Option<Vec<usize>>,
    design: Design<'a>,
    memory: Memory,
}

/// An iterate in both forms.
struct Pair {
    w: Matrix,
    alpha: Matrix,
}

/// How far a pair is from the solution, in the worst target.
struct Errors {
    /// ‖y − (K + λW⁻¹)α‖/‖y‖.
    dual: f64,
    /// The error of the predictions Xw on the training rows, over ‖y‖, both weighted.
    primal: f64,
    /// What w lacks.
    correction: Matrix,
}

/// G⁻¹. Without a factor the job has been stopped, and it is never applied.
struct Inverse {
    factor: Option<HalfCholesky>,
    is_sound: bool,
    backend: &'static dyn Backend,
}

impl Preconditioner for Inverse {
    fn apply(&self, out: &mut Matrix, residual: &Matrix) {
        out.clone_from(residual);
        if let Some(factor) = &self.factor {
            factor.solve(self.backend, out);
        }
    }
}

impl<'a> Primal<'a> {
    /// `None` where the dual form is the only one, the better one, or the one that a checkpoint holds.
    pub fn new(
        data: &'a Data<'a>,
        kernel: &'a Kernel,
        ridge: f64,
        options: &'a Options,
        control: &Control<'_>,
    ) -> Result<Option<Self>, Error> {
        let is_linear = matches!(kernel.family(), Family::Linear);
        let has_ridge = ridge > 0.0 && ridge.is_finite();
        if !(is_linear && has_ridge && options.leave_method_open()) {
            return Ok(None);
        }

        let rows = data.points.rows();
        let features = FeatureWeights::features_of(rows);
        let shape = DesignShape {
            rows: rows.nrows(),
            features: features.as_ref().map_or(rows.ncols(), Vec::len),
            entries: if let Rows::Sparse(rows) = rows { Some(rows.values().len()) } else { None },
        };
        let needs = Needs {
            held: data.points.bytes(),
            coming: BYTES_PER_TARGET * data.targets.as_slice().len() as u64,
            default: 0,
        };
        let memory = Memory::beside(needs, options, control.team)?;

        let unknowns = shape.features * data.targets.ncols();
        let resumes_dual = control
            .resume
            .is_some_and(|saved| saved.get("direct.x").is_none_or(|x| x.len() != unknowns));
        if resumes_dual || !linear::prefers_primal(shape, memory.bytes as f64) {
            return Ok(None);
        }

        let listed = features.as_deref().unwrap_or_default();
        let design = Design::new(rows, listed, &data.scaling, options.chosen_backend()?);
        Ok(Some(Self { data, kernel, ridge, options, features, design, memory }))
    }

    /// `None` if G has no factor, as when it overflows. Collective: each process does all of it.
    pub fn solve(
        self,
        clock: Instant,
        control: &mut Control<'_>,
    ) -> Result<Option<Coefficients>, Error> {
        let Self { data, options, ridge, .. } = self;
        let width = self.design.width();
        self.memory.afford("the Gram matrix of the features", linear::primal_bytes(width))?;

        // Scale. A factorisation has no use for a starting point, or for the state in a checkpoint.
        let scales = ColumnScales::of(&data.targets);
        let y = scales.scale(&data.targets);
        let budget = Budget::new(options, DEFAULT_PASSES, clock);
        let fingerprint = fingerprint::of_fit(&data.input, self.kernel, ridge, control);
        let mut job = Job::new(options, control, budget, scales, y.nrows(), &fingerprint)?;
        job.start()?;
        job.checkpoint.end_resume();

        // Solve G·w = XᵀWy.
        let mut gram = match self.design.gram(&data.weights, &mut || job.pause()) {
            Ok(gram) => gram,
            Err(_) => Matrix::zeros(width, width),
        };
        (0..width).for_each(|i| gram[(i, i)] += ridge);
        let Some(inverse) = self.factor(&gram, &mut job)? else { return Ok(None) };
        let Solution { x: w, mut report, .. } = self.first_solve(&gram, &inverse, &y, &mut job)?;

        // Refine, unless the job was stopped before it had a solution.
        let was_stopped = report.iterations == 0 && !report.converged();
        let pair = if was_stopped {
            Pair { w, alpha: Matrix::zeros(y.nrows(), y.ncols()) }
        } else {
            let pair = Pair { alpha: self.coefficients_of(&w, &y), w };
            self.refine(pair, &inverse, &y, &mut report)
        };

        report.seconds = job.budget.seconds();
        let weights = FeatureWeights::new(self.features, job.scales.unscale_solution(&pair.w)?);
        let dual = job.scales.unscale_solution(&pair.alpha)?;
        Ok(Some(Coefficients { dual, feature_weights: Some(weights), report }))
    }

    fn factor(&self, gram: &Matrix, job: &mut Job<'_, '_>) -> Result<Option<Inverse>, Error> {
        let backend = self.options.chosen_backend()?;
        let dense = Dense::new(gram);
        let symmetric = Symmetric::unchecked(&dense);

        for shift in SHIFTS {
            let shifted = Shifted::from_fn(&symmetric, |i| shift * gram[(i, i)]);
            let factor = match HalfCholesky::new(&shifted, 0.0, backend, &mut || job.pause()) {
                Err(CholeskyError::NotDefinite) => continue,
                outcome => outcome.ok(),
            };
            let stands_clear = |factor: &HalfCholesky| factor.least_pivot() > SOUND_PIVOT;
            let is_sound = shift == 0.0 && factor.as_ref().is_some_and(stands_clear);
            return Ok(Some(Inverse { factor, is_sound, backend }));
        }
        Ok(None)
    }

    /// The small system's run, under the job's observer and limits.
    fn first_solve(
        &self,
        gram: &Matrix,
        inverse: &Inverse,
        y: &Matrix,
        job: &mut Job<'_, '_>,
    ) -> Result<Solution, Error> {
        let weights = &self.data.weights;
        let weighted = Matrix::from_fn(y.nrows(), y.ncols(), |i, j| weights[i] * y[(i, j)]);
        let b = self.design.transposed_times(&weighted);
        job.budget.passes += 1.0;

        let dense = Dense::new(gram).backend(inverse.backend);
        let symmetric = Symmetric::unchecked(&dense);
        let problem = Problem::symmetric(&symmetric, &b)?;
        let problem = problem.with_backend(inverse.backend).with_team(job.team());

        let plan = linear::primal_plan(gram.nrows(), self.options)?;
        let show = |w: &Matrix| self.coefficients_of(w, y);
        job.drive(&mut Refinement::new(&plan.name, problem, inverse), &plan, None, &show)
    }

    /// α = W(y − Xw)/λ.
    fn coefficients_of(&self, w: &Matrix, y: &Matrix) -> Matrix {
        let mut alpha = self.design.times(w);
        for j in 0..y.ncols() {
            for ((alpha, y), weight) in
                alpha.col_mut(j).iter_mut().zip(y.col(j)).zip(&self.data.weights)
            {
                *alpha = (y - *alpha) * weight / self.ridge;
            }
        }
        alpha
    }

    /// Improves `pair` for as long as that gains, and writes the verdict on it to `report`.
    fn refine(&self, mut pair: Pair, inverse: &Inverse, y: &Matrix, report: &mut Report) -> Pair {
        let tolerance = self.options.chosen_tolerance();
        let mut errors = self.errors(&pair, inverse, y);
        report.passes += 1.0;

        while errors.dual > tolerance {
            let next = self.corrected(&pair, &errors.correction);
            let next_errors = self.errors(&next, inverse, y);
            report.iterations += 1;
            report.passes += 1.0;

            let has_gained = next_errors.dual < LEAST_GAIN * errors.dual
                || (errors.primal > tolerance && next_errors.primal < LEAST_GAIN * errors.primal);
            let stays_accurate = next_errors.primal <= errors.primal.max(tolerance);
            if !(has_gained && stays_accurate) {
                break;
            }
            pair = next;
            errors = next_errors;
        }

        judge(&errors, tolerance, report);
        pair
    }

    /// w + δ and α − WXδ/λ. Made afresh from w, α would get new rounding errors, which K magnifies.
    fn corrected(&self, pair: &Pair, correction: &Matrix) -> Pair {
        let mut w = pair.w.clone();
        w.add_scaled(1.0, correction);

        let change = self.design.times(correction);
        let weights = &self.data.weights;
        let alpha = |i, j| pair.alpha[(i, j)] - change[(i, j)] * weights[i] / self.ridge;
        Pair { w, alpha: Matrix::from_fn(change.nrows(), change.ncols(), alpha) }
    }

    fn errors(&self, pair: &Pair, inverse: &Inverse, y: &Matrix) -> Errors {
        let weights = &self.data.weights;
        let v = self.design.transposed_times(&pair.alpha);
        let mut products = self.design.times(&v);

        // g = XᵀWy − G·w = λ(Xᵀα − w), and δ = G⁻¹g.
        let mut gradient = v;
        gradient.add_scaled(-1.0, &pair.w);
        gradient.scale(self.ridge);
        let mut correction = Matrix::default();
        inverse.apply(&mut correction, &gradient);

        let mut errors = Errors { dual: 0.0, primal: 0.0, correction };
        for j in 0..y.ncols() {
            let mut weighted_squares = 0.0;
            let rows = y.col(j).iter().zip(pair.alpha.col(j)).zip(weights);
            for (product, ((y, alpha), weight)) in products.col_mut(j).iter_mut().zip(rows) {
                *product = y - alpha * self.ridge / weight - *product;
                weighted_squares += weight * y * y;
            }
            let dual = ratio(vector::norm(products.col(j)), vector::norm(y.col(j)));

            // ‖√W·Xδ‖² ≤ gᵀG⁻¹g ≤ ‖g‖²/λ. The last holds whatever rounding has done to the factor.
            let g = gradient.col(j);
            let primal = match inverse.is_sound {
                true => vector::dot(g, errors.correction.col(j)).abs().sqrt(),
                false => vector::norm(g) / self.ridge.sqrt(),
            };
            errors.dual = errors.dual.max(dual);
            errors.primal = errors.primal.max(ratio(primal, weighted_squares.sqrt()));
        }
        errors
    }
}

/// The dual residual decides, unless rounding forbids it where the predictions are accurate.
fn judge(errors: &Errors, tolerance: f64, report: &mut Report) {
    let Errors { dual, primal, .. } = *errors;
    report.notes.clear();
    report.relative_residual = if dual <= tolerance { dual } else { primal.min(dual) };

    if report.relative_residual > tolerance {
        report.stop = Stop::Stagnated;
        let note =
            "rounding allows no more; scale the features, or use a larger ridge or tolerance";
        return report.notes.push(note.to_string());
    }

    report.stop = Stop::Converged;
    if dual > tolerance {
        report.notes.push(format!(
            "the residual is that of the feature weights, which make the predictions; the kernel \
             matrix is so large beside the ridge that rounding leaves the dual coefficients one of \
             {dual:.1e}"
        ));
    }
}

/// `size / reference`, where 0/0 is 0 and NaN is infinite.
fn ratio(size: f64, reference: f64) -> f64 {
    match size / reference {
        _ if size == 0.0 => 0.0,
        ratio if ratio.is_nan() => f64::INFINITY,
        ratio => ratio,
    }
}
