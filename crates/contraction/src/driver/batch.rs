//! The mean of several independent updates, computed on threads and processes.

use rayon::prelude::*;
use sketchmo_sketch::Draw;

use super::gather::gather;

use crate::{Contraction, Error, Fault, State, Step, Update, Work, Workspace};

/// The largest batch. Each member holds an update in memory.
const LARGEST: usize = 1 << 20;
/// Batches that touched fewer entries than this are not worth waking a thread for.
const PARALLEL_ENTRIES: u64 = 2_000;
/// The slot of an index that no member has drawn.
const UNUSED: usize = usize::MAX;

/// Averages the updates of `size` blocks, all computed at the same iterate.
///
/// The result has the same bits on any number of threads or processes.
#[derive(Debug)]
pub struct MiniBatch {
    members: Vec<Update>,
    workspaces: Vec<Workspace>,
    mean: Update,
    /// Where each index is in `mean`.
    slots: Vec<usize>,
}

impl MiniBatch {
    /// A batch of `size` blocks.
    ///
    /// # Errors
    ///
    /// If `size` is 0 or above 2²⁰.
    pub fn new(size: usize) -> Result<Self, Error> {
        let range = format_args!("from 1 to {LARGEST}");
        Error::require((1..=LARGEST).contains(&size), "the batch size", size, range)?;
        let members = vec![Update::default(); size];
        Ok(Self { members, workspaces: Vec::new(), mean: Update::default(), slots: Vec::new() })
    }

    /// The number of blocks.
    pub fn size(&self) -> usize {
        self.members.len()
    }

    /// Adds the mean update at `at` to `direction`. Returns the sum of the squared block residuals.
    ///
    /// # Errors
    ///
    /// The fault of any member, or an update of the wrong shape or with an index out of range.
    pub fn add_direction(
        &mut self,
        direction: &mut State,
        contraction: &dyn Contraction,
        at: &State,
        step: Step,
        work: &mut Work,
    ) -> Result<f64, Fault> {
        self.propose(contraction, at, step)?;
        self.average(contraction, 1.0)?;
        Ok(self.apply(direction, contraction, step, work))
    }

    /// The general form of [`add_direction`](Self::add_direction). Of `states`, the first is where the
    /// updates are computed. `scale` times their mean goes to the second, or else to the first.
    ///
    /// # Errors
    ///
    /// As for [`add_direction`](Self::add_direction).
    pub fn advance(
        &mut self,
        contraction: &dyn Contraction,
        states: (&mut State, Option<&mut State>),
        scale: f64,
        step: Step,
        work: &mut Work,
    ) -> Result<f64, Fault> {
        let (at, target) = states;
        self.propose(contraction, at, step)?;
        self.average(contraction, scale)?;
        Ok(self.apply(target.unwrap_or(at), contraction, step, work))
    }

    /// Fills every member with its update at `at`.
    fn propose(
        &mut self,
        contraction: &dyn Contraction,
        at: &State,
        step: Step,
    ) -> Result<(), Fault> {
        let size = self.size();
        let team = contraction.problem().team();
        // Every process proposes a batch of one, so that the contraction may itself use the team.
        let is_shared = size > 1 && team.size() > 1;
        let own = if is_shared { team.share(team.rank(), size) } else { 0..size };

        let is_worth_threads = own.len() > 1 && self.mean.work.entries >= PARALLEL_ENTRIES;
        let threads =
            if is_worth_threads { rayon::current_num_threads().min(own.len()) } else { 1 };
        if self.workspaces.len() < threads {
            self.workspaces.resize_with(threads, Workspace::default);
        }

        let proposal = Proposal { contraction, at, step, batch_size: size };
        let members = &mut self.members[own.clone()];
        let outcome = if threads == 1 {
            proposal.fill(members, own.start, &mut self.workspaces[0])
        } else {
            let length = own.len().div_ceil(threads);
            let parts = members.par_chunks_mut(length).zip(&mut self.workspaces).enumerate();
            parts.try_for_each(|(part, (members, workspace))| {
                proposal.fill(members, own.start + part * length, workspace)
            })
        };

        if is_shared { gather(&mut self.members, team, outcome, at.x.ncols()) } else { outcome }
    }

    /// Sums the members in order. An index drawn twice gets one row, so A is read once for it.
    fn average(&mut self, contraction: &dyn Contraction, scale: f64) -> Result<(), Error> {
        let Self { members, mean, slots, .. } = self;
        let problem = contraction.problem();
        let (nrows, ncols) = problem.shape();
        let limit = nrows + ncols;
        let targets = problem.rhs().ncols();

        // Give each distinct index a row of the mean.
        slots.resize(limit, UNUSED);
        mean.indices.drain(..).for_each(|index| slots[index] = UNUSED);
        let most = members.iter().map(|member| member.indices.len()).sum::<usize>().min(limit);
        mean.indices.reserve(most);
        for &index in members.iter().flat_map(|member| &member.indices) {
            let below = format_args!("below {limit}");
            Error::require(index < limit, "an index of an update", index, below)?;
            if slots[index] == UNUSED {
                slots[index] = mean.indices.len();
                mean.indices.push(index);
            }
        }

        // Sized for the worst case first, so that a later step never allocates.
        mean.values.reset(most, targets);
        mean.values.reset(mean.indices.len(), targets);
        mean.work = Work::default();
        mean.block_residual = 0.0;

        // mean = scale/m · Σ members.
        let weight = scale / members.len() as f64;
        for member in members.iter() {
            mean.work += member.work;
            mean.block_residual += member.block_residual;
            for j in 0..targets {
                for (&index, value) in member.indices.iter().zip(member.values.col(j)) {
                    mean.values[(slots[index], j)] += weight * value;
                }
            }
        }
        Ok(())
    }

    /// Adds the mean to `target`, and returns the sum of the squared block residuals.
    fn apply(
        &self,
        target: &mut State,
        contraction: &dyn Contraction,
        step: Step,
        work: &mut Work,
    ) -> f64 {
        *work += self.mean.work;
        work.entries += contraction.apply(target, &self.mean, step.precision);
        self.mean.block_residual
    }
}

/// What all members of one batch are computed from.
struct Proposal<'a> {
    contraction: &'a dyn Contraction,
    at: &'a State,
    step: Step,
    batch_size: usize,
}

impl Proposal<'_> {
    /// Proposes the members from place `first` of the batch, and checks their shapes.
    fn fill(
        &self,
        members: &mut [Update],
        first: usize,
        workspace: &mut Workspace,
    ) -> Result<(), Fault> {
        let Self { contraction, at, step, batch_size } = *self;
        workspace.precision = step.precision;

        for (place, update) in (first..).zip(members) {
            update.indices.clear();
            update.work = Work::default();
            update.block_residual = 0.0;
            let draw = Draw::new(step.seed, step.iteration, place, batch_size);
            contraction.propose(update, at, &draw, workspace)?;

            let Update { indices, values, .. } = update;
            Error::require(
                values.nrows() == indices.len() && values.ncols() == at.x.ncols(),
                "the shape of an update",
                format_args!("{} × {}", values.nrows(), values.ncols()),
                format_args!("{} × {}", indices.len(), at.x.ncols()),
            )?;
        }
        Ok(())
    }
}
