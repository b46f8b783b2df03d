//! A preconditioner for kernels on one to three features, whose cost grows as the points do.
//!
//! A `summary` replaces each `patch` of crowded points by a few. Those that are kept get an `order`
//! from coarse to fine, in groups, and each group a `block` of a sparse inverse factor.

mod block;
mod covariance;
mod order;
mod patch;
mod summary;
mod tree;

use std::ops::ControlFlow::{self, Continue};

use rayon::prelude::*;
use sketchmo_contraction::linalg::{Matrix, Poll, SymmetricOperator, Team, check_finite};
use sketchmo_contraction::{Description, Error, Problem};

use self::block::Block;
use self::covariance::Covariance;
use self::order::Order;
use self::summary::Summary;
use self::tree::Site;
use super::interface::Preconditioner;

/// A group is one in this many of its block's rows.
const ROWS_PER_MEMBER: usize = 8;
/// Blocks grow no larger than this where the patches have left few rows.
const LARGEST_BLOCK: usize = 1024;
/// The sum of the cubes of the sizes of the blocks that a process makes between two polls.
const WORK_PER_POLL: usize = 1 << 33;
/// Blocks whose terms are held at once.
const BLOCKS_AT_ONCE: usize = 512;

/// Vecchia's approximation of A = K + D from coarse to fine, after crowded points are summed up.
///
/// A point's nearest neighbours screen off the rest, provided that the points come in the maximin
/// order and that noise does not drown them. So each patch in which points lie closer than the
/// kernel can resolve is first replaced by a few landmarks with less noise. The steps of CG then
/// hardly grow with the number of points.
///
/// - **Cost:** about k² operations a point to make for blocks of k, and 2k to apply.
/// - **Storage:** up to [`bytes`](Self::bytes).
/// - **Reference:** Schäfer, Katzfuss and Owhadi, "Sparse Cholesky factorization by
///   Kullback–Leibler minimization", 2021. They treat noise by a second, incomplete factorisation
///   instead of by patches.
pub struct Multiscale<'a> {
    problem: Problem<'a>,
    summary: Summary,
    /// This process's.
    blocks: Vec<Block>,
    description: Description,
}

impl<'a> Multiscale<'a> {
    /// For the `problem` whose matrix is `kernel` + diag(`shifts`). The kernel must fall with the
    /// Euclidean distance between the rows of `points`, of which the three widest features are used.
    /// Blocks have `block_size` rows, or more where that takes no more work in all.
    ///
    /// It gives `None` if `poll` breaks. Collective, in a team, and all processes poll equally often.
    ///
    /// # Errors
    ///
    /// If a size differs from the problem's, a coordinate is not finite, or the block size is 0.
    pub fn new(
        problem: Problem<'a>,
        kernel: &dyn SymmetricOperator,
        shifts: &[f64],
        points: &Matrix,
        block_size: usize,
        poll: &mut Poll<'_>,
    ) -> Result<Option<Self>, Error> {
        let n = problem.symmetric_operator()?.size();
        for size in [kernel.size(), shifts.len(), points.nrows()] {
            Error::require(size == n, "the size of the preconditioner", size, n)?;
        }
        Error::require(block_size > 0, "the block size", block_size, "at least 1")?;
        check_finite("points", points.view())?;

        let backend = problem.backend();
        let covariance = Covariance { kernel, diagonal: kernel.diagonal(), shifts, backend };
        let sites = tree::sites_of(points);
        Ok(Self::build(problem, &covariance, &sites, block_size, poll).continue_value())
    }

    /// The most memory that making and holding one takes, for so many rows.
    pub fn bytes(rows: usize, block_size: usize) -> u64 {
        /// The trees and the orders, for each row.
        const BOOKKEEPING: usize = 224;
        /// A row of a patch's Q.
        const PATCH_ROW: usize = 512;

        // With half of the rows kept, the blocks are √2 times as large.
        let all_kept = 4 * block_size;
        let half_kept = PATCH_ROW + 3 * block_size;
        let scratch = 12 * LARGEST_BLOCK.min(rows).pow(2) * rayon::current_num_threads();
        (rows * (BOOKKEEPING + all_kept.max(half_kept)) + scratch) as u64
    }

    fn build(
        problem: Problem<'a>,
        covariance: &Covariance<'_>,
        sites: &[Site],
        least_size: usize,
        poll: &mut Poll<'_>,
    ) -> ControlFlow<(), Self> {
        let summary = Summary::new(covariance, sites.to_vec(), poll)?;
        let kept_site = |(index, &row): (usize, &usize)| Site { point: sites[row].point, index };
        let kept: Vec<Site> = summary.rows().iter().enumerate().map(kept_site).collect();
        let kept_count = kept.len();

        // A kept row costs the square of the block size.
        let growth = (sites.len() as f64 / kept_count as f64).sqrt();
        let grown = ((least_size as f64 * growth) as usize).min(LARGEST_BLOCK);
        let size = grown.max(least_size).min(kept_count);
        let order = Order::new(kept, size, size.div_ceil(ROWS_PER_MEMBER), poll)?;

        let block_of = |lower: &mut Matrix, group: usize| {
            let members = &order.groups[group];
            let mut kept = order.neighbours(group, size - members.len());
            kept.extend(members.iter().map(|site| site.index));
            Block::new(covariance, &summary, kept, members.len(), lower)
        };
        let team = problem.team();
        let groups = order.groups.len();
        let round = team.size() * blocks_per_poll(size, team);
        let mut blocks = Vec::new();
        for first in (0..groups).step_by(round) {
            poll()?;
            let own = team.share(team.rank(), round.min(groups - first));
            let own = first + own.start..first + own.end;
            blocks.par_extend(own.into_par_iter().map_init(Matrix::default, block_of));
        }

        let mut description = Description::new("multiscale-cg", None, size).driven(groups, None);
        description.rank = Some(kept_count);
        Continue(Self { problem, summary, blocks, description })
    }

    /// BᵀB·x, summed in a fixed order.
    fn solve_kept(&self, x: &Matrix) -> Matrix {
        let backend = self.problem.backend();
        let mut out = Matrix::zeros(x.nrows(), x.ncols());
        for blocks in self.blocks.chunks(BLOCKS_AT_ONCE) {
            let terms: Vec<Matrix> =
                blocks.par_iter().map(|block| block.term(x, backend)).collect();
            for (block, term) in blocks.iter().zip(&terms) {
                out.scatter_add(&block.kept, 1.0, term);
            }
        }
        self.problem.team().sum(out.as_mut_slice());
        out
    }
}

/// The blocks of `size` that each process makes between two polls. Collective.
fn blocks_per_poll(size: usize, team: &dyn Team) -> usize {
    /// Below this size, a block's time no longer falls as the cube.
    const SMALL_BLOCK: usize = 128;
    let mut threads = [rayon::current_num_threads() as f64];
    team.sum(&mut threads);
    (WORK_PER_POLL / size.max(SMALL_BLOCK).saturating_pow(3)).max(threads[0] as usize)
}

impl Preconditioner for Multiscale<'_> {
    fn apply(&self, out: &mut Matrix, residual: &Matrix) {
        self.summary.apply(out, residual, self.problem.backend(), |kept| self.solve_kept(kept));
    }

    fn describe(&self, _method: Description) -> Description {
        self.description.clone()
    }
}
