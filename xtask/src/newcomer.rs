//! `cargo xtask newcomer`: what a new user does, from a folder outside the checkout.
//!
//! It builds without optimisation, in one target folder, so that it takes minutes.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::{output, packages, root};

/// A program that defines a sampler and solves a system, with the three crates that takes.
const PROGRAM: &str = include_str!("../newcomer/main.rs");
const ITS_CRATES: [&str; 3] = ["sketchmo-sketch", "sketchmo-contraction", "sketchmo-momentum"];
const VERSION: &str = env!("CARGO_PKG_VERSION");

pub fn run() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let home = scratch.path();
    let patches = unpack_crates(home)?;

    let packaged = format!("sketchmo-cli-{VERSION}");
    output(install(home, "packaged").args(["--path", &packaged]).arg("--config").arg(&patches))?;
    fit(home, "packaged")?;

    run_own_crate(home, &patches)?;

    // This takes the last commit.
    let repository = format!("file://{}", root().display());
    output(install(home, "git").args(["--locked", "--git", &repository, "sketchmo-cli"]))?;
    fit(home, "git")
}

fn target() -> PathBuf {
    root().join("target/newcomer")
}

fn cargo(folder: &Path) -> Command {
    let mut cargo = crate::cargo(folder);
    cargo.env("CARGO_TARGET_DIR", target()).env("CARGO_PROFILE_DEV_DEBUG", "false");
    cargo
}

/// `cargo install` into the folder `name` of `home`.
fn install(home: &Path, name: &str) -> Command {
    let mut install = cargo(home);
    install.args(["install", "--debug", "--root", name]);
    install
}

/// Packages the crates and unpacks them in `home`. Returns a configuration by which they stand in
/// for those of a registry.
fn unpack_crates(home: &Path) -> Result<PathBuf> {
    output(cargo(root()).args(["package", "--workspace", "--no-verify", "--allow-dirty"]))?;

    let mut patches = "[patch.crates-io]\n".to_string();
    for package in packages()?.iter().filter(|package| package["publish"].is_null()) {
        let name = package["name"].as_str().context("a package has no name")?;
        let archive = target().join(format!("package/{name}-{VERSION}.crate"));
        output(Command::new("tar").arg("-xmzf").arg(archive).current_dir(home))?;
        patches += &format!("{name}.path = {:?}\n", home.join(format!("{name}-{VERSION}")));
    }

    let configuration = home.join("patches.toml");
    fs::write(&configuration, patches)?;
    Ok(configuration)
}

/// Builds and runs [`PROGRAM`] as a crate of the user's own.
fn run_own_crate(home: &Path, patches: &Path) -> Result<()> {
    let project = home.join("my-sampler");
    let header = "[package]\nname = \"my-sampler\"\nedition = \"2024\"\n\n[dependencies]\n";
    let dependencies = ITS_CRATES.map(|name| format!("{name} = \"{VERSION}\"\n")).concat();

    fs::create_dir_all(project.join("src"))?;
    fs::write(project.join("Cargo.toml"), header.to_string() + &dependencies)?;
    fs::write(project.join("src/main.rs"), PROGRAM)?;
    print!("{}", output(cargo(&project).arg("run").arg("--config").arg(patches))?);
    Ok(())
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
