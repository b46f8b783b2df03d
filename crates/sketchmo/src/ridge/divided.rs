//! Dividing predictions among the processes of a team.

use sketchmo_kernels::Rows;
use sketchmo_linalg::Team;

use crate::{Error, Matrix};

/// What `predict` makes of all `queries`, when each process of `team` gives it only its own share of
/// them. Collective.
pub(super) fn predict(
    team: &dyn Team,
    queries: Rows<'_>,
    targets: usize,
    predict: impl Fn(Rows<'_>) -> Result<Matrix, Error>,
) -> Result<Matrix, Error> {
    if team.size() == 1 || queries.nrows() < team.size() {
        return predict(queries);
    }

    let own_rows = team.share(team.rank(), queries.nrows());
    let own = match queries {
        Rows::Dense(all) => predict(Rows::Dense(all.subrows(own_rows.start, own_rows.len()))),
        Rows::Sparse(all) => predict(Rows::Sparse(&all.select(own_rows.clone()))),
    };

    // If one share fails, every process repeats all of them, and so returns the same error.
    let mut failures = [f64::from(own.is_err())];
    team.sum(&mut failures);
    let (Ok(own), [0.0]) = (own, failures) else { return predict(queries) };

    let mut all = Matrix::zeros(queries.nrows(), targets);
    for target in 0..targets {
        all.col_mut(target)[own_rows.clone()].copy_from_slice(own.col(target));
    }
    team.sum(all.as_mut_slice());
    Ok(all)
}
