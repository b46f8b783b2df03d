//! What one solve leaves for later ones with the same matrix.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use sketchmo_krylov::Refiner;

use crate::plan::{InverseSpec, MethodSpec, Plan};
use crate::survey::Survey;

#[derive(Default)]
pub(crate) struct Keep {
    pub findings: OnceLock<Findings>,
    /// The last inverse that gave a good answer.
    refiner: Mutex<Option<(InverseSpec, Arc<Refiner<'static>>)>>,
}

/// What the first solve found out about the matrix.
pub(crate) struct Findings {
    pub survey: Survey,
    pub is_symmetric: bool,
    pub plans: Vec<Plan>,
}

impl Keep {
    pub fn store(&self, spec: &InverseSpec, refiner: &Arc<Refiner<'static>>) {
        let mut kept = self.refiner.lock().unwrap_or_else(PoisonError::into_inner);
        *kept = Some((spec.clone(), Arc::clone(refiner)));
    }

    pub fn refiner_for(&self, spec: &InverseSpec) -> Option<Arc<Refiner<'static>>> {
        let kept = self.refiner.lock().unwrap_or_else(PoisonError::into_inner);
        kept.as_ref().filter(|(own, _)| own == spec).map(|(_, refiner)| Arc::clone(refiner))
    }

    /// The first solve's plans, without those before the one whose inverse is kept.
    pub fn plans(&self) -> Option<Vec<Plan>> {
        let plans = &self.findings.get()?.plans;
        let is_kept = |plan: &Plan| matches!(&plan.method, MethodSpec::Refined(spec) if self.refiner_for(spec).is_some());
        Some(plans[plans.iter().position(is_kept).unwrap_or(0)..].to_vec())
    }
}
