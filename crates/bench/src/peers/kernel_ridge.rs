//! The sections on kernel ridge regression.

use anyhow::Result;

use super::contest::{Contest, Rows, Spec};
use super::site::Site;
use super::standings::Standings;
use super::worker::{Job, Outcome};
use crate::document::Block;
use crate::plot::log_plot;

const CALIFORNIA: Spec = Spec {
    name: "California",
    file: "california_housing.csv",
    rows: Rows::All,
    kernel: "rbf",
    gamma: 0.1,
    ridge: None,
    targets: 1,
};
const CASP: Spec = Spec { name: "CASP", file: "casp.csv", gamma: 0.5, ..CALIFORNIA };
const CASP_SAMPLE: Spec = Spec { rows: Rows::Random(16_384), ..CASP };
const IJCNN: Spec = Spec {
    name: "ijcnn1",
    file: "ijcnn1.csv.gz",
    rows: Rows::First(49_990),
    gamma: 0.05,
    ..CALIFORNIA
};
const COVTYPE: Spec = Spec { name: "Covtype", file: "covtype.csv.gz", ..CALIFORNIA };

/// Multiples of the default's time after which a slower contestant is stopped: one of our other
/// methods, PCG in the search for its rank, and a method that lacks an ingredient.
const METHOD_PATIENCE: f64 = 1.5;
const RANK_PATIENCE: f64 = 10.0;
const ABLATION_PATIENCE: f64 = 6.0;

/// A command of `peers.py`, and its name in the tables.
struct Peer {
    label: &'static str,
    command: &'static str,
}

const NUMPY: Peer = Peer { label: "NumPy PCG, best rank", command: "numpy-pcg" };
const SCIKIT_LEARN: Peer = Peer { label: "scikit-learn", command: "scikit-learn" };

/// Runs `auto`, our other methods and the given peers on one problem.
fn race(site: &Site, spec: Spec, rivals: &[Peer]) -> Result<Standings> {
    let contest = Contest::new(site, spec)?;
    let auto = contest.ours(&contest.job)?;
    let seconds = auto.seconds;
    let likely_rank = 3 * auto.rank.unwrap_or(0) / 2;
    let pcg = contest.at_best_rank("cg", likely_rank, RANK_PATIENCE * seconds)?;

    // A machine's speed drifts over minutes, so the two are also run back to back.
    let auto = auto.or_faster(contest.ours(&contest.job)?);
    let pcg_again = contest.at_rank("cg", pcg.rank, pcg.seconds)?;
    let default_has_blocks = auto.method == "neighbour-cg";
    let mut standings = Standings::new(&contest.title);
    standings.add("sketchmo, default", auto);
    standings.add("our PCG, best rank", pcg.or_faster(pcg_again));

    let named = |method: &str| Job {
        method: method.into(),
        max_seconds: Some(METHOD_PATIENCE * seconds),
        ..contest.job.clone()
    };
    standings.add("our chained descent", contest.ours(&named("chained-cd"))?);
    if !default_has_blocks {
        standings.add("our neighbour CG", contest.ours(&named("neighbour-cg"))?);
    }

    for rival in rivals {
        if let Some(outcome) = contest.peer(rival.command)? {
            standings.add(rival.label, outcome);
        }
    }
    Ok(standings)
}

/// The table of each race, and one figure of them all.
fn with_figure(name: &str, races: &[Standings]) -> Result<Vec<Block>> {
    let title = "Residual against time, set-up included".to_string();
    let panels: Vec<_> = races.iter().map(Standings::panel).collect();
    let svg = log_plot(&title, 2, &panels)?;

    let mut blocks: Vec<_> = races.iter().flat_map(Standings::blocks).collect();
    blocks.push(Block::Figure { file: format!("peers-{name}.svg"), title, svg });
    Ok(blocks)
}

pub(super) fn california(site: &Site) -> Result<Vec<Block>> {
    // A direct solve takes the same time for any ridge, so scikit-learn runs once.
    let races = [
        race(site, Spec { ridge: Some(0.16), ..CALIFORNIA }, &[NUMPY, SCIKIT_LEARN])?,
        race(site, CALIFORNIA, &[NUMPY])?,
    ];
    with_figure("california", &races)
}

