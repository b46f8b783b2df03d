//! The seam between the solvers and the processes that share one solve.

use std::ops::Range;

/// The processes that work on one solve, as MPI ranks do.
///
/// Every process runs the same loop on the same iterates. They divide products, block solves and
/// the low-rank factor, and meet in the two collective calls below, which all of them make in the
/// same order and never from two threads at once.
pub trait Team: Sync {
    /// This process's number, from 0.
    fn rank(&self) -> usize;

    /// The number of processes.
    fn size(&self) -> usize;

    /// Replaces `values` by their sums over all processes, with the same bits on each.
    fn sum(&self, values: &mut [f64]);

    /// Sends `outgoing[p]` to process `p`, and returns what each process sent to this one.
    fn exchange(&self, outgoing: Vec<Vec<f64>>) -> Vec<Vec<f64>>;
}

impl dyn Team + '_ {
    /// The part of `0..count` that belongs to process `rank`.
    pub fn share(&self, rank: usize, count: usize) -> Range<usize> {
        count * rank / self.size()..count * (rank + 1) / self.size()
    }
}

/// The team of one process.
#[derive(Clone, Copy, Debug, Default)]
pub struct Solo;

impl Team for Solo {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn sum(&self, _values: &mut [f64]) {}

    fn exchange(&self, outgoing: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        outgoing
    }
}
