//! The inverse of what a low-rank factor leaves, by the block form of Vecchia's approximation.

use std::ops::ControlFlow::{self, Continue};

use rayon::prelude::*;
use sketchmo_contraction::Problem;
use sketchmo_contraction::linalg::{Axis, Backend, Matrix, Poll, Real, Team, vector};

use super::gram::Gram;
use super::neighbours::{NeighbourSearch, Neighbourhood};

/// A cell gets no block if F leaves less than this many ridges of its trace.
const EXPLAINED: f64 = 0.2;
/// Blocks that a thread factors between two exchanges of rows of F.
const ROUND: usize = 8;
/// Rounds between two polls.
const ROUNDS_PER_POLL: usize = 16;
/// A round is shortened so that a thread's blocks fetch about this many entries of F at most.
const FETCHED: usize = 1 << 23;
/// An entry of B below this share of its block's scale is stored as 0, to keep out subnormals.
const NEGLIGIBLE: f64 = 1e-9;

/// W = BᵀB ≈ R⁻¹, where R = A − FFᵀ is the remainder that the low-rank factor F leaves.
///
/// The points are cut into cells, in a random order. Each cell gets the rows of R's inverse Cholesky
/// factor B that it would have if it depended only on its nearest points in earlier cells (Vecchia,
/// 1988). A cell that F has explained gets the inverse of R's diagonal instead.
pub(super) struct RemainderInverse {
    /// W on the points that have no block, and 0 on the others.
    pub diagonal: Vec<f64>,
    /// Whether no process has a block.
    pub is_diagonal: bool,
    /// The entries of A that this process touched to make its blocks.
    pub touched: u64,
    /// This process's blocks.
    blocks: Vec<Block>,
}

/// One cell's rows of B.
struct Block {
    /// The neighbours, then the cell.
    indices: Vec<usize>,
    /// The rows on those indices, as columns, times `scale`.
    rows: Matrix<f32>,
    /// A power of two that keeps them in the range of `f32`.
    scale: f64,
}

impl RemainderInverse {
    /// W = diag(`shifts`)⁻¹, with no blocks.
    pub fn diagonal(shifts: &[f64]) -> Self {
        let diagonal = shifts.iter().map(|shift| shift.recip()).collect();
        Self { diagonal, is_diagonal: true, touched: 0, blocks: Vec::new() }
    }

    /// Factors a block for each cell that needs one. Each block's (BF)ᵀ(BF), which is its share of
    /// FᵀWF, is added to one of `grams`: there is one for each thread. Collective.
    pub fn new<T: Real>(
        problem: Problem<'_>,
        search: &NeighbourSearch<'_>,
        grams: &mut [Gram<T>],
        poll: &mut Poll<'_>,
    ) -> ControlFlow<(), Self> {
        let NeighbourSearch { factor, shifts, cells, .. } = *search;
        let left = factor.remaining();
        let members = cells.members();

        let needs_block = |&cell: &usize| {
            members[cell].iter().map(|&i| left[i] / shifts[i]).sum::<f64>() > EXPLAINED
        };
        let wanted: Vec<usize> = (0..members.len()).filter(needs_block).collect();

        let mut diagonal: Vec<f64> =
            left.iter().zip(shifts).map(|(left, shift)| (left + shift).recip()).collect();
        wanted.iter().flat_map(|&cell| &members[cell]).for_each(|&i| diagonal[i] = 0.0);

        let team = problem.team();
        let mut vecchia =
            Self { diagonal, is_diagonal: wanted.is_empty(), touched: 0, blocks: Vec::new() };
        let rounds = wanted.chunks(round_length(team, search, grams.len()));
        for (number, round) in (1usize..).zip(rounds) {
            let own = &round[team.share(team.rank(), round.len())];
            vecchia.add_round(own, search, problem.backend(), grams);
            if number.is_multiple_of(ROUNDS_PER_POLL) {
                poll()?;
            }
        }
        Continue(vecchia)
    }