pub(super) fn large(site: &Site) -> Result<Vec<Block>> {
    let races = [
        race(site, CASP, &[NUMPY])?,
        race(site, IJCNN, &[NUMPY])?,
        race(site, Spec { rows: Rows::Random(100_000), ..COVTYPE }, &[NUMPY])?,
    ];
    with_figure("large", &races)
}

pub(super) fn kernels(site: &Site) -> Result<Vec<Block>> {
    let laplacian = race(site, Spec { kernel: "laplacian", ..CALIFORNIA }, &[])?;
    let matern = race(site, Spec { kernel: "matern32", ..CASP_SAMPLE }, &[])?;
    Ok([laplacian.blocks(), matern.blocks()].concat())
}

pub(super) fn ablation(site: &Site) -> Result<Vec<Block>> {
    let contest = Contest::new(site, CASP_SAMPLE)?;
    let auto = contest.ours(&contest.job)?;
    let base = Job { max_seconds: Some(ABLATION_PATIENCE * auto.seconds), ..contest.job.clone() };

    // Each of these adds one ingredient to the one before.
    let text = |text: &str| Some(text.to_string());
    let uniform =
        Job { method: "cd".into(), block_size: Some(512), batch_size: Some(4), ..base.clone() };
    let momentum = Job { beta: text("simple"), ..uniform.clone() };
    let deflated = Job { rank: Some(512), ..momentum.clone() };
    let neighbours = Job { sampler: text("neighbours"), ..deflated.clone() };
    let chained = Job { method: "chained-cd".into(), beta: text("0"), ..neighbours.clone() };

    let steps = [
        ("default, in f64 throughout", Job { double: true, ..base.clone() }),
        (
            "default, without the low-rank factor",
            Job { method: "neighbour-cg".into(), rank: Some(0), ..base.clone() },
        ),
        (
            "default, without the neighbour blocks",
            Job { method: "cg".into(), rank: auto.rank, ..base.clone() },
        ),
        ("uniform blocks, batch 4", uniform),
        ("and Nesterov momentum, β = 3/4", momentum),
        ("and deflation", deflated),
        ("and neighbour blocks", neighbours.clone()),
        ("the last, without momentum", Job { beta: None, ..neighbours }),
        ("chained rather than averaged, no momentum", chained.clone()),
        ("and momentum by line search", Job { beta: text("line-search"), ..chained }),
    ];

    let mut standings = Standings::new(&contest.title);
    standings.add("default", auto);
    for (label, job) in steps {
        standings.add(label, contest.ours(&job)?);
    }
    Ok(standings.blocks())
}

fn default_fit(site: &Site, spec: Spec) -> Result<Outcome> {
    let contest = Contest::new(site, spec)?;
    contest.ours(&contest.job)
}

pub(super) fn scaling(site: &Site) -> Result<Vec<Block>> {
    let mut blocks = Vec::new();
    for spec in [CALIFORNIA, CASP] {
        let mut by_targets = Standings::new(spec.name);
        by_targets.add("one target", default_fit(site, spec)?);
        by_targets.add("ten targets", default_fit(site, Spec { targets: 10, ..spec })?);
        blocks.extend(by_targets.blocks());
    }

    let mut by_rows = Standings::new("Random rows of Covtype");
    for n in [12_500, 25_000, 50_000] {
        let outcome = default_fit(site, Spec { rows: Rows::Random(n), ..COVTYPE })?;
        by_rows.add(&format!("n = {n}"), outcome);
    }
    blocks.extend(by_rows.blocks());
    Ok(blocks)
}

pub(super) fn covtype(site: &Site) -> Result<Vec<Block>> {
    let contest = Contest::new(site, COVTYPE)?;
    let mut standings = Standings::new(&contest.title);
    standings.add("sketchmo, default", contest.ours(&contest.job)?);
    Ok(standings.blocks())
}
