//! Coarsening a matrix by joining strongly coupled unknowns in pairs, several times over.

use crate::preconditioner::rows::{ByRows, Rows};

/// Rounds of pairing in one level, which leave aggregates of about eight.
const ROUNDS: usize = 3;
/// The largest weight of a pair over its coupling, unless its row has more entries than this. The
/// two-level condition number grows with that ratio (Napov and Notay, 2012).
const WORST_PAIR: f64 = 8.0;
/// A later neighbour must be better by this factor, so that rounding does not break ties.
const CLEARLY_BETTER: f64 = 0.99;
/// A row whose diagonal is this many times the rest of it is left to the smoother.
const DOMINANT_ROW: f64 = 5.0;
/// So is the whole matrix, if this holds for every row.
const DOMINANT_MATRIX: f64 = 1.1;
/// A level that keeps more than this share of the entries costs more than it gains.
const MOST_KEPT: f64 = 0.6;

/// A matrix with one row for each aggregate.
pub(super) struct Coarse {
    pub matrix: Rows,
    /// The aggregate of each fine unknown. For one that is left out, it is the number of aggregates.
    pub aggregates: Vec<u32>,
    /// The sum of the fine diagonal over each aggregate.
    weights: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Free,
    LeftOut,
    /// One of the first two in its aggregate.
    Founder(u32),
    /// A later one. None may join through it, so aggregates stay compact.
    Guest(u32),
}

/// The next level below `a`, if that is worth having.
pub(super) fn coarsen(a: &impl ByRows, diagonal: &[f64]) -> Option<Coarse> {
    let mut is_dominant = true;
    let role = |(i, entry): (usize, &f64)| {
        let rest = a.row(i).map(|(_, value)| value.abs()).sum::<f64>() - entry.abs();
        is_dominant &= entry.abs() >= DOMINANT_MATRIX * rest;
        if entry.abs() >= DOMINANT_ROW * rest { Role::LeftOut } else { Role::Free }
    };
    let roles = diagonal.iter().enumerate().map(role).collect();
    if is_dominant {
        return None;
    }

    let mut coarse = pair(a, diagonal, roles);
    for _ in 1..ROUNDS {
        let next = pair(&coarse.matrix, &coarse.weights, vec![Role::Free; coarse.weights.len()]);
        let left_out = next.weights.len() as u32;
        let onward = |&first: &u32| next.aggregates.get(first as usize).map_or(left_out, |&to| to);
        coarse = Coarse { aggregates: coarse.aggregates.iter().map(onward).collect(), ..next };
    }

    let is_smaller = (coarse.matrix.stored() as f64) < MOST_KEPT * a.stored() as f64;
    is_smaller.then_some(coarse)
}

/// One round: each free unknown takes its best free neighbour, or else joins its best founder.
fn pair(a: &impl ByRows, weights: &[f64], mut roles: Vec<Role>) -> Coarse {
    let mut count = 0;
    for i in 0..a.size() {
        if roles[i] != Role::Free {
            continue;
        }

        // A pair's quality is its coupling times 1/wᵢ + 1/wⱼ.
        let least = WORST_PAIR.max(a.row(i).len() as f64).recip();
        let mut partner = Choice { quality: least, index: None };
        let mut host = partner;
        let own = weights[i].recip();
        for (j, value) in a.row(i).filter(|&(j, _)| j != i) {
            match roles[j] {
                Role::Free => partner.offer(j, -value * (own + weights[j].recip())),
                Role::Founder(aggregate) => host.offer(aggregate as usize, -value * own),
                Role::LeftOut | Role::Guest(_) => {}
            }
        }

        if let (None, Some(aggregate)) = (partner.index, host.index) {
            roles[i] = Role::Guest(aggregate as u32);
            continue;
        }
        roles[i] = Role::Founder(count);
        roles[partner.index.unwrap_or(i)] = Role::Founder(count);
        count += 1;
    }

    let aggregate = |role| match role {
        Role::Founder(aggregate) | Role::Guest(aggregate) => aggregate,
        Role::Free | Role::LeftOut => count,
    };
    sum_aggregates(a, weights, roles.into_iter().map(aggregate).collect(), count as usize)
}

/// The best candidate so far.
#[derive(Clone, Copy)]
struct Choice {
    quality: f64,
    index: Option<usize>,
}

impl Choice {
    #[inline]
    fn offer(&mut self, index: usize, quality: f64) {
        if CLEARLY_BETTER * quality > self.quality {
            *self = Self { quality, index: Some(index) };
        }
    }
}

/// PᵀAP, where P has a 1 for each unknown in the column of its aggregate.
fn sum_aggregates(a: &impl ByRows, fine: &[f64], aggregates: Vec<u32>, count: usize) -> Coarse {
    // The members of each aggregate, as a linked list.
    const END: u32 = u32::MAX;
    let mut firsts = vec![END; count + 1];
    let mut nexts = vec![END; a.size()];
    for (i, &aggregate) in aggregates.iter().enumerate().rev() {
        nexts[i] = std::mem::replace(&mut firsts[aggregate as usize], i as u32);
    }

    let mut matrix = Rows::with_capacity(count, a.stored() / 2);
    let mut weights = vec![0.0; count];
    // For each coarse column, the number of values stored when it last got one.
    let mut ends = vec![0; count];
    for (weight, &first) in weights.iter_mut().zip(&firsts) {
        let row_start = matrix.stored();
        let mut member = first;
        while member != END {
            *weight += fine[member as usize];
            for (j, value) in a.row(member as usize) {
                let column = aggregates[j] as usize;
                match ends.get_mut(column) {
                    Some(end) if *end > row_start => matrix.values[*end - 1] += value,
                    Some(end) => {
                        matrix.push(column, value);
                        *end = matrix.stored();
                    }
                    None => {}
                }
            }
            member = nexts[member as usize];
        }
        matrix.end_row();
    }
    Coarse { matrix, aggregates, weights }
}
