//! Running, resuming and reporting a matrix.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use sketchmo_bench::{Bench, Filter, Plan};
use sketchmo_contraction::Error;
use sketchmo_contraction::sketch::Uniform;
use tempfile::tempdir;

use crate::{SMALL, iterations, real_data, runs, small};

#[test]
fn the_shipped_matrices_are_valid() {
    for name in ["paper", "quick", "schedules"] {
        let plan = Plan::read(format!("{}/matrices/{name}.toml", env!("CARGO_MANIFEST_DIR")));
        assert!(plan.is_ok(), "{name}: {plan:?}");
    }
}

#[test]
fn every_run_is_listed_and_the_report_needs_no_other_file() {
    let out = tempdir().unwrap();
    Bench::new(SMALL.parse().unwrap(), out.path()).run().unwrap();
    // Two block sizes, three batches up to the largest, three seeds.
    assert_eq!(runs(out.path()).iter().filter(|run| run["stop"] == "converged").count(), 18);
    let page = fs::read_to_string(out.path().join("report.html")).unwrap();
    assert!(page.contains(&fs::read_to_string(out.path().join("s-abalone.svg")).unwrap()));
    assert!(!page.contains("src=") && !page.contains("href="));
}

#[test]
fn stored_and_fused_matrices_take_the_same_iterations() {
    let [fused, stored] = ["ridge = 1", "stored = true, ridge = 1"].map(|line| {
        let out = tempdir().unwrap();
        Bench::new(small("ridge = 1", line), out.path()).run().unwrap();
        iterations(out.path(), "nag", 4).iter().sum::<f64>()
    });
    assert!(fused > 0.0 && (stored / fused - 1.0).abs() < 0.01, "{fused} {stored}");
}

#[test]
fn a_spent_budget_is_marked() {
    let out = tempdir().unwrap();
    let report = Bench::new(small("100_000", "40"), out.path()).run().unwrap();
    assert!(report.to_string().contains("18 runs, of which 18 stopped short"), "{report}");
    for run in runs(out.path()) {
        assert_eq!([&run["stop"], &run["rows_sampled"]], ["budget_spent", "40"]);
    }
    let svg = fs::read_to_string(out.path().join("s-abalone.svg")).unwrap();
    assert!(svg.contains("stopped short") && !svg.contains("<circle"));
}

#[test]
fn tuning_keeps_the_best_trial_and_the_search_pays_for_both_arms() {
    let out = tempdir().unwrap();
    let methods = "always = { cdpp = [16], fixed = [16], adaptive = [16] }, batches = {}";
    let filter = Filter { block_sizes: vec![1], ..Filter::default() };
    let plan = small("batches.nag = [1, 2, 4, 8]", methods);
    Bench::new(plan, out.path()).filter(filter).run().unwrap();

    let runs = runs(out.path());
    let number = |text: &String| text.parse::<u64>().unwrap();
    for method in ["cdpp", "fixed"] {
        let trials = || runs.iter().filter(|run| run["method"] == method && run["seed"] == "0");
        let converged = trials().filter(|run| run["stop"] == "converged");
        let best = trials().find(|run| run["tuning"] == "false").unwrap();
        assert!(trials().count() >= 3);
        assert_eq!(
            converged.map(|run| number(&run["iterations"])).min(),
            best["iterations"].parse().ok()
        );
    }

    let search = runs.iter().find(|run| run["method"] == "adaptive").unwrap();
    assert!(number(&search["rows_sampled"]) > 16 * number(&search["iterations"]));
}

