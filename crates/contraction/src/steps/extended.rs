//! Randomized extended Kaczmarz.

use std::cell::Cell;

use sketchmo_linalg::{Axis, Matrix, Operator, Precision};
use sketchmo_sketch::{Draw, Sampler};

use super::block::{Blocks, Scratch, row_residuals};
use crate::{
    Contraction, Description, Error, Fault, Keeps, Problem, State, Update, Work, Workspace,
};

/// Extended Kaczmarz, on single lines or blocks.
///
/// - **Problem:** least squares of any shape and rank. From x = 0 it finds the solution of least
///   norm.
/// - **Update:** `z −= A[:, T]·A[:, T]⁺·z` leaves the part of b outside A's range, while
///   `x += A[S, :]⁺ · (b − z − Ax)[S]` solves for the rest.
/// - **Rate:** that of [`Kaczmarz`](crate::Kaczmarz), once z has settled.
/// - **Cost:** a block of rows, a block of columns, and their Gram matrices.
/// - **Storage:** z, and factors of repeated blocks.
/// - **Reference:** Zouzias and Freris, 2013; Needell, Zhao and Zouzias, 2015.
///
/// ```
/// use sketchmo_contraction::linalg::{Dense, Matrix};
/// use sketchmo_contraction::{ExtendedKaczmarz, Plain, Problem, Run, sketch::Uniform};
///
/// let (a, b) = (Matrix::column(vec![1.0, 1.0]), Matrix::column(vec![0.0, 1.0]));
/// let (a, rows, columns) = (Dense::new(&a), Uniform::new(2, 1)?, Uniform::new(1, 1)?);
/// let steps = ExtendedKaczmarz::new(Problem::least_squares(&a, &b)?, &rows, &columns)?;
/// let solution = Run::new().seed(1).solve(&mut Plain::new(&steps, 1)?)?;
/// assert!((solution.x[(0, 0)] - 0.5).abs() < 1e-6);
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct ExtendedKaczmarz<'a> {
    problem: Problem<'a>,
    a: &'a dyn Operator,
    rows: Blocks<'a>,
    columns: Blocks<'a>,
}

/// The two halves of an update. In the whole, column j has the index `nrows + j`.
#[derive(Default)]
struct Halves {
    rows: Update,
    columns: Update,
    row_scratch: Scratch,
    column_scratch: Scratch,
}

/// The lines of one axis in an update, and their values.
#[derive(Default)]
struct Half {
    lines: Vec<usize>,
    values: Matrix,
}

impl<'a> ExtendedKaczmarz<'a> {
    /// Takes a block of `rows` and a block of `columns` in each step.
    ///
    /// # Errors
    ///
    /// If the problem is symmetric, or a sampler draws from another number of lines.
    pub fn new(
        problem: Problem<'a>,
        rows: &'a dyn Sampler,
        columns: &'a dyn Sampler,
    ) -> Result<Self, Error> {
        let rows = Blocks::new(problem, rows, Axis::Rows)?;
        let columns = Blocks::new(problem, columns, Axis::Columns)?;
        Ok(Self { problem, a: problem.operator()?, rows, columns })
    }
}

impl Contraction for ExtendedKaczmarz<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        let sampler = self.rows.sampler;
        Description::new("extended-kaczmarz", Some(sampler.name()), sampler.block_size())
    }

    fn propose(
        &self,
        out: &mut Update,
        at: &State,
        draw: &Draw,
        workspace: &mut Workspace,
    ) -> Result<(), Fault> {
        let Halves { rows, columns, row_scratch, column_scratch } = workspace.get();
        rows.work = Work::default();
        columns.work = Work::default();

        // The rows' half: (A[S, :]·A[S, :]ᵀ)⁺ · (b − z − Ax)[S].
        self.rows.draw(rows, draw, &mut row_scratch.check)?;
        row_residuals(rows, self.a, self.problem.rhs(), &at.x);
        row_scratch.spare.gather(&at.aux, &rows.indices);
        rows.values.add_scaled(-1.0, &row_scratch.spare);
        self.rows.solve_gram(rows, self.a, Axis::Rows, row_scratch)?;

        // The columns' half: −A[:, T]⁺ · z. It has another seed, or a square matrix would draw the
        // same rows and columns.
        let other = Draw::new(!draw.seed(), draw.iteration(), draw.member(), draw.batch_size());
        self.columns.draw(columns, &other, &mut column_scratch.check)?;
        let Update { indices, values, work, .. } = columns;
        work.entries += self.a.dot_lines(Axis::Columns, values, indices, &at.aux);
        values.scale(-1.0);
        self.columns.solve_gram(columns, self.a, Axis::Columns, column_scratch)?;

        let (nrows, _) = self.a.shape();
        out.indices.extend(&rows.indices);
        out.indices.extend(columns.indices.iter().map(|column| nrows + column));
        out.values.reset(out.indices.len(), at.x.ncols());
        for j in 0..at.x.ncols() {
            let (top, bottom) = out.values.col_mut(j).split_at_mut(rows.indices.len());
            top.copy_from_slice(rows.values.col(j));
            bottom.copy_from_slice(columns.values.col(j));
        }
        out.block_residual = rows.block_residual;
        out.work += rows.work;
        out.work += columns.work;
        Ok(())
    }

    fn apply(&self, target: &mut State, update: &Update, _: Precision) -> u64 {
        thread_local! {
            static HALF: Cell<Half> = Cell::default();
        }
        let Half { mut lines, mut values } = HALF.take();
        let (nrows, _) = self.a.shape();

        let mut touched = 0;
        for (axis, out) in [(Axis::Rows, &mut target.x), (Axis::Columns, &mut target.aux)] {
            let belongs = |place: &usize| (update.indices[*place] < nrows) == (axis == Axis::Rows);
            lines.clear();
            lines.extend((0..update.indices.len()).filter(belongs));
            values.gather(&update.values, &lines);

            // From places in the update to lines of A.
            let first = if axis == Axis::Rows { 0 } else { nrows };
            lines.iter_mut().for_each(|place| *place = update.indices[*place] - first);
            touched += self.a.add_lines(axis, out, &lines, &values);
        }

        HALF.set(Half { lines, values });
        touched
    }

    fn keeps(&self) -> Keeps {
        Keeps::Own
    }
}
