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

/// Name, reference, condition number over the nonzero singular values, and least residual norm.
/// The numbers come from SciPy.
const MATRICES: [(&str, Reference, f64, Option<f64>); 19] = [
    ("1138_bus", Cholesky, 8.57e6, None),
    ("Maragal_2", Svd(171), 309.0, Some(8.50693e-5)),
    ("ash958", Svd(292), 3.2, None),
    ("bcsstk02", Cholesky, 4.32e3, None),
    ("bcsstk09", Cholesky, 9.52e3, None),
    ("bcsstk13", Cholesky, 1.1e10, None),
    ("bcsstk16", Cholesky, 4.94e9, None),
    ("ch5-5-b3", Svd(424), 3.16, None),
    ("gr_30_30", Cholesky, 195.0, None),
    ("illc1033", Svd(320), 1.89e4, Some(0.752158)),
    ("illc1850", Svd(712), 1.4e3, Some(1.27814)),
    ("jpwh_991", Lu, 142.0, None),
    ("lund_a", Cholesky, 2.8e6, None),
    ("mesh1e1", Cholesky, 5.25, None),
    ("nos3", Cholesky, 3.77e4, None),
    ("olm500", Lu, 3.73e5, None),
    ("sherman5", Lu, 1.88e5, None),
    ("well1850", Svd(712), 111.0, Some(1.27814)),
    ("west0479", Lu, 3.25e11, None),
];

fn read(path: &Path) -> Sparse {
    match Reader::new().matrix(path, &mut Vec::new()).unwrap() {
        StoredMatrix::Sparse(a) => a,
        StoredMatrix::Dense(_) => panic!("{} is not in coordinate form", path.display()),
    }
}

fn direct(a: &Sparse, reference: Reference, b: &Matrix) -> Matrix {
    let mut dense = Mat::<f64>::zeros(a.shape().0, a.shape().1);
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
    let mut out = vec![0.0; a.shape().0];
    a.triplets().for_each(|(i, j, value)| out[i] += value * x[j]);
    out
}

fn distance(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum::<f64>().sqrt()
}

#[test]
#[ignore = "needs the matrices in $SKETCHMO_DATA/matrices"]
fn default_solve_agrees_with_a_direct_solve_on_real_matrices() {
    let data = std::env::var_os("SKETCHMO_DATA").expect("set SKETCHMO_DATA to the data folder");
    let (folder, mut failures) = (PathBuf::from(data).join("matrices"), Vec::new());
    println!("| matrix | b | tolerance | method | passes | ‖r‖ | error in x |");
    for (name, reference, condition, least) in MATRICES {
        let (a, mut stream) = (read(&folder.join(format!("{name}.mtx"))), Stream::new(1, name, 0));
        let mut normal = |count| (0..count).map(|_| stream.normal()).collect::<Vec<_>>();
        // A random b is the harder one: it excites the small singular values, and leaves the range.
        let mut sides = vec![("A·x", product(&a, &normal(a.shape().1)))];
        sides.push(("random", normal(a.shape().0)));
        if least.is_some() {
            let own = Reader::new().dense(folder.join(format!("{name}_b.mtx")), &mut Vec::new());
            sides.push(("own", own.unwrap().into_vec()));
        }
        let all = Matrix::from_fn(a.shape().0, sides.len(), |i, j| sides[j].1[i]);
        let exact = direct(&a, reference, &all);

        for (j, given) in (0..sides.len()).flat_map(|j| TOLERANCES.map(|given| (j, given))) {
            let ((side, b), tolerance) = (&sides[j], given.unwrap_or(1e-6));
            let options = Options::new().tolerance(given);
            let (solution, exact) = (solve(&a, b, &options).unwrap(), exact.col(j));
            let (x, report) = (solution.x.col(0), &solution.report);
            let (fitted, best) = (product(&a, x), product(&a, exact));
            let (residual, size) = (distance(&fitted, b), vector::norm(b));
            let (relative, error) = (residual / size, distance(x, exact) / vector::norm(exact));
            println!(
                "| {name} | {side} | {tolerance:e} | {} | {:.0} | {residual:.5e} | {error:.1e} |",
                report.description.method, report.passes
            );
            // Cosines below the tolerance bound ‖Aᵀr‖ by tolerance·‖A‖_F·‖r‖.
            let by_cosine = (x.len() as f64).sqrt() * condition * distance(&best, b);
            let allowed = tolerance * size.max(by_cosine);
            let mut check = |holds: bool, what: &str| {
                failures.extend((!holds).then(|| format!("{name}, {side}: {what}: {report:?}")));
            };
            check(report.converged(), "not converged");
            check((report.relative_residual - relative).abs() < 0.1 * tolerance, "misreported");
            check(distance(&fitted, &best) <= allowed, "Ax is off");
            check(error <= condition * allowed / vector::norm(&best), "x is off");
            // That bound is the worst case, and exceeds 1 for the ill-conditioned matrices.
            check(given.is_none() || error < 1e-3, "x has fewer than three digits");
            if let Some(least) = least.filter(|_| *side == "own") {
                let near = (residual / least - 1.0).abs() < 1e-5;
                check(near, "not the least residual");
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
