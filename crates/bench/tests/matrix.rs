//! Small matrices, run from end to end.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use sketchmo_bench::{Bench, Filter, Plan};
use sketchmo_contraction::Error;
use sketchmo_contraction::sketch::Uniform;
use tempfile::tempdir;

const SMALL: &str = r#"
rows = 64
gamma = 0.1
seeds = [0, 1, 2]
max_rows = 100_000
blocks = [[1, 4], [2, 4]]
sweep = [{ name = "s", batches.nag = [1, 2, 4, 8] }]
[data]
abalone = { file = "abalone.csv", ridge = 1, tolerance = 1e-6 }
"#;

fn small(from: &str, to: &str) -> Plan {
    assert!(SMALL.contains(from));
    SMALL.replace(from, to).parse().unwrap()
}

fn runs(folder: &Path) -> Vec<BTreeMap<String, String>> {
    let mut reader = csv::Reader::from_path(folder.join("runs.csv")).unwrap();
    reader.deserialize().map(Result::unwrap).collect()
}

fn iterations(folder: &Path, method: &str, batch_size: u32) -> Vec<f64> {
    let mut runs = runs(folder);
    runs.retain(|run| run["method"] == method && run["batch_size"] == batch_size.to_string());
    runs.iter().map(|run| run["iterations"].parse().unwrap()).collect()
}

/// Answers one request on a loopback port, which then closes, and returns its URL.
fn serve_once(status: &'static str, body: Vec<u8>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/data", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let mut stream = listener.accept().unwrap().0;
        BufReader::new(&stream).lines().map(Result::unwrap).find(String::is_empty);
        write!(stream, "HTTP/1.1 {status}\r\nContent-Length: {}\r\n\r\n", body.len()).unwrap();
        let _ = stream.write_all(&body);
    });
    url
}

/// The small matrix with a second data set, from a loopback server.
fn with_download(file: &str, status: &'static str, body: Vec<u8>) -> Plan {
    let url = serve_once(status, body);
    let line = format!("other = {{ file = {file:?}, url = {url:?}, ridge = 1, tolerance = 1e-3 }}");
    format!("{SMALL}{line}").parse().unwrap()
}

/// Rows like Phoneme's, `second` of them in its second class.
fn phoneme(rows: usize, second: usize) -> Vec<u8> {
    let row =
        |i: usize| format!("{},{},{},1,2,{}\n", i % 7, i % 11, i % 13, 1 + (i < second) as u8);
    ("V1,V2,V3,V4,V5,Class\n".to_string() + &(0..rows).map(row).collect::<String>()).into_bytes()
}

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
    let (runs, number) = (runs(out.path()), |text: &String| text.parse::<u64>().unwrap());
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
    let (out, filter) = (tempdir().unwrap(), Filter { batch_sizes: vec![3], ..Filter::default() });
    let error = Bench::new(SMALL.parse().unwrap(), out.path()).filter(filter).run().unwrap_err();
    assert_eq!(error.to_string(), "the matrix has no batch size 3; it has 1, 2, 4");
}

#[test]
fn a_download_is_cached() {
    let (out, body) = (tempdir().unwrap(), phoneme(5404, 1586));
    let plan = with_download("phoneme.csv", "200 OK", body.clone());
    for offline in [false, true] {
        let report = Bench::new(plan.clone(), out.path()).offline(offline).run().unwrap();
        assert!(report.to_string().starts_with("36 runs"), "{report}");
    }
    assert_eq!(fs::read(out.path().join("data/phoneme.csv")).unwrap(), body);
}

