//! The LU factorisation of a whole dense matrix, in either precision, on rayon's threads.
//!
//! faer factors each panel. The loop over panels is here so that it can be stopped.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::triangular_solve::{
    solve_unit_lower_triangular_in_place, solve_unit_upper_triangular_in_place,
};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::traits::ComplexField;
use faer::{MatMut, MatRef, Par};
use rayon::prelude::*;

use crate::half_cholesky::rounded;
use crate::{
    Axis, Backend, Equilibration, Faer, Matrix, Operator, Poll, Precision, Real, Routines, Stopped,
    Storage, vector,
};

/// Columns in a panel: whole register blocks in both precisions.
const PANEL: usize = 192;
/// Multiply-adds between two polls: about a third of a second on one core.
const WORK_PER_POLL: usize = 1 << 33;
/// Entries below which a product of a substitution stays on one thread.
const PARALLEL_ENTRIES: usize = 1 << 17;

/// The factors of R·A·C with partial pivoting, for an [`Equilibration`] R and C.
///
/// It takes 8n² bytes in `f64` and 4n² in `f32`. The scaling lets `f32` hold a matrix of any
/// magnitude. Its bits do not depend on the number of threads.
pub struct DenseLu {
    factors: Either,
    /// The lines of A that are the columns of the factored matrix, which is Aᵀ for rows.
    axis: Axis,
    scales: Equilibration,
}

enum Either {
    Single(Factors<f32>),
    Double(Factors<f64>),
}

impl DenseLu {
    /// Copies the square `a` and factors it.
    ///
    /// # Errors
    ///
    /// [`Stopped`] if `poll` breaks. A singular matrix is no error: see [`is_singular`](Self::is_singular).
    pub fn new(
        a: &dyn Operator,
        scales: &Equilibration,
        precision: Precision,
        backend: &dyn Backend,
        poll: &mut Poll<'_>,
    ) -> Result<Self, Stopped> {
        let factors = match precision {
            Precision::Single => {
                Either::Single(Factors::new(scaled_copy(a, scales), backend, poll)?)
            }
            Precision::Double => {
                Either::Double(Factors::new(scaled_copy(a, scales), backend, poll)?)
            }
        };
        Ok(Self { factors, axis: a.fast_axis(), scales: scales.clone() })
    }

    /// Whether a pivot is zero or not finite, so that [`solve`](Self::solve) is useless.
    pub fn is_singular(&self) -> bool {
        match &self.factors {
            Either::Single(factors) => factors.is_singular(),
            Either::Double(factors) => factors.is_singular(),
        }
    }

    /// A⁻¹b, to the precision of the factors.
    pub fn solve(&self, b: &Matrix) -> Matrix {
        match &self.factors {
            Either::Single(factors) => self.solve_with(factors, b),
            Either::Double(factors) => self.solve_with(factors, b),
        }
    }

    fn solve_with<T: Real + ComplexField>(&self, factors: &Factors<T>, b: &Matrix) -> Matrix {
        let Equilibration { rows, columns, .. } = &self.scales;
        let (n, count) = b.view().shape();

        // y = R·b, with each column brought near 1, so that a tiny residual does not underflow.
        let scaled = b.scaled_rows(rows);
        let sizes: Vec<f64> =
            (0..count).map(|j| vector::unit_scale(vector::largest(scaled.col(j)))).collect();
        let mut y = Matrix::from_fn(n, count, |i, j| T::narrow(sizes[j] * scaled[(i, j)]));

        match self.axis {
            Axis::Columns => factors.solve(y.view_mut()),
            Axis::Rows => factors.solve_transposed(y.view_mut()),
        }
        Matrix::from_fn(n, count, |i, j| y[(i, j)].widen() * columns[i] / sizes[j])
    }
}

/// R·A·C, or its transpose if the rows of A are the cheaper to read.
fn scaled_copy<T: Real>(a: &dyn Operator, scales: &Equilibration) -> Matrix<T> {
    let (n, _) = a.shape();
    let axis = a.fast_axis();
    let (of_lines, of_positions) = axis.orient((&scales.rows, &scales.columns));
    let contiguous = match a.storage() {
        Storage::Dense(view) if axis == Axis::Rows => view.transpose().try_as_col_major(),
        Storage::Dense(view) => view.try_as_col_major(),
        _ => None,
    };

    let mut copy = Matrix::zeros(n, n);
    copy.as_mut_slice().par_chunks_mut(n).enumerate().for_each(|(line, out)| {
        let scaled = |entry: f64, scale: f64| rounded::<T>(entry * of_lines[line] * scale);
        if let Some(lines) = contiguous {
            let entries = lines.col(line).as_slice().iter().zip(of_positions);
            out.iter_mut().zip(entries).for_each(|(out, (a, scale))| *out = scaled(*a, *scale));
        } else {
            a.visit(axis, line, &mut |at, entry| out[at] = scaled(entry, of_positions[at]));
        }
    });
    copy
}

