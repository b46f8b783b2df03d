//! Small matrices, run from end to end.

mod downloads;
mod extensions;
mod learning;
mod matrix;
mod parts;

use std::collections::BTreeMap;
use std::path::Path;

use sketchmo_bench::Plan;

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

fn real_data() -> String {
    std::env::var("SKETCHMO_DATA").expect("SKETCHMO_DATA must name the data folder") + "/tables"
}
