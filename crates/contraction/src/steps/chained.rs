//! Deflated coordinate descent on a chain of blocks.

use rayon::prelude::*;
use sketchmo_linalg::{
    Axis, BlockFactor, Matrix, NotSemidefinite, Precision, Real, Solo, SymmetricOperator, Target,
    Team, vector,
};
use sketchmo_sketch::{BlockCheck, Draw, Sampler};

use super::block::{descend, residual_weights};
use crate::{
    Contraction, Description, Error, Fault, Keeps, LowRank, Problem, State, Update, Work, Workspace,
};

/// The weight that keeps a sampler off an index.
const TAKEN: f64 = -1.0;

/// Block coordinate descent in which every block also holds the pivots of a [`LowRank`] factor.
/// It never moves away from the solution, and keeps nothing from step to step but F.
///
/// - **Problem:** Ax = b with A positive definite.
/// - **Update:** the A-norm projection on the coordinates S ∪ P, found by eliminating P:
///   `u = (A − FFᵀ)[S, S]⁻¹ · (r[S] − F[S, :]·c)` with `c = L⁻¹r[P]`. A step makes `length` of them
///   in turn, each seeing those before it.
/// - **Rate:** that of coordinate descent on the Schur complement A − FFᵀ.
/// - **Cost:** length·k + ℓ columns of A, and k²ℓ + k³/3 operations a block. The blocks are factored
///   in parallel, and the columns are read in one product.
/// - **Storage:** F, the residual, and k·(k + ℓ) numbers a block.
/// - **Reference:** Lok and Rebrova, arXiv 2506.09394. It departs in moving the pivots at every
///   step. Their columns of a kernel matrix are computed faster than F is read from memory, and an
///   `f32` factor then costs no accuracy.
///
/// ```
/// use sketchmo_contraction::linalg::{Dense, Faer, Matrix, Precision, Solo, Symmetric};
/// use sketchmo_contraction::{ChainedDescent, LowRank, Plain, Problem, Run, sketch::Uniform};
///
/// let a = Matrix::from_fn(30, 30, |i, j| if i == j { 101.0 } else { 100.0 });
/// let (a, b, blocks) = (Dense::new(&a), Matrix::column(vec![1.0; 30]), Uniform::new(30, 4)?);
/// let a = Symmetric::new(&a)?;
/// let mut factor = LowRank::new(&a, Precision::Double, 0, (&Faer, &Solo));
/// while factor.grow(3) {}
/// let cd = ChainedDescent::new(Problem::symmetric(&a, &b)?, &factor, &blocks, 2)?;
/// assert!(Run::new().solve(&mut Plain::new(&cd, 1)?)?.report.converged());
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct ChainedDescent<'a> {
    problem: Problem<'a>,
    a: &'a dyn SymmetricOperator,
    factor: &'a LowRank<'a>,
    sampler: &'a dyn Sampler,
    length: usize,
    is_pivot: Vec<bool>,
}

/// One block of a chain. Every process knows its indices; only its owner holds the rest.
#[derive(Default)]
struct Link<T> {
    indices: Vec<usize>,
    /// F[S, :]ᵀ.
    rows: Matrix<T>,
    schur: BlockFactor,
    /// r[S], less what earlier links took from it.
    residual: Matrix,
    work: Work,
}

#[derive(Default)]
struct Scratch<T> {
    links: Vec<Link<T>>,
    weights: Vec<f64>,
    check: BlockCheck,
}

impl<'a> ChainedDescent<'a> {
    /// Chains `length` blocks of `sampler`. `factor` must come from the problem's matrix and team,
    /// and may have rank 0. In a batch of one, the team divides the chain.
    ///
    /// # Errors
    ///
    /// If the problem is not symmetric, the sampler or the factor is of another size, or `length` is 0.
    pub fn new(
        problem: Problem<'a>,
        factor: &'a LowRank<'a>,
        sampler: &'a dyn Sampler,
        length: usize,
    ) -> Result<Self, Error> {
        let a = problem.symmetric_operator()?;
        problem.check_sampler(sampler, Axis::Rows)?;
        let size = factor.operator().size();
        Error::require(size == a.size(), "the size of the low-rank factor", size, a.size())?;
        Error::require(length > 0, "the length of the chain", length, "at least 1")?;

        let mut is_pivot = vec![false; size];
        factor.pivots().iter().for_each(|&pivot| is_pivot[pivot] = true);
        let length = length.min(size.div_ceil(sampler.block_size().max(1)));
        Ok(Self { problem, a, factor, sampler, length, is_pivot })
    }