    /// Makes the blocks of `cells`, an equal share on each thread. Collective.
    fn add_round<T: Real>(
        &mut self,
        cells: &[usize],
        search: &NeighbourSearch<'_>,
        backend: &dyn Backend,
        grams: &mut [Gram<T>],
    ) {
        let sets: Vec<Neighbourhood> = cells.par_iter().map(|&cell| search.around(cell)).collect();
        let fetched = &search.factor.fetch(sets.iter().flat_map(|set| &set.indices).copied());

        let length = sets.len().div_ceil(grams.len()).max(1);
        let blocks = sets.par_chunks(length).zip(grams).flat_map_iter(|(sets, gram)| {
            let mut factor_rows = Matrix::default();
            let mut remainder = Matrix::default();
            sets.iter().map(move |set| {
                fetched.rows(&mut factor_rows, &set.indices);
                let block = Block::new(set, search, &factor_rows, &mut remainder, backend);
                block.add_to_gram(gram, &factor_rows, backend);
                block
            })
        });
        self.blocks.par_extend(blocks);

        for set in &sets {
            self.touched += set.touched + set.indices.len().pow(2) as u64 / 2;
        }
    }

    /// `out += BᵀB·x`, over every `parts`-th of this process's blocks from the one at `part`.
    pub fn add_blocks(
        &self,
        out: &mut Matrix,
        x: &Matrix,
        part: usize,
        parts: usize,
        backend: &dyn Backend,
    ) {
        let mut local = Matrix::default();
        let mut whitened = Matrix::default();
        for Block { indices, rows, scale } in self.blocks.iter().skip(part).step_by(parts) {
            let own = rows.ncols();

            // B·x on the cell.
            local.gather(x, indices);
            whitened.reset(own, x.ncols());
            rows.add_range_product(
                whitened.view_mut(),
                0..own,
                Axis::Columns,
                local.view(),
                backend,
            );

            // Bᵀ times that, on the cell and its neighbours.
            local.as_mut_slice().fill(0.0);
            rows.add_range_product(local.view_mut(), 0..own, Axis::Rows, whitened.view(), backend);
            out.scatter_add(indices, scale.powi(-2), &local);
        }
    }
}

/// The cells that the whole team takes between two exchanges of rows of F. Collective.
fn round_length(team: &dyn Team, search: &NeighbourSearch<'_>, own_threads: usize) -> usize {
    let mut threads = [own_threads as f64];
    team.sum(&mut threads);
    let fetched = if team.size() > 1 { search.block_size * search.factor.rank() } else { 0 };
    (FETCHED / fetched.max(1)).clamp(1, ROUND) * threads[0] as usize
}

impl Block {
    /// The block on the points S of `set`. `factor_rows` is F[S, :]ᵀ, and `remainder` is scratch.
    fn new<T: Real>(
        set: &Neighbourhood,
        search: &NeighbourSearch<'_>,
        factor_rows: &Matrix<T>,
        remainder: &mut Matrix<T>,
        backend: &dyn Backend,
    ) -> Self {
        let routines = T::routines(backend);
        let k = set.indices.len();
        let neighbours = k - set.own;

        // R[S, S] = A[S, S] − F[S, :]·F[S, :]ᵀ.
        search.a.principal(T::target(remainder), &set.indices);
        routines.add_gram(remainder.view_mut(), -1.0, factor_rows.view().transpose());

        // With R[S, S] = LLᵀ, the cell's rows of L⁻¹ are the last columns of L⁻ᵀ.
        let mut rows =
            Matrix::from_fn(k, set.own, |i, j| T::narrow(f64::from(i == neighbours + j)));
        if routines.cholesky(remainder.view_mut()).is_ok() {
            routines.solve_lower_transposed(rows.view_mut(), remainder.view());
        } else {
            // Rounding has swallowed the ridge. Any positive diagonal still preconditions.
            for (j, &index) in set.indices[neighbours..].iter().enumerate() {
                let entry = search.factor.remaining()[index] + search.shifts[index];
                rows[(neighbours + j, j)] = T::narrow(entry.sqrt().recip());
            }
        }

        let scale = vector::unit_scale(rows[(k - 1, set.own - 1)].widen());
        let narrow = |value: f64| if value.abs() < NEGLIGIBLE { 0.0 } else { value as f32 };
        let rows = Matrix::from_fn(k, set.own, |i, j| narrow(rows[(i, j)].widen() * scale));
        Self { indices: set.indices.clone(), rows, scale }
    }

    /// Gives `gram` the columns (BF)ᵀ. They come from the rounded B, so that the Woodbury formula
    /// stays exact.
    fn add_to_gram<T: Real>(
        &self,
        gram: &mut Gram<T>,
        factor_rows: &Matrix<T>,
        backend: &dyn Backend,
    ) {
        let columns = gram.next_columns(self.rows.ncols());
        let rows = self.rows.to_precision();
        T::routines(backend).add_product(
            columns,
            self.scale.recip(),
            factor_rows.view(),
            rows.view(),
        );
    }
}
