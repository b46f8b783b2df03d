//! `solve` with default settings on matrices of the SuiteSparse collection.
//!
//! The folder `$SKETCHMO_DATA/matrices` holds them as `NAME.mtx`, with `NAME_b.mtx` where the
//! collection has a right-hand side. Run it with `-- --ignored --nocapture` to see the table.

use std::path::{Path, PathBuf};

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use sketchmo::linalg::{Operator, vector};
use sketchmo::sketch::Stream;
use sketchmo::{Matrix, Options, Sparse, solve};
use sketchmo_io::{Reader, StoredMatrix};

/// The default, and one at which the bound on the error in x is sharper.
const TOLERANCES: [Option<f64>; 2] = [None, Some(1e-9)];

/// How the reference solution is found.
#[derive(Clone, Copy)]
enum Reference {
    Cholesky,
    Lu,
    /// A singular value decomposition, cut at this rank.
    Svd(usize),
}
use Reference::{Cholesky, Lu, Svd};

/// A matrix of the collection. The numbers come from SciPy.
struct Known {
    name: &'static str,
    reference: Reference,
    /// The condition number, over the nonzero singular values.
    condition: f64,
    /// The least residual norm for the collection's own right-hand side, if it has one.
    least_residual: Option<f64>,
}

const fn known(name: &'static str, reference: Reference, condition: f64) -> Known {
    Known { name, reference, condition, least_residual: None }
}

const MATRICES: [Known; 19] = [
    known("1138_bus", Cholesky, 8.57e6),
    Known { least_residual: Some(8.50693e-5), ..known("Maragal_2", Svd(171), 309.0) },
    known("ash958", Svd(292), 3.2),
    known("bcsstk02", Cholesky, 4.32e3),
    known("bcsstk09", Cholesky, 9.52e3),
    known("bcsstk13", Cholesky, 1.1e10),
    known("bcsstk16", Cholesky, 4.94e9),
    known("ch5-5-b3", Svd(424), 3.16),
    known("gr_30_30", Cholesky, 195.0),
    Known { least_residual: Some(0.752158), ..known("illc1033", Svd(320), 1.89e4) },
    Known { least_residual: Some(1.27814), ..known("illc1850", Svd(712), 1.4e3) },
    known("jpwh_991", Lu, 142.0),
    known("lund_a", Cholesky, 2.8e6),
    known("mesh1e1", Cholesky, 5.25),
    known("nos3", Cholesky, 3.77e4),
    known("olm500", Lu, 3.73e5),
    known("sherman5", Lu, 1.88e5),
    Known { least_residual: Some(1.27814), ..known("well1850", Svd(712), 111.0) },
    known("west0479", Lu, 3.25e11),
];

fn read(path: &Path) -> Sparse {
    match Reader::new().matrix(path, &mut Vec::new()).unwrap() {
        StoredMatrix::Sparse(a) => a,
        StoredMatrix::Dense(_) => panic!("{} is not in coordinate form", path.display()),
    }
}

fn direct(a: &Sparse, reference: Reference, b: &Matrix) -> Matrix {
    let (nrows, ncols) = a.shape();
    let mut dense = Mat::<f64>::zeros(nrows, ncols);
    a.triplets().for_each(|(i, j, value)| dense[(i, j)] = value);
    Matrix::copy_of(&match reference {
        Cholesky => dense.llt(Side::Lower).unwrap().solve(b.view()),
        Lu => dense.partial_piv_lu().solve(b.view()),
        Svd(rank) => {
            let svd = dense.thin_svd().unwrap();
            let c = svd.U().transpose() * b.view();
            let c = Mat::from_fn(rank, b.ncols(), |i, j| c[(i, j)] / svd.S()[i]);
            svd.V().subcols(0, rank) * c
        }
    })
}

fn product(a: &Sparse, x: &[f64]) -> Vec<f64> {
    let (nrows, _) = a.shape();
    let mut out = vec![0.0; nrows];
    a.triplets().for_each(|(i, j, value)| out[i] += value * x[j]);
    out
}

fn distance(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum::<f64>().sqrt()
}

