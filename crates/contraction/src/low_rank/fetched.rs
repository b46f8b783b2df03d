//! Rows of a low-rank factor, brought to the process that needs them.

use std::collections::HashMap;

use sketchmo_linalg::{Matrix, Real};

use crate::LowRank;

/// The rows of F that a process holds, and those that it asked others for.
pub struct Fetched<'a> {
    factor: &'a LowRank<'a>,
    /// The rows from each process, end to end.
    messages: Vec<Vec<f64>>,
    places: HashMap<usize, Place>,
}

/// Where a fetched row lies.
#[derive(Clone, Copy)]
struct Place {
    message: usize,
    offset: usize,
}

impl LowRank<'_> {
    /// Gets the rows `indices`, which may differ from process to process. Collective.
    pub fn fetch(&self, indices: impl Iterator<Item = usize>) -> Fetched<'_> {
        let team = self.team();
        let own = self.own_rows();
        let rank = self.rank();
        let mut fetched = Fetched { factor: self, messages: Vec::new(), places: HashMap::new() };
        if team.size() == 1 || rank == 0 {
            return fetched;
        }

        // Ask each row's holder for it, once.
        let n = self.remaining().len();
        let ends: Vec<usize> = (0..team.size()).map(|process| team.share(process, n).end).collect();
        let mut requests = vec![Vec::new(); team.size()];
        for index in indices.filter(|index| !own.contains(index)) {
            fetched.places.entry(index).or_insert_with(|| {
                let holder = ends.partition_point(|&end| end <= index);
                requests[holder].push(index as f64);
                Place { message: holder, offset: (requests[holder].len() - 1) * rank }
            });
        }
        let asked = team.exchange(requests);

        let reply = |request: Vec<f64>| {
            let mut rows = vec![0.0; request.len() * rank];
            for (row, index) in rows.chunks_mut(rank).zip(request) {
                self.copy_row(row, index as usize);
            }
            rows
        };
        fetched.messages = team.exchange(asked.into_iter().map(reply).collect());
        fetched
    }
}

impl Fetched<'_> {
    /// `out = F[indices, :]ᵀ`. Each row must be this process's own or have been fetched.
    pub fn rows<T: Real>(&self, out: &mut Matrix<T>, indices: &[usize]) {
        out.reset(self.factor.rank(), indices.len());
        for (j, index) in indices.iter().enumerate().filter(|_| self.factor.rank() > 0) {
            let Some(&Place { message, offset }) = self.places.get(index) else {
                self.factor.copy_row(out.col_mut(j), *index);
                continue;
            };
            let pairs = out.col_mut(j).iter_mut().zip(&self.messages[message][offset..]);
            pairs.for_each(|(out, &value)| *out = T::narrow(value));
        }
    }
}
