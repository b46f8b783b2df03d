//! What `auto` picks for a range of kernel problems, and that its choice has no cliff.

use sketchmo_kernels::EntryWork;

use super::cost::{DesignShape, EntryCost};
use super::kernel::{Decision, Look, Planner, Profile};
use super::linear;
use super::named::Outline;
use super::spec::{MethodSpec, Plan, PreconditionerSpec, Storage};
use crate::Options;

const GIB: f64 = (1u64 << 30) as f64;

/// A kernel with a unit diagonal, whose factor of rank r leaves the trace n·(1 + r/8)^−`decay`.
#[derive(Clone, Copy, Debug)]
struct Case {
    rows: usize,
    features: usize,
    targets: usize,
    ridge: f64,
    decay: f64,
    memory: f64,
    processes: usize,
}

const TABLE: Case = Case {
    rows: 20_000,
    features: 8,
    targets: 1,
    ridge: 1.0,
    decay: 1.5,
    memory: 4.0 * GIB,
    processes: 1,
};
const EMBEDDINGS: Case = Case { rows: 8000, features: 768, ridge: 0.1, decay: 0.3, ..TABLE };

impl Case {
    fn profile(self) -> Profile {
        let is_wide = self.features > 128;
        let mut work = EntryWork::default();
        work.dense_features = self.features as f64;
        work.single_is_faster = true;

        let outline = Outline {
            nrows: self.rows,
            ncols: self.rows,
            symmetry: Ok(()),
            has_ridge: false,
            is_kernel: true,
            has_points: true,
            processes: self.processes,
        };
        Profile {
            outline,
            targets: self.targets,
            entry: match is_wide {
                true => EntryCost::expanded(work, self.rows as f64),
                false => EntryCost::fused(work.dense_features),
            },
            features: work.dense_features,
            condition: self.rows as f64 / self.ridge,
            fits_single: true,
            memory: self.memory,
            threads: 2,
        }
    }

    fn plans(self) -> Vec<Plan> {
        let profile = self.profile();
        let options = Options::new();
        let planner = Planner::new(&profile, &options);

        let mut looks = Vec::new();
        loop {
            match planner.decide(&looks).unwrap() {
                Decision::Run(plans) => {
                    assert!(plans.iter().all(|plan| planner.fits(plan)), "{self:?}: {plans:?}");
                    return plans;
                }
                Decision::Grow(rank) => {
                    let rank = if looks.is_empty() { 0 } else { rank };
                    let trace = profile.condition * (1.0 + rank as f64 / 8.0).powf(-self.decay);
                    looks.push(Look { rank, trace });
                }
            }
        }
    }
}

fn summary(plans: &[Plan]) -> String {
    let name = |plan: &Plan| match plan.method {
        MethodSpec::Cholesky { single: true } => "cholesky32",
        MethodSpec::Cholesky { single: false } => "cholesky64",
        MethodSpec::Cg(PreconditionerSpec::Woodbury(_)) => "woodbury",
        MethodSpec::Cg(PreconditionerSpec::Vecchia { .. }) => "vecchia",
        MethodSpec::Blocks(_) => "descent",
        _ => "other",
    };
    let storage = match plans[0].storage {
        Storage::None => "",
        Storage::Single => "stored32: ",
        Storage::Double => "stored64: ",
    };
    let while_definite = plans.iter().take_while(|plan| plan.method != MethodSpec::Minres);
    format!("{storage}{}", Vec::from_iter(while_definite.map(name)).join(", "))
}

#[test]
fn auto_picks_by_rows_features_targets_ridge_and_memory() {
    let table = [
        (Case { rows: 500, ..TABLE }, "cholesky64"),
        (TABLE, "woodbury, cholesky32, cholesky64"),
        (Case { ridge: 1e-3, decay: 0.7, ..TABLE }, "vecchia, cholesky32, cholesky64"),
        (Case { rows: 500_000, ridge: 1e-3, decay: 0.7, ..TABLE }, "vecchia, descent"),
        (Case { rows: 3000, ridge: 1e-9, decay: 0.7, ..TABLE }, "cholesky64"),
        (
            Case { rows: 8000, targets: 50, ridge: 0.1, decay: 0.7, ..TABLE },
            "woodbury, cholesky32, cholesky64",
        ),
        (
            Case { rows: 8000, targets: 100, ridge: 0.01, decay: 0.7, ..TABLE },
            "cholesky32, cholesky64",
        ),
        (Case { rows: 8000, targets: 1000, ridge: 0.1, ..TABLE }, "cholesky64"),
        (Case { rows: 3000, ..EMBEDDINGS }, "stored64: cholesky32, cholesky64"),
        (
            Case { rows: 20_000, decay: 0.02, ..EMBEDDINGS },
            "stored64: woodbury, cholesky32, cholesky64",
        ),
        (Case { rows: 40_000, decay: 0.02, ..EMBEDDINGS }, "stored32: woodbury, descent"),
        (Case { rows: 200_000, ..EMBEDDINGS }, "woodbury, descent"),
        (Case { rows: 20_000, processes: 64, ..EMBEDDINGS }, "woodbury, cholesky32, cholesky64"),
    ];
    let picked = table.map(|(case, _)| summary(&case.plans()));
    assert_eq!(picked, table.map(|(_, expected)| expected));
}

#[test]
fn a_wide_kernel_that_fits_the_memory_is_computed_at_most_twice() {
    for rows in (1..=30).map(|thousands| 1000 * thousands) {
        for features in [200, 1000, 5000] {
            let plans = Case { rows, features, ..EMBEDDINGS }.plans();
            let is_factored = plans[0].method == MethodSpec::Cholesky { single: false };
            assert!(plans[0].storage != Storage::None || is_factored, "{rows} × {features}");
        }
    }
}

#[test]
fn more_targets_never_turn_a_factorisation_back_into_iterations() {
    for case in [Case { rows: 8000, ..TABLE }, EMBEDDINGS] {
        let is_factored = |targets| {
            matches!(Case { targets, ..case }.plans()[0].method, MethodSpec::Cholesky { .. })
        };
        let choices = Vec::from_iter((0..12).map(|power| is_factored(1 << power)));
        assert!(choices.is_sorted() && choices[11], "{choices:?}");
    }
}

#[test]
fn a_linear_kernel_takes_its_smaller_form_unless_sparse_passes_are_cheaper() {
    let is_primal = |rows, features, entries| {
        linear::prefers_primal(DesignShape { rows, features, entries }, 4.0 * GIB)
    };
    assert!(is_primal(45_000, 9, None));
    assert!(is_primal(8000, 7999, None));
    assert!(!is_primal(8000, 8000, None));
    assert!(!is_primal(100_000, 30_000, None));
    assert!(is_primal(1_000_000, 2000, Some(20_000_000)));
    assert!(!is_primal(50_000, 15_000, Some(1_000_000)));
}
