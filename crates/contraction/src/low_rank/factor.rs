//! A randomly pivoted partial Cholesky factor, for deflation and preconditioning.

use std::ops::Range;

use sketchmo_linalg::{
    Axis, Backend, Matrix, Precision, Real, Routines, SymmetricOperator, Target, Team, vector,
};
use sketchmo_sketch::Stream;

use super::panel::Panel;

/// Columns from which row sums are estimated.
const DENSITY_COLUMNS: usize = 512;
/// The power of a row's sum by which its chance grows. On real data 3/4 took the fewest
/// iterations, but 1/2 and 1 were close.
const DENSITY_POWER: f64 = 0.75;
/// Pivots proposed in the first round. Later ones propose two more for each pivot taken.
const FIRST_CANDIDATES: usize = 32;
/// The most pivots proposed in a round.
const CANDIDATES: usize = 256;

/// F with A ≈ FFᵀ, exact on the rows and columns P of its pivots.
///
/// Pivots are drawn in proportion to the diagonal of A − FFᵀ, in blocks with rejection (Epperly,
/// Tropp and Webber, "accelerated randomly pivoted Cholesky", 2024). Rank ℓ costs ℓ columns of A,
/// n·ℓ² operations and n·ℓ numbers. Each process of a team holds an equal share of F's rows, and
/// all must make the calls marked *collective* together.
pub struct LowRank<'a> {
    a: &'a dyn SymmetricOperator,
    backend: &'a dyn Backend,
    team: &'a dyn Team,
    seed: u64,
    rounds: u64,
    /// What each index's chance to be a pivot is multiplied by, if anything.
    density: Option<Vec<f64>>,
    panels: Panels,
    pivots: Vec<usize>,
    /// L = F[P, :], the Cholesky factor of A[P, P].
    lower: Matrix,
    diagonal: Vec<f64>,
    /// The diagonal of A − FFᵀ, with 0 where it is lost in rounding.
    remaining: Vec<f64>,
    entries: u64,
}

/// Each round's columns of F, transposed so that a row of F is a few contiguous runs.
enum Panels {
    Single(Vec<Matrix<f32>>),
    Double(Vec<Matrix<f64>>),
}

/// The candidates of a round that become pivots.
struct Accepted {
    /// Their places among the candidates.
    places: Vec<usize>,
    /// The Cholesky factor of A − FFᵀ on them.
    corner: Matrix,
}

/// Evaluates `body` on the panels, whichever their type.
macro_rules! with_panels {
    ($panels:expr, $name:ident => $body:expr) => {
        match $panels {
            Panels::Single($name) => $body,
            Panels::Double($name) => $body,
        }
    };
}

impl<'a> LowRank<'a> {
    /// The factor of rank 0, to be stored in `precision`. `workers` are the backend and the team.
    pub fn new(
        a: &'a dyn SymmetricOperator,
        precision: Precision,
        seed: u64,
        workers: (&'a dyn Backend, &'a dyn Team),
    ) -> Self {
        let (backend, team) = workers;
        let panels = match precision {
            Precision::Single => Panels::Single(Vec::new()),
            Precision::Double => Panels::Double(Vec::new()),
        };
        let diagonal = a.diagonal();
        let remaining = diagonal.iter().map(|entry| entry.max(0.0)).collect();

        Self {
            a,
            backend,
            team,
            seed,
            rounds: 0,
            density: None,
            panels,
            pivots: Vec::new(),
            lower: Matrix::default(),
            diagonal,
            remaining,
            entries: a.size() as u64,
        }
    }

    /// The number of columns of F.
    pub fn rank(&self) -> usize {
        self.pivots.len()
    }

    /// The precision in which F is stored.
    pub fn precision(&self) -> Precision {
        if let Panels::Single(_) = self.panels { Precision::Single } else { Precision::Double }
    }

    /// The diagonal of A − FFᵀ.
    pub fn remaining(&self) -> &[f64] {
        &self.remaining
    }

