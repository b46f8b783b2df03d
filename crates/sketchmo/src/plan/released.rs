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
            _ => false,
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
    if options.named().is_some() {
        return system::plans(profile, options);
    }

    let writer = Writer::of(snapshot);
    let implied = system::implied(profile, options)?.filter(|plan| writer.runs(plan));
    let mut first = match implied {
        Some(plan) => plan,
        None => {
            let method = match writer {
                Writer::Direct => MethodName::Direct,
                Writer::Cg => MethodName::Cg,
                Writer::Lsmr => MethodName::Lsmr,
                Writer::Blocks => MethodName::Kaczmarz,
            };
            let single_rows = (writer == Writer::Blocks).then_some(1);
            named::plan(method, &options.only(method).block_size(single_rows), &profile.outline)?
        }
    };

    // Only a run on least squares measures cosines.
    let has_cosine =
        snapshot.get("run.best_normal").is_some_and(|n| n.iter().all(|n| n.is_finite()));
    if has_cosine && matches!(writer, Writer::Direct | Writer::Lsmr) {
        first.form = Form::LeastSquares;
    }

    // It may be long past the passes that a new run would give it, and nearly done.
    let mut plans = system::checked(Some(first), profile, options);
    plans[0].passes = None;
    Ok(plans)
}