/// The exchange of rows that one panel asks for, counted from its first row.
#[derive(Default)]
struct Exchange {
    /// Row `targets[i]` gets what was in row `sources[i]`.
    targets: Vec<usize>,
    sources: Vec<usize>,
}

impl Exchange {
    fn apply<T: Copy>(&self, x: MatMut<'_, T>) {
        move_rows(x, &self.sources, &self.targets);
    }

    fn undo<T: Copy>(&self, x: MatMut<'_, T>) {
        move_rows(x, &self.targets, &self.sources);
    }
}

fn move_rows<T: Copy>(x: MatMut<'_, T>, from: &[usize], to: &[usize]) {
    let mut held = Vec::with_capacity(from.len());
    for mut column in x.col_iter_mut() {
        held.extend(from.iter().map(|&row| column[row]));
        to.iter().zip(held.drain(..)).for_each(|(&row, value)| column[row] = value);
    }
}

/// L and U in one matrix. A panel's exchange is not applied to the panels before it.
struct Factors<T> {
    matrix: Matrix<T>,
    exchanges: Vec<Exchange>,
}

impl<T: Real + ComplexField> Factors<T> {
    fn new(
        mut matrix: Matrix<T>,
        backend: &dyn Backend,
        poll: &mut Poll<'_>,
    ) -> Result<Self, Stopped> {
        let n = matrix.nrows();
        let mut exchanges = vec![factor_panel(matrix.view_mut().subcols_mut(0, PANEL.min(n)))];

        for start in (0..n.saturating_sub(PANEL)).step_by(PANEL) {
            let active = matrix.view_mut().get_mut(start.., start..);
            let (panel, trailing) = active.split_at_col_mut(PANEL);
            let elimination = Elimination {
                routines: T::routines(backend),
                panel: panel.rb(),
                exchange: &exchanges[start / PANEL],
            };
            let next = elimination.run(trailing, poll)?;
            exchanges.push(next);
        }
        Ok(Self { matrix, exchanges })
    }

    fn is_singular(&self) -> bool {
        (0..self.matrix.nrows()).any(|i| !self.matrix[(i, i)].widen().is_normal())
    }

    /// For each panel: its first row, its exchange, and its parts above, on and below the diagonal.
    fn panels(&self) -> impl DoubleEndedIterator<Item = Panel<'_, T>> {
        self.exchanges.iter().enumerate().map(|(index, exchange)| {
            let start = index * PANEL;
            let end = self.matrix.nrows().min(start + PANEL);
            let columns = self.matrix.view().get(.., start..end);
            Panel {
                exchange,
                above: columns.get(..start, ..),
                corner: columns.get(start..end, ..),
                below: columns.get(end.., ..),
            }
        })
    }

    /// x ← U⁻¹·L⁻¹·P·x
    fn solve(&self, mut x: MatMut<'_, T>) {
        for panel in self.panels() {
            panel.exchange.apply(x.rb_mut().get_mut(panel.above.nrows().., ..));
            let [_, mut own, later] = panel.split(x.rb_mut());
            solve_unit_lower_triangular_in_place(panel.corner, own.rb_mut(), Par::Seq);
            subtract_product(later, panel.below, own.rb());
        }

        for panel in self.panels().rev() {
            let [earlier, mut own, _] = panel.split(x.rb_mut());
            T::routines(&Faer).solve_lower_transposed(own.rb_mut(), panel.corner.transpose());
            subtract_product(earlier, panel.above, own.rb());
        }
    }

    /// x ← Pᵀ·L⁻ᵀ·U⁻ᵀ·x
    fn solve_transposed(&self, mut x: MatMut<'_, T>) {
        for panel in self.panels() {
            let [earlier, mut own, _] = panel.split(x.rb_mut());
            subtract_product(own.rb_mut(), panel.above.transpose(), earlier.rb());
            T::routines(&Faer).solve_lower(own, panel.corner.transpose());
        }

        for panel in self.panels().rev() {
            let [_, mut own, later] = panel.split(x.rb_mut());
            subtract_product(own.rb_mut(), panel.below.transpose(), later.rb());
            solve_unit_upper_triangular_in_place(panel.corner.transpose(), own, Par::Seq);
            panel.exchange.undo(x.rb_mut().get_mut(panel.above.nrows().., ..));
        }
    }
}