/// One system, and its solution by the reference method.
struct Case<'a> {
    known: &'a Known,
    a: &'a Sparse,
    /// Where b comes from.
    side: &'static str,
    b: &'a [f64],
    exact: &'a [f64],
}

impl Case<'_> {
    /// Solves the system, prints its row of the table, and returns what is wrong with the result.
    fn faults(&self, given: Option<f64>) -> Vec<String> {
        let Self { known, a, side, b, exact } = *self;
        let Known { name, condition, least_residual, .. } = *known;
        let tolerance = given.unwrap_or(1e-6);
        let solution = solve(a, b, &Options::new().tolerance(given)).unwrap();
        let x = solution.x.col(0);
        let report = &solution.report;

        let fitted = product(a, x);
        let best = product(a, exact);
        let residual = distance(&fitted, b);
        let relative = residual / vector::norm(b);
        let error = distance(x, exact) / vector::norm(exact);
        println!(
            "| {name} | {side} | {tolerance:e} | {} | {:.0} | {residual:.5e} | {error:.1e} |",
            report.description.method, report.passes
        );

        // Cosines below the tolerance bound ‖Aᵀr‖ by tolerance·‖A‖_F·‖r‖.
        let by_cosine = (x.len() as f64).sqrt() * condition * distance(&best, b);
        let allowed = tolerance * vector::norm(b).max(by_cosine);

        let mut faults = Vec::new();
        let mut check = |holds: bool, what: &str| {
            faults.extend((!holds).then(|| format!("{name}, {side}: {what}: {report:?}")));
        };
        check(report.converged(), "not converged");
        check((report.relative_residual - relative).abs() < 0.1 * tolerance, "misreported");
        check(distance(&fitted, &best) <= allowed, "Ax is off");
        check(error <= condition * allowed / vector::norm(&best), "x is off");
        // That bound is the worst case, and exceeds 1 for the ill-conditioned matrices.
        check(given.is_none() || error < 1e-3, "x has fewer than three digits");
        if let Some(least) = least_residual.filter(|_| side == "own") {
            check((residual / least - 1.0).abs() < 1e-5, "not the least residual");
        }
        faults
    }
}

/// The right-hand sides to try, each with where it comes from.
fn right_hand_sides(known: &Known, a: &Sparse, folder: &Path) -> Vec<(&'static str, Vec<f64>)> {
    let (nrows, ncols) = a.shape();
    let mut stream = Stream::new(1, known.name, 0);
    let mut normal = |count| (0..count).map(|_| stream.normal()).collect::<Vec<_>>();

    // A random b is the harder one: it excites the small singular values, and leaves the range.
    let mut sides = vec![("A·x", product(a, &normal(ncols))), ("random", normal(nrows))];
    if known.least_residual.is_some() {
        let path = folder.join(format!("{}_b.mtx", known.name));
        sides.push(("own", Reader::new().dense(path, &mut Vec::new()).unwrap().into_vec()));
    }
    sides
}

#[test]
#[ignore = "needs the matrices in $SKETCHMO_DATA/matrices"]
fn default_solve_agrees_with_a_direct_solve_on_real_matrices() {
    let data = std::env::var_os("SKETCHMO_DATA").expect("set SKETCHMO_DATA to the data folder");
    let folder = PathBuf::from(data).join("matrices");
    let mut faults = Vec::new();

    println!("| matrix | b | tolerance | method | passes | ‖r‖ | error in x |");
    for known in &MATRICES {
        let a = read(&folder.join(format!("{}.mtx", known.name)));
        let (sides, columns): (Vec<_>, Vec<_>) =
            right_hand_sides(known, &a, &folder).into_iter().unzip();
        let b = Matrix::from_fn(columns[0].len(), columns.len(), |i, j| columns[j][i]);
        let exact = direct(&a, known.reference, &b);

        for (j, side) in sides.into_iter().enumerate() {
            let case = Case { known, a: &a, side, b: b.col(j), exact: exact.col(j) };
            faults.extend(TOLERANCES.into_iter().flat_map(|tolerance| case.faults(tolerance)));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
