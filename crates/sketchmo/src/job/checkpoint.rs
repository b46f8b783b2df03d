//! What a checkpoint holds beside the state of the running method, and reading that back.

use sketchmo_linalg::Team;

use super::identity::Identity;
use crate::plan::Plan;
use crate::{Error, Options, Snapshot};

// The names of these arrays are part of the format.
const DATA: &str = "identity.data";
const SETTINGS: &str = "identity.settings";
/// The running plan and those after it, as JSON with one byte in each number.
const PLANS: &str = "plans";
/// The fields of [`Earlier`].
const EARLIER: &str = "ladder";
/// The relative residual of the best iterate of the earlier plans, and then that iterate.
const BEST: &str = "ladder.best";

/// What ties a checkpoint to its problem.
#[derive(Clone, Debug, Default)]
pub(crate) struct Fingerprint {
    /// Of what the caller gave.
    pub given: Identity,
    /// What release 0.1.0 may have stored for the same problem, where that differs.
    pub released: Vec<Identity>,
}

/// What the plans before the running one came to.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Earlier {
    pub plans: u64,
    pub iterations: u64,
    pub rows: u64,
}

/// The solve's own arrays, and the checkpoint that it resumes.
pub(crate) struct Checkpoint<'c> {
    header: Snapshot,
    resumed: Option<&'c Snapshot>,
}

/// Whether `snapshot` stores its plans, as those of release 0.1.0 do not.
pub(crate) fn has_plans(snapshot: &Snapshot) -> bool {
    snapshot.get(PLANS).is_some()
}

impl<'c> Checkpoint<'c> {
    /// Collective.
    ///
    /// # Errors
    ///
    /// If `resumed`, or another process of `team`, has other data or settings.
    pub fn new(
        resumed: Option<&'c Snapshot>,
        data: &Fingerprint,
        options: &Options,
        team: &dyn Team,
    ) -> Result<Self, Error> {
        let settings = Identity::settings(options);
        if let Some(saved) = resumed {
            let holds = |name, identity: &Identity| saved.get(name) == Some(&identity.halves());
            let same_data = data.released.iter().chain([&data.given]).any(|own| holds(DATA, own));
            require_same(same_data, "data, kernel or ridge")?;
            require_same(holds(SETTINGS, &settings), "settings")?;
        }

        data.given.require_shared("data", team)?;
        settings.require_shared("settings", team)?;
        Identity::resources(options).require_shared("threads, limits and processors", team)?;

        let mut header = Snapshot::default();
        header.insert(DATA, data.given.halves().to_vec());
        header.insert(SETTINGS, settings.halves().to_vec());
        if let Some(best) = resumed.and_then(|saved| saved.get(BEST)) {
            header.insert(BEST, best.to_vec());
        }
        Ok(Self { header, resumed })
    }

    /// The checkpoint to resume, until the plan that it was taken in has ended.
    pub fn resumed(&self) -> Option<&'c Snapshot> {
        self.resumed
    }

    pub fn end_resume(&mut self) {
        self.resumed = None;
    }

    /// The plans that the resumed checkpoint stores, if there is one and it does.
    ///
    /// # Errors
    ///
    /// If they cannot be read, as when a later version wrote them.
    pub fn stored_plans(&self) -> Result<Option<Vec<Plan>>, Error> {
        let Some(numbers) = self.resumed.and_then(|saved| saved.get(PLANS)) else {
            return Ok(None);
        };
        let json: Vec<u8> = numbers.iter().map(|&byte| byte as u8).collect();
        match serde_json::from_slice::<Vec<Plan>>(&json) {
            Ok(plans) if !plans.is_empty() => Ok(Some(plans)),
            _ => Err(Error::invalid(
                "the checkpoint's plan",
                "unknown",
                "one that this version has; resume with the version that wrote it",
            )),
        }
    }

    pub fn stored_earlier(&self) -> Earlier {
        match self.resumed.and_then(|saved| saved.get(EARLIER)) {
            Some(&[plans, iterations, rows]) => {
                Earlier { plans: plans as u64, iterations: iterations as u64, rows: rows as u64 }
            }
            _ => Earlier::default(),
        }
    }

    /// The relative residual and the entries of the best iterate of the plans before the resumed one.
    pub fn stored_best(&self) -> Option<(f64, &'c [f64])> {
        let (residual, x) = self.resumed?.get(BEST)?.split_first()?;
        Some((*residual, x))
    }

    /// Records that the first of `plans` is about to run.
    pub fn record_plans(&mut self, plans: &[Plan], earlier: Earlier) {
        let json = serde_json::to_vec(plans).expect("a plan is plain data");
        self.header.insert(PLANS, json.into_iter().map(f64::from).collect());
        let counts = [earlier.plans, earlier.iterations, earlier.rows];
        self.header.insert(EARLIER, counts.map(|count| count as f64).to_vec());
    }

    pub fn record_best(&mut self, relative_residual: f64, x: &[f64]) {
        self.header.insert(BEST, [&[relative_residual], x].concat());
    }

    /// Adds the solve's arrays to the `state` of its running method.
    pub fn complete(&self, mut state: Snapshot) -> Snapshot {
        self.header.iter().for_each(|(name, values)| state.insert(name, values.to_vec()));
        state
    }
}

fn require_same(is_same: bool, what: &str) -> Result<(), Error> {
    let other = format_args!("of a run with other {what}");
    Error::require(is_same, "the checkpoint", other, "of this run; delete it to start afresh")
}
