//! Walking the tree: summing each front from A and its children's remainders, and eliminating it.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use rayon::prelude::*;

use super::factors::{Numbering, Patch};
use super::front::Front;
use super::piece::Piece;
use super::tree::Tree;
use crate::sparse_factor::error::SparseFactorError;
use crate::{Axis, Matrix, Poll, Sparse};

/// The Schur complement that a front hands to its parent.
#[derive(Default)]
struct Remainder {
    rows: Vec<u32>,
    columns: Vec<u32>,
    /// The first rows and columns, whose pivots were put off.
    delayed: usize,
    values: Vec<f64>,
}

/// What a thread keeps from one front to the next.
struct Scratch {
    front: Front,
    /// For each step of the order, where the front has its row and its column.
    row_places: Vec<u32>,
    column_places: Vec<u32>,
}

/// One factorisation in progress.
pub(super) struct Assembly<'a> {
    a: &'a Sparse,
    numbering: &'a Numbering,
    tree: &'a Tree<'a>,
    negligible: f64,
    max_bytes: f64,
    bytes: AtomicUsize,
    remainders: Vec<Mutex<Option<Box<Remainder>>>>,
    pieces: Vec<OnceLock<Piece>>,
    patches: Mutex<Vec<Patch>>,
    spare_scratch: Mutex<Vec<Scratch>>,
}

impl<'a> Assembly<'a> {
    /// A column whose entries fall to `negligible` gets no pivot of its own.
    pub fn new(
        a: &'a Sparse,
        numbering: &'a Numbering,
        tree: &'a Tree<'a>,
        negligible: f64,
        max_bytes: f64,
    ) -> Self {
        Self {
            a,
            numbering,
            tree,
            negligible,
            max_bytes,
            bytes: AtomicUsize::new(0),
            remainders: (0..tree.len()).map(|_| Mutex::default()).collect(),
            pieces: (0..tree.len()).map(|_| OnceLock::new()).collect(),
            patches: Mutex::default(),
            spare_scratch: Mutex::default(),
        }
    }

    /// The factors, and the pivots that had to be made up. Neither depends on the threads.
    pub fn run(self, poll: &mut Poll<'_>) -> Result<(Vec<Piece>, Vec<Patch>), SparseFactorError> {
        for round in self.tree.schedule(rayon::current_num_threads()) {
            if poll().is_break() {
                return Err(SparseFactorError::Stopped);
            }
            let run_task =
                |task: &Vec<usize>| self.eliminate(task, &mut || ControlFlow::Continue(()));
            round.tasks.par_iter().with_max_len(1).try_for_each(run_task)?;
            self.eliminate(&round.joins, poll)?;
        }

        let mut patches = std::mem::take(&mut *lock(&self.patches));
        patches.sort_by_key(|patch| patch.column);
        Ok((self.pieces.into_iter().filter_map(OnceLock::into_inner).collect(), patches))
    }

    fn eliminate(&self, nodes: &[usize], poll: &mut Poll<'_>) -> Result<(), SparseFactorError> {
        let spare = lock(&self.spare_scratch).pop();
        let mut scratch = spare.unwrap_or_else(|| self.new_scratch());
        for &node in nodes {
            self.assemble(node, &mut scratch)?;
            let front = &mut scratch.front;
            front.eliminate(poll)?;

            if self.tree.updated(node).is_empty() {
                self.patch(front);
            } else {
                let remainder = remainder(front);
                self.bytes.fetch_add(size_of_val(&*remainder.values), Ordering::Relaxed);
                *lock(&self.remainders[node]) = Some(Box::new(remainder));
            }
            let piece = self.pieces[node].get_or_init(|| Piece::of(front));
            self.bytes.fetch_add(piece.bytes(), Ordering::Relaxed);
        }
        lock(&self.spare_scratch).push(scratch);
        Ok(())
    }

