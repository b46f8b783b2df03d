//! `sketchmo solve`.

use std::path::Path;

use sketchmo::linalg::{Operator, backend_named};
use sketchmo::{Dense, Matrix, Solution};
use sketchmo_io::{MatrixFormat, StoredMatrix};

use crate::args::Solve;
use crate::console::{Console, is_stream};
use crate::failure::{Failure, Status};
use crate::report::{Account, counted, rounded};
use crate::run::Run;
use crate::signals::Signals;

pub fn solve(flags: &Solve, console: Console, signals: Signals) -> Result<Status, Failure> {
    let stdout = (!flags.solver.outputs().any(is_stream)).then_some(Path::new("-"));
    let output = flags.output.as_deref().or(stdout);
    let format = output.map_or(Ok(MatrixFormat::Csv), MatrixFormat::of)?;
    // A solution may replace the starting point that it improves on.
    let x0 = flags.x0.as_deref().filter(|&x0| is_stream(x0) || Some(x0) != output);
    let inputs: Vec<_> = [&*flags.matrix, &flags.rhs].into_iter().chain(x0).collect();
    let mut run = Run::prepare(&flags.solver, (&inputs, output), console, signals)?;

    let reader = flags.reading.reader(flags.solver.max_memory);
    let (stored, dense) = (console.noting(|notes| reader.matrix(&flags.matrix, notes))?, &mut None);
    let a: &dyn Operator = match &stored {
        StoredMatrix::Dense(matrix) => {
            dense.insert(Dense::new(matrix).backend(backend_named(&flags.solver.backend)?))
        }
        StoredMatrix::Sparse(matrix) => matrix,
    };
    let (rows, columns) = a.shape();
    let read = |path: &Path, count: usize, side: &str| {
        let vectors = console.noting(|notes| reader.dense(path, notes))?;
        upright(vectors, count).map_err(|found| {
            let (path, matrix, found_rows) =
                (path.display(), flags.matrix.display(), counted(found, "row"));
            let hint = if found.abs_diff(count) == 1 {
                "; check for a header, or a missing row"
            } else {
                ""
            };
            Failure::Input(format!(
                "{path} has {found_rows}, but {matrix} has {}{hint}",
                counted(count, side)
            ))
        })
    };
    let b = read(&flags.rhs, rows, "row")?;
    let start = flags.x0.as_deref().map(|path| read(path, columns, "column")).transpose()?;

    let (options, ridge) = (run.options.clone(), flags.ridge.unwrap_or(0.0));
    let Solution { x, report, .. } =
        run.solve(start.as_ref(), |control| sketchmo::solve_with(a, &b, ridge, &options, control))?;

    let mut account = Account::default();
    let storage = match stored {
        StoredMatrix::Dense(_) => "dense".to_owned(),
        StoredMatrix::Sparse(_) => format!("{} stored", a.entries()),
    };
    let sides = counted(b.ncols(), "right-hand side");
    let penalty =
        flags.ridge.map(|ridge| format!(", ridge {}", rounded(ridge))).unwrap_or_default();
    account.line("system", format_args!("{rows} × {columns} ({storage}), {sides}{penalty}"));
    account.key("rows", rows);
    account.key("columns", columns);
    account.key("right_hand_sides", b.ncols());
    account.key("ridge", ridge);
    account.solver(&report);
    let title = flags.matrix.file_name().unwrap_or_default().to_string_lossy();
    run.conclude(&title, (&report, account), |out| format.write(out, &x))
}

/// Vectors of `count` entries as columns; one that was written as a row is turned. Fails with the
/// number of rows found.
fn upright(vectors: Matrix, count: usize) -> Result<Matrix, usize> {
    match (vectors.nrows(), vectors.ncols()) {
        (rows, _) if rows == count => Ok(vectors),
        (1, columns) if columns == count => Ok(Matrix::column(vectors.into_vec())),
        (rows, _) => Err(rows),
    }
}
