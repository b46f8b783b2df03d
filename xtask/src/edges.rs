//! `cargo xtask edges`: the arrows between crates point down only.

use anyhow::{Result, ensure};
use serde_json::Value;

/// What each crate may depend on, without the prefix `sketchmo-`. Tests may use more.
const ALLOWED: &[(&str, &[&str])] = &[
    ("linalg", &[]),
    ("sketch", &["linalg"]),
    ("contraction", &["linalg", "sketch"]),
    ("momentum", &["contraction"]),
    ("krylov", &["contraction", "momentum"]),
    ("accel-baselines", &["contraction", "krylov"]),
    ("kernels", &["linalg"]),
    ("gp", &["linalg", "sketch", "contraction", "momentum", "kernels"]),
    (
        "sketchmo",
        &[
            "linalg",
            "sketch",
            "contraction",
            "momentum",
            "krylov",
            "accel-baselines",
            "kernels",
            "gp",
        ],
    ),
    ("io", &["linalg", "sketchmo"]),
    ("mpi", &["linalg"]),
    ("cli", &["sketchmo", "io", "mpi"]),
    ("python", &["sketchmo", "io"]),
    (
        "bench",
        &["contraction", "momentum", "krylov", "accel-baselines", "kernels", "sketchmo", "io"],
    ),
    ("xtask", &["bench"]),
    ("benches", &["linalg", "kernels"]),
    ("testing", &["linalg", "sketch"]),
    ("examples", &[]),
];

pub fn run() -> Result<()> {
    let wrong: Vec<String> = crate::packages()?.iter().flat_map(forbidden).collect();
    ensure!(wrong.is_empty(), "{}; docs/architecture.md has the layers", wrong.join(", "));
    Ok(())
}

fn forbidden(package: &Value) -> Vec<String> {
    let short = |item: &Value| item["name"].as_str().unwrap_or_default().replace("sketchmo-", "");
    let from = short(package);
    let Some((_, allowed)) = ALLOWED.iter().find(|(name, _)| *name == from) else {
        return vec![format!("{from} has no layer")];
    };
    let dependencies = package["dependencies"].as_array().into_iter().flatten();
    let ours = dependencies.filter(|to| to["path"].is_string() && to["kind"] != "dev").map(short);
    ours.filter(|to| !allowed.contains(&to.as_str()))
        .map(|to| format!("{from} may not use {to}"))
        .collect()
}

#[test]
fn an_upward_edge_is_refused() {
    let uses = |name: &str, other: &str| serde_json::json!({"name": name, "dependencies": [{"name": other, "path": "..", "kind": null}]});
    assert_eq!(forbidden(&uses("sketchmo-momentum", "sketchmo-io")), ["momentum may not use io"]);
    assert!(forbidden(&uses("sketchmo-momentum", "sketchmo-contraction")).is_empty());
}
