//! A user's sampler, contraction, preconditioner and operator, through `solve` and `KernelRidge`.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use sketchmo::contraction::{Contraction, Description, Fault, Problem, State, Update, Workspace};
use sketchmo::krylov::Preconditioner;
use sketchmo::linalg::{Operator, SymmetricOperator};
use sketchmo::sketch::{BlockCheck, Draw, Sampler, SamplerRequest};
use sketchmo::{
    BetaRule, ContractionMaker, Family, Fit, Kernel, KernelRidge, OperatorMaker,
    PreconditionerMaker, ProblemKind, SamplerMaker, Stop,
};

use super::kernel_ridge::gram;
use super::*;

const ROWS: usize = 40;
const GAMMA: f64 = 2.0;

/// Makes each kind of part, and counts how often the solver uses them.
#[derive(Clone, Default)]
struct Mine(Arc<AtomicUsize>);

impl Mine {
    fn count(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    /// The uses since the last call.
    fn uses(&self) -> usize {
        self.0.swap(0, Relaxed)
    }

    /// Options with each of the three parts that they can hold.
    fn each_part(&self) -> [Options; 3] {
        let blocks = options().block_size(8).batch_size(2).beta(BetaRule::Simple);
        [
            blocks.clone().custom_sampler(self.clone()).rank(0),
            blocks.custom_contraction(self.clone()),
            options().custom_preconditioner(self.clone()),
        ]
    }
}

/// Consecutive indices, from a random start.
struct Window {
    mine: Mine,
    n: usize,
    k: usize,
}

impl Sampler for Window {
    fn population(&self) -> usize {
        self.n
    }

    fn block_size(&self) -> usize {
        self.k
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        self.mine.count();
        let start = draw.stream().below(self.n);
        out.extend((start..start + self.k).map(|index| index % self.n));
    }

    fn name(&self) -> &str {
        "window"
    }
}

impl SamplerMaker for Mine {
    fn name(&self) -> &str {
        "window"
    }

    fn make<'a>(&self, request: &SamplerRequest<'a>) -> Result<Box<dyn Sampler + 'a>, Error> {
        let k = request.block_size();
        Ok(Box::new(Window { mine: self.clone(), n: request.population(), k }))
    }
}

/// x[i] += r[i] / Σ|A[i, j]| over the j of the block, which never overshoots.
struct Damped<'a> {
    mine: &'a Mine,
    problem: Problem<'a>,
    a: &'a dyn SymmetricOperator,
    sampler: &'a dyn Sampler,
}

impl Contraction for Damped<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        Description::new("damped", Some(self.sampler.name()), self.sampler.block_size())
    }

    fn propose(
        &self,
        out: &mut Update,
        at: &State,
        draw: &Draw,
        workspace: &mut Workspace,
    ) -> Result<(), Fault> {
        self.mine.count();
        workspace.get::<BlockCheck>().sample(&mut out.indices, self.sampler, draw)?;
        let block = &out.indices;
        let b = self.problem.rhs();

        out.values = Matrix::from_fn(block.len(), b.ncols(), |place, target| {
            let entry = |column| self.a.entry(block[place], column);
            let product: f64 = (0..ROWS).map(|j| entry(j) * at.x[(j, target)]).sum();
            let damping: f64 = block.iter().map(|&j| entry(j).abs()).sum();
            (b[(block[place], target)] - product) / damping
        });
        out.work.rows += block.len() as u64;
        out.work.entries += (block.len() * ROWS) as u64;
        Ok(())
    }
}

impl ContractionMaker for Mine {
    fn name(&self) -> &str {
        "damped"
    }

    fn kind(&self) -> ProblemKind {
        ProblemKind::Symmetric
    }

    fn make<'a>(
        &'a self,
        problem: Problem<'a>,
        sampler: &'a dyn Sampler,
    ) -> Result<Box<dyn Contraction + 'a>, Error> {
        Ok(Box::new(Damped { mine: self, problem, a: problem.symmetric_operator()?, sampler }))
    }
}

struct Diagonal<'a> {
    mine: &'a Mine,
    entries: Vec<f64>,
}

impl Preconditioner for Diagonal<'_> {
    fn apply(&self, out: &mut Matrix, residual: &Matrix) {
        self.mine.count();
        *out = Matrix::from_fn(ROWS, out.ncols(), |i, j| residual[(i, j)] / self.entries[i]);
    }
}

