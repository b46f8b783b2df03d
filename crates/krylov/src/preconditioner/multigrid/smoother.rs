//! Gauss–Seidel sweeps, on one block of rows for each thread.

use std::ops::Range;

use rayon::prelude::*;

use super::half::Half;
use crate::preconditioner::rows::{ByRows, Triangles};

/// The fewest entries in a block that is worth a thread.
const BLOCK_ENTRIES: usize = 1 << 15;

/// A matrix D·(I + L + U) + O, where L and U stay inside the blocks and O joins them.
pub(super) struct Smoother {
    blocks: Vec<Block>,
    block_rows: usize,
}

struct Block {
    inside: Inside,
    outside: Vec<Outside>,
}

enum Inside {
    Symmetric(Half),
    General(Triangles),
}

impl Inside {
    fn push_row(&mut self, diagonal: f64, entries: &[(usize, f64)]) {
        match self {
            Self::Symmetric(half) => half.push_row(diagonal, entries),
            Self::General(triangles) => triangles.push_row(diagonal, entries),
        }
    }

    fn solve_lower(&self, x: &mut [f64], rhs: &[f64]) {
        match self {
            Self::Symmetric(half) => half.solve_lower(x, rhs),
            Self::General(triangles) => triangles.solve_lower(x, rhs),
        }
    }

    fn sweep_forward(&self, x: &mut [f64], residual: &mut [f64], rhs: &[f64]) {
        match self {
            Self::Symmetric(half) => half.sweep_forward(x, residual, rhs),
            Self::General(triangles) => triangles.sweep_forward(x, residual, rhs),
        }
    }

    fn sweep_backward(&self, x: &mut [f64], start: &[f64]) {
        match self {
            Self::Symmetric(half) => half.sweep_backward(x, start),
            Self::General(triangles) => triangles.sweep_backward(x, start),
        }
    }

    fn multiply(&self, out: &mut [f64], x: &[f64]) {
        match self {
            Self::Symmetric(half) => half.multiply(out, x),
            Self::General(triangles) => triangles.multiply(out, x),
        }
    }
}

/// An entry of O. Its row is counted from the start of the block.
struct Outside {
    row: u32,
    column: u32,
    value: f64,
}

impl Block {
    fn new(a: &impl ByRows, diagonal: &[f64], first: usize, is_symmetric: bool) -> Self {
        let entries = (a.stored() / a.size() + 1) * diagonal.len();
        let mut inside = if is_symmetric {
            Inside::Symmetric(Half::with_capacity(diagonal.len(), entries))
        } else {
            Inside::General(Triangles::with_capacity(diagonal.len(), entries))
        };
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
    pub fn new(a: &impl ByRows, diagonal: &[f64], is_symmetric: bool) -> Self {
        let count = (a.stored() / BLOCK_ENTRIES).clamp(1, rayon::current_num_threads());
        let block_rows = a.size().div_ceil(count);
        let block = |(index, diagonal)| Block::new(a, diagonal, index * block_rows, is_symmetric);
        let blocks = diagonal.par_chunks(block_rows).enumerate().map(block).collect();
        Self { blocks, block_rows }
    }

    /// Calls `work` with each block, its part of `out`, and the numbers of its rows.
    fn each_block(&self, out: &mut [f64], work: impl Fn(&Block, &mut [f64], Range<usize>) + Sync) {
        out.par_chunks_mut(self.block_rows).enumerate().for_each(|(index, out)| {
            let first = index * self.block_rows;
            let rows = first..first + out.len();
            work(&self.blocks[index], out, rows);
        });
    }

    /// A forward sweep from x = 0, and the `residual` after it if that is wanted.
    pub fn sweep_forward(&self, x: &mut [f64], residual: Option<&mut [f64]>, rhs: &[f64]) {
        let Some(residual) = residual else {
            return self.each_block(x, |block, x, rows| block.inside.solve_lower(x, &rhs[rows]));
        };

        let parts = x.par_chunks_mut(self.block_rows).zip(residual.par_chunks_mut(self.block_rows));
        let blocks = self.blocks.par_iter().zip(rhs.par_chunks(self.block_rows));
        parts.zip(blocks).for_each(|((x, residual), (block, rhs))| {
            block.inside.sweep_forward(x, residual, rhs);
        });
        self.each_block(residual, |block, residual, _| block.add_outside(residual, -1.0, x));
    }

    /// A backward sweep from `start`.
    pub fn sweep_backward(&self, x: &mut [f64], start: &[f64], rhs: &[f64]) {
        self.each_block(x, |block, x, rows| {
            x.copy_from_slice(&rhs[rows.clone()]);
            block.add_outside(x, -1.0, start);
            block.inside.sweep_backward(x, &start[rows]);
        });
    }

    /// `out = A·x`.
    pub fn multiply(&self, out: &mut [f64], x: &[f64]) {
        self.each_block(out, |block, out, rows| {
            block.inside.multiply(out, &x[rows]);
            block.add_outside(out, 1.0, x);
        });
    }
}
