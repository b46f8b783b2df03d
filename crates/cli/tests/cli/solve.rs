//! `solve`.

use crate::{Folder, assert_close};

const GENERAL: &str = "%%MatrixMarket matrix coordinate real general\n";

/// The second-difference matrix of order `n` as `A.mtx`, and ones as `b.csv`.
pub fn second_differences(n: usize) -> Folder {
    let entries: String = (1..n).map(|i| format!("{i} {i} 2\n{} {i} -1\n", i + 1)).collect();
    let banner = GENERAL.replace("general", "symmetric");
    let folder = Folder::new();
    folder.write("A.mtx", format!("{banner}{n} {n} {}\n{entries}{n} {n} 2\n", 2 * n - 1));
    folder.write("b.csv", "1\n".repeat(n));
    folder
}

#[test]
fn each_shape_has_its_kind_of_solution() {
    let folder = Folder::new();
    for (a, b, flags, x) in [
        ("2,1\n5,3", "4\n11", "", &[1.0, 2.0][..]),
        ("2,1\n5,3", "4,11", "", &[1.0, 2.0]),
        ("2,1\n5,3", "4,2\n11,5", "", &[1.0, 1.0, 2.0, 0.0]),
        ("2,1\n5,3", "0\n0", "--x0 x0.csv", &[0.0, 0.0]),
        ("1\n1", "0\n1", "", &[0.5]),
        ("3,4", "25", "", &[3.0, 4.0]),
        ("1,0\n0,0", "2\n0", "", &[2.0, 0.0]),
        ("2,0\n0,1", "2\n2", "--ridge 1", &[0.8, 1.0]),
    ] {
        folder.write("A.csv", a).write("b.csv", b).write("x0.csv", "5\n5");
        assert_close(
            &folder.succeed(&format!("solve A.csv b.csv --tol 1e-12 {flags}")).numbers(),
            x,
            1e-9,
        );
    }
}

#[test]
fn every_method_solves_and_is_named_in_the_report() {
    let folder = second_differences(6);
    let exact: Vec<_> = (1..=6).map(|i| f64::from(i * (7 - i)) / 2.0).collect();
    for method in ["cd", "kaczmarz", "sketch-project", "cdpp", "cg", "lsmr"] {
        let solve = format!("solve A.mtx b.csv --method {method} --tol 1e-9");
        assert_close(&folder.succeed(&solve).numbers(), &exact, 1e-6);
        let report = folder.succeed(&format!("{solve} --json")).json();
        assert!(report["method"].as_str().unwrap().starts_with(method), "{report}");
    }

    let paper =
        "--method cd --sampler uniform --block-size 2 --batch-size 8 --momentum nag --beta simple";
    let report = folder.succeed(&format!("solve A.mtx b.csv {paper} --threads 1 --json")).json();
    for (key, value) in
        [("block_size", 2.0), ("batch_size", 8.0), ("beta", 0.875), ("threads", 1.0)]
    {
        assert_eq!(report[key].as_f64(), Some(value), "{key}");
    }
}

#[test]
fn a_written_solution_is_a_start_that_needs_no_iteration() {
    let folder = second_differences(20);
    for name in ["x.mtx", "x.npy", "x.csv", "x.mtx.gz"] {
        folder.succeed(&format!("solve A.mtx b.csv --tol 1e-10 -o {name}"));
        let again =
            folder.succeed(&format!("solve A.mtx b.csv --method cd --x0 {name} -o {name} --json"));
        assert_eq!(again.json()["iterations"], 0);
    }
}

#[test]
fn a_run_that_falls_short_ends_with_status_3_and_its_best_iterate() {
    let folder = second_differences(200);
    let outcome = folder
        .run("solve A.mtx b.csv --method cd --block-size 4 --max-iterations 1 -o x.csv --json");
    let report = outcome.ended(3, &["not converged", "--max-"]).json();
    assert_eq!(report["stop"], "budget_spent");
    assert_eq!(report["iterations"], 1);
    assert_eq!(folder.text("x.csv").lines().count(), 200);

    folder.write("A.csv", "1\n1").write("b.csv", "0\n1");
    folder.run("solve A.csv b.csv --method kaczmarz --block-size 1").ended(3, &["inconsistent"]);

    folder.write("A.csv", "1,2\n2,1");
    let indefinite = folder.run("solve A.csv b.csv --method cg");
    assert!(matches!(indefinite.status, Some(1 | 3)));
    assert!(indefinite.stderr.contains("positive definite"));
}

#[test]
fn lenient_matrix_market_is_solved_and_bad_is_refused() {
    let folder = Folder::new();
    let lenient = "%%matrixmarket MATRIX Coordinate Real General\r\n\r\n\
                   2 2 3\r\n1 1 12.\r\n\r\n2 2 1.0D+03\r\n2 2 1000\r\n";
    folder.write("A.mtx", lenient).write("b.csv", "24\n1000\n");
    assert_close(&folder.succeed("solve A.mtx b.csv --tol 1e-12").numbers(), &[2.0, 0.5], 1e-9);

    for (text, cause) in [
        (format!("{GENERAL}2 2 5\n1 1 1"), "promises 5 entries, but the file holds 1"),
        (format!("{GENERAL}2 2 1000000000000000\n1 1 1"), "promises 1000000000000000"),
        (format!("{GENERAL}2 2 1\n3 1 1"), "line 3: the row index \"3\" is out of the range"),
        (format!("{GENERAL}2 2 1\n1 1 inf"), "not a finite number"),
        (GENERAL.replace("real", "complex"), "complex"),
        (format!("{GENERAL}3 3 1\n1 1 1"), "b.csv has 2 rows, but A.mtx has 3"),
    ] {
        folder.write("A.mtx", text).run("solve A.mtx b.csv").ended(1, &["A.mtx", cause]);
    }
}

#[test]
fn the_history_ends_at_the_report_and_the_plot_escapes_names() {
    let folder = second_differences(20);
    folder.write("<a&b>.mtx", folder.read("A.mtx"));
    let report = folder
        .succeed("solve <a&b>.mtx b.csv --method cg --history h.csv --plot p.svg --json")
        .json();

    let history = folder.text("h.csv");
    assert!(history.starts_with("iterations,rows_sampled,passes,seconds,residual\n0,"));
    let last: Vec<f64> =
        history.lines().last().unwrap().split(',').map(|cell| cell.parse().unwrap()).collect();
    assert_eq!(
        [Some(last[0]), Some(last[4])],
        ["iterations", "relative_residual"].map(|key| report[key].as_f64())
    );

    let plot = folder.text("p.svg");
    assert!(plot.contains("&lt;a&amp;b&gt;.mtx"));
    assert!(plot.contains("<polyline"));
    assert!(!plot.contains("NaN"));
}