impl PreconditionerMaker for Mine {
    fn name(&self) -> &str {
        "diagonal"
    }

    fn make<'a>(&'a self, problem: Problem<'a>) -> Result<Box<dyn Preconditioner + 'a>, Error> {
        Ok(Box::new(Diagonal { mine: self, entries: problem.symmetric_operator()?.diagonal() }))
    }
}

/// A matrix that gives only its entries.
struct Entries {
    mine: Mine,
    matrix: Matrix,
}

impl SymmetricOperator for Entries {
    fn size(&self) -> usize {
        self.matrix.nrows()
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.mine.count();
        self.matrix[(row, column)]
    }
}

impl Operator for Entries {
    fn shape(&self) -> (usize, usize) {
        (self.matrix.nrows(), self.matrix.ncols())
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        SymmetricOperator::entry(self, row, column)
    }
}

impl OperatorMaker for Mine {
    fn make<'a>(
        &'a self,
        kernel: &'a Kernel,
        points: &'a Matrix,
    ) -> Result<Box<dyn SymmetricOperator + 'a>, Error> {
        let matrix = gram(kernel.family(), kernel.gamma()[0], points, points);
        Ok(Box::new(Entries { mine: self.clone(), matrix }))
    }
}

/// K + I and the targets of the fit below.
fn system() -> (Matrix, Matrix) {
    let (x, y) = data(ROWS);
    (sum(&gram(&Family::Rbf, GAMMA, &x, &x), 1.0, &diagonal(&[1.0; ROWS])), y)
}

fn fit(estimator: impl FnOnce(KernelRidge) -> KernelRidge) -> Fit {
    let (x, y) = data(ROWS);
    let plain = KernelRidge::new(Family::Rbf).gamma(GAMMA).standardize(false).intercept(false);
    estimator(plain.options(options())).fit(&x, &y).unwrap()
}

#[test]
fn solve_uses_each_part_even_on_a_right_hand_side_whose_squares_overflow() {
    let mine = Mine::default();
    let (a, b) = system();
    let expected = eliminate(&a, &b);

    for options in mine.each_part() {
        let solution = attempt(&a, &scaled(&b, 1e200), &options).unwrap();
        assert!(solution.report.converged(), "{:?}", solution.report);
        assert!(!solution.report.notes.concat().contains("took over"), "{:?}", solution.report);
        assert_close(&scaled(&solution.x, 1e-200), &expected, 1e-8);
        assert!(mine.uses() > 1);
    }

    let entries = Entries { mine, matrix: a };
    assert_solved(sketchmo::solve(&entries, &b, &options()), &expected, 1e-8);
}

#[test]
fn a_fit_uses_each_part_and_its_report_names_them() {
    let mine = Mine::default();
    let (a, b) = system();
    let check = |fit: Fit| {
        assert!(fit.report.converged() && mine.uses() > 1, "{:?}", fit.report);
        assert_close(fit.model.coefficients(), &eliminate(&a, &b), 1e-8);
        fit.report.description
    };

    let [sampled, contracted, _] =
        mine.each_part().map(|options| check(fit(|plain| plain.options(options))));
    assert_eq!(sampled.sampler.as_deref(), Some("window"));
    assert!(contracted.method.contains("damped"));
    check(fit(|plain| plain.custom_operator(mine.clone())));
}

#[test]
fn each_part_obeys_the_budget_and_resumes_only_with_itself() {
    let (a, b) = system();
    for options in Mine::default().each_part() {
        let mut saved = None;
        let mut save = |snapshot| {
            saved = Some(snapshot);
            ControlFlow::Continue(())
        };
        let control = Control::new().checkpoints(Duration::MAX, &mut save);
        let cut = solve_with(&dense(&a), &b, 0.0, &options.clone().max_passes(7.0), control);
        assert_eq!(cut.unwrap().report.stop, Stop::BudgetSpent);

        let saved = saved.expect("a spent budget leaves a checkpoint");
        let resume = |with| solve_with(&dense(&a), &b, 0.0, with, Control::new().resume(&saved));
        assert_solved(resume(&options), &eliminate(&a, &b), 1e-8);
        let without_the_part = super::options();
        let refusal =
            solve_with(&dense(&a), &b, 0.0, &without_the_part, Control::new().resume(&saved));
        assert!(refusal.unwrap_err().to_string().contains("other settings"));
    }
}
