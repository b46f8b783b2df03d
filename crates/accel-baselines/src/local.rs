//! The inverse of what a low-rank factor leaves, approximated by overlapping neighbour blocks.

use rayon::prelude::*;
use sketchmo_contraction::linalg::{
    Axis, Backend, Matrix, Real, SymmetricOperator, Target, vector,
};
use sketchmo_contraction::sketch::{Cells, Stream};
use sketchmo_contraction::{LowRank, Problem};

use crate::nystrom::Gram;

/// A cell gets no block if F leaves less than this many ridges of its trace.
const EXPLAINED: f64 = 0.2;
/// Points that are scored for each neighbour that is taken.
const POOL: usize = 12;
/// Blocks that a thread factors between two exchanges of rows of F.
const ROUND: usize = 8;
/// A round is shortened so that a thread's blocks fetch about this many entries of F at most.
const FETCHED: usize = 1 << 23;

/// W = BᵀB ≈ R⁻¹, where R = A − FFᵀ: the block form of Vecchia's approximation.
///
/// Each cell gets the rows of R's inverse Cholesky factor that it would have if it depended only
/// on its nearest points in earlier cells. A cell that F has explained gets R's diagonal instead.
pub(crate) struct Local {
    /// W on the points that have no block, and 0 on the others.
    pub diagonal: Vec<f64>,
    /// This process's blocks.
    blocks: Vec<Block>,
    pub is_diagonal: bool,
}

struct Block {
    /// The neighbours, then the cell.
    indices: Vec<usize>,
    /// The cell's rows of B on those indices, as columns, and what they were multiplied by.
    rows: Matrix<f32>,
    scale: f64,
}

/// What the blocks are made from.
pub(crate) struct Source<'a> {
    pub problem: Problem<'a>,
    pub a: &'a dyn SymmetricOperator,
    pub factor: &'a LowRank<'a>,
    pub shifts: &'a [f64],
}

impl Local {
    pub fn diagonal(shifts: &[f64]) -> Self {
        let diagonal = shifts.iter().map(|shift| shift.recip()).collect();
        Self { diagonal, blocks: Vec::new(), is_diagonal: true }
    }

    /// Factors a block of up to `block_size` for each cell, and adds (BF)ᵀ(BF) for them to `grams`,
    /// one for each thread. Also returns the entries of A that this process touched.
    pub fn new<T: Real>(
        source: &Source<'_>,
        (cells, block_size): (&Cells, usize),
        grams: &mut [Gram<T>],
    ) -> (Self, u64) {
        let (team, left, shifts) =
            (source.problem.team(), source.factor.remaining(), source.shifts);
        let mut diagonal: Vec<f64> =
            left.iter().zip(shifts).map(|(l, s)| (l + s).recip()).collect();

        let matters = |cell: &usize| {
            cells.members()[*cell].iter().map(|&i| left[i] / shifts[i]).sum::<f64>() > EXPLAINED
        };
        let wanted: Vec<usize> = (0..cells.members().len()).filter(matters).collect();
        wanted.iter().flat_map(|&cell| &cells.members()[cell]).for_each(|&i| diagonal[i] = 0.0);

        let (mut blocks, mut touched) = (Vec::new(), 0);
        let mut threads = [grams.len() as f64];
        team.sum(&mut threads);
        let remote = if team.size() > 1 { block_size * source.factor.rank() } else { 0 };
        let blocks_each = (FETCHED / remote.max(1)).clamp(1, ROUND);
        for round in wanted.chunks(blocks_each * threads[0] as usize) {
            let own = &round[team.share(team.rank(), round.len())];
            let choose = |&cell: &usize| source.neighbourhood(cells, cell, block_size);
            let (sets, counts): (Vec<Vec<usize>>, Vec<u64>) = own.par_iter().map(choose).unzip();
            let fetched = source.factor.fetch(sets.iter().flatten().copied());
            let length = own.len().div_ceil(grams.len()).max(1);
            let parts = sets.par_chunks(length).zip(own.par_chunks(length)).zip(&mut *grams);
            let made = parts.flat_map_iter(|((sets, own), gram)| {
                let (mut rows, mut schur, fetched) =
                    (Matrix::default(), Matrix::default(), &fetched);
                sets.iter().zip(own).map(move |(indices, &cell)| {
                    fetched.rows(&mut rows, indices);
                    source.block((indices, cells.members()[cell].len()), &rows, &mut schur, gram)
                })
            });
            blocks.extend(made.collect::<Vec<_>>());
            touched +=
                sets.iter().map(|set| set.len().pow(2) as u64 / 2).chain(counts).sum::<u64>();
        }
        (Self { diagonal, blocks, is_diagonal: wanted.is_empty() }, touched)
    }