    /// The passes over A that F has cost.
    pub fn passes(&self) -> f64 {
        self.entries as f64 / self.a.entries().max(1) as f64
    }

    /// The rows of F that this process holds.
    pub fn own_rows(&self) -> Range<usize> {
        self.team.share(self.team.rank(), self.a.size())
    }

    /// Draws further pivots more often where A's row sums are large. For a kernel that is where the
    /// points are dense, which suits a method whose blocks take care of isolated points. Collective.
    pub fn favour_dense_rows(&mut self) {
        if self.density.is_some() {
            return;
        }

        // Estimate each row's sum off the diagonal from a uniform sample of the columns.
        let n = self.a.size();
        let mut columns = Vec::new();
        Stream::new(self.seed, "density", 0).subset(&mut columns, n, DENSITY_COLUMNS);
        let weight = n as f64 / columns.len() as f64;
        let weights = Matrix::column(vec![weight; columns.len()]);
        let mut sums = Matrix::zeros(n, 1);
        self.entries += self.a.add_columns(&mut sums, &columns, &weights, self.precision());
        columns.iter().for_each(|&own| sums[(own, 0)] -= weight * self.diagonal[own]);

        let ratios = sums.col(0).iter().zip(&self.diagonal).map(|(sum, entry)| (sum / entry).abs());
        let density = ratios.map(|ratio| (1.0 + ratio.min(n as f64)).powf(DENSITY_POWER));
        self.density = Some(density.collect());
    }

    /// Each index's chance to be proposed, up to a common factor.
    fn importance(&self) -> impl Iterator<Item = f64> {
        let density = |i: usize| self.density.as_ref().map_or(1.0, |density| density[i]);
        self.remaining.iter().enumerate().map(move |(i, left)| left * density(i))
    }

    /// Adds a round of pivots, up to `rank` in all. Returns false if there is nothing to add, so
    /// `while factor.grow(rank) {}` builds F. Collective.
    pub fn grow(&mut self, rank: usize) -> bool {
        let total: f64 = self.importance().sum();
        let has_remainder = total > 0.0 && total.is_finite();
        if self.rank() >= rank || !has_remainder {
            return false;
        }

        let mut stream = Stream::new(self.seed, "pivots", self.rounds);
        self.rounds += 1;
        let candidates = self.candidates(total, &mut stream);
        let mut known = Matrix::default();
        self.shared_rows(&mut known, &candidates);

        let Accepted { places, corner } =
            self.thin(&candidates, &known, rank - self.rank(), &mut stream);
        if places.is_empty() {
            return true;
        }

        let pivots: Vec<usize> = places.iter().map(|&place| candidates[place]).collect();
        let known = Matrix::from_fn(self.rank(), pivots.len(), |i, j| known[(i, places[j])]);
        self.add_panel(&pivots, &known, &corner);
        self.extend_lower(&known, &corner);
        self.pivots.extend(pivots);
        true
    }

    /// Appends the columns of `pivots` to F, and takes their squares off the remaining diagonal.
    fn add_panel(&mut self, pivots: &[usize], known: &Matrix, corner: &Matrix) {
        let own = self.own_rows();
        let n = self.a.size();
        let panel =
            Panel { a: self.a, backend: self.backend, pivots, known, corner, first: own.start };

        // The count of entries touched rides behind the squares, in one collective sum.
        let mut removed = vec![0.0; n + 1];
        let touched = with_panels!(&mut self.panels, all => panel.add(all, &mut removed[own]));
        removed[n] = touched as f64;
        self.team.sum(&mut removed);
        self.entries += removed[n] as u64;

        let floor = self.floor();
        for ((left, removed), entry) in self.remaining.iter_mut().zip(removed).zip(&self.diagonal) {
            let rest = *left - removed;
            *left = if rest > floor * entry { rest } else { 0.0 };
        }
        pivots.iter().for_each(|&pivot| self.remaining[pivot] = 0.0);
    }