    /// Writes the update of one whole chain: each block's move, and then the pivots'.
    fn chain<T: Real>(
        &self,
        out: &mut Update,
        at: &State,
        draw: &Draw,
        precision: Precision,
        scratch: &mut Scratch<T>,
    ) -> Result<(), Fault> {
        let team = if draw.batch_size() == 1 { self.problem.team() } else { &Solo };
        self.draw_links(scratch, at, draw)?;
        let links = &mut scratch.links[..];
        self.factor_links(links, at, team, precision)?;
        self.solve_links(out, links, at, team, precision);

        links.iter().for_each(|link| out.work += link.work);
        let mut counts = [out.work.entries as f64, out.work.singular_blocks as f64];
        team.sum(&mut counts);
        [out.work.entries, out.work.singular_blocks] = counts.map(|count| count as u64);
        Ok(())
    }

    /// Factors this process's links in parallel. A failure on any process is one on all.
    fn factor_links<T: Real>(
        &self,
        links: &mut [Link<T>],
        at: &State,
        team: &dyn Team,
        precision: Precision,
    ) -> Result<(), NotSemidefinite> {
        let own = links.iter().skip(team.rank()).step_by(team.size());
        let wanted = own.flat_map(|link| link.indices.iter().copied());
        let fetched = (team.size() > 1).then(|| self.factor.fetch(wanted));

        let all = links.par_iter_mut().enumerate().with_max_len(1);
        let factored = all.filter(|(place, _)| owns(team, *place)).try_for_each(|(_, link)| {
            match &fetched {
                Some(fetched) => fetched.rows(&mut link.rows, &link.indices),
                None => link.work.entries += self.factor.rows(&mut link.rows, &link.indices),
            }
            link.residual.gather(&at.aux, &link.indices);
            self.factor_link(link, precision)
        });

        let mut failures = [f64::from(factored.is_err())];
        team.sum(&mut failures);
        if failures[0] > 0.0 { Err(NotSemidefinite) } else { Ok(()) }
    }

    /// Solves the links in turn, each seeing those before it.
    fn solve_links<T: Real>(
        &self,
        out: &mut Update,
        links: &mut [Link<T>],
        at: &State,
        team: &dyn Team,
        precision: Precision,
    ) {
        let pivots = self.factor.pivots();
        let t = at.x.ncols();
        out.indices.extend(links.iter().flat_map(|link| &link.indices).chain(pivots));
        out.values.reset(out.indices.len(), t);

        // c = L⁻¹r[P].
        let mut c = Matrix::default();
        c.gather(&at.aux, pivots);
        self.factor.forward(&mut c);

        let mut start = 0;
        for place in 0..links.len() {
            let (done, later) = links.split_at_mut(place + 1);
            let link = &mut done[place];
            let k = link.indices.len();

            // The owner's [u; −F[S, :]ᵀu], then the squared block residual; zeros elsewhere.
            let mut moves = Matrix::zeros(k + pivots.len() + 1, t);
            if owns(team, place) {
                self.solve_link(&mut moves, link, &c);
            }
            team.sum(moves.as_mut_slice());
            for j in 0..t {
                let (u, rest) = moves.col(j).split_at(k);
                out.values.col_mut(j)[start..start + k].copy_from_slice(u);
                vector::add_scaled(c.col_mut(j), 1.0, &rest[..pivots.len()]);
                out.block_residual += rest[pivots.len()];
            }

            // r[S'] −= A[S', S]·u for each later block S'.
            let negated = Matrix::from_fn(k, t, |i, j| -moves[(i, j)]);
            let later = later.par_iter_mut().enumerate();
            later.filter(|(gap, _)| owns(team, place + 1 + gap)).for_each(|(_, next)| {
                let block = (&next.indices[..], &link.indices[..]);
                next.work.entries +=
                    self.a.add_block(&mut next.residual, block, &negated, precision);
            });
            start += k;
        }

        // The pivots move by L⁻ᵀc.
        self.factor.backward(&mut c);
        (0..t).for_each(|j| out.values.col_mut(j)[start..].copy_from_slice(c.col(j)));
    }

