//! Finding the plans for a checkpoint of release 0.1.0.
//!
//! Such a checkpoint names its plan only by a place in a list, which no longer exists. But the names
//! of its arrays tell which method wrote it.

use super::named;
use super::spec::{Form, MethodSpec, Plan};
use super::system::{self, Profile};
use crate::{Error, MethodName, Options, Snapshot};

/// The kind of method whose state a checkpoint holds. All kinds of CG share theirs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Writer {
    Direct,
    Cg,
    Lsmr,
    Blocks,
}

impl Writer {
    pub fn of(snapshot: &Snapshot) -> Self {
        let marks = [("direct.x", Self::Direct), ("cg.x", Self::Cg), ("lsmr.x", Self::Lsmr)];
        let found = marks.into_iter().find(|(array, _)| snapshot.get(array).is_some());
        found.map_or(Self::Blocks, |(_, writer)| writer)
    }

    fn runs(self, plan: &Plan) -> bool {
        match plan.method {
            MethodSpec::Direct => self == Self::Direct,
            MethodSpec::Cg(_) => self == Self::Cg,
            MethodSpec::Lsmr => self == Self::Lsmr,
            MethodSpec::Blocks(_) => self == Self::Blocks,
            MethodSpec::FewDimensions(_) | MethodSpec::Cholesky { .. } => false,
        }
    }
}

/// The plans that are left for a general system, beginning with one that takes the state in
/// `snapshot`.
pub(crate) fn system_plans(
    snapshot: &Snapshot,
    profile: &Profile,
    options: &Options,
) -> Result<Vec<Plan>, Error> {
    let mut plans = system::plans(profile, options)?;
    if options.named().is_some() {
        return Ok(plans);
    }

    // Only a run on least squares measures cosines.
    let has_cosine =
        snapshot.get("run.best_normal").is_some_and(|n| n.iter().all(|n| n.is_finite()));
    let writer = Writer::of(snapshot);
    let matches =
        |plan: &Plan| writer.runs(plan) && (plan.form == Form::LeastSquares || !has_cosine);
    if let Some(place) = plans.iter().position(matches) {
        return Ok(plans.split_off(place));
    }

    let method = match writer {
        Writer::Direct => MethodName::Direct,
        Writer::Cg => MethodName::Cg,
        Writer::Lsmr => MethodName::Lsmr,
        Writer::Blocks => MethodName::Kaczmarz,
    };
    let single_rows = (writer == Writer::Blocks).then_some(1);
    let settings = options.only(method).block_size(single_rows);
    plans.insert(0, named::plan(method, &settings, &profile.outline)?);
    Ok(plans)
}