struct Panel<'a, T> {
    exchange: &'a Exchange,
    above: MatRef<'a, T>,
    corner: MatRef<'a, T>,
    below: MatRef<'a, T>,
}

impl<T> Panel<'_, T> {
    /// The rows of `x` that face the three parts.
    fn split<'x>(&self, x: MatMut<'x, T>) -> [MatMut<'x, T>; 3] {
        let (earlier, rest) = x.split_at_row_mut(self.above.nrows());
        let (own, later) = rest.split_at_row_mut(self.corner.nrows());
        [earlier, own, later]
    }
}

/// One step of the right-looking factorisation: what a factored panel does to the columns after it.
struct Elimination<'a, T> {
    routines: &'a dyn Routines<T>,
    panel: MatRef<'a, T>,
    exchange: &'a Exchange,
}

impl<T: Real + ComplexField> Elimination<'_, T> {
    /// Updates `trailing` and returns the exchange of its first panel, which one thread factors
    /// while the others go on.
    fn run(&self, trailing: MatMut<'_, T>, poll: &mut Poll<'_>) -> Result<Exchange, Stopped> {
        let strips_per_poll = (WORK_PER_POLL / (trailing.nrows() * PANEL * PANEL)).max(1);
        let mut strips: Vec<_> = trailing.par_col_chunks_mut(PANEL).enumerate().collect();
        let mut next = Vec::new();

        for batch in strips.chunks_mut(strips_per_poll * rayon::current_num_threads()) {
            if poll().is_break() {
                return Err(Stopped);
            }
            let updated = batch.par_iter_mut().with_max_len(1).filter_map(|(index, strip)| {
                self.update(strip.rb_mut());
                (*index == 0).then(|| factor_panel(strip.rb_mut().get_mut(PANEL.., ..)))
            });
            next.par_extend(updated);
        }
        Ok(next.pop().unwrap_or_default())
    }

    fn update(&self, mut strip: MatMut<'_, T>) {
        self.exchange.apply(strip.rb_mut());
        let (corner, below) = self.panel.split_at_row(PANEL);
        let (mut top, bottom) = strip.split_at_row_mut(PANEL);

        // U₀ⱼ = L₀₀⁻¹·A₀ⱼ, then A₁ⱼ ← A₁ⱼ − L₁₀·U₀ⱼ.
        solve_unit_lower_triangular_in_place(corner, top.rb_mut(), Par::Seq);
        self.routines.add_product(bottom, -1.0, below, top.rb());
    }
}

fn factor_panel<T: Real + ComplexField>(panel: MatMut<'_, T>) -> Exchange {
    let (nrows, ncols) = panel.shape();
    let settings = Default::default();
    let mut scratch =
        MemBuffer::new(lu_in_place_scratch::<usize, T>(nrows, ncols, Par::Seq, settings));
    let mut order = vec![0usize; nrows];
    let mut places = vec![0usize; nrows];
    lu_in_place(panel, &mut order, &mut places, Par::Seq, MemStack::new(&mut scratch), settings);

    let moved = order.into_iter().enumerate().filter(|(target, source)| target != source);
    let (targets, sources) = moved.unzip();
    Exchange { targets, sources }
}

/// `out −= a·x`, on two threads if `a` is large. It is bound by memory, so more would gain little.
fn subtract_product<T: Real>(out: MatMut<'_, T>, a: MatRef<'_, T>, x: MatRef<'_, T>) {
    let routines = T::routines(&Faer);
    if a.nrows() * a.ncols() < PARALLEL_ENTRIES {
        return routines.add_product(out, -1.0, a, x);
    }

    let (out_top, out_bottom) = out.split_at_row_mut(a.nrows() / 2);
    let (top, bottom) = a.split_at_row(a.nrows() / 2);
    rayon::join(
        || routines.add_product(out_top, -1.0, top, x),
        || routines.add_product(out_bottom, -1.0, bottom, x),
    );
}
