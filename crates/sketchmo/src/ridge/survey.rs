//! Getting the plans for a kernel system: from a checkpoint, or by growing a low-rank factor for as
//! long as the planner asks.

use sketchmo_contraction::LowRank;
use sketchmo_linalg::Precision;

use crate::Error;
use crate::job::Job;
use crate::plan::few_dimensions::{self, Geometry};
use crate::plan::kernel::{Decision, Look, Planner, Profile, STAGES};
use crate::plan::released::Writer;
use crate::plan::{MethodSpec, Plan, PreconditionerSpec};
use crate::system::KernelParts;

/// The plans to run. If the first is to use the factor that was grown on the way, that is left in
/// `kept`, which may hold one from an earlier ridge. Collective.
pub(super) fn plans<'k>(
    job: &mut Job<'_, '_>,
    profile: &Profile,
    planner: &Planner<'_>,
    parts: KernelParts<'k, '_>,
    kept: &mut Option<LowRank<'k>>,
) -> Result<Vec<Plan>, Error> {
    if let Some(plans) = few_dimensions_plans(job, profile, planner, parts)? {
        return Ok(plans);
    }
    if let Some(matrix) = parts.built_in.filter(|matrix| !matrix.work().is_factored) {
        job.reserve_passes(matrix, planner.precision());
    }

    let mut survey = Survey { job, parts, kept };
    let stored = survey.job.checkpoint.stored_plans()?;
    let plans = match stored.filter(|plans| plans.iter().all(|plan| planner.fits(plan))) {
        Some(plans) => {
            survey.repeat(&plans[0])?;
            plans
        }
        None => survey.plan_anew(planner)?,
    };

    survey.hand_over(&plans[0])?;
    Ok(plans)
}

/// The plans for a stationary kernel on few features, which need no factor, if they are the ones.
fn few_dimensions_plans(
    job: &Job<'_, '_>,
    profile: &Profile,
    planner: &Planner<'_>,
    parts: KernelParts<'_, '_>,
) -> Result<Option<Vec<Plan>>, Error> {
    if job.checkpoint.resumed().is_some() {
        let is_own = |plans: &Vec<Plan>| matches!(plans[0].method, MethodSpec::FewDimensions(_));
        return Ok(job.checkpoint.stored_plans()?.filter(is_own));
    }

    let matrix = parts.built_in.filter(|_| few_dimensions::may_apply(profile, job.options));
    match matrix.and_then(|matrix| Geometry::new(matrix, parts.shifts, profile.targets)) {
        Some(geometry) => few_dimensions::plans(&geometry, profile, planner, job.options),
        None => Ok(None),
    }
}

/// trace(D⁻¹M), for a matrix M with this diagonal and D = diag(`shifts`).
pub(super) fn trace_over_shifts(diagonal: &[f64], shifts: &[f64]) -> f64 {
    diagonal.iter().zip(shifts).map(|(entry, shift)| entry.abs() / shift.max(1e-100)).sum()
}

struct Survey<'s, 'a, 'c, 'k> {
    job: &'s mut Job<'a, 'c>,
    parts: KernelParts<'k, 's>,
    /// The low-rank factor, which the preconditioner and later ridges go on to use.
    kept: &'s mut Option<LowRank<'k>>,
}

impl Survey<'_, '_, '_, '_> {
    /// Plans for a fresh start, or around the state of a checkpoint whose own plans are missing or
    /// no longer fit the memory.
    fn plan_anew(&mut self, planner: &Planner<'_>) -> Result<Vec<Plan>, Error> {
        let Some(snapshot) = self.job.checkpoint.resumed() else { return self.ask(planner) };
        let is_auto = self.job.options.named().is_none();
        let has_fallen_back = self.job.checkpoint.stored_earlier().plans > 0;
        match Writer::of(snapshot) {
            Writer::Direct if is_auto => Ok(vec![planner.direct()?]),
            Writer::Blocks if has_fallen_back => Ok(vec![planner.rescue()?]),
            _ => self.ask(&planner.without_direct_start()),
        }
    }

    /// Grows the factor for as long as the planner wants another look at it.
    fn ask(&mut self, planner: &Planner<'_>) -> Result<Vec<Plan>, Error> {
        let shifts = self.parts.shifts;
        let look = |factor: &LowRank<'_>| Look {
            rank: factor.rank(),
            trace: trace_over_shifts(factor.remaining(), shifts),
        };

        self.kept.take_if(|kept| kept.precision() != planner.precision());
        let mut looks: Vec<Look> = self.kept.iter().map(look).collect();
        loop {
            let rank = match planner.decide(&looks)? {
                Decision::Run(plans) => return Ok(plans),
                Decision::Grow(rank) => rank,
            };

            // The first look is at rank 0, where the trace is that of K itself.
            if looks.is_empty() {
                self.begin_factor(planner.precision())?;
            } else if let Some(factor) = self.kept {
                self.job.grow(factor, rank);
            }
            looks.extend(self.kept.iter().map(look));
        }
    }

    /// Grows the factor through the stages that it went through when `plan` was made.
    fn repeat(&mut self, plan: &Plan) -> Result<(), Error> {
        let Some(surveyed) = surveyed_rank(plan) else { return Ok(()) };
        self.begin_factor(plan.precision())?;
        if let Some(factor) = self.kept {
            for rank in STAGES.into_iter().filter(|&rank| rank < surveyed).chain([surveyed]) {
                self.job.grow(factor, rank);
            }
        }
        Ok(())
    }

    /// Leaves the factor as `plan` wants to find it.
    fn hand_over(&mut self, plan: &Plan) -> Result<(), Error> {
        if matches!(plan.method, MethodSpec::Direct | MethodSpec::Cholesky { .. }) {
            *self.kept = None;
        }
        if surveyed_rank(plan).is_some() {
            self.begin_factor(plan.precision())?;
        }

        // Blocks take care of isolated points, so further pivots are best spent on the dense ones.
        let has_blocks = matches!(plan.method, MethodSpec::Cg(PreconditionerSpec::Vecchia { .. }));
        if let Some(factor) = self.kept.as_mut().filter(|_| has_blocks) {
            let before = factor.passes();
            factor.favour_dense_rows();
            if factor.rank() > 0 {
                self.job.budget.passes += factor.passes() - before;
            }
        }
        Ok(())
    }

    /// Starts a factor of rank 0, unless there is one already.
    fn begin_factor(&mut self, precision: Precision) -> Result<(), Error> {
        let options = self.job.options;
        let KernelParts { matrix, team, .. } = self.parts;
        let workers = (options.chosen_backend()?, team);
        self.kept
            .get_or_insert_with(|| LowRank::new(matrix, precision, options.chosen_seed(), workers));
        Ok(())
    }
}

fn surveyed_rank(plan: &Plan) -> Option<usize> {
    use PreconditionerSpec::{Vecchia, Woodbury};
    match plan.method {
        MethodSpec::Cg(Woodbury(factor) | Vecchia { factor, .. }) => factor.surveyed,
        _ => None,
    }
}
