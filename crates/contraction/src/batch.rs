//! The mean of several independent updates, computed on threads and processes.

use rayon::prelude::*;
use sketchmo_linalg::{NotSemidefinite, Team};
use sketchmo_sketch::Draw;

use crate::{Contraction, Error, Fault, State, Step, Update, Work, Workspace};

/// The largest batch. Each member holds an update in memory.
const LARGEST: usize = 1 << 20;
/// Batches that touched fewer entries than this are not worth waking a thread for.
const PARALLEL_ENTRIES: u64 = 2_000;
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

    /// Adds `scale` times the mean update at `at` to `target`, or to `at` itself if there is no
    /// target. Returns the sum of the squared block residuals.
    pub fn advance(
        &mut self,
        contraction: &dyn Contraction,
        (at, target): (&mut State, Option<&mut State>),
        scale: f64,
        step: Step,
        work: &mut Work,
    ) -> Result<f64, Fault> {
        self.propose(contraction, at, step)?;
        self.average(contraction, scale)?;
        *work += self.mean.work;
        work.entries += contraction.apply(target.unwrap_or(at), &self.mean, step.precision);
        Ok(self.mean.block_residual)
    }

    fn propose(&mut self, c: &dyn Contraction, at: &State, step: Step) -> Result<(), Fault> {
        let (size, team) = (self.size(), c.problem().team());
        // Every process proposes a batch of one, so that the contraction may itself use the team.
        let shared = size > 1 && team.size() > 1;
        let own = if shared { team.share(team.rank(), size) } else { 0..size };
        let parallel = own.len() > 1 && self.mean.work.entries >= PARALLEL_ENTRIES;
        let threads = if parallel { rayon::current_num_threads().min(own.len()) } else { 1 };
        if self.workspaces.len() < threads {
            self.workspaces.resize_with(threads, Workspace::default);
        }
        let length = own.len().div_ceil(threads).max(1);
        let run = |(part, (members, workspace)): (usize, (&mut [Update], &mut Workspace))| {
            let first = own.start + part * length;
            propose_each(members, c, at, (step, first, size), workspace)
        };
        let members = &mut self.members[own.clone()];
        let outcome = if threads == 1 {
            run((0, (members, &mut self.workspaces[0])))
        } else {
            members.par_chunks_mut(length).zip(&mut self.workspaces).enumerate().try_for_each(run)
        };
        if shared { self.gather(team, outcome, at.x.ncols()) } else { outcome }
    }

    /// Sends this process's members to all others. A fault on any becomes a fault on all.
    fn gather(&mut self, team: &dyn Team, own: Result<(), Fault>, t: usize) -> Result<(), Fault> {
        let mut message = vec![match own {
            Ok(()) => 0.0,
            Err(Fault::NotSemidefinite(_)) => 1.0,
            Err(Fault::Invalid(_)) => 2.0,
        }];
        for update in self.members[team.share(team.rank(), self.size())].iter() {
            let Work { rows, entries, singular_blocks } = update.work;
            let counts = [update.indices.len() as u64, rows, entries, singular_blocks];
            message.extend(counts.map(|count| count as f64).iter().chain([&update.block_residual]));
            message.extend(update.indices.iter().map(|&index| index as f64));
            message.extend(update.values.as_slice());
        }
        let messages = team.exchange(vec![message; team.size()]);
        if let Some(rank) = messages.iter().position(|message| message[0] == 2.0) {
            let name = format_args!("a block on process {rank}");
            let elsewhere = Error::invalid(name, "invalid", "one that the contraction accepts");
            return Err(if let Err(own @ Fault::Invalid(_)) = own {
                own
            } else {
                elsewhere.into()
            });
        }
        if messages.iter().any(|message| message[0] == 1.0) {
            return Err(NotSemidefinite.into());
        }
        for (rank, message) in messages.iter().enumerate() {
            let (mut rest, share) = (&message[1..], team.share(rank, self.size()));
            for update in &mut self.members[share] {
                let [count, rows, entries, singular_blocks] = [0, 1, 2, 3].map(|i| rest[i] as u64);
                (update.work, update.block_residual) =
                    (Work { rows, entries, singular_blocks }, rest[4]);
                let (indices, values) = rest[5..].split_at(count as usize);
                update.indices.clear();
                update.indices.extend(indices.iter().map(|&index| index as usize));
                update.values.reset(indices.len(), t);
                update.values.as_mut_slice().copy_from_slice(&values[..indices.len() * t]);
                rest = &values[indices.len() * t..];
            }
        }
        Ok(())
    }

    /// Sums the members in order. An index drawn twice gets one row, so A is read once for it.
    fn average(&mut self, contraction: &dyn Contraction, scale: f64) -> Result<(), Error> {
        let Self { members, mean, slots, .. } = self;
        let problem = contraction.problem();
        let (limit, t) = (problem.shape().0 + problem.shape().1, problem.rhs().ncols());
        slots.resize(limit, UNUSED);
        (mean.work, mean.block_residual) = (Work::default(), 0.0);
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
        mean.values.reset(most, t);
        mean.values.reset(mean.indices.len(), t);
        let weight = scale / members.len() as f64;
        for member in members.iter() {
            mean.work += member.work;
            mean.block_residual += member.block_residual;
            for j in 0..t {
                for (&index, value) in member.indices.iter().zip(member.values.col(j)) {
                    mean.values[(slots[index], j)] += weight * value;
                }
            }
        }
        Ok(())
    }
}

/// Proposes the members from place `first` of a batch of `size`, and checks their shapes.
fn propose_each(
    members: &mut [Update],
    contraction: &dyn Contraction,
    at: &State,
    (step, first, size): (Step, usize, usize),
    workspace: &mut Workspace,
) -> Result<(), Fault> {
    workspace.precision = step.precision;
    for (place, update) in (first..).zip(members) {
        update.indices.clear();
        (update.work, update.block_residual) = (Work::default(), 0.0);
        let draw = Draw::new(step.seed, step.iteration, place, size);
        contraction.propose(update, at, &draw, workspace)?;
        let (rows, columns) = (update.values.nrows(), update.values.ncols());
        Error::require(
            (rows, columns) == (update.indices.len(), at.x.ncols()),
            "the shape of an update",
            format_args!("{rows} × {columns}"),
            format_args!("{} × {}", update.indices.len(), at.x.ncols()),
        )?;
    }
    Ok(())
}
