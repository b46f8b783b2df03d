//! Drawing a block and solving its small system: the part that the contractions share.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use sketchmo_linalg::{
    Axis, Backend, BlockFactor, Matrix, Operator, Precision, SymmetricOperator, Target, vector,
};
use sketchmo_sketch::{BlockCheck, Draw, Sampler};

use crate::{Error, Fault, Problem, State, Update};

/// The default bound on the memory of kept factorisations.
const CACHE_BYTES: usize = 256 << 20;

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
        let (backend, cache) = (problem.backend(), Mutex::default());
        Ok(Self { sampler, cache_bytes: CACHE_BYTES, backend, cache })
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
        (factor, spare): (&mut BlockFactor, &mut Matrix),
        fill: &mut dyn FnMut(Target<'_>, &[usize]) -> u64,
    ) -> Result<(), Fault> {
        let Update { indices, values, work, block_residual } = out;
        *block_residual = vector::dot(values.as_slice(), values.as_slice());
        let cache = || self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        let repeats = self.sampler.repeats();
        let kept = if repeats { cache().factors.get(indices.as_slice()).cloned() } else { None };
        if kept.is_none() {
            // A kept factor may outlive single precision, and a small one gains nothing by it.
            let precision =
                if repeats || indices.len() < 64 { Precision::Double } else { precision };
            factor.factor(self.backend, precision, 0.0, &mut |target| {
                work.entries += fill(target, indices);
            })?;
            if repeats {
                let (mut cache, bytes) = (cache(), factor.bytes() + 8 * indices.len() + 256);
                // Another thread may have factored the same block meanwhile.
                let fresh = !cache.factors.contains_key(indices.as_slice());
                if fresh && cache.bytes + bytes <= self.cache_bytes {
                    cache.bytes += bytes;
                    cache.factors.insert(indices.clone(), Arc::new(factor.clone()));
                }
            }
        }
        let factor = kept.as_deref().unwrap_or(factor);
        work.singular_blocks += u64::from(factor.is_singular());
        factor.solve(self.backend, values, spare);
        Ok(())
    }

    /// As [`solve`](Self::solve), for the Gram matrix of lines of `a`.
    pub fn solve_gram(
        &self,
        out: &mut Update,
        (a, axis): (&dyn Operator, Axis),
        scratch: &mut Scratch,
    ) -> Result<(), Fault> {
        let Scratch { factor, spare, line, .. } = scratch;
        self.solve(out, Precision::Double, (factor, spare), &mut |target, lines| match target {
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
        let scale = Some(vector::norm(rhs.col(j)).recip()).filter(|scale| scale.is_finite());
        let scale = scale.unwrap_or(0.0);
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