#[test]
fn california_is_unpacked_and_averaged_as_scikit_learn_does() {
    // Every district has the means of the real data.
    let rows = "-122,37,41,5429,1096.675,3070.655,1000,3.870671,206855.8\n".repeat(20_640);
    let mut archive = tar::Builder::new(flate2::write::GzEncoder::new(vec![], Default::default()));
    let mut header = tar::Header::new_gnu();
    header.set_size(rows.len() as u64);
    archive
        .append_data(&mut header, "CaliforniaHousing/cal_housing.data", rows.as_bytes())
        .unwrap();
    let body = archive.into_inner().unwrap().finish().unwrap();
    let out = tempdir().unwrap();
    Bench::new(with_download("california_housing.csv", "200 OK", body), out.path()).run().unwrap();
    let table = fs::read_to_string(out.path().join("data/california_housing.csv")).unwrap();
    let first = table.lines().nth(1).unwrap();
    assert!(first.starts_with("3.870671,41,5.429,1.09667") && first.contains(",37,-122,2.06855"));
}

#[test]
fn a_bad_download_is_left_out_and_not_cached() {
    for (file, status, body, words) in [
        ("phoneme.csv", "404 Not Found", vec![], "404"),
        ("phoneme.csv", "200 OK", phoneme(5000, 1586), "(5000, 5), not (5404, 5)"),
        ("phoneme.csv", "200 OK", phoneme(5404, 1585), "the mean of its column 6"),
        ("california_housing.csv", "200 OK", b"<p>Sign in</p>".into(), "not a tar archive"),
        ("covtype.csv.gz", "200 OK", vec![0x1f, 0x8b, 8, 0], "http://127.0.0.1"),
    ] {
        let out = tempdir().unwrap();
        let report = Bench::new(with_download(file, status, body), out.path()).run().unwrap();
        let report = report.to_string();
        assert!(report.contains("Left out: other") && report.contains(words), "{report}");
        assert!(report.starts_with("18 runs") && !out.path().join("data").exists());
    }
}

#[test]
fn offline_it_runs_on_abalone_and_says_what_it_left_out() {
    let (out, plan) = (tempdir().unwrap(), with_download("phoneme.csv", "200 OK", vec![]));
    let report = Bench::new(plan, out.path()).offline(true).run().unwrap().to_string();
    assert!(
        report.starts_with("18 runs") && report.contains("other (it is not cached"),
        "{report}"
    );
}

fn real_data() -> String {
    std::env::var("SKETCHMO_DATA").expect("SKETCHMO_DATA must name the data folder") + "/tables"
}

#[test]
#[ignore = "needs the data folder that SKETCHMO_DATA names"]
fn the_real_covtype_and_phoneme_pass_the_checks_of_a_download() {
    let read = |file: &str| fs::read(format!("{}/{file}", real_data())).unwrap();
    let text = std::io::read_to_string(flate2::read::GzDecoder::new(&read("covtype.csv.gz")[..]));
    let headless = text.unwrap().split_once('\n').unwrap().1.as_bytes().to_vec();
    for (file, body) in [("covtype.csv.gz", headless), ("phoneme.csv", read("phoneme.csv"))] {
        let out = tempdir().unwrap();
        let report = Bench::new(with_download(file, "200 OK", body), out.path()).run().unwrap();
        assert!(report.to_string().starts_with("36 runs"), "{report}");
    }
}

#[test]
#[ignore = "needs the data folder that SKETCHMO_DATA names"]
fn california_iterations_halve_with_each_doubling_of_the_batch() {
    let (sweeps, methods) = (vec!["halving".into()], vec!["nag".into()]);
    let (out, filter) = (tempdir().unwrap(), Filter { sweeps, methods, ..Filter::default() });
    Bench::new(Plan::paper(), out.path()).data(real_data()).filter(filter).run().unwrap();
    // From an independent implementation in NumPy.
    for (m, known) in [(1, 46592.0), (2, 23296.0), (4, 11520.0), (8, 5632.0), (16, 2688.0)] {
        let found = iterations(out.path(), "nag", m);
        let near = found.iter().all(|found| (found / known - 1.0).abs() < 0.25);
        assert!(found.len() == 3 && near, "m = {m}: {found:?}");
    }
}
