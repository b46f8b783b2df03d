//! A contraction, a preconditioner and an operator from the user's own crate.

use std::fs;

use sketchmo::contraction::{ColumnDescent, Contraction, CoordinateDescent, Kaczmarz, Problem};
use sketchmo::kernels::KernelMatrix;
use sketchmo::krylov::Preconditioner;
use sketchmo::linalg::SymmetricOperator;
use sketchmo::sketch::Sampler;
use sketchmo::{
    ContractionMaker, Error, Family, Kernel, Matrix, OperatorMaker, PreconditionerMaker,
    ProblemKind,
};
use sketchmo_bench::Bench;
use tempfile::tempdir;

use crate::{iterations, runs, small};

const SWEEP: &str = "batches.nag = [1, 2, 4, 8]";

/// The built-in contraction for a kind of problem, under another name.
struct Twin(ProblemKind);

impl ContractionMaker for Twin {
    fn name(&self) -> &str {
        "twin"
    }

    fn kind(&self) -> ProblemKind {
        self.0
    }

    fn make<'a>(
        &'a self,
        problem: Problem<'a>,
        sampler: &'a dyn Sampler,
    ) -> Result<Box<dyn Contraction + 'a>, Error> {
        Ok(match self.0 {
            ProblemKind::Symmetric => Box::new(CoordinateDescent::new(problem, sampler)?),
            ProblemKind::Equations => Box::new(Kaczmarz::new(problem, sampler)?),
            _ => Box::new(ColumnDescent::new(problem, sampler)?),
        })
    }
}

/// Makes A⁻¹ itself, by a direct solve.
struct Exact;

struct Inverse<'a>(&'a dyn SymmetricOperator);

impl PreconditionerMaker for Exact {
    fn name(&self) -> &str {
        "exact"
    }

    fn make<'a>(&'a self, problem: Problem<'a>) -> Result<Box<dyn Preconditioner + 'a>, Error> {
        Ok(Box::new(Inverse(problem.symmetric_operator()?)))
    }
}

impl Preconditioner for Inverse<'_> {
    fn apply(&self, out: &mut Matrix, residual: &Matrix) {
        let options = sketchmo::Options::new();
        let control = sketchmo::Control::new();
        *out = sketchmo::solve_regularised(self.0, &[0.0], residual, &options, control).unwrap().x;
    }
}

/// Makes the matrix of a kernel so narrow that it is the identity.
struct Narrow;

impl OperatorMaker for Narrow {
    fn make<'a>(
        &'a self,
        _: &'a Kernel,
        points: &'a Matrix,
    ) -> Result<Box<dyn SymmetricOperator + 'a>, Error> {
        Ok(Box::new(KernelMatrix::new(&Kernel::new(Family::Rbf, &[1e6])?, points)?))
    }
}

#[test]
fn a_users_contraction_runs_as_its_built_in_twin_does() {
    let measure = |solver: &str, kind| {
        let out = tempdir().unwrap();
        let plan = small(SWEEP, &format!("solver = {solver:?}, batches.nag = [2]"));
        Bench::new(plan, out.path()).custom_contraction(Twin(kind)).run().unwrap();

        for run in runs(out.path()) {
            assert!(run["solver"] == solver && run["stop"] == "converged", "{run:?}");
        }
        let mut iterations = iterations(out.path(), "nag", 2);
        iterations.sort_by(f64::total_cmp);
        iterations
    };

    for (built_in, kind) in [("cd", ProblemKind::Symmetric), ("kaczmarz", ProblemKind::Equations)] {
        assert_eq!(measure("twin", kind), measure(built_in, kind));
    }
    assert_eq!(measure("twin", ProblemKind::LeastSquares).len(), 6);
}

#[test]
fn cg_with_an_exact_preconditioner_takes_one_step_and_is_named_in_the_plot() {
    let out = tempdir().unwrap();
    let plan = small(SWEEP, r#"batches = { cg = [1], "cg exact" = [1] }"#);
    Bench::new(plan, out.path()).custom_preconditioner(Exact).run().unwrap();

    assert_eq!(iterations(out.path(), "cg exact", 1), [1.0; 6]);
    assert!(iterations(out.path(), "cg", 1).iter().all(|&count| count > 5.0));
    assert!(
        fs::read_to_string(out.path().join("s-abalone.svg")).unwrap().contains("CG with exact")
    );
}

#[test]
fn a_users_operator_replaces_the_kernel_matrix_and_the_runs_made_without_it() {
    let out = tempdir().unwrap();
    let bench = || Bench::new(small(SWEEP, "batches.cg = [1]"), out.path());
    bench().run().unwrap();
    bench().custom_operator(Narrow).run().unwrap();
    assert_eq!(iterations(out.path(), "cg", 1), [1.0; 6]);
}

#[test]
fn a_part_that_was_not_registered_is_refused_with_those_that_were() {
    for (sweep, words) in [
        (r#"solver = "mine", batches.nag = [1]"#, "no solver mine; use cd, kaczmarz, twin"),
        (r#"batches."cg mine" = [1]"#, "no preconditioner mine among [exact]"),
    ] {
        let out = tempdir().unwrap();
        let bench = Bench::new(small(SWEEP, sweep), out.path());
        let bench = bench.custom_contraction(Twin(ProblemKind::Symmetric));
        let error = bench.custom_preconditioner(Exact).run().unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}
