//! What a caller attaches to one solve.

use std::ops::ControlFlow;
use std::time::Duration;

use sketchmo_linalg::{Solo, Team};

use crate::{Matrix, Progress, Snapshot};

type Observer<'a> = &'a mut (dyn FnMut(&Progress<'_>) -> ControlFlow<()> + Send);
type Saver<'a> = &'a mut (dyn FnMut(Snapshot) -> ControlFlow<()> + Send);

/// Where checkpoints go, and how often.
pub(crate) struct Saving<'a> {
    pub interval: Duration,
    pub save: Saver<'a>,
}

/// A starting point, an observer, checkpoints and a team. All are optional.
///
/// The callbacks run one at a time, on a thread of the solver's pool.
pub struct Control<'a> {
    pub(crate) start: Option<&'a Matrix>,
    pub(crate) observer: Option<Observer<'a>>,
    pub(crate) checkpoints: Option<Saving<'a>>,
    pub(crate) resume: Option<&'a Snapshot>,
    pub(crate) team: &'a dyn Team,
}

impl Default for Control<'_> {
    fn default() -> Self {
        Self { start: None, observer: None, checkpoints: None, resume: None, team: &Solo }
    }
}

impl<'a> Control<'a> {
    /// Nothing attached.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts from `x`: for a fit, from these coefficients.
    pub fn start(self, x: &'a Matrix) -> Self {
        Self { start: Some(x), ..self }
    }

    /// Calls `observer` during set-up and after each iteration. It can stop the run.
    pub fn observer(
        self,
        observer: &'a mut (dyn FnMut(&Progress<'_>) -> ControlFlow<()> + Send),
    ) -> Self {
        Self { observer: Some(observer), ..self }
    }

    /// Hands the run's state to `save` at each interval, and when the observer or a budget stops a
    /// run that has made an iteration. `save` can stop the run too.
    pub fn checkpoints(
        self,
        interval: Duration,
        save: &'a mut (dyn FnMut(Snapshot) -> ControlFlow<()> + Send),
    ) -> Self {
        Self { checkpoints: Some(Saving { interval, save }), ..self }
    }

    /// Goes on from a checkpoint. One of other data or settings is refused; budgets, threads, the
    /// processor, the backend and the team may differ. If they do not, the result has the bits of an
    /// unbroken run.
    pub fn resume(self, snapshot: &'a Snapshot) -> Self {
        Self { resume: Some(snapshot), ..self }
    }

    /// Shares a kernel fit among processes, which all make the same call with the same data.
    pub fn team(self, team: &'a dyn Team) -> Self {
        Self { team, ..self }
    }

    /// Whether the solve has to know the identity of its data.
    pub(crate) fn is_durable(&self) -> bool {
        self.checkpoints.is_some() || self.resume.is_some() || self.team.size() > 1
    }
}
