//! Drawing a block and solving its small system: the part that the contractions share.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use sketchmo_linalg::{
    Axis, Backend, BlockFactor, Matrix, Operator, Precision, SymmetricOperator, Target, vector,
};
use sketchmo_sketch::{BlockCheck, Draw, Sampler};

use crate::{Error, Fault, Problem, State, Update};

/// The default bound on the memory of kept factorisations.
const CACHE_BYTES: usize = 256 << 20;

/// Bytes that the cache spends on a factor, beyond its numbers and indices.
const ENTRY_OVERHEAD: usize = 256;
/// A block smaller than this gains nothing by single precision.
const SINGLE_BLOCK: usize = 64;

/// A sampler, with the factorisations of the blocks that it repeats.
pub(crate) struct Blocks<'a> {
    pub sampler: &'a dyn Sampler,
    pub cache_bytes: usize,
    backend: &'a dyn Backend,
    cache: Mutex<Cache>,
}

/// It keeps the first factors that fit. Repeats are uniform, so no eviction rule would do better.
#[derive(Default)]
struct Cache {
    factors: HashMap<Vec<usize>, Arc<BlockFactor>>,
    bytes: usize,
}

/// One thread's memory for block solves.
#[derive(Default)]
pub(crate) struct Scratch {
    pub check: BlockCheck,
    pub factor: BlockFactor,
    pub spare: Matrix,
    pub line: Vec<f64>,
    pub weights: Vec<f64>,
}

impl<'a> Blocks<'a> {
    pub fn new(problem: Problem<'a>, sampler: &'a dyn Sampler, axis: Axis) -> Result<Self, Error> {
        problem.check_sampler(sampler, axis)?;
        let backend = problem.backend();
        Ok(Self { sampler, cache_bytes: CACHE_BYTES, backend, cache: Mutex::default() })
    }

    /// Sets the update's indices to the block at `draw`.
    pub fn draw(&self, out: &mut Update, draw: &Draw, check: &mut BlockCheck) -> Result<(), Error> {
        check.sample(&mut out.indices, self.sampler, draw)?;
        out.work.rows += out.indices.len() as u64;
        Ok(())
    }

    /// Multiplies the update's values by the pseudoinverse of the block that `fill` writes.
    pub fn solve(
        &self,
        out: &mut Update,
        precision: Precision,
        factor: &mut BlockFactor,
        spare: &mut Matrix,
        fill: &mut dyn FnMut(Target<'_>, &[usize]) -> u64,
    ) -> Result<(), Fault> {
        let Update { indices, values, work, block_residual } = out;
        *block_residual = vector::dot(values.as_slice(), values.as_slice());

        let repeats = self.sampler.repeats();
        let kept = if repeats { self.cache().factors.get(&indices[..]).cloned() } else { None };
        if kept.is_none() {
            // A kept factor may outlive the run's single precision.
            let needs_double = repeats || indices.len() < SINGLE_BLOCK;
            let precision = if needs_double { Precision::Double } else { precision };
            factor.factor(self.backend, precision, 0.0, &mut |target| {
                work.entries += fill(target, indices);
            })?;
            if repeats {
                self.keep(indices, factor);
            }
        }

        let factor = kept.as_deref().unwrap_or(factor);
        work.singular_blocks += u64::from(factor.is_singular());
        factor.solve(self.backend, values, spare);
        Ok(())
    }

    fn cache(&self) -> MutexGuard<'_, Cache> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Puts a copy of `factor` in the cache, if there is room.
    fn keep(&self, indices: &[usize], factor: &BlockFactor) {
        let mut cache = self.cache();
        let bytes = factor.bytes() + size_of_val(indices) + ENTRY_OVERHEAD;
        // Another thread may have factored the same block meanwhile.
        let is_new = !cache.factors.contains_key(indices);
        if is_new && cache.bytes + bytes <= self.cache_bytes {
            cache.bytes += bytes;
            cache.factors.insert(indices.to_vec(), Arc::new(factor.clone()));
        }
    }

    /// As [`solve`](Self::solve), for the Gram matrix of lines of `a`.
    pub fn solve_gram(
        &self,
        out: &mut Update,
        a: &dyn Operator,
        axis: Axis,
        scratch: &mut Scratch,
    ) -> Result<(), Fault> {
        let Scratch { factor, spare, line, .. } = scratch;
        self.solve(out, Precision::Double, factor, spare, &mut |target, lines| match target {
            Target::Double(gram) => a.gram(axis, gram, lines, line),
            Target::Single(_) => unreachable!("double precision was asked for"),
        })
    }
}

/// Sets the update's values to b − Ax on the rows that its indices name.
pub(crate) fn row_residuals(out: &mut Update, a: &dyn Operator, b: &Matrix, x: &Matrix) {
    out.work.entries += a.dot_lines(Axis::Rows, &mut out.values, &out.indices, x);
    for j in 0..b.ncols() {
        let column = out.values.col_mut(j).iter_mut().zip(&out.indices);
        column.for_each(|(ax, &row)| *ax = b[(row, j)] - *ax);
    }
}

/// The squared residual of each row, with every right-hand side at unit norm so that none is
/// starved.
pub(crate) fn residual_weights(out: &mut Vec<f64>, residual: &Matrix, rhs: &Matrix) {
    out.clear();
    out.resize(residual.nrows(), 0.0);
    for j in 0..residual.ncols() {
        let inverse = vector::norm(rhs.col(j)).recip();
        let scale = if inverse.is_finite() { inverse } else { 0.0 };
        out.iter_mut().zip(residual.col(j)).for_each(|(out, r)| *out += (scale * r) * (scale * r));
    }
}

/// x[S] += u, and r −= A[:, S]·u through `add`, which adds A[:, S] times its second argument.
pub(crate) fn move_coordinates(
    target: &mut State,
    update: &Update,
    add: impl FnOnce(&mut Matrix, &Matrix) -> u64,
) -> u64 {
    thread_local! {
        static NEGATED: std::cell::Cell<Matrix> = std::cell::Cell::default();
    }
    target.x.scatter_add(&update.indices, 1.0, &update.values);
    let mut negated = NEGATED.take();
    negated.clone_from(&update.values);
    negated.scale(-1.0);
    let touched = add(&mut target.aux, &negated);
    NEGATED.set(negated);
    touched
}

/// [`move_coordinates`] for a symmetric matrix.
pub(crate) fn descend(
    a: &dyn SymmetricOperator,
    target: &mut State,
    update: &Update,
    precision: Precision,
) -> u64 {
    move_coordinates(target, update, |r, u| a.add_columns(r, &update.indices, u, precision))
}
