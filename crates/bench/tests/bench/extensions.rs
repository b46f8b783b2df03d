//! Samplers side by side, and parts from the user's own crate.

use std::fs;

use sketchmo::Error;
use sketchmo::sketch::{Sampler, SamplerMaker, SamplerName, SamplerRequest, Uniform};
use sketchmo_bench::Bench;
use tempfile::tempdir;

use crate::{SMALL, runs, small};

/// The built-in uniform sampler under another name.
struct Twin(&'static str);

impl SamplerMaker for Twin {
    fn name(&self) -> &str {
        self.0
    }

    fn make<'a>(&self, request: &SamplerRequest<'a>) -> Result<Box<dyn Sampler + 'a>, Error> {
        Ok(Box::new(Uniform::new(request.population(), request.block_size())?))
    }
}

/// The iterations of the runs that have `value` in `column`, in ascending order.
fn iterations_where(folder: &std::path::Path, column: &str, value: &str) -> Vec<u64> {
    let chosen = runs(folder).into_iter().filter(|run| run[column] == value);
    let mut iterations: Vec<u64> = chosen.map(|run| run["iterations"].parse().unwrap()).collect();
    iterations.sort_unstable();
    iterations
}

#[test]
fn compared_samplers_are_named_in_the_runs_the_plots_and_the_report() {
    let out = tempdir().unwrap();
    let names = ["sweeps", "twin", "uniform"];
    let bench = Bench::new(SMALL.parse().unwrap(), out.path()).custom_sampler(Twin("twin"));
    let report = bench.compare_samplers(names).run().unwrap();

    let [sweeps, twin, uniform] = names.map(|name| iterations_where(out.path(), "sampler", name));
    assert_eq!(uniform.len(), 18);
    assert_eq!(twin, uniform);
    assert_ne!(sweeps, uniform);

    let read = |file: &str| fs::read_to_string(out.path().join(file)).unwrap();
    assert!(report.to_string().contains("Samplers side by side: sweeps, twin, uniform."));
    for name in names {
        assert!(read("s-abalone.svg").contains(name));
        assert!(read(&format!("s-abalone-{name}.svg")).contains(&format!("{name} blocks")));
        assert!(read("report.html").contains(&format!("<td>{name}</td>")));
    }
}

#[test]
fn every_sampler_of_the_table_that_suits_a_kernel_runs_under_both_solvers() {
    let names = SamplerName::NAMES.iter().copied().filter(|&name| name != "graph");
    for solver in ["cd", "kaczmarz"] {
        let out = tempdir().unwrap();
        let sweep = format!("solver = {solver:?}, blocks = [[4, 1]], batches.nag = [1]");
        let plan = small("batches.nag = [1, 2, 4, 8]", &sweep);
        Bench::new(plan, out.path()).compare_samplers(names.clone()).run().unwrap();

        let runs = runs(out.path());
        assert_eq!(runs.len(), 3 * names.clone().count());
        for run in runs {
            assert_eq!(run["stop"], "converged", "{run:?}");
        }
    }
}

#[test]
fn a_sampler_that_cannot_run_is_refused_with_the_cure() {
    for (name, words) in [
        ("leverage", "no sampler leverage; use ../twin, gaussian, graph, hadamard, memoised"),
        ("graph", "a kernel has no graph"),
        ("../twin", "letters, digits"),
    ] {
        let out = tempdir().unwrap();
        let bench = Bench::new(SMALL.parse().unwrap(), out.path()).custom_sampler(Twin("../twin"));
        let error = format!("{:#}", bench.compare_samplers(["uniform", name]).run().unwrap_err());
        assert!(error.contains(words), "{error}");
    }
}
