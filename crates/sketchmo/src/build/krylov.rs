//! Building the methods that work on the whole matrix: CG, LSMR and the direct solve.

use sketchmo_contraction::{LowRank, Problem};
use sketchmo_krylov::{Cg, Direct, Lsmr, Woodbury};
use sketchmo_linalg::SymmetricOperator;
use sketchmo_sketch::Cells;

use super::stage::Stage;
use crate::plan::{PreconditionerSpec, cost};
use crate::{Error, Solution};

/// A cell is a quarter of a Vecchia block, and at most this many points.
const LARGEST_CELL: usize = 64;
/// A shift below this share of the trace is lost in rounding.
const LEAST_SHIFT: f64 = 1e-14;

pub(super) fn direct(
    stage: &mut Stage<'_, '_, '_>,
    problem: Problem<'_>,
) -> Result<Solution, Error> {
    let (nrows, ncols) = problem.shape();
    let memory = stage.system.memory;
    memory.afford("a direct solve", cost::dense_bytes(nrows, ncols))?;

    let Some(mut direct) = Direct::within(problem, memory.bytes, &mut || stage.job.pause())? else {
        return Ok(stage.unstarted(problem, stage.job.reason_for_pause(), None));
    };
    let mut solution = stage.drive(&mut direct)?;
    solution.report.notes.splice(0..0, direct.fallback().map(str::to_string));
    Ok(solution)
}

pub(super) fn lsmr(stage: &mut Stage<'_, '_, '_>, problem: Problem<'_>) -> Result<Solution, Error> {
    stage.drive(&mut Lsmr::new(problem)?)
}

pub(super) fn cg(
    stage: &mut Stage<'_, '_, '_>,
    problem: Problem<'_>,
    spec: PreconditionerSpec,
    kept: &mut Option<LowRank<'_>>,
) -> Result<Solution, Error> {
    match spec {
        PreconditionerSpec::Identity => stage.drive(&mut Cg::new(problem)?),
        PreconditionerSpec::Jacobi => stage.drive(&mut Cg::jacobi(problem)?),
        PreconditionerSpec::Woodbury(factor) => {
            low_rank_cg(stage, problem, factor.rank, None, kept)
        }
        PreconditionerSpec::Vecchia { factor, block_size } => {
            let blocks = VecchiaBlocks::new(stage, factor.rank, block_size)?;
            low_rank_cg(stage, problem, factor.rank, Some(&blocks), kept)
        }
        PreconditionerSpec::Custom => {
            let preconditioner = stage.job.options.custom.preconditioner()?.make(problem)?;
            stage.drive(&mut Cg::preconditioned(problem, &*preconditioner)?)
        }
    }
}

/// The layout of Vecchia's approximation: a block of `size` points around each cell.
struct VecchiaBlocks {
    cells: Cells,
    size: usize,
}

impl VecchiaBlocks {
    /// Cuts the points into cells, if there is memory for the blocks beside a factor of `rank`.
    fn new(stage: &Stage<'_, '_, '_>, rank: usize, size: usize) -> Result<Self, Error> {
        let needed = "another one for a matrix that has no points behind it";
        let points = stage.system.points();
        let points =
            points.ok_or_else(|| Error::invalid("the method", &stage.plan.name, needed))?;

        let n = points.nrows();
        let blocks = cost::vecchia_bytes(stage.own_rows(n), size, rayon::current_num_threads());
        let what = format_args!("a factor of rank {rank} with blocks of {size}");
        stage.system.memory.afford(what, stage.factor_bytes(n, rank) + blocks)?;

        let cell_size = size.div_ceil(4).min(LARGEST_CELL);
        let cells = Cells::new(points, cell_size, stage.job.options.chosen_seed())?;
        Ok(Self { cells, size })
    }
}

/// CG preconditioned by a factor of `rank`, and by `blocks` or else the ridge. `kept` is a factor of
/// the kernel matrix that the planner has begun, and that other ridges can use again.
fn low_rank_cg(
    stage: &mut Stage<'_, '_, '_>,
    problem: Problem<'_>,
    rank: usize,
    blocks: Option<&VecchiaBlocks>,
    kept: &mut Option<LowRank<'_>>,
) -> Result<Solution, Error> {
    let parts = stage.system.kernel;
    let kernel = parts.map_or(problem.symmetric_operator(), |parts| Ok(parts.matrix))?;

    let mut fresh = stage.new_factor(kernel, rank)?;
    let factor: &LowRank<'_> = match kept {
        Some(kept) => {
            stage.job.grow(kept, rank);
            kept
        }
        None => {
            stage.job.grow(&mut fresh, rank);
            &fresh
        }
    };

    let shifts = preconditioner_shifts(kernel, factor, parts.map(|parts| parts.shifts));
    let blocks = blocks.map(|blocks| (&blocks.cells, blocks.size));
    let woodbury = Woodbury::polled(problem, factor, &shifts, blocks, &mut || stage.job.pause());
    let Ok(woodbury) = woodbury else {
        let note = "the low-rank preconditioner was lost in rounding; Jacobi's was used";
        stage.job.notes.push(note.into());
        return stage.drive(&mut Cg::jacobi(problem)?);
    };

    // A run that has to stop takes no step, so it needs no preconditioner.
    let Some(woodbury) = woodbury else { return stage.drive(&mut Cg::new(problem)?) };
    stage.drive(&mut Cg::preconditioned(problem, &woodbury)?)
}

/// The diagonal that is added to FFᵀ: the `ridge` of each row. Where there is none to match, it
/// takes the mean level of what F has left.
fn preconditioner_shifts(
    kernel: &dyn SymmetricOperator,
    factor: &LowRank<'_>,
    ridge: Option<&[f64]>,
) -> Vec<f64> {
    let n = kernel.size();
    let noise = kernel.diagonal().iter().sum::<f64>().abs() * LEAST_SHIFT;
    let left: f64 = factor.remaining().iter().sum();
    let level = (left / n as f64).max(noise).max(1e-300);

    let Some(ridge) = ridge else { return vec![level; n] };
    ridge.iter().map(|&shift| if shift > noise { shift } else { level }).collect()
}
