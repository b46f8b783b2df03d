//! The tree of fronts, and a schedule that shares it among threads.

use std::ops::Range;

use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;

/// What assembling an entry of a front costs, in multiply-adds.
const UPDATES_PER_ENTRY: f64 = 60.0;
/// The most multiply-adds in a subtree that one thread takes: a few hundredths of a second.
const LARGEST_TASK: f64 = 3e8;
/// A tree of fewer multiply-adds is not shared.
const SMALLEST_TASK: f64 = 2e6;
/// Tasks for each thread between two polls, so that their sizes even out.
const TASKS_PER_THREAD: f64 = 4.0;

/// The supernodes of a Cholesky factor. Each has a front, and comes after its children.
pub(super) struct Tree<'a> {
    supernodes: &'a SymbolicSupernodalCholesky<u32>,
    parents: Vec<Option<u32>>,
    /// The nodes that have a parent, sorted by it.
    children: Vec<u32>,
    child_starts: Vec<usize>,
}

/// The work between two polls.
#[derive(Default)]
pub(super) struct Round {
    /// Lists of nodes that depend on no other list, nor on `joins`.
    pub tasks: Vec<Vec<usize>>,
    /// The nodes above them, which share their own work among the threads.
    pub joins: Vec<usize>,
}

impl<'a> Tree<'a> {
    pub fn new(supernodes: &'a SymbolicSupernodalCholesky<u32>) -> Self {
        let count = supernodes.n_supernodes();
        let parent = |node: usize| {
            let first_update = supernodes.supernode(node).pattern().first()?;
            Some(supernodes.supernode_end().partition_point(|end| end <= first_update) as u32)
        };
        let parents: Vec<Option<u32>> = (0..count).map(parent).collect();

        let mut children: Vec<u32> = (0..count as u32).collect();
        children.retain(|&node| parents[node as usize].is_some());
        children.sort_by_key(|&node| parents[node as usize]);
        let mut child_starts = vec![0; count + 1];
        parents.iter().flatten().for_each(|&parent| child_starts[parent as usize + 1] += 1);
        (0..count).for_each(|node| child_starts[node + 1] += child_starts[node]);

        Self { supernodes, parents, children, child_starts }
    }

    pub fn len(&self) -> usize {
        self.parents.len()
    }

    /// The steps of the order that `node` is to eliminate.
    pub fn own(&self, node: usize) -> Range<u32> {
        self.supernodes.supernode_begin()[node]..self.supernodes.supernode_end()[node]
    }

    /// The later steps that it updates.
    pub fn updated(&self, node: usize) -> &'a [u32] {
        self.supernodes.supernode(node).pattern()
    }

    pub fn children(&self, node: usize) -> &[u32] {
        &self.children[self.child_starts[node]..self.child_starts[node + 1]]
    }

    /// The multiply-adds of each node and all below it.
    fn subtree_work(&self) -> Vec<f64> {
        let mut work = vec![0.0; self.len()];
        for node in 0..self.len() {
            let pivots = self.own(node).len() as f64;
            let size = pivots + self.updated(node).len() as f64;
            work[node] += size * size * (pivots + UPDATES_PER_ENTRY);
            if let Some(parent) = self.parents[node] {
                work[parent as usize] += work[node];
            }
        }
        work
    }

    /// All nodes, in an order in which each comes after its children.
    pub fn schedule(&self, threads: usize) -> Vec<Round> {
        let work = self.subtree_work();
        let roots = (0..self.len()).filter(|&node| self.parents[node].is_none());
        let total: f64 = roots.map(|root| work[root]).sum();
        let tasks_per_round = TASKS_PER_THREAD * threads as f64;
        let task_work = (total / tasks_per_round).clamp(SMALLEST_TASK, LARGEST_TASK);

        // A node goes with the root of the largest small subtree that holds it.
        let mut tops: Vec<usize> = (0..self.len()).collect();
        for node in (0..self.len()).rev() {
            let parent = self.parents[node].map(|parent| parent as usize);
            if let Some(parent) = parent.filter(|&parent| work[parent] <= task_work) {
                tops[node] = tops[parent];
            }
        }
        let mut nodes: Vec<usize> = (0..self.len()).collect();
        nodes.sort_by_key(|&node| tops[node]);

        let mut rounds = Vec::new();
        let mut round = Round::default();
        let mut in_round = 0.0;
        let mut in_task = f64::INFINITY;
        for subtree in nodes.chunk_by(|&a, &b| tops[a] == tops[b]) {
            let top = tops[subtree[0]];
            if work[top] > task_work {
                round.joins.push(top);
                continue;
            }

            if in_round >= tasks_per_round * task_work {
                rounds.push(std::mem::take(&mut round));
                in_round = 0.0;
            }
            match round.tasks.last_mut().filter(|_| in_task + work[top] <= task_work) {
                Some(task) => task.extend(subtree),
                None => {
                    round.tasks.push(subtree.to_vec());
                    in_task = 0.0;
                }
            }
            in_task += work[top];
            in_round += work[top];
        }
        rounds.push(round);
        rounds
    }
}