    /// Draws the blocks. A sampler that reads the residual is steered off the pivots and the blocks
    /// before.
    fn draw_links<T: Real>(
        &self,
        scratch: &mut Scratch<T>,
        at: &State,
        draw: &Draw,
    ) -> Result<(), Error> {
        let Scratch { links, weights, check } = scratch;
        links.resize_with(self.length, Link::default);
        let reads = self.sampler.reads_residual();
        if reads {
            residual_weights(weights, &at.aux, self.problem.rhs());
            self.factor.pivots().iter().for_each(|&pivot| weights[pivot] = TAKEN);
        }

        for (place, link) in links.iter_mut().enumerate() {
            let iteration = draw.iteration() * self.length as u64 + place as u64;
            let draw = Draw::new(draw.seed(), iteration, draw.member(), draw.batch_size());
            let draw = if reads { draw.with_residual(weights) } else { draw };
            check.sample(&mut link.indices, self.sampler, &draw)?;
            link.work = Work { rows: link.indices.len() as u64, ..Work::default() };
            link.indices.retain(|&index| !self.is_pivot[index]);
            if reads {
                link.indices.iter().for_each(|&index| weights[index] = TAKEN);
            }
        }
        Ok(())
    }

    /// Factors the link's block of A − FFᵀ.
    fn factor_link<T: Real>(
        &self,
        link: &mut Link<T>,
        precision: Precision,
    ) -> Result<(), NotSemidefinite> {
        let Link { indices, rows, schur, work, .. } = link;

        // The subtraction leaves an error in proportion to A's diagonal.
        let scale = indices.iter().map(|&index| self.factor.diagonal()[index]).fold(0.0, f64::max);
        let floor = self.factor.floor().max(16.0 * T::ROUNDOFF);
        let noise = if self.factor.rank() == 0 { 0.0 } else { floor * scale };

        schur.factor(self.problem.backend(), precision, noise, &mut |target| {
            work.entries += match target {
                Target::Single(block) => self.schur_block(block, indices, &rows.to_precision()),
                Target::Double(block) => self.schur_block(block, indices, &rows.to_precision()),
            };
        })?;
        work.singular_blocks += u64::from(schur.is_singular());
        Ok(())
    }

    /// `out = A[S, S] − F[S, :]·F[S, :]ᵀ`, where `rows` is F[S, :]ᵀ.
    fn schur_block<T: Real>(
        &self,
        out: &mut Matrix<T>,
        indices: &[usize],
        rows: &Matrix<T>,
    ) -> u64 {
        let touched = self.a.principal(T::target(out), indices);
        let routines = T::routines(self.problem.backend());
        routines.add_gram(out.view_mut(), -1.0, rows.view().transpose());
        touched
    }

    /// Writes u, the change in c and the squared block residual, one above the other.
    fn solve_link<T: Real>(&self, out: &mut Matrix, link: &mut Link<T>, c: &Matrix) {
        let backend = self.problem.backend();
        let routines = T::routines(backend);
        let k = link.indices.len();
        let t = c.ncols();
        let rows = link.rows.view();
        let u = &mut link.residual;

        // The block's residual once the pivots have moved: r[S] − F[S, :]·c.
        let mut product = Matrix::<T>::zeros(k, t);
        routines.add_product(product.view_mut(), 1.0, rows.transpose(), c.to_precision().view());
        u.add_scaled(-1.0, &product.to_precision());
        (0..t).for_each(|j| out[(k + c.nrows(), j)] = vector::dot(u.col(j), u.col(j)));

        // u = (A − FFᵀ)[S, S]⁻¹ times that, and c changes by −F[S, :]ᵀu.
        link.schur.solve(backend, u, &mut Matrix::default());
        product.reset(c.nrows(), t);
        routines.add_product(product.view_mut(), -1.0, rows, u.to_precision().view());

        out.view_mut().subrows_mut(0, k).copy_from(u.view());
        out.view_mut().subrows_mut(k, c.nrows()).copy_from(product.to_precision::<f64>().view());
    }
}

/// Whether the link at `place` is this process's to solve.
fn owns(team: &dyn Team, place: usize) -> bool {
    place % team.size() == team.rank()
}

impl Contraction for ChainedDescent<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        let blocks =
            Description::new("chained-cd", Some(self.sampler.name()), self.sampler.block_size());
        Description { batch_size: self.length, rank: Some(self.factor.rank()), ..blocks }
    }

    fn propose(
        &self,
        out: &mut Update,
        at: &State,
        draw: &Draw,
        workspace: &mut Workspace,
    ) -> Result<(), Fault> {
        let precision = workspace.precision();
        match precision {
            Precision::Single => self.chain::<f32>(out, at, draw, precision, workspace.get()),
            Precision::Double => self.chain::<f64>(out, at, draw, precision, workspace.get()),
        }
    }

    fn apply(&self, target: &mut State, update: &Update, precision: Precision) -> u64 {
        descend(self.a, target, update, precision)
    }

    fn keeps(&self) -> Keeps {
        Keeps::Residual
    }
}