#[test]
fn an_interrupted_matrix_resumes_unless_its_settings_changed() {
    let out = tempdir().unwrap();
    // Each estimate and each cell builds one sampler. This one fails after `allowed` of them.
    let run = |plan: Plan, fresh, allowed: usize| {
        let built = Arc::new(AtomicUsize::new(0));
        let count = Arc::clone(&built);
        let bench = Bench::new(plan, out.path()).fresh(fresh).sampler("uniform", move |x, k| {
            let turn = count.fetch_add(1, Ordering::Relaxed);
            Error::require(turn < allowed, "the turn", turn, "earlier")?;
            Ok(Box::new(Uniform::new(x.nrows(), k)?))
        });
        (bench.run().is_ok(), built.load(Ordering::Relaxed))
    };

    assert!(!run(SMALL.parse().unwrap(), false, 5).0);
    let before = runs(out.path());
    assert_eq!(before.len(), 9);
    assert_eq!(run(SMALL.parse().unwrap(), false, 99), (true, 3));
    assert_eq!(runs(out.path())[..9], before);

    assert_eq!(run(SMALL.parse().unwrap(), true, 99), (true, 8));
    assert_eq!(run(small("ridge = 1", "ridge = 2"), false, 99), (true, 8));
    assert_eq!(runs(out.path()).len(), 18);
}

#[test]
fn only_the_marked_part_of_a_page_is_rewritten() {
    let out = tempdir().unwrap();
    let report = Bench::new(SMALL.parse().unwrap(), out.path()).run().unwrap();
    let page = out.path().join("page.md");
    fs::write(&page, "a\n<!-- measured: begin -->\nstale\n<!-- measured: end -->\nz\n").unwrap();
    report.update_page(&page).unwrap();
    let text = fs::read_to_string(&page).unwrap();
    assert!(text.starts_with("a\n<!--") && text.ends_with("-->\nz\n") && !text.contains("stale"));
    assert!(
        text.contains("(plots/s-abalone.svg)") && out.path().join("plots/s-abalone.svg").exists()
    );

    fs::write(&page, "no markers").unwrap();
    assert!(report.update_page(&page).is_err());
    assert_eq!(fs::read_to_string(&page).unwrap(), "no markers");
}

#[test]
fn mistakes_are_named() {
    for (from, to, words) in [
        ("gamma", "gama", "unknown field `gama`"),
        ("0.1", "nan", "gamma is NaN"),
        ("[0, 1, 2]", "[1, 1]", "distinct seeds"),
        ("[2, 4]]", "[65, 4]]", "larger than the 64 rows"),
        ("[1, 2, 4, 8]", "[0]", "a batch size is 0"),
        (".nag", ".nagg", "no method \"nagg\""),
        ("\"s\"", "\"../s\"", "letters, digits"),
        ("\"s\"", "\"s\", data = [\"x\"]", "no data set \"x\""),
        ("\"s\"", "\"s\", sampler = \"x\"", "no sampler x"),
        ("abalone =", "\"=1+1\" =", "letters, digits"),
        ("abalone.csv", "absent.csv", "cannot find absent.csv"),
        ("rows = 64", "rows = 5000", "has 4177 rows"),
        ("1e-6", "2", "tolerance is 2"),
    ] {
        let out = tempdir().unwrap();
        let run = || Bench::new(SMALL.replace(from, to).parse()?, out.path()).offline(true).run();
        let error = format!("{:#}", run().unwrap_err());
        assert!(error.contains(words), "{error}");
        assert_eq!(fs::read_dir(out.path()).unwrap().count(), 0);
    }

    let out = tempdir().unwrap();
    let filter = Filter { batch_sizes: vec![3], ..Filter::default() };
    let error = Bench::new(SMALL.parse().unwrap(), out.path()).filter(filter).run().unwrap_err();
    assert_eq!(error.to_string(), "the matrix has no batch size 3; it has 1, 2, 4");
}

#[test]
#[ignore = "needs the data folder that SKETCHMO_DATA names"]
fn california_iterations_halve_with_each_doubling_of_the_batch() {
    let out = tempdir().unwrap();
    let filter =
        Filter { sweeps: vec!["halving".into()], methods: vec!["nag".into()], ..Filter::default() };
    Bench::new(Plan::paper(), out.path()).data(real_data()).filter(filter).run().unwrap();
    // From an independent implementation in NumPy.
    for (m, known) in [(1, 46592.0), (2, 23296.0), (4, 11520.0), (8, 5632.0), (16, 2688.0)] {
        let found = iterations(out.path(), "nag", m);
        let near = found.iter().all(|found| (found / known - 1.0).abs() < 0.25);
        assert!(found.len() == 3 && near, "m = {m}: {found:?}");
    }
}