    /// L ← [L, 0; knownᵀ, corner].
    fn extend_lower(&mut self, known: &Matrix, corner: &Matrix) {
        let old = self.lower.nrows();
        let added = corner.nrows();
        let mut lower = Matrix::zeros(old + added, old + added);
        (0..old).for_each(|j| lower.col_mut(j)[..old].copy_from_slice(self.lower.col(j)));
        lower.view_mut().submatrix_mut(old, 0, added, old).copy_from(known.view().transpose());
        lower.view_mut().submatrix_mut(old, old, added, added).copy_from(corner.view());
        self.lower = lower;
    }

    /// The share of a diagonal entry below which what remains of it is rounding error.
    pub(crate) fn floor(&self) -> f64 {
        if self.precision() == Precision::Single { 2e-6 } else { 1e-14 }
    }

    /// Independent draws in proportion to importance.
    fn candidates(&self, total: f64, stream: &mut Stream) -> Vec<usize> {
        let mut sum = 0.0;
        let cumulative: Vec<f64> = self
            .importance()
            .map(|weight| {
                sum += weight;
                sum
            })
            .collect();

        let count = CANDIDATES.min(FIRST_CANDIDATES + 2 * self.rank());
        let points = (0..count).map(|_| (stream.uniform() * total).min(total.next_down()));
        points.map(|point| cumulative.partition_point(|&sum| sum <= point)).collect()
    }

    /// Takes each candidate with the probability that one-at-a-time pivoting would have given it.
    /// `known` is F[candidates, :]ᵀ.
    fn thin(
        &mut self,
        candidates: &[usize],
        known: &Matrix,
        most: usize,
        stream: &mut Stream,
    ) -> Accepted {
        // (A − FFᵀ)[candidates, candidates].
        let mut block = Matrix::default();
        self.entries += self.a.principal(Target::Double(&mut block), candidates);
        Routines::<f64>::add_gram(self.backend, block.view_mut(), -1.0, known.view().transpose());

        let count = candidates.len();
        let mut taken = Vec::<usize>::new();
        for (j, &index) in candidates.iter().enumerate() {
            let pivot = block[(j, j)];
            let floor = self.floor() * self.diagonal[index];
            let is_wanted = pivot > floor && pivot >= stream.uniform() * self.remaining[index];
            if !is_wanted || taken.iter().any(|&place| candidates[place] == index) {
                // The exact value, so that a stale one cannot be proposed for ever.
                if taken.is_empty() {
                    self.remaining[index] = if pivot > floor { pivot } else { 0.0 };
                }
                continue;
            }

            // One step of Cholesky on the later candidates.
            block.col_mut(j)[j..].iter_mut().for_each(|entry| *entry /= pivot.sqrt());
            let (done, later) = block.as_mut_slice().split_at_mut((j + 1) * count);
            let column = &done[j * count..];
            for (i, other) in (j + 1..).zip(later.chunks_exact_mut(count)) {
                vector::add_scaled(&mut other[i..], -column[i], &column[i..]);
            }
            taken.push(j);
            if taken.len() == most {
                break;
            }
        }

        let entry = |i: usize, j: usize| if i >= j { block[(taken[i], taken[j])] } else { 0.0 };
        let corner = Matrix::from_fn(taken.len(), taken.len(), entry);
        Accepted { places: taken, corner }
    }

    /// Writes row `index` of F to `out`. It must be one of [`own_rows`](Self::own_rows).
    pub fn copy_row<T: Real>(&self, out: &mut [T], index: usize) {
        let local = index - self.own_rows().start;
        let mut rest = out;
        with_panels!(&self.panels, all => for panel in all {
            let (part, after) = rest.split_at_mut(panel.nrows());
            part.iter_mut().zip(panel.col(local)).for_each(|(out, f)| *out = T::narrow(f.widen()));
            rest = after;
        });
    }