    fn new_scratch(&self) -> Scratch {
        let size = self.numbering.indices.len();
        Scratch {
            front: Front { negligible: self.negligible, ..Front::default() },
            row_places: vec![0; size],
            column_places: vec![0; size],
        }
    }

    fn assemble(&self, node: usize, scratch: &mut Scratch) -> Result<(), SparseFactorError> {
        let take = |&child: &u32| lock(&self.remainders[child as usize]).take();
        let children: Vec<_> = self.tree.children(node).iter().filter_map(take).collect();

        // The node's own pivots, those that its children put off, and then the rows that it updates.
        let Scratch { front, row_places, column_places } = scratch;
        front.rows.clear();
        front.rows.extend(self.tree.own(node));
        front.columns.clone_from(&front.rows);
        for child in &children {
            front.rows.extend(&child.rows[..child.delayed]);
            front.columns.extend(&child.columns[..child.delayed]);
        }
        front.summed = front.rows.len();
        front.done = 0;
        front.rows.extend(self.tree.updated(node));
        front.columns.extend(self.tree.updated(node));

        // The front, and as much again for its piece and its remainder.
        let size = front.size();
        let needed = self.bytes.load(Ordering::Relaxed) as f64 + 16.0 * (size as f64).powi(2);
        if needed > self.max_bytes {
            return Err(SparseFactorError::TooLarge);
        }
        front.values.reset(size, size);
        for place in 0..size {
            row_places[front.rows[place] as usize] = place as u32;
            column_places[front.columns[place] as usize] = place as u32;
        }

        self.add_entries(node, scratch);
        for child in children {
            self.bytes.fetch_sub(size_of_val(&*child.values), Ordering::Relaxed);
            add_remainder(scratch, *child);
        }
        Ok(())
    }

    /// Adds the entries of A in the node's own rows and columns that no earlier front has had.
    fn add_entries(&self, node: usize, scratch: &mut Scratch) {
        let Numbering { indices, steps, scales } = self.numbering;
        let own = self.tree.own(node);
        let values: &mut Matrix = &mut scratch.front.values;
        for (place, step) in own.clone().enumerate() {
            let k = indices[step as usize] as usize;
            for (i, value) in self.a.entries_of(Axis::Columns, k) {
                if steps[i] >= own.start {
                    let row = scratch.row_places[steps[i] as usize] as usize;
                    values[(row, place)] = scales.entry(i, k, value);
                }
            }
            for (j, value) in self.a.entries_of(Axis::Rows, k) {
                if steps[j] >= own.end {
                    let column = scratch.column_places[steps[j] as usize] as usize;
                    values[(place, column)] = scales.entry(k, j, value);
                }
            }
        }
    }

    /// What a root cannot eliminate is negligible. The identity takes its place.
    fn patch(&self, front: &mut Front) {
        for k in front.done..front.size() {
            front.values.col_mut(k)[front.done..].fill(0.0);
            front.values[(k, k)] = 1.0;
            lock(&self.patches).push(Patch { row: front.rows[k], column: front.columns[k] });
        }
        front.done = front.size();
    }
}

fn add_remainder(scratch: &mut Scratch, mut child: Remainder) {
    child.rows.iter_mut().for_each(|row| *row = scratch.row_places[*row as usize]);
    for (&column, values) in child.columns.iter().zip(child.values.chunks_exact(child.rows.len())) {
        let sums = scratch.front.values.col_mut(scratch.column_places[column as usize] as usize);
        child.rows.iter().zip(values).for_each(|(&place, value)| sums[place as usize] += value);
    }
}

fn remainder(front: &Front) -> Remainder {
    let done = front.done;
    let mut values = Vec::with_capacity((front.size() - done).pow(2));
    (done..front.size()).for_each(|j| values.extend_from_slice(&front.values.col(j)[done..]));
    Remainder {
        rows: front.rows[done..].to_vec(),
        columns: front.columns[done..].to_vec(),
        delayed: front.summed - done,
        values,
    }
}

/// No holder of these locks can panic halfway through a change.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
