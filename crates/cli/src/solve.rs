//! `sketchmo solve`.

use std::path::Path;

use sketchmo::linalg::{Operator, backend_named};
use sketchmo::{Dense, Matrix, Solution};
use sketchmo_io::{MatrixFormat, Reader, StoredMatrix};

use crate::args::Solve;
use crate::console::{Console, is_stream, stream};
use crate::failure::{Failure, Status};
use crate::report::{Account, counted, rounded};
use crate::run::{Files, Run};
use crate::signals::Signals;

/// How a note begins that doubts a converged answer.
const DOUBT: &str = "x may be wrong";

pub fn solve(flags: &Solve, console: Console, signals: Signals) -> Result<Status, Failure> {
    let stdout_is_free = !flags.solver.outputs().any(is_stream);
    let output = flags.output.as_deref().or(stdout_is_free.then(stream));
    let format = output.map_or(Ok(MatrixFormat::Csv), MatrixFormat::of)?;

    // A solution may replace the starting point that it improves on.
    let protected_start = flags.x0.as_deref().filter(|&x0| is_stream(x0) || Some(x0) != output);
    let mut inputs = vec![flags.matrix.as_path(), &flags.rhs];
    inputs.extend(protected_start);
    let mut run = Run::prepare(&flags.solver, Files { inputs: &inputs, output }, console, signals)?;

    let reader = run.reader(&flags.reading);
    let stored = console.noting(|notes| reader.matrix(&flags.matrix, notes))?;
    let a: &dyn Operator = match &stored {
        StoredMatrix::Dense(matrix) => {
            &Dense::new(matrix).backend(backend_named(&flags.solver.backend)?)
        }
        StoredMatrix::Sparse(matrix) => matrix,
    };

    let (rows, columns) = a.shape();
    let vectors = VectorReader { reader: &reader, console, matrix: &flags.matrix };
    let b = vectors.read(&flags.rhs, rows, "row")?;
    let start = flags.x0.as_deref().map(|x0| vectors.read(x0, columns, "column")).transpose()?;

    let options = run.options.clone();
    let ridge = flags.ridge.unwrap_or(0.0);
    let Solution { x, report, .. } =
        run.solve(start.as_ref(), |control| sketchmo::solve_with(a, &b, ridge, &options, control))?;

    for doubt in report.notes.iter().filter(|note| note.starts_with(DOUBT)) {
        console.tell(format_args!("warning: {doubt}"));
    }

    let mut account = Account::default();
    let storage = match stored {
        StoredMatrix::Dense(_) => "dense".to_owned(),
        StoredMatrix::Sparse(_) => format!("{} stored", a.entries()),
    };
    let sides = counted(b.ncols(), "right-hand side");
    let penalty = flags.ridge.map_or(String::new(), |ridge| format!(", ridge {}", rounded(ridge)));
    account.line("system", format_args!("{rows} × {columns} ({storage}), {sides}{penalty}"));
    account.key("rows", rows);
    account.key("columns", columns);
    account.key("right_hand_sides", b.ncols());
    account.key("ridge", ridge);
    account.solver(&report);

    let title = flags.matrix.file_name().unwrap_or_default().to_string_lossy();
    run.conclude(&title, &report, account, |out| format.write(out, &x))
}

/// Reads the vectors that go with a matrix: its right-hand sides, or its starting points.
struct VectorReader<'a> {
    reader: &'a Reader,
    console: Console,
    matrix: &'a Path,
}

impl VectorReader<'_> {
    /// Vectors of `length` entries as columns; one that was written as a row is turned. `side` is
    /// what the matrix has `length` of.
    fn read(&self, path: &Path, length: usize, side: &str) -> Result<Matrix, Failure> {
        let vectors = self.console.noting(|notes| self.reader.dense(path, notes))?;
        let rows = vectors.nrows();
        if rows == length {
            return Ok(vectors);
        }
        if rows == 1 && vectors.ncols() == length {
            return Ok(Matrix::column(vectors.into_vec()));
        }

        let off_by_one = rows.abs_diff(length) == 1;
        let hint = if off_by_one { "; check for a header, or a missing row" } else { "" };
        Err(Failure::Input(format!(
            "{} has {}, but {} has {}{hint}",
            path.display(),
            counted(rows, "row"),
            self.matrix.display(),
            counted(length, side)
        )))
    }
}