    /// `out[rows, :] += F[rows, :] · x`, summed in `f64`. `rows` are some of this process's own.
    pub fn add_rows_product(&self, out: &mut Matrix, rows: Range<usize>, x: &Matrix) {
        let local = self.local(&rows);
        let mut offset = 0;
        with_panels!(&self.panels, all => for panel in all {
            let out = out.view_mut().subrows_mut(rows.start, rows.len());
            let x = x.view().subrows(offset, panel.nrows());
            panel.add_range_product(out, local.clone(), Axis::Columns, x, self.backend);
            offset += panel.nrows();
        });
    }

    /// `out += F[rows, :]ᵀ · x[rows, :]`, summed in `f64`. `rows` are some of this process's own.
    pub fn add_transposed_product(&self, out: &mut Matrix, rows: Range<usize>, x: &Matrix) {
        let local = self.local(&rows);
        let x = x.view().subrows(rows.start, rows.len());
        let mut offset = 0;
        with_panels!(&self.panels, all => for panel in all {
            let out = out.view_mut().subrows_mut(offset, panel.nrows());
            panel.add_range_product(out, local.clone(), Axis::Rows, x, self.backend);
            offset += panel.nrows();
        });
    }

    /// [`add_rows_product`](Self::add_rows_product) if `part` is some rows and [`Axis::Rows`], and
    /// [`add_transposed_product`](Self::add_transposed_product) with [`Axis::Columns`].
    pub fn add_product(&self, out: &mut Matrix, part: (Range<usize>, Axis), x: &Matrix) {
        match part {
            (rows, Axis::Rows) => self.add_rows_product(out, rows, x),
            (rows, Axis::Columns) => self.add_transposed_product(out, rows, x),
        }
    }

    /// The places of `rows` among this process's own.
    fn local(&self, rows: &Range<usize>) -> Range<usize> {
        let first = self.own_rows().start;
        rows.start - first..rows.end - first
    }

    /// `out = F[indices, :]ᵀ`, on every process. Collective.
    fn shared_rows(&self, out: &mut Matrix, indices: &[usize]) {
        out.reset(self.rank(), indices.len());
        for (j, &index) in indices.iter().enumerate() {
            if self.own_rows().contains(&index) {
                self.copy_row(out.col_mut(j), index);
            }
        }
        self.team.sum(out.as_mut_slice());
    }

    /// `out = F[indices, :]ᵀ` without communication. A team computes them anew, as L⁻¹A[P, indices].
    pub(crate) fn rows<T: Real>(&self, out: &mut Matrix<T>, indices: &[usize]) -> u64 {
        out.reset(self.rank(), indices.len());
        if self.team.size() == 1 || self.rank() == 0 {
            let rows = indices.iter().enumerate().filter(|_| self.rank() > 0);
            rows.for_each(|(j, &index)| self.copy_row(out.col_mut(j), index));
            return 0;
        }

        let mut rows = Matrix::default();
        let touched = self.a.block(Target::Double(&mut rows), &self.pivots, indices);
        self.forward(&mut rows);
        out.as_mut_slice()
            .iter_mut()
            .zip(rows.as_slice())
            .for_each(|(out, &f)| *out = T::narrow(f));
        touched
    }

    /// `x ← L⁻¹x`.
    pub(crate) fn forward(&self, x: &mut Matrix) {
        Routines::<f64>::solve_lower(self.backend, x.view_mut(), self.lower.view());
    }

    /// `x ← L⁻ᵀx`.
    pub(crate) fn backward(&self, x: &mut Matrix) {
        Routines::<f64>::solve_lower_transposed(self.backend, x.view_mut(), self.lower.view());
    }

    pub(crate) fn pivots(&self) -> &[usize] {
        &self.pivots
    }

    pub(crate) fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    pub(crate) fn operator(&self) -> &'a dyn SymmetricOperator {
        self.a
    }

    pub(crate) fn team(&self) -> &'a dyn Team {
        self.team
    }

    pub(crate) fn backend(&self) -> &'a dyn Backend {
        self.backend
    }
}
