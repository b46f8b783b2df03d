//! Gauss–Seidel sweeps, on one block of rows for each thread.

use rayon::prelude::*;

use crate::preconditioner::rows::{ByRows, Triangles};

/// The fewest entries in a block that is worth a thread.
const BLOCK_ENTRIES: usize = 1 << 15;

/// A matrix D·(I + L + U) + O, where L and U stay inside the blocks and O joins them.
pub(super) struct Smoother {
    blocks: Vec<Block>,
    block_rows: usize,
}

struct Block {
    inside: Triangles,
    outside: Vec<Outside>,
}

/// An entry of O. Its row is counted from the start of the block.
struct Outside {
    row: u32,
    column: u32,
    value: f64,
}

impl Block {
    fn new(a: &impl ByRows, diagonal: &[f64], first: usize, entries: usize) -> Self {
        let mut inside = Triangles::with_capacity(diagonal.len(), entries);
        let mut outside = Vec::new();
        let mut row = Vec::new();
        let span = first..first + diagonal.len();

        for (i, &entry) in diagonal.iter().enumerate() {
            row.clear();
            let mut outside_sum = 0.0;
            for (j, value) in a.row(first + i) {
                if span.contains(&j) {
                    row.push((j - first, value));
                } else {
                    outside.push(Outside { row: i as u32, column: j as u32, value });
                    outside_sum += value.abs();
                }
            }

            // The blocks are swept at once, which can diverge unless D outweighs O. So D borrows
            // from O, as in the ℓ₁ smoother of Baker, Falgout, Kolev and Yang (2011).
            let loan = (outside_sum - entry.abs()).max(0.0).copysign(entry);
            if loan != 0.0 {
                outside.push(Outside { row: i as u32, column: (first + i) as u32, value: -loan });
            }
            inside.push_row(entry + loan, &row);
        }
        Self { inside, outside }
    }

    /// `out += sign·O·x`.
    fn add_outside(&self, out: &mut [f64], sign: f64, x: &[f64]) {
        for &Outside { row, column, value } in &self.outside {
            out[row as usize] += sign * value * x[column as usize];
        }
    }
}

impl Smoother {
    pub fn new(a: &impl ByRows, diagonal: &[f64]) -> Self {
        let count = (a.stored() / BLOCK_ENTRIES).clamp(1, rayon::current_num_threads());
        let block_rows = a.size().div_ceil(count);
        let block =
            |(index, diagonal)| Block::new(a, diagonal, index * block_rows, a.stored() / count);
        Self {
            blocks: diagonal.par_chunks(block_rows).enumerate().map(block).collect(),
            block_rows,
        }
    }

    /// Calls `work` with each block, its rows of `out` and its rows of `x`.
    fn each_block(
        &self,
        out: &mut [f64],
        x: &[f64],
        work: impl Fn(&Block, &mut [f64], &[f64]) + Sync,
    ) {
        if let [block] = &self.blocks[..] {
            return work(block, out, x);
        }
        let parts = out.par_chunks_mut(self.block_rows).zip(x.par_chunks(self.block_rows));
        parts.zip(&self.blocks).for_each(|((out, x), block)| work(block, out, x));
    }

    /// A forward sweep from x = 0.
    pub fn sweep_forward(&self, x: &mut [f64], rhs: &[f64]) {
        self.each_block(x, rhs, |block, x, rhs| block.inside.solve_lower(x, rhs));
    }

    /// The residual after that sweep, which is −(D·U + O)·x.
    pub fn residual_after_sweep(&self, out: &mut [f64], x: &[f64]) {
        self.each_block(out, x, |block, out, own| {
            let Triangles { diagonal, upper, .. } = &block.inside;
            for (i, (out, diagonal)) in out.iter_mut().zip(diagonal).enumerate() {
                *out = diagonal * upper.subtract_product(0.0, i, own);
            }
            block.add_outside(out, -1.0, x);
        });
    }

    /// A backward sweep from `start`.
    pub fn sweep_backward(&self, x: &mut [f64], start: &[f64], rhs: &[f64]) {
        let sweep = |index: usize, x: &mut [f64]| {
            let block = &self.blocks[index];
            let Triangles { diagonal, lower, upper } = &block.inside;
            let first = index * self.block_rows;
            let own_start = &start[first..][..x.len()];

            x.copy_from_slice(&rhs[first..][..x.len()]);
            block.add_outside(x, -1.0, start);
            for i in (0..x.len()).rev() {
                let sum = lower.subtract_product(x[i] / diagonal[i], i, own_start);
                x[i] = upper.subtract_product(sum, i, x);
            }
        };
        x.par_chunks_mut(self.block_rows).enumerate().for_each(|(index, x)| sweep(index, x));
    }

    /// `out = A·x`.
    pub fn multiply(&self, out: &mut [f64], x: &[f64]) {
        self.each_block(out, x, |block, out, own| {
            let Triangles { diagonal, lower, upper } = &block.inside;
            for (i, (out, diagonal)) in out.iter_mut().zip(diagonal).enumerate() {
                let negated = lower.subtract_product(-own[i], i, own);
                *out = -diagonal * upper.subtract_product(negated, i, own);
            }
            block.add_outside(out, 1.0, x);
        });
    }
}
