//! `cargo xtask newcomer`: what a new user does, from a folder outside the checkout.
//!
//! It builds without optimisation, in one target folder, so that it takes minutes.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::{cargo, output, packages, root};

/// A program that defines a sampler and solves a system, with the three crates that takes.
const PROGRAM: &str = include_str!("../newcomer/main.rs");
const ITS_CRATES: [&str; 3] = ["sketchmo-sketch", "sketchmo-contraction", "sketchmo-momentum"];

pub fn run() -> Result<()> {
    let (scratch, target) = (tempfile::tempdir()?, root().join("target/newcomer"));
    let (home, version) = (scratch.path(), env!("CARGO_PKG_VERSION"));
    let cargo = |folder: &Path| {
        let mut cargo = cargo(folder);
        cargo.env("CARGO_TARGET_DIR", &target).env("CARGO_PROFILE_DEV_DEBUG", "false");
        cargo
    };

    // The packaged crates stand in for those of a registry.
    output(cargo(root()).args(["package", "--workspace", "--no-verify", "--allow-dirty"]))?;
    let mut patches = "[patch.crates-io]\n".to_string();
    for package in packages()?.iter().filter(|package| package["publish"].is_null()) {
        let name = package["name"].as_str().context("a package has no name")?;
        let archive = target.join(format!("package/{name}-{version}.crate"));
        output(Command::new("tar").arg("-xmzf").arg(archive).current_dir(home))?;
        patches += &format!("{name}.path = {:?}\n", home.join(format!("{name}-{version}")));
    }
    let config = home.join("patches.toml");
    fs::write(&config, patches)?;

    let install = |name: &str, source: &[&str], config: Option<&Path>| {
        let mut install = cargo(home);
        install.args(["install", "--debug", "--root", name]).args(source);
        install.args(config.into_iter().flat_map(|config| [Path::new("--config"), config]));
        output(&mut install).and_then(|_| fit(home, name))
    };
    install("packaged", &["--path", &format!("sketchmo-cli-{version}")], Some(&config))?;

    let project = home.join("my-sampler");
    fs::create_dir_all(project.join("src"))?;
    let header = "[package]\nname = \"my-sampler\"\nedition = \"2024\"\n\n[dependencies]\n";
    let dependencies = ITS_CRATES.map(|name| format!("{name} = \"{version}\"\n")).concat();
    fs::write(project.join("Cargo.toml"), header.to_string() + &dependencies)?;
    fs::write(project.join("src/main.rs"), PROGRAM)?;
    print!("{}", output(cargo(&project).arg("run").arg("--config").arg(&config))?);

    // This takes the last commit.
    install(
        "git",
        &["--locked", "--git", &format!("file://{}", root().display()), "sketchmo-cli"],
        None,
    )
}

/// Fits the first rows of Abalone with the command installed under `name`.
fn fit(home: &Path, name: &str) -> Result<()> {
    let table = fs::read_to_string(root().join("examples/data/abalone.csv"))?;
    fs::write(home.join("shells.csv"), table.split_inclusive('\n').take(500).collect::<String>())?;
    let mut command = Command::new(home.join(name).join("bin/sketchmo"));
    let report = output(command.args(["fit", "shells.csv", "--json"]).current_dir(home))?;
    ensure!(serde_json::from_str::<serde_json::Value>(&report)?["stop"] == "converged", "{report}");
    println!("{name}: sketchmo installs and fits");
    Ok(())
}
