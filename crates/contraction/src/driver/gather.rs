//! Sharing the members of a mini-batch among the processes of a team.

use sketchmo_linalg::{NotSemidefinite, Team};

use crate::{Error, Fault, Update, Work};

/// The first number of a message: how the sender's members came out.
const PROPOSED: f64 = 0.0;
const NOT_SEMIDEFINITE: f64 = 1.0;
const INVALID: f64 = 2.0;

/// Sends this process's share of `members` to all others, and fills in theirs. `outcome` is how its
/// own came out: a fault on any process becomes a fault on all. Collective.
pub(super) fn gather(
    members: &mut [Update],
    team: &dyn Team,
    outcome: Result<(), Fault>,
    targets: usize,
) -> Result<(), Fault> {
    let size = members.len();
    let status = match outcome {
        Ok(()) => PROPOSED,
        Err(Fault::NotSemidefinite(_)) => NOT_SEMIDEFINITE,
        Err(Fault::Invalid(_)) => INVALID,
    };
    let mut message = vec![status];
    for update in &members[team.share(team.rank(), size)] {
        encode(&mut message, update);
    }

    let messages = team.exchange(vec![message; team.size()]);
    if let Some(rank) = messages.iter().position(|message| message[0] == INVALID) {
        if status == INVALID {
            return outcome;
        }
        let name = format_args!("a block on process {rank}");
        return Err(Error::invalid(name, "invalid", "one that the contraction accepts").into());
    }
    if messages.iter().any(|message| message[0] == NOT_SEMIDEFINITE) {
        return Err(NotSemidefinite.into());
    }

    for (rank, message) in messages.iter().enumerate() {
        let mut rest = &message[1..];
        for update in &mut members[team.share(rank, size)] {
            rest = decode(update, rest, targets);
        }
    }
    Ok(())
}

/// Appends four counts, the block residual, the indices and the values.
fn encode(message: &mut Vec<f64>, update: &Update) {
    let Work { rows, entries, singular_blocks } = update.work;
    let counts = [update.indices.len() as u64, rows, entries, singular_blocks];
    message.extend(counts.map(|count| count as f64));
    message.push(update.block_residual);
    message.extend(update.indices.iter().map(|&index| index as f64));
    message.extend(update.values.as_slice());
}

/// Reads what [`encode`] wrote, and returns the rest of the message.
fn decode<'m>(update: &mut Update, message: &'m [f64], targets: usize) -> &'m [f64] {
    let (head, body) = message.split_at(5);
    let [count, rows, entries, singular_blocks] = [0, 1, 2, 3].map(|i| head[i] as u64);
    update.work = Work { rows, entries, singular_blocks };
    update.block_residual = head[4];

    let (indices, body) = body.split_at(count as usize);
    update.indices.clear();
    update.indices.extend(indices.iter().map(|&index| index as usize));

    let (values, rest) = body.split_at(indices.len() * targets);
    update.values.reset(indices.len(), targets);
    update.values.as_mut_slice().copy_from_slice(values);
    rest
}