    /// Adds the product of `x` with part `part` of `parts` of this process's blocks to `out`.
    pub fn add_blocks(
        &self,
        out: &mut Matrix,
        x: &Matrix,
        (part, parts): (usize, usize),
        backend: &dyn Backend,
    ) {
        let (mut local, mut white) = (Matrix::default(), Matrix::default());
        for block in self.blocks.iter().skip(part).step_by(parts) {
            local.gather(x, &block.indices);
            let all = || 0..block.rows.ncols();
            white.reset(all().len(), x.ncols());
            block.rows.add_product(white.view_mut(), (all(), Axis::Columns), local.view(), backend);
            local.as_mut_slice().fill(0.0);
            block.rows.add_product(local.view_mut(), (all(), Axis::Rows), white.view(), backend);
            out.scatter_add(&block.indices, block.scale.powi(-2), &local);
        }
    }
}

impl Source<'_> {
    /// The points of earlier cells that tell most about `cell`, then its own points.
    ///
    /// A candidate scores by its place in the list of one of the cell's points. By strength alone the
    /// densest part of the cell would take all the neighbours. A random factor thins the lists
    /// with distance, because near points repeat each other.
    fn neighbourhood(&self, cells: &Cells, cell: usize, block_size: usize) -> (Vec<usize>, u64) {
        let (own, left) = (&cells.members()[cell], self.factor.remaining());
        let count = block_size.saturating_sub(own.len());
        let near = cells.nearest_before(cell, (POOL * count).div_ceil(own.len()));
        let pool: Vec<usize> =
            near.iter().flat_map(|&near| &cells.members()[near]).copied().collect();
        let mut entries = Matrix::<f32>::default();
        let touched = self.a.block(Target::Single(&mut entries), &pool, own);
        // A point that F has explained tells nothing more, and needs nothing more.
        let open = |i: usize| (left[i] / (left[i] + self.shifts[i])).sqrt().sqrt() as f32;
        let weights: Vec<f32> = pool.iter().map(|&i| open(i)).collect();

        let (mut scores, mut list) = (vec![0.0f32; pool.len()], Vec::new());
        for (j, &index) in own.iter().enumerate() {
            let need = open(index);
            let strengths = entries.col(j).iter().zip(&weights).map(|(entry, w)| entry * w);
            for (place, (strength, p)) in strongest(&mut list, strengths, count).enumerate() {
                scores[p] = scores[p].max(need * strength / (place + 1) as f32);
            }
        }
        let mut stream = Stream::new(0, "thinning", cell as u64);
        let thinned =
            scores.iter().zip(&weights).map(|(s, w)| s * w / (1.0 - stream.uniform()) as f32);
        let chosen = strongest(&mut list, thinned, count).map(|(_, p)| pool[p]);
        (chosen.chain(own.iter().copied()).collect(), touched)
    }

    /// The block whose last `own` indices are a cell. `rows` is F[indices, :]ᵀ.
    fn block<T: Real>(
        &self,
        (indices, own): (&[usize], usize),
        rows: &Matrix<T>,
        schur: &mut Matrix<T>,
        gram: &mut Gram<T>,
    ) -> Block {
        let (routines, k) = (T::routines(self.problem.backend()), indices.len());
        let mut last = Matrix::from_fn(k, own, |i, j| T::narrow(f64::from(i == k - own + j)));
        self.a.principal(T::target(schur), indices);
        routines.add_gram(schur.view_mut(), -1.0, rows.view().transpose());
        if routines.cholesky(schur.view_mut()).is_ok() {
            routines.solve_lower_transposed(last.view_mut(), schur.view());
        } else {
            // Rounding has swallowed the ridge. Any positive diagonal still preconditions.
            for (j, &index) in indices[k - own..].iter().enumerate() {
                let entry = self.factor.remaining()[index] + self.shifts[index];
                last[(k - own + j, j)] = T::narrow(entry.sqrt().recip());
            }
        }
        let scale = vector::unit_scale(last[(k - 1, own - 1)].widen());
        let narrow = |value: f64| if value.abs() < 1e-9 { 0.0 } else { value as f32 };
        let stored = Matrix::from_fn(k, own, |i, j| narrow(last[(i, j)].widen() * scale));
        // From the rounded rows, so that the Woodbury formula stays exact.
        let white = gram.next_columns(own);
        routines.add_product(white, scale.recip(), rows.view(), stored.to_precision().view());
        Block { indices: indices.to_vec(), rows: stored, scale }
    }
}

/// The `count` largest magnitudes among `values` with their positions, largest first. `keys` is scratch.
fn strongest(
    keys: &mut Vec<u64>,
    values: impl Iterator<Item = f32>,
    count: usize,
) -> impl Iterator<Item = (f32, usize)> {
    // Magnitudes order as their bits do, and integers sort several times faster than pairs.
    keys.clear();
    keys.extend(values.zip(0u64..).map(|(value, p)| u64::from(!value.abs().to_bits()) << 32 | p));
    if keys.len() > count {
        keys.select_nth_unstable(count);
        keys.truncate(count);
    }
    keys.sort_unstable();
    keys.iter().map(|&key| (f32::from_bits(!(key >> 32) as u32), key as u32 as usize))
}
